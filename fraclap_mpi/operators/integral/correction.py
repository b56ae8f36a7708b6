"""The boundary correction: weights w and a potential V such that

    M (w u) + V u = f

is exact for u = φ, the profile dist^(α/2) that every solution has at a smooth boundary.

V = -M (w φ) / φ near the boundary. Write w φ = φ̃ + ρ. The smooth φ̃ comes from the tables of the
tangent half-space. The narrow ρ, which holds all that depends on how the boundary cuts the grid,
goes through one FFT with its true values.

Tempering or a horizon changes the operator by one of lower order, which leaves the exponent as it is. So every
kernel takes the tables of its pure power. But a solution follows φ only as far as such a kernel feels the boundary, so
V fades as the kernel does. Otherwise it would carry exterior data far in, where that could seed an instability.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...fields.space import Space
from ...geometry.boundary import Band, Survey, survey
from ...geometry.region import Region
from ...grid import Block, block_shape, relative
from ...kernel import halfspace
from ...kernel.entries import Kernel
from ...kernel.mixing import interpolated
from ...parallel.partition import as_block
from ...parallel.redistribute import Redistribution
from ...parallel.runtime import together
from .padded import PaddedToeplitz
from .toeplitz_sum import ToeplitzSum

MARGIN = math.ceil(halfspace.OUTWARD)
"""The points beyond the grid's ends at which the remainder ρ may not vanish."""
STIFFEST = 1e5
"""The largest V, in diagonals of M. It leaves u at 1e-5 of its neighbours, which is as good as zero."""
DEFINITE_BY = 1e-6
"""The share by which V is kept above the least that proves definiteness, so that rounding cannot undo that."""
CUSP_DEPTH = 4
"""The steps within which any kernel feels the boundary, through the weights and the Laplacian's stencil."""
STILL_FELT = 0.05
"""V is whole until the kernel has faded to this share, after three of its lengths. So far, u is still like φ."""
ROUNDING = 1e-14
"""The share of the diagonal below which the sum of a row is only rounding."""


@dataclass(frozen=True)
class Correction:
    """The weights w and potential V, at unit spacing, on the unknowns numbered `rows`. Elsewhere they are 1 and 0."""

    survey: Survey
    rows: Array
    weights: Array
    potential: Array
    profile: Array
    """The boundary's profile φ."""

    @cached_property
    def band(self) -> Band:
        return self.survey.band()


class _Errors(NamedTuple):
    """The weights w, the profile φ and the scheme's error on φ, at the points of the band that are inside."""

    weights: Array
    profile: Array
    error: Array


def find_correction(toeplitz_sum: ToeplitzSum) -> Correction:
    """The correction for this rank's unknowns. Collective."""
    space = toeplitz_sum.space
    band = _TwoSidedBand(space)
    if space.order.values is None:
        weights, profile, error = band.errors(toeplitz_sum.kernel)
    else:
        weights, profile, error = _following_the_order(band, toeplitz_sum, space.order.values[band.rows])
    weighted = weights != 1
    space.boundary.adopt(band.inner, band.rows[weighted], weights[weighted])
    potential = np.minimum(-error / profile, STIFFEST * toeplitz_sum.kernel.diagonal)
    return Correction(band.inner, band.rows, weights, potential, profile)


def _following_the_order(band: _TwoSidedBand, toeplitz_sum: ToeplitzSum, orders: Array) -> _Errors:
    """The errors for each point's own order, interpolated between a few orders, with its row scaled to 1."""
    lowest, highest = toeplitz_sum.space.extremes(orders)
    layers = np.array([term.kernel.alpha for term in toeplitz_sum.terms])
    if toeplitz_sum.layered:
        nodes = layers
        shares = 1.0 * (orders == layers[:, None])
    else:
        nodes, shares = interpolated(orders, lowest, highest, least=2)
    weights = np.zeros(len(orders))
    logarithm = np.zeros(len(orders))
    error = np.zeros(len(orders))
    for kernel, share in zip(map(toeplitz_sum.kernel_of, nodes), shares, strict=True):
        found = band.errors(kernel)
        weights += share * (found.weights - 1)
        logarithm += share * np.log(found.profile)
        error += share * found.error * (toeplitz_sum.kernel.diagonal / kernel.diagonal)
    return _Errors(1 + weights, np.exp(logarithm), error)


def _both_sides(region: Region, block: Block) -> tuple[Survey, Survey]:
    """The band's points inside the domain, and those outside."""
    found = survey(region, block, halfspace.DEPTH[region.grid.dim], halfspace.OUTWARD)
    return found.select(found.inside), found.select(~found.inside)


class _TwoSidedBand:
    """The points on both sides of the boundary. Construction and every method are collective."""

    def __init__(self, space: Space) -> None:
        self._space = space
        partition = space.partition
        # Each rank measures its own block; those at the ends take the margin too.
        boxes = partition.boxes.copy()
        occupied = (boxes[..., 0] < boxes[..., 1]).all(axis=1, keepdims=True)
        boxes[..., 0] -= MARGIN * (occupied & (boxes[..., 0] == 0))
        boxes[..., 1] += MARGIN * (occupied & (boxes[..., 1] == partition.shape))
        block = as_block(boxes[partition.comm.rank])
        self._boxes = boxes
        self._block = block
        with together(space.comm):
            self.inner, self._outer = space.region.kept(_both_sides, block)
        member = np.zeros(block_shape(block), dtype=bool)
        member.reshape(-1)[self.inner.points] = True
        self._member = member[relative(partition.block, block)]
        self.rows = np.flatnonzero(space.compress(self._member))

    def errors(self, kernel: Kernel) -> _Errors:
        """The errors of one kernel, as far in as it feels the boundary."""
        found = self._errors_of_power(kernel)
        if kernel.reach < math.inf:
            for run, band in self.inner.chunks():
                beyond = np.maximum(band.depth - CUSP_DEPTH, 0)
                found.error[run] *= np.minimum(kernel.fading(beyond) / STILL_FELT, 1) * (beyond < kernel.reach)
        return found

    def _errors_of_power(self, kernel: Kernel) -> _Errors:
        """The errors of one kernel, from the tables of its pure power."""
        if kernel == kernel.pure:
            return self._errors_on(halfspace.Profile(kernel))
        # From point to point the kernel is a share of the pure one, less a deficit, which must not feel the weights.
        neighbour = tuple(np.eye(kernel.dim, dtype=int)[:, :1])
        share = max(float(kernel(neighbour)[0] / kernel.pure(neighbour)[0]), 0)
        deficit = share * kernel.pure.diagonal - kernel.diagonal
        weights, profile, error = self._errors_on(halfspace.Profile(kernel.pure, deficit / share if share else 0))
        return _Errors(weights, profile, share * error - deficit * (weights - 1) * profile)

    def _errors_on(self, shape: halfspace.Profile) -> _Errors:
        partition = self._space.partition
        kernel = shape.kernel
        inner = self.inner
        outer = self._outer
        remainder = np.zeros(block_shape(self._block))
        flat = remainder.reshape(-1)
        for run, band in outer.chunks():
            flat[outer.points[run]] = -shape.smooth(band.depth)
        weights = np.empty(len(inner.points))
        profile = np.empty(len(inner.points))
        error = np.empty(len(inner.points))
        for run, band in inner.chunks():
            weights[run] = shape.weights(band.depth, band.normal)
            profile[run] = shape(band.depth)
            flat[inner.points[run]] = weights[run] * profile[run] - shape.smooth(band.depth)
            error[run] = shape.error(band.depth, band.normal)

        padded = PaddedToeplitz(self._space, kernel, MARGIN)
        if partition.comm.size > 1:
            remainder = Redistribution(partition.private, self._boxes, padded.boxes)(remainder)
        error += padded.apply(remainder)[self._member]
        return _Errors(weights, profile, error)


def keep_definite(
    correction: Correction, matrix: Callable[[Array], Array], diagonal: float, root: Array, bulk: Array | float
) -> None:
    """Raise V wherever that is needed to prove M + (V + `bulk`)/w positive definite, at unit spacing. Collective.

    The matrix is symmetric with no positive entry off its diagonal, so it is definite if it maps
    some positive ψ to a positive vector. Take ψ = min(w φ, 1), times the `root` of any coefficient. Outside
    the band that minimum is at its largest, which makes M ψ positive; inside, this bounds V. It binds only at
    corners and slivers.
    """
    probe = root.copy()
    probe[correction.rows] *= np.clip(correction.weights * correction.profile, 1 / STIFFEST, 1)
    least = -matrix(probe)[correction.rows] / probe[correction.rows] * correction.weights - bulk
    least[np.abs(least) < ROUNDING * diagonal] = 0
    np.maximum(correction.potential, least + DEFINITE_BY * np.abs(least), out=correction.potential)
