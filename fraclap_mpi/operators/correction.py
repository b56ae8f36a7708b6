"""The boundary correction: weights w and a potential V such that

    M (w u) + V u = f

is exact for u = φ, the profile dist^(α/2) that every solution has at a smooth boundary.

V = -M (w φ) / φ near the boundary. Write w φ = φ̃ + ρ. The smooth φ̃ comes from the tables of the
tangent half-space. The narrow ρ, which holds all that depends on how the boundary cuts the grid,
goes through one FFT with its true values.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..fields.space import Space
from ..geometry.boundary import Band, find_band
from ..kernel import halfspace
from ..kernel.entries import Kernel
from ..lattice import block_shape
from ..parallel.grid import as_block
from ..parallel.redistribute import Redistribution
from ..parallel.runtime import together
from .surroundings import Surroundings

STIFFEST = 1e5
"""The largest V, in diagonals of M. It leaves u at 1e-5 of its neighbours, which is as good as zero."""


@dataclass(frozen=True)
class Correction:
    """w and V, at unit spacing, on the unknowns numbered `rows`. Elsewhere they are 1 and 0."""

    band: Band
    rows: Array
    weights: Array
    potential: Array


def find_correction(space: Space, kernel: Kernel) -> Correction:
    """Collective."""
    grid, s, margin = space.grid, kernel.alpha / 2, math.ceil(halfspace.OUTWARD)
    tables = halfspace.half_space(kernel)

    # Each rank measures its own block; those at the ends take the margin too.
    boxes = grid.boxes.copy()
    occupied = (boxes[..., 0] < boxes[..., 1]).all(axis=1, keepdims=True)
    boxes[..., 0] -= margin * (occupied & (boxes[..., 0] == 0))
    boxes[..., 1] += margin * (occupied & (boxes[..., 1] == grid.shape))
    block = as_block(boxes[grid.comm.rank])
    with together(space.comm):
        both_sides = find_band(space.region, block, halfspace.DEPTH[kernel.dim], halfspace.OUTWARD)
    band = both_sides.select(both_sides.inside)
    space.shore.adopt(band)
    weights, profile = halfspace.weights(kernel.alpha, band.depth, band.normal), band.depth**s

    remainder = np.zeros(block_shape(block))
    remainder[both_sides.within(block)] = -tables.smooth(both_sides.depth)
    remainder[band.within(block)] += weights * profile
    surroundings = Surroundings(space, kernel, margin)
    remainder = Redistribution(grid.private, boxes, surroundings.boxes)(remainder)
    here = band.within(grid.block)
    error = surroundings.apply(remainder)[here] + tables.applied(band.depth, band.normal)

    member = np.zeros(grid.local_shape, dtype=bool)
    member[here] = True
    potential = np.minimum(-error / profile, STIFFEST * kernel.diagonal)
    return Correction(band, np.flatnonzero(space.compress(member)), weights, potential)


def keep_definite(correction: Correction, space: Space, kernel: Kernel, matrix: Callable[[Array], Array]) -> None:
    """Collective. Raise V wherever that is needed to prove M + V/w positive definite.

    The matrix is symmetric with no positive entry off its diagonal, so it is definite if it maps
    some positive ψ to a positive vector. Take ψ = min(w φ, 1). Outside the band ψ is at its
    maximum, which makes M ψ positive; inside, this bounds V. It binds only at corners and slivers.
    """
    probe = np.ones(space.count)
    near = np.clip(correction.weights * correction.band.depth ** (kernel.alpha / 2), 1 / STIFFEST, 1)
    probe[correction.rows] = near
    least = -matrix(probe)[correction.rows] / near * correction.weights
    np.maximum(correction.potential, least + 1e-6 * np.abs(least), out=correction.potential)
