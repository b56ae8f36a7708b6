"""Poles so strong that halving cells cannot sum them: r^-p with p nearly d keeps its mass below any scale.

Round such a pole the function is split by a Gaussian χ that is a millionth of the cell wide. g (1 - χ)
is tame. Under χ, g is c(θ) r^-p, and ∫ g χ = ∮ c(θ) dθ · ρ^(d-p) Γ((d-p)/2) / 2.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Points, gauss_rule, squared_norm

WIDTH = 2.0**-18
"""The radius ρ of the Gaussian, as a share of the cell's size."""
LEAST_DEFICIT = 1e-3
"""How far below d the power must be for the pole to count as integrable."""
POWER_MISMATCH = 0.02
"""The share of d - p by which the powers measured over two ranges of radii may differ."""
LONGITUDES = 64
LATITUDES = 8
"""The directions round a pole, and in 3D their circles in each hemisphere. A pole may vary with the direction."""


class Pole(NamedTuple):
    place: Array
    radius: float
    mass: float

    def outside(self, points: Points) -> Array:
        """The factor 1 - χ, which tames the pole."""
        offsets = [(x - centre) / self.radius for x, centre in zip(points, self.place, strict=True)]
        return -np.expm1(-squared_norm(offsets))


def pole_at(
    function: Callable[[Points], Array], place: Array, size: float, covered: Callable[[Array], Array]
) -> Pole | None:
    """The pole at `place`, in a cell of this size; None unless the function is an integrable power there.

    Only the directions in which points are `covered` by the cells count.
    """
    dim = len(place)
    radius = WIDTH * size
    directions, weights = _sphere(dim)
    weights = weights * covered(place[:, None] + radius * directions)
    inner, middle, outer = (float(function(place[:, None] + k * radius * directions) @ weights) for k in (0.5, 1, 2))
    if not (math.isfinite(inner) and inner * middle > 0 and middle * outer > 0):
        return None
    power = math.log2(inner / outer) / 2
    if not dim / 2 < power < dim - LEAST_DEFICIT or abs(math.log2(inner / middle) - power) > POWER_MISMATCH * (
        dim - power
    ):
        return None
    return Pole(place, radius, middle * radius**dim * math.gamma((dim - power) / 2) / 2)


def _sphere(dim: int) -> tuple[Array, Array]:
    """Unit vectors, one row per axis, and their quadrature weights. None lies in a coordinate plane."""
    if dim == 1:
        return np.array([[-1.0, 1.0]]), np.ones(2)
    angles = 2 * np.pi * (np.arange(LONGITUDES) + 0.5) / LONGITUDES
    circle = np.array([np.cos(angles), np.sin(angles)])
    arcs = np.full(LONGITUDES, 2 * np.pi / LONGITUDES)
    if dim == 2:
        return circle, arcs
    nodes, weights = gauss_rule(LATITUDES)
    heights = np.append(-nodes, nodes).repeat(LONGITUDES)
    directions = np.vstack([np.tile(circle, 2 * LATITUDES) * np.sqrt(1 - heights**2), heights])
    return directions, np.outer([*weights] * 2, arcs).ravel()
