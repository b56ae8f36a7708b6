"""Finding where a grid's samples misrepresent a function: at jumps, narrow peaks and poles.

What the samples show has a fourth difference well above the first differences round it. What lies
between them shows in the function's bounds over a cell, which are far beyond the samples nearby.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..arrays import Array, along, dilated
from ..expressions.function import Function
from ..expressions.intervals import enclosure
from ..fields.space import Space
from ..fields.stencil import CellStencil
from ..geometry.region import SKEW
from ..parallel.redistribute import halo_exchange
from ..parallel.runtime import together

HALO = 3
JUMP = 1.8
JUMP_AT_THE_BOUNDARY = 2.8
"""A jump's ratio of differences is 3. A wave of five points a period has 1.6, and dist^(α/2) up to 2.6."""
BOX = 8
"""The side, in cells, of the boxes that are bounded first."""


class Roughness:
    """One rank's cells, for one function at one time. Construction is collective.

    `samples` covers the rank's block, is zero outside the domain, and may be infinite. `rough` marks the
    points there whose samples will not do. `bounded` tells whether the function takes intervals; if
    not, it is tried between the points, and a narrow feature may escape.
    """

    def __init__(self, space: Space, function: Function, time: float, samples: Array) -> None:
        self._space = space
        self._function = function
        self._time = time
        partition = space.partition
        poles = np.isinf(samples)
        samples = np.where(poles, 0, samples) if poles.any() else samples
        self.scale = space.mean(np.abs(samples))
        # A feature this high, and within one cell, has a small part of the whole function's mass.
        self._height = self.scale * min(4, 1e-4 * space.size)
        halo = halo_exchange(partition, HALO)
        self._values = halo(samples)
        self._inside = halo(space.inside)
        self._start = partition.boxes[partition.comm.rank, :, :1] - HALO
        self._strides = np.array(self._inside.strides)
        centre = space.grid.bounds.mean(axis=1, keepdims=True)
        self.bounded = enclosure(function, centre, centre, time) is not None

        marked = np.zeros(self._inside.shape, dtype=bool)
        with together(space.comm), np.errstate(all="ignore"):
            if space.inside.size:
                for axis in range(samples.ndim):
                    marked.reshape(-1)[self._visible(axis)] = True
                cells = self._strides @ self._hidden()
                marked.reshape(-1)[cells[:, None] + CellStencil(samples.ndim, 2).offsets @ self._strides] = True
        self.rough = (marked[(slice(HALO, -HALO),) * samples.ndim] | poles) & space.inside

    def next_to_boundary(self) -> Array:
        """Which points of the block are next to the boundary."""
        return dilated(~self._inside, 1)[(slice(HALO, -HALO),) * self._inside.ndim]

    def _visible(self, axis: int) -> Array:
        """The points, numbered in the flat array with its halo, at which the samples are rough along an axis."""
        values = self._values.reshape(-1)
        inside = self._inside.reshape(-1)
        stride = self._strides[axis]
        bend = values[2 * stride :] + values[: -2 * stride]
        bend -= values[stride:-stride]
        bend -= values[stride:-stride]
        # A smaller jump does no more harm than the scheme's own error.
        found = np.abs(bend, out=bend) > 2 * self.scale / max(self._space.grid.shape)
        points = np.flatnonzero(found & inside[stride:-stride]) + stride
        window = points + stride * np.arange(-2, 3)[:, None]
        known = inside.take(window, mode="clip")
        known = known[1:] & known[:-1]
        steps = np.diff(values.take(window, mode="clip"), axis=0) * known
        ratio = np.where(known.all(axis=0), JUMP, JUMP_AT_THE_BOUNDARY)
        fourth = np.abs(np.diff(steps, 3, axis=0)[0])
        return points[(fourth > ratio * np.abs(steps).max(axis=0)) & (known.sum(axis=0) > 2)]

    def _hidden(self) -> Array:
        """The cells that hold more than their samples show, by their lower corners in the array with its halo."""
        cells, low, high = self._widely_ranging() if self.bounded else self._surprising()
        stencil = CellStencil(len(cells), 4)
        nodes = (self._strides @ cells)[:, None] + stencil.offsets @ self._strides
        known = self._inside.take(nodes)
        values = self._values.take(nodes)
        least = np.where(known, values, np.inf).min(axis=1)
        most = np.where(known, values, -np.inf).max(axis=1)
        # Beyond the last sample, data may well steepen, or fall to zero as solutions do.
        cut = ~known.all(axis=1)
        margin = np.where(cut, 3, 1) * (most - least) + self._height
        least[cut] = np.minimum(least[cut], 0)
        most[cut] = np.maximum(most[cut], 0)
        least = least - margin
        most = most + margin
        suspect = (high > most) | (low < least)
        if self.bounded:
            # Many a formula is infinite beyond the boundary, so there its bounds say nothing.
            beyond = suspect & cut & ~np.isfinite(high - low)
            for chosen, test in ((beyond, self._rises_to_the_boundary), (suspect & ~beyond, self._confirmed)):
                suspect[chosen] = test(cells[:, chosen], least[chosen], most[chosen])
        return cells[:, suspect]

    def _rises_to_the_boundary(self, cells: Array, least: Array, most: Array) -> Array:
        """Whether the function is beyond these limits just inside the boundary, in the cells that it cuts."""
        region = self._space.region
        corners = CellStencil(len(cells), 2).offsets
        inside = self._inside.take((self._strides @ cells)[:, None] + corners @ self._strides)
        found = np.ones(len(least), dtype=bool)
        cut = ~inside.all(axis=1)
        if cut.any():
            ends = (cells + self._start + corners[pick(inside, axis=1)].T for pick in (np.argmax, np.argmin))
            inner, outer = (region.grid.position(end[:, cut]) for end in ends)
            for _ in range(7):
                middle = (inner + outer) / 2
                within = region.contains(middle)
                inner = np.where(within, middle, inner)
                outer = np.where(within, outer, middle)
            values = self._function(inner, self._time)
            found[cut] = (values > most[cut]) | (values < least[cut])
        found[~cut] = self._confirmed(cells[:, ~cut], least[~cut], most[~cut])
        return found

    def _confirmed(self, cells: Array, least: Array, most: Array) -> Array:
        """Whether the function really leaves these limits, as the bounds over each cell say it may.

        Bounds that are only loose tighten on smaller boxes. So follow the worst half of each box down,
        until they do, or a value in the domain is beyond the limits.
        """
        region = self._space.region
        dim = len(cells)
        halves = CellStencil(dim, 2).offsets.T[:, None]
        confirmed = np.zeros(len(least), dtype=bool)
        open_ = np.arange(len(least))
        corners = cells + self._start
        side = 1.0
        while len(open_):
            side /= 2
            boxes = (corners[..., None] + side * halves).reshape(dim, -1)
            floor = least[open_].repeat(2**dim)
            ceiling = most[open_].repeat(2**dim)
            centres = region.grid.position(boxes + side / 2)
            within = np.flatnonzero(region.contains(centres))
            values = self._function(centres[:, within], self._time)
            confirmed[open_[within[(values > ceiling[within]) | (values < floor[within])] // 2**dim]] = True

            low, high = self._bounds(boxes, side)
            vertices = region.grid.position(boxes).reshape(dim, -1, 1) + region.grid.spacing * side * halves
            inside = region.contains(vertices)
            excess = np.where(inside.any(axis=1), np.fmax(high - ceiling, floor - low), 0)
            worst = np.nan_to_num(excess).reshape(-1, 2**dim).argmax(axis=1) + 2**dim * np.arange(len(open_))
            going = (excess[worst] > 0) & ~confirmed[open_]
            if side < 2.0**-7:  # beyond the boundary a formula may do anything
                confirmed[open_[going & inside[worst].all(axis=1)]] = True
                break
            open_ = open_[going]
            corners = boxes[:, worst[going]]
        return confirmed

    def _bounds(self, corners: Array, side: float) -> tuple[Array, Array]:
        """Over boxes given in grid indices, less a rim that leaves out a jump along a face."""
        lower, upper = (self._space.grid.position(corners + side * part) for part in (1e-9, 1 - 1e-9))
        return enclosure(self._function, lower, upper, self._time) or (0 * lower[0], 0 * lower[0])

    def _touching(self) -> Array:
        """Whether each cell has a corner in the domain, and one in this rank's block."""
        touching = self._inside.copy()
        for axis in range(touching.ndim):
            touching[along(axis, slice(-1))] |= touching[along(axis, slice(1, None))]
            touching[along(axis, slice(HALO - 1))] = touching[along(axis, slice(-HALO, None))] = False
        return touching

    def _widely_ranging(self) -> tuple[Array, Array, Array]:
        """The cells over which the function's bounds are far apart, with those bounds, by halving boxes."""
        touching = self._touching()
        occupied = touching
        dim = touching.ndim
        for axis in range(dim):
            occupied = np.logical_or.reduceat(occupied, np.arange(0, touching.shape[axis], BOX), axis=axis)
        corners = np.array(np.nonzero(occupied)) * BOX
        side = BOX
        halves = np.array(list(itertools.product((0, 1), repeat=dim))).T
        while True:
            low, high = self._bounds(corners + self._start, side)
            wide = high - low > self._height
            # Bounds that are wide nearly everywhere are only loose, as for a long sum of waves.
            wide &= np.count_nonzero(wide) < 4096 + 20 * touching.size ** (1 - 1 / dim)
            if side == 1 or not wide.any():
                wide &= (corners < np.array(touching.shape)[:, None]).all(axis=0)
                wide[wide] = touching[tuple(corners[:, wide])]
                return corners[:, wide], low[wide], high[wide]
            side //= 2
            corners = (corners[:, wide, None] + side * halves[:, None]).reshape(dim, -1)

    def _surprising(self) -> tuple[Array, Array, Array]:
        """The cells in which a value between the points is far from the one at their lower corner, with that value."""
        space = self._space
        cells = np.array(np.nonzero(self._touching()))
        corner = self._values[tuple(cells)]
        found = []
        # If the samples show nothing at all, look harder.
        for trial in range(1 if self.scale else int(np.clip(2**22 // space.size, 1, 256))):
            shift = (0.5 + trial * np.array(SKEW[: len(cells)]) * (math.sqrt(5) - 1) / 2) % 1
            points = space.grid.position(cells + self._start + shift[:, None])
            within = np.flatnonzero(space.region.contains(points))
            values = self._function(points[:, within], self._time)
            odd = np.abs(values - corner[within]) > self._height
            found.append((cells[:, within[odd]], values[odd]))
        cells, values = (np.concatenate(part, axis=-1) for part in zip(*found, strict=True))
        return cells, values, values
