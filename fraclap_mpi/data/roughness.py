"""Finding where a grid's samples misrepresent a function: at jumps, narrow peaks and poles.

What the samples show has a fourth difference well above the first differences round it. So has a short wave, whose
samples are right; it is told apart by having no aliases. What lies between the samples shows in the function's bounds
over a cell, which are far beyond the samples nearby.
"""

from __future__ import annotations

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
from ..quadrature.bisection import Bounded, Boxes, BranchAndBound, unit_vertices
from .aliasing import aliased_part

HALO = 3
"""The points beyond a rank's block that the fourth differences and the cells' stencils reach."""
JUMP = 1.8
"""The fourth difference, in first differences, that marks a jump. A jump has 3, and a wave of five points 1.6."""
JUMP_AT_THE_BOUNDARY = 2.8
"""The same ratio next to the boundary, where dist^(α/2) has up to 2.6."""
HARMLESS_ALIASES = 1e-3
"""The aliased part, in first differences, that samples may have. It passes waves of 2.3 points. A jump has 0.1."""
SMALLEST_JUMP = 2
"""The least jump, in the function's mean size over the points of a side. A smaller one is within the scheme's error."""
NEGLIGIBLE_MASS = 1e-4
"""A feature within one cell is passed over if it has less than this share of the whole function's mass."""
NEGLIGIBLE_HEIGHT = 4
"""The height, over the function's mean size, above which a feature of negligible mass is still looked for."""
STEEPENING = 3
"""How many times the range of its samples a function may go beyond them, in a cell next to the boundary."""
BISECTIONS = 7
"""The halvings, between a cut cell's inner and outer corners, that find a point just inside the boundary."""
MOST_TRIALS = 256
"""The most places in each cell at which a function is tried, if it has no bounds and all its samples are zero."""
TRIAL_BUDGET = 2**22
"""The values that those trials may take in all."""
BOX = 8
"""The side, in cells, of the boxes that are bounded first."""
RIM = 1e-9
"""The share of a box's side that its bounds leave out, so that a jump along a face is in neither neighbour."""
WIDE_BOXES = 4096
"""So many boxes may always have wide bounds."""
WIDE_LAYERS = 20
"""So may this many layers of cells across the block. Beyond that, bounds are only loose, as for a long sum of waves."""


class Roughness:
    """Where one function is rough at one time, on this rank's block. Construction is collective.

    `samples` covers the rank's block, is zero outside the domain, and may be infinite. `rough` marks the
    points there whose samples will not do. `bounded` tells whether the function takes intervals; if
    not, it is tried between the points, and a narrow feature may escape.
    """

    def __init__(self, space: Space, function: Function, time: float, samples: Array) -> None:
        self._space = space
        self._function = function
        self._time = time
        self._searcher = BranchAndBound(space.grid, function, time, RIM)
        partition = space.partition
        poles = np.isinf(samples)
        samples = np.where(poles, 0, samples) if poles.any() else samples
        self.scale = space.mean(np.abs(samples))
        """The function's mean size."""
        self._height = self.scale * min(NEGLIGIBLE_HEIGHT, NEGLIGIBLE_MASS * space.size)
        """The height below which a feature within one cell is passed over."""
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
        found = np.abs(bend, out=bend) > SMALLEST_JUMP * self.scale / max(self._space.grid.shape)
        points = np.flatnonzero(found & inside[stride:-stride]) + stride
        window = points + stride * np.arange(-2, 3)[:, None]
        known = inside.take(window, mode="clip")
        known = known[1:] & known[:-1]
        steps = np.diff(values.take(window, mode="clip"), axis=0) * known
        ratio = np.where(known.all(axis=0), JUMP, JUMP_AT_THE_BOUNDARY)
        fourth = np.abs(np.diff(steps, 3, axis=0)[0])
        steepest = np.abs(steps).max(axis=0)
        abrupt = (fourth > ratio * steepest) & (known.sum(axis=0) > 2)
        points = points[abrupt]
        indices = np.array(np.unravel_index(points, self._inside.shape)) + self._start
        aliased = aliased_part(self._space.region, self._function, self._time, indices, axis, self.bounded)
        is_wave = aliased <= HARMLESS_ALIASES * steepest[abrupt]  # false where the aliased part cannot be told
        return points[~is_wave]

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
        margin = np.where(cut, STEEPENING, 1) * (most - least) + self._height
        least[cut] = np.minimum(least[cut], 0)
        most[cut] = np.maximum(most[cut], 0)
        least = least - margin
        most = most + margin
        suspect = (high > most) | (low < least)
        if self.bounded:
            # Many a formula is infinite beyond the boundary, so there its bounds say nothing.
            beyond = suspect & cut & ~np.isfinite(high - low)
            others = suspect & ~beyond
            suspect[beyond] = self._rises_to_the_boundary(cells[:, beyond], least[beyond], most[beyond])
            suspect[others] = self._confirmed(cells[:, others], least[others], most[others])
        return cells[:, suspect]

    def _rises_to_the_boundary(self, cells: Array, least: Array, most: Array) -> Array:
        """Whether the function is beyond these limits just inside the boundary, in the cells that it cuts."""
        region = self._space.region
        corners = CellStencil(len(cells), 2).offsets
        inside = self._inside.take((self._strides @ cells)[:, None] + corners @ self._strides)
        found = np.ones(len(least), dtype=bool)
        cut = ~inside.all(axis=1)
        if cut.any():
            origins = cells[:, cut] + self._start
            inner = region.grid.position(origins + corners[inside[cut].argmax(axis=1)].T)
            outer = region.grid.position(origins + corners[inside[cut].argmin(axis=1)].T)
            for _ in range(BISECTIONS):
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

        The worst part of each box is followed down, until its bounds are within the limits or a value in the domain
        is beyond them.
        """
        region = self._space.region
        parts = 2 ** len(cells)
        confirmed = np.zeros(len(least), dtype=bool)

        def worst_parts(generation: Bounded) -> Array:
            boxes = generation.boxes
            centres = boxes.centres
            within = region.contains(region.grid.position(centres))
            tried = boxes.ancestors[within]
            confirmed[tried[self._searcher.leaves(centres[:, within], least[tried], most[tried])]] = True

            excess = generation.excess(least[boxes.ancestors], most[boxes.ancestors])
            excess[~self._vertices_inside(boxes).any(axis=1)] = 0
            worst = excess.reshape(-1, parts).argmax(axis=1) + np.arange(0, len(boxes), parts)
            return np.asarray(worst[(excess[worst] > 0) & ~confirmed[boxes.ancestors[worst]]])

        left = self._searcher.search(Boxes.at(cells + self._start, 1).halved(), worst_parts).boxes
        if len(left):
            # Bounds that never tighten count too, but not across the boundary, where a formula may do anything.
            confirmed[left.ancestors[self._vertices_inside(left).all(axis=1)]] = True
        return confirmed

    def _vertices_inside(self, boxes: Boxes) -> Array:
        """Which vertices are in the domain, with one row per box."""
        grid = self._space.grid
        edges = grid.spacing * boxes.sides[..., None] * unit_vertices(grid.dim)
        return self._space.region.contains(grid.position(boxes.corners)[..., None] + edges)

    def _touching(self) -> Array:
        """Whether each cell has a corner in the domain, and one in this rank's block."""
        touching = self._inside.copy()
        for axis in range(touching.ndim):
            touching[along(axis, slice(-1))] |= touching[along(axis, slice(1, None))]
            touching[along(axis, slice(HALO - 1))] = False
            touching[along(axis, slice(-HALO, None))] = False
        return touching

    def _widely_ranging(self) -> tuple[Array, Array, Array]:
        """The cells over which the function's bounds are far apart, with those bounds, by halving boxes."""
        touching = self._touching()
        occupied = touching
        dim = touching.ndim
        for axis in range(dim):
            occupied = np.logical_or.reduceat(occupied, np.arange(0, touching.shape[axis], BOX), axis=axis)
        corners = np.array(np.nonzero(occupied)) * BOX
        most_wide = WIDE_BOXES + WIDE_LAYERS * touching.size ** (1 - 1 / dim)

        def wide(generation: Bounded) -> Array:
            chosen = np.flatnonzero(generation.high - generation.low > self._height)
            return chosen if len(chosen) < most_wide else chosen[:0]

        found = self._searcher.search(Boxes.at(corners + self._start, BOX), wide, finest=1)
        cells = found.boxes.corners.astype(int) - self._start
        kept = (cells < np.array(touching.shape)[:, None]).all(axis=0)
        kept[kept] = touching[tuple(cells[:, kept])]
        return cells[:, kept], found.low[kept], found.high[kept]

    def _surprising(self) -> tuple[Array, Array, Array]:
        """The cells in which a value between the points is far from the one at their lower corner, with that value."""
        space = self._space
        cells = np.array(np.nonzero(self._touching()))
        corner = self._values[tuple(cells)]
        found = []
        # If the samples show nothing at all, look harder.
        trials = 1 if self.scale else int(np.clip(TRIAL_BUDGET // space.size, 1, MOST_TRIALS))
        for trial in range(trials):
            shift = (0.5 + trial * np.array(SKEW[: len(cells)]) * (math.sqrt(5) - 1) / 2) % 1
            points = space.grid.position(cells + self._start + shift[:, None])
            within = np.flatnonzero(space.region.contains(points))
            values = self._function(points[:, within], self._time)
            odd = np.abs(values - corner[within]) > self._height
            found.append((cells[:, within[odd]], values[odd]))
        cells, values = (np.concatenate(part, axis=-1) for part in zip(*found, strict=True))
        return cells, values, values
