"""Adaptive quadrature of a rough function over some cells, against their interpolation weights.

Each round halves the pieces whose error is among the largest on any rank, so that the outcome does
not depend on how the grid is split. Lengths are in grid steps.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, gauss_rule, lagrange
from ..expressions.function import Function
from ..expressions.intervals import enclosure
from ..fields.space import Space
from ..parallel.runtime import together
from ..quadrature.cubature import Pieces, gauss_weights, highest_modes
from .spreading import Spreading

ORDER = {1: 6, 2: 4, 3: 3}
"""The Gauss points along each axis of a piece, by dimension."""
TOLERANCE = 1e-5
"""The error, relative to the function's mass, at which refinement stops."""
SAMPLES = {1: 2**14, 2: 2**17, 3: 2**19}
"""The budget of values, by dimension. Even halving may spend half of it, and refinement stops at twice as much."""
LEAST_BUDGET = 4
"""The budget is at least this many times the cells' own Gauss points."""
TIMED_SAVING = 4
"""A function of time gets that many times less, as its budget is spent at every step."""
ROUNDS = 100
"""The most rounds of halving."""
WORST_WITHIN = 7
"""A round halves the pieces whose error is within this factor of the largest."""
SMALLEST = 2.0**-38
"""The width, in steps, at which a piece is no longer halved, before its coordinates run out of digits."""
POLE_ALLOWANCE = 3
"""The factor on the error at a pole, for what lies below the last halving. A smallest piece gets it twice."""
INSET = 1e-6
"""The share of a piece's width that its bounds leave out, so that they do not see a jump along a face."""
RUN = 2**17
"""The values that are taken at a time, which limits the temporary arrays."""


class Moments(NamedTuple):
    """The integrals over each piece or cell, of the function f and the boundary's profile φ."""

    data: Array
    """∫ f φ against each interpolation weight."""
    unit: Array
    """∫ φ against each interpolation weight."""
    mass: Array
    """∫ |f| φ."""
    error: Array
    """The estimated error of the mass."""
    at_poles: Array
    """The part of that error which is at poles."""


class Refinement:
    """The quadrature over the cells of `spreading`. `bounded` says that the function takes intervals."""

    def __init__(self, space: Space, spreading: Spreading, function: Function, time: float, bounded: bool) -> None:
        self._space = space
        self._spreading = spreading
        self._function = function
        self._time = time
        self._bounded = bounded
        self._dim = space.grid.dim
        self._nodes, self._weights = gauss_rule(ORDER[self._dim])
        self._rule = gauss_weights(ORDER[self._dim], self._dim)
        self._probes = highest_modes(ORDER[self._dim], self._dim)

    def integrate(self, other_mass: float) -> tuple[Moments, float]:
        """The cells' moments, and their error relative to their mass plus `other_mass`. Collective."""
        comm = self._space.comm
        count = self._spreading.cells.shape[1]
        pieces = Pieces.whole(count, self._dim)
        spent = comm.allreduce(count) * self._rule.size
        budget = max(SAMPLES[self._dim], LEAST_BUDGET * spent)
        if "t" in self._function.names:
            budget //= TIMED_SAVING
        while not self._bounded and spent * 2**self._dim < budget / 2:  # then only sampling can find a feature
            pieces = pieces.halved()
            spent = spent * 2**self._dim
        found = self._measured(pieces)
        for _ in range(ROUNDS):
            open_error = np.where(pieces.width > SMALLEST, found.error, 0)
            mass, error = comm.allreduce(np.array([found.mass.sum(), open_error.sum()]))
            worst = open_error > self._space.extremes(open_error)[1] / WORST_WITHIN
            spent += comm.allreduce(int(worst.sum())) * 2**self._dim * self._rule.size
            if error <= TOLERANCE * (mass + other_mass) or spent > 2 * budget:
                break
            children = pieces.take(worst).halved()
            both = zip(found, self._measured(children), strict=True)
            pieces = pieces.take(~worst).joined(children)
            found = Moments(*(np.concatenate([old[~worst], new]) for old, new in both))

        order = np.argsort(pieces.cell, kind="stable")
        starts = np.searchsorted(pieces.cell[order], np.arange(count))
        cells = Moments(*(np.add.reduceat(part[order], starts) if count else part for part in found))
        # The errors along a jump mostly cancel. Those at a pole, which is never resolved, all have one sign.
        at_poles = (
            POLE_ALLOWANCE * np.where(pieces.width > SMALLEST, found.at_poles, POLE_ALLOWANCE * found.error).sum()
        )
        mass, squares, at_poles = comm.allreduce(np.array([cells.mass.sum(), found.error @ found.error, at_poles]))
        error = math.sqrt(squares) + at_poles
        return cells, error / (mass + other_mass) if mass + other_mass else float(error > 0)

    def _measured(self, pieces: Pieces) -> Moments:
        """The moments of any number of pieces, a run at a time. Collective."""
        size = len(self._spreading.stencil.offsets)
        step = RUN // self._rule.size
        runs = [Moments(np.zeros((0, size)), np.zeros((0, size)), *np.zeros((3, 0)))]
        with together(self._space.comm), np.errstate(all="ignore"):
            runs += [self._measure(pieces.take(slice(i, i + step))) for i in range(0, len(pieces.cell), step)]
        return Moments(*map(np.concatenate, zip(*runs, strict=True)))

    def _measure(self, pieces: Pieces) -> Moments:
        """The moments of some pieces. They run along the last axis of every array, which keeps NumPy's loops long."""
        spreading = self._spreading
        count = len(pieces.cell)
        fractions = pieces.corner.T[:, None] + self._nodes[:, None] * pieces.width
        values, profile = self._sampled(spreading.cells[:, None, pieces.cell] + fractions, pieces.cell)
        volume = pieces.width**self._dim
        integrand = values * profile
        error = np.abs(self._probes.T @ integrand).sum(axis=0)
        poles = spreading.near_boundary[pieces.cell]
        if self._bounded:
            unseen, poles = self._unseen(pieces, values)
            error += unseen * profile.max(axis=0)
        to_stencil = np.moveaxis(lagrange(spreading.stencil.nodes, fractions), -1, 1) * self._weights[:, None]

        def against_stencil(samples: Array) -> Array:
            for weights in to_stencil:
                samples = np.einsum("snp,nrp->rsp", weights, samples.reshape(len(self._nodes), -1, count))
            return np.asarray(samples.reshape(-1, count) * volume).T

        return Moments(
            data=against_stencil(integrand),
            unit=against_stencil(profile),
            mass=self._rule.ravel() @ np.abs(integrand) * volume,
            error=error * volume,
            at_poles=error * volume * poles,
        )

    def _sampled(self, along_axes: Array, cells: Array) -> tuple[Array, Array]:
        """f and φ at the pieces' Gauss points, a column for each piece. `along_axes` has their places on each axis."""
        points = _tensor_product(self._space.grid.position(along_axes.reshape(self._dim, -1)).reshape(along_axes.shape))
        inside = self._space.region.contains(points)
        profile = inside * 1.0
        values: Array = np.zeros(len(inside))
        if inside.all():
            values[:] = self._function(points, self._time)
        else:
            values[inside] = self._function(points[:, inside], self._time)
        values[~np.isfinite(values)] = 0  # a pole that a point has happened to hit
        near_boundary = self._spreading.near_boundary[cells]
        if near_boundary.any():
            chosen = inside & np.tile(near_boundary, self._rule.size)
            profile[chosen] = self._spreading.profile(_tensor_product(along_axes)[:, chosen])
        return values.reshape(-1, len(cells)), profile.reshape(-1, len(cells))

    def _unseen(self, pieces: Pieces, values: Array) -> tuple[Array, Array]:
        """How far the function's bounds reach beyond what its values on each piece suggest, and which hold poles."""
        corner = self._spreading.cells[:, pieces.cell] + pieces.corner.T
        least = values.min(axis=0)
        most = values.max(axis=0)

        def beyond(inset: float, chosen: Array | slice) -> Array:
            start = corner[:, chosen]
            width = pieces.width[chosen]
            position = self._space.grid.position
            lower = position(start + inset * width)
            upper = position(start + (1 - inset) * width)
            low, high = enclosure(self._function, lower, upper, self._time) or (least[chosen], most[chosen])
            return np.fmax(np.fmax(high - most[chosen], least[chosen] - low) - (most - least)[chosen], 0)

        # If the inset matters much, there is a pole, which the values show.
        unseen = beyond(INSET, slice(None))
        doubtful = np.flatnonzero(unseen > 0)
        poles = np.zeros(len(unseen), dtype=bool)
        if len(doubtful):
            poles[doubtful] = ~(beyond(0, doubtful) < 2 * unseen[doubtful])
        return np.where(poles, 0, unseen), poles


def _tensor_product(along_axes: Array) -> Array:
    """All the points of some pieces, one row per axis, from coordinates of shape (axes, nodes, pieces)."""
    dim, order, count = along_axes.shape
    points = np.empty((dim, *[order] * dim, count))
    for axis, coordinates in enumerate(along_axes):
        points[axis] = coordinates.reshape(order, *[1] * (dim - 1 - axis), count)
    return points.reshape(dim, -1)
