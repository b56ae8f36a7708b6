"""Bounds on the spectrum of a Jacobian, which limit an explicit step. They are Gershgorin's, and cost no product."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..linear.jacobian import Jacobian

MARGIN = 1.5
"""A term that changes with the time or the state may grow this much stiffer before its bound is next renewed."""
UPWINDING = 2.0
SHARPENING = 1.4
"""Upwind differences have eigenvalues with real and imaginary parts of up to so many |b|/h."""
LARGEST_RATE = 1e100
"""The bound that stands for a slope that is not finite."""


class Rates(NamedTuple):
    """Bounds on the eigenvalues λ of a Jacobian."""

    largest: float
    """The bound on |λ|."""
    imaginary: float
    """The bound on |Im λ|, leaving out the couplings, which a step has to resolve anyway if they oscillate."""

    def step_for(self, radius: float) -> float:
        """The step at which |λ Δt| may reach this radius."""
        return radius / self.largest if self.largest else math.inf


def rates_of(
    jacobian: Jacobian,
    operator_bounds: Sequence[Array | float],
    coefficients_vary: bool,
    waves: Mapping[int, float] | None = None,
) -> Rates:
    """The bounds, given for each component a diagonal matrix that is at least its A. Collective.

    A system's is the Perron root of the matrix of its blocks' norms, which does not depend on the components' units.
    `waves` has the largest damping of each component that is of order 2, by its number.
    """
    space = jacobian.layout.space
    reaction_margin = 1.0 if jacobian.constant else MARGIN
    coefficient_margin = MARGIN if coefficients_vary else 1.0
    norms = np.zeros((len(jacobian.rows),) * 2)
    imaginary = 0.0
    for index, (row, bound) in enumerate(zip(jacobian.rows, operator_bounds, strict=True)):
        diffusivity = coefficient_margin * row.sides.product
        slope = reaction_margin * row.pointwise(0.0)
        drift = coefficient_margin * row.drift.crossing_rate if row.drift else 0.0
        upwinding = UPWINDING * drift if row.drift and row.drift.dominates else 0.0
        own = space.extremes(abs(diffusivity) * bound + abs(slope))[1] + upwinding
        is_complex = jacobian.layout.dtypes[index] is complex
        norms[index, index] = own + drift if is_complex else math.hypot(own, drift)  # a drift's part is imaginary
        for coupling in row.couplings:
            norms[index, coupling.column] += reaction_margin * space.extremes(np.abs(coupling.factor))[1]
        turning = 0.0
        if is_complex:
            turning = space.extremes(abs(np.imag(diffusivity)) * bound + abs(np.imag(slope)))[1]
        imaginary = max(imaginary, turning + SHARPENING * drift)
    if not np.isfinite(norms).all():
        return Rates(LARGEST_RATE, imaginary)
    if waves:
        largest = _perron_root(_with_velocities(norms, waves))
        return Rates(largest, largest)
    return Rates(_perron_root(norms), imaginary)


def _perron_root(norms: Array) -> float:
    return float(np.abs(np.linalg.eigvals(norms)).max())


def _with_velocities(norms: Array, waves: Mapping[int, float]) -> Array:
    """The blocks' norms for the system of first order, in which a wave's row has become that of its velocity."""
    whole = np.pad(norms, (0, len(waves)))
    for velocity, (wave, damping) in enumerate(waves.items(), start=len(norms)):
        whole[[wave, velocity]] = whole[[velocity, wave]]
        whole[wave, velocity] = 1
        whole[velocity, velocity] = damping
    return whole
