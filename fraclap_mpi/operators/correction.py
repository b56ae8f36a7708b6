"""The boundary correction: weights w and a potential V such that

    M (w u) + V u = f

is exact for u = φ, the profile dist^(α/2) that every solution has at a smooth boundary.

V = -M (w φ) / φ near the boundary. Write w φ = φ̃ + ρ. The smooth φ̃ comes from the tables of the
tangent half-space. The narrow ρ, which holds all that depends on how the boundary cuts the grid,
goes through one FFT with its true values.

Tempering or a horizon changes the operator by one of lower order, which leaves the profile as it is. So every
kernel takes the correction of its pure power.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..fields.space import Space
from ..geometry.boundary import Band, Survey, survey
from ..kernel import halfspace
from ..kernel.entries import Kernel
from ..lattice import block_shape, relative
from ..parallel.grid import as_block
from ..parallel.redistribute import Redistribution
from ..parallel.runtime import together
from .surroundings import Surroundings

STIFFEST = 1e5
"""The largest V, in diagonals of M. It leaves u at 1e-5 of its neighbours, which is as good as zero."""


@dataclass(frozen=True)
class Correction:
    """w and V, at unit spacing, on the unknowns numbered `rows`. Elsewhere they are 1 and 0."""

    survey: Survey
    rows: Array
    weights: Array
    potential: Array
    profile: Array
    """φ."""

    @cached_property
    def band(self) -> Band:
        return self.survey.band()


def find_correction(space: Space, kernel: Kernel) -> Correction:
    """Collective."""
    if kernel == kernel.pure:
        return _exact_for(space, halfspace.Profile(kernel))
    # From point to point the kernel is a share of the pure one, less a deficit, which must not feel the weights.
    neighbour = tuple(np.eye(kernel.dim, dtype=int)[:, :1])
    share = max(float(kernel(neighbour)[0] / kernel.pure(neighbour)[0]), 0)
    deficit = share * kernel.pure.diagonal - kernel.diagonal
    found = _exact_for(space, halfspace.Profile(kernel.pure, deficit / share if share else 0))
    return replace(found, potential=share * found.potential + deficit * (found.weights - 1))


def _exact_for(space: Space, shape: halfspace.Profile) -> Correction:
    grid, kernel, margin = space.grid, shape.kernel, math.ceil(halfspace.OUTWARD)

    # Each rank measures its own block; those at the ends take the margin too.
    boxes = grid.boxes.copy()
    occupied = (boxes[..., 0] < boxes[..., 1]).all(axis=1, keepdims=True)
    boxes[..., 0] -= margin * (occupied & (boxes[..., 0] == 0))
    boxes[..., 1] += margin * (occupied & (boxes[..., 1] == grid.shape))
    block = as_block(boxes[grid.comm.rank])
    with together(space.comm):
        both_sides = survey(space.region, block, halfspace.DEPTH[kernel.dim], halfspace.OUTWARD)
    inner, outer = both_sides.select(both_sides.inside), both_sides.select(~both_sides.inside)
    del both_sides

    remainder = np.zeros(block_shape(block))
    flat = remainder.reshape(-1)
    for run, band in outer.chunks():
        flat[outer.points[run]] = -shape.smooth(band.depth)
    weights, profile, error = (np.empty(len(inner.points)) for _ in range(3))
    for run, band in inner.chunks():
        weights[run], profile[run] = halfspace.weights(kernel.alpha, band.depth, band.normal), shape(band.depth)
        flat[inner.points[run]] = weights[run] * profile[run] - shape.smooth(band.depth)
        error[run] = shape.error(band.depth, band.normal)

    member = np.zeros(block_shape(block), dtype=bool)
    member.reshape(-1)[inner.points] = True
    member = member[relative(grid.block, block)]
    surroundings = Surroundings(space, kernel, margin)
    if grid.comm.size > 1:
        remainder = Redistribution(grid.private, boxes, surroundings.boxes)(remainder)
    error += surroundings.apply(remainder)[member]
    del surroundings, remainder, flat

    rows, weighted = np.flatnonzero(space.compress(member)), weights != 1
    space.shore.adopt(inner, rows[weighted], weights[weighted])
    potential = np.minimum(-error / profile, STIFFEST * kernel.diagonal)
    return Correction(inner, rows, weights, potential, profile)


def keep_definite(correction: Correction, space: Space, matrix: Callable[[Array], Array], scale: float) -> None:
    """Collective. Raise V wherever that is needed to prove M + V/w positive definite. `matrix` is `scale` M.

    The matrix is symmetric with no positive entry off its diagonal, so it is definite if it maps
    some positive ψ to a positive vector. Take ψ = min(w φ, 1). Outside the band ψ is at its
    maximum, which makes M ψ positive; inside, this bounds V. It binds only at corners and slivers.
    """
    probe = np.ones(space.count)
    near = np.clip(correction.weights * correction.profile, 1 / STIFFEST, 1)
    probe[correction.rows] = near
    least = -matrix(probe)[correction.rows] / (scale * near) * correction.weights
    np.maximum(correction.potential, least + 1e-6 * np.abs(least), out=correction.potential)
