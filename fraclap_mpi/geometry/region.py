"""A domain as a grid sees it: which grid points are inside, and what the grid cannot resolve."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from ..arrays import Array, Points, along, dilated
from ..grid import Block, Grid, block_shape, index_mesh, relative, widened
from .domains import Box, Domain, Fitted
from .kept import kept

T = TypeVar("T")

SKEW = (1.0, 0.7548776662466927, 0.5698402909980532)
"""A direction to which, or to whose mirror images, no face of a user's shape will be parallel."""
NUDGE = 1e-14
"""The length of a nudge, relative to the largest coordinate: somewhat more than its rounding."""
PAST_THE_BOUNDS = 1e-3
"""How far beyond the bounds, in steps, a shape is tried to see whether they cut it off."""
SCATTER_START = 0.3
"""The first place in the sequence of scattered points. Any will do that is off the grid points and the cells' faces."""


class Region:
    """The part of `domain` within the bounds of `grid`.

    A grid point is inside if it stays so when nudged in every diagonal direction. That leaves out
    the points on the boundary, however they round, and closes the seam between two abutting shapes.
    """

    def __init__(self, domain: Domain, grid: Grid) -> None:
        self.domain = domain
        self.grid = grid
        self._crop = None if np.array_equal(domain.bounds, grid.bounds) else Box(grid.bounds)
        signs = np.array(list(itertools.product((1, -1), repeat=grid.dim)))
        self.nudges = signs * SKEW[: grid.dim] * NUDGE * np.abs(grid.bounds).max()

    def contains(self, points: Points) -> Array:
        inside = self.domain.contains(points)
        return inside if self._crop is None else inside & self._crop.contains(points)

    def holds(self, points: Array) -> Array:
        """Whether each point is in the domain, with those on the boundary left out as grid points are."""
        if not points.size:
            return np.zeros(points.shape[1], dtype=bool)
        return np.asarray(np.all([self.contains(points + nudge[:, None]) for nudge in self.nudges], axis=0))

    def mask(self, block: Block) -> Array:
        """Which points of a block are inside. The block may reach past the grid."""
        grid = self.grid
        if 0 in block_shape(block):
            return np.zeros(block_shape(block), dtype=bool)
        outer = widened(block, 1)
        inside = np.zeros(block_shape(outer), dtype=bool)
        core = self.clipped(outer)
        if 0 not in block_shape(core):
            nudged = [x + nudge for x, nudge in zip(grid.mesh(core), self.nudges[0], strict=True)]
            inside[relative(core, outer)] = self.contains(nudged)
        rim = (inside & dilated(~inside, 1))[relative(block, outer)]
        inside = inside[relative(block, outer)].copy()
        if rim.any():
            inside[rim] = self.holds(grid.position(indices_of(rim, block)))
        return inside

    def kept(self, find: Callable[[Region, Block], T], block: Block) -> T:
        """`find(self, block)`, which later regions of the same domain and grid share. Nobody may change it."""
        return kept(find.__qualname__, self.domain, self.grid, block, partial(find, self, block))

    def kept_mask(self, block: Block) -> Array:
        """The `mask` as a new array, for a block that later operators will ask for too."""
        shape = block_shape(block)
        return np.unpackbits(self.kept(_packed_mask, block), count=math.prod(shape)).view(bool).reshape(shape)

    def clipped(self, block: Block, margin: int = 0) -> Block:
        """The part of a block within `margin` points of the grid."""
        return tuple(
            slice(*np.clip([part.start, part.stop], -margin, n + margin).tolist())
            for part, n in zip(block, self.grid.shape, strict=True)
        )

    def outside_of(self, points: Array) -> Array:
        """A copy of the points, each nudged out of the domain if it lies on the boundary."""
        moved = points.copy()
        for nudge in self.nudges[::-1]:
            trial = points + nudge[:, None]
            np.copyto(moved, trial, where=~self.contains(trial))
        return moved

    def thin_feature(self, block: Block) -> Array | None:
        """A point of the block in a strip or gap that is thinner than the grid, if one can be found.

        Such a point is far from every cell whose corners are all on its side of the boundary. The
        grid points are tried, then one scattered point per cell, then the domain's landmarks.
        """
        if isinstance(self.domain, Fitted) or 0 in block_shape(block):
            return None
        grid = self.grid
        outer = widened(block, 4)
        inside = self.mask(outer)
        supported = []
        for side in (~inside, inside):
            for axis in range(grid.dim):
                side = side & np.roll(side, -1, axis)
            supported.append(dilated(side, 3)[relative(block, outer)])

        def stranded(state: Array, cells: tuple[Array | slice, ...] = ()) -> Array:
            return np.where(state, ~supported[1][cells], ~supported[0][cells])

        steps = index_mesh(block)
        scattered = [
            x + grid.spacing * ((steps[axis - 1] * SKEW[1] + steps[axis] * SKEW[2] + SCATTER_START) % 1 - 0.5)
            for axis, x in enumerate(grid.mesh(block))
        ]
        for state in (inside[relative(block, outer)], self.contains(scattered)):
            found = stranded(state)
            if found.any():
                return grid.position(indices_of(found, block)[:, :1])[:, 0]

        marks = self.domain.landmarks(grid.spacing)
        nearest = np.rint(grid.places(marks).T).astype(int)
        cells = np.clip(nearest, 0, np.array(grid.shape) - 1) - [part.start for part in block]
        ours = ((cells >= 0) & (cells < block_shape(block))).all(axis=1)
        marks = marks[:, ours]
        cells = cells[ours]
        found = stranded(self.contains(marks), tuple(cells.T)) if len(cells) else np.zeros(0, dtype=bool)
        return marks[:, found.argmax()] if found.any() else None

    def cut_off(self, block: Block) -> Array | None:
        """A point just past the bounds, beside the block, where the shape would have gone on."""
        grid = self.grid
        if 0 in block_shape(block):
            return None
        step = PAST_THE_BOUNDS * grid.spacing
        for axis in range(grid.dim):
            for place in (grid.lower[axis] - step, grid.upper[axis] + step):
                mesh = list(grid.mesh(block))
                mesh[axis] = np.full_like(mesh[axis][along(axis, slice(1))], place)
                beyond = self.domain.extends_to(mesh)
                if beyond.any():
                    return np.array([np.broadcast_to(x, beyond.shape)[beyond][0] for x in mesh])
        return None


def _packed_mask(region: Region, block: Block) -> Array:
    return np.packbits(region.mask(block))


def indices_of(chosen: Array, block: Block) -> Array:
    """The grid indices of the true entries of an array that covers `block`; one row per axis."""
    local = np.unravel_index(np.flatnonzero(chosen), chosen.shape) if chosen.size else np.nonzero(chosen)
    return np.array([index + part.start for index, part in zip(local, block, strict=True)])
