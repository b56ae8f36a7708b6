"""Interpolation on one rank's piece of the grid, right up to the boundary.

Away from the boundary it is cubic, or of order 8 after the smooth scheme. Next to it a solution is
G + φ v, with G the exterior data continued inward, φ = dist^(α/2), and v smooth. So there v is interpolated.
Places are fractional grid indices, one row per axis.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from enum import Enum

import numpy as np

from ..arrays import Array, dilated
from ..expressions.function import Function
from ..geometry.distance import Distance
from ..geometry.region import Region
from ..grid import Block, block_shape
from ..quadrature.extension import Extension
from .order import Order
from .stencil import CellStencil

HALO = 5
"""The points by which a patch must reach beyond the places in it, for the widest stencil."""
NEAR = 3.5
"""The depth, in grid steps, from which a cubic follows φ to a few parts in 10⁴."""
SHALLOWEST = 0.02
"""Nearer the boundary than this, a grid point's value says little about v."""
RUN = 2**12
"""The places that are interpolated at a time, so that their stencils' values stay in the cache."""
ON_GRID = 1e-9
"""A place within this many steps of a grid point is that point, but for rounding."""
LEAST_DISTRUST = 1e-3
"""A shallow point that would be mended by less than this share is left as it is."""
CUBIC_WIDTH = 4
SMOOTH_WIDTH = 8
"""The points along a side of the usual stencil, and of that for the smooth scheme, which keeps its order."""
SMOOTH_RUN = RUN // 8
"""The places at a time for the wide stencil, which in 3D has eight times the points."""
BELOW_CELL = 3
ABOVE_CELL = 6
"""The start and the stop, from a cell's corner, of its cubic stencil and the two more points that mending reads."""


class Edge(Enum):
    """How a function on the grid meets the boundary."""

    FREE = "smoothly, with any value"
    SMOOTH = "likewise, and it is accurate enough for interpolation of order 8"
    PROFILE = "like G + φ v"
    STAIRCASE = "likewise, but with the boundary known only to a grid step, as in the plain scheme"

    @property
    def free(self) -> bool:
        return self in (Edge.FREE, Edge.SMOOTH)


class Patch:
    """A block of the grid, and how near its points are to the boundary. Not collective."""

    def __init__(self, region: Region, block: Block) -> None:
        self.region = region
        self.block = block
        self.shape = block_shape(block)
        self.inside = region.mask(block)
        self.start = np.array([part.start for part in block])[:, None]
        self.strides = np.array(self.inside.strides)

    def numbers(self, indices: Array) -> Array:
        """Grid indices as places in a flattened array over the block."""
        return np.asarray(self.strides @ (indices - self.start))

    def indices(self, numbers: Array) -> Array:
        return np.array(np.unravel_index(numbers, self.shape)) + self.start

    def near_boundary(self) -> Array:
        """Whether the cell above each point may be within `NEAR` of the boundary."""
        return dilated(~self.inside, math.ceil(NEAR))


class Interpolation:
    """The plan for values at fixed places in the domain, each at least `HALO` - 1 within the patch."""

    def __init__(self, patch: Patch, places: Array, edge: Edge, order: Order) -> None:
        self._patch = patch
        self._edge = edge
        self._order = order
        self._stencil = CellStencil(len(places), CUBIC_WIDTH)
        self._around = self._stencil.offsets @ patch.strides
        cells = np.floor(places + ON_GRID).astype(int)
        self._cells = patch.numbers(cells)
        self._fractions = places - cells
        on_grid = (self._fractions < ON_GRID).all(axis=0) & patch.inside.take(self._cells)
        self._on_grid = np.flatnonzero(on_grid)
        regular = ~on_grid
        self._near = np.zeros(0, dtype=int)
        if not edge.free and regular.any():
            self._measure(places, np.flatnonzero(regular & patch.near_boundary().take(self._cells)))
            regular[self._near] = False
        self._regular = np.flatnonzero(regular)

    def _measure(self, places: Array, candidates: Array) -> None:
        """Find the places that are near the boundary, and the depth there and at their stencils' points."""
        if not len(candidates):
            return
        patch = self._patch
        places = places[:, candidates]
        ends = zip(np.floor(places.min(axis=1)), np.floor(places.max(axis=1)), strict=True)
        block = tuple(slice(int(first) - BELOW_CELL, int(last) + ABOVE_CELL) for first, last in ends)
        stencil_reach = CUBIC_WIDTH // 2 * np.sqrt(len(places))
        distance = Distance(patch.region, block, NEAR + stencil_reach + 0.5)
        found, band = distance.measure(places)
        self._near = candidates[found][band.depth < NEAR]
        band = band.select(band.depth < NEAR)
        self._depth = distance.rounded(band)
        self._extension = Extension(patch.region, band)
        self._powers = np.broadcast_to(self._order.boundary_exponent_at(band.indices), len(band.depth))

        used = np.zeros(patch.inside.size, dtype=bool)
        for offset in self._around:
            used[self._cells[self._near] + offset] = True
        self._lines, self._distrust = self._shallow_lines(distance, np.flatnonzero(used & patch.inside.reshape(-1)))
        used[self._lines] = True
        nodes = np.flatnonzero(used & patch.inside.reshape(-1))
        found, band = distance.measure(patch.indices(nodes).astype(float))
        self._nodes = nodes[found]
        self._node_extension = Extension(patch.region, band)
        self._node_depth = np.zeros(patch.inside.size, dtype=np.float32)
        self._node_depth[self._nodes] = distance.rounded(band)

    def _shallow_lines(self, distance: Distance, nodes: Array) -> tuple[Array, Array]:
        """The nodes that are less than a step in, each with the next two on its grid line, and its distrust.

        The distrust is the share of the mending that a node gets: 1 up to half a step in, and 0 from a whole one.
        """
        patch = self._patch
        found, band = distance.measure(patch.indices(nodes).astype(float))
        axis = np.abs(band.normal).argmax(axis=0)
        inward = np.take_along_axis(band.normal, axis[None], axis=0)[0]
        lines = nodes[found] + np.outer([0, 1, 2], patch.strides[axis] * np.sign(inward).astype(int))
        distrust = np.clip(2 - 2 * band.depth / np.abs(inward), 0, 1)
        kept = (distrust > LEAST_DISTRUST) & patch.inside.take(lines).all(axis=0) & (self._edge is Edge.PROFILE)
        return lines[:, kept], distrust[kept]

    def _mend_shallow(self, values: Array) -> None:
        """Extrapolate v back to the shallow points, to which the scheme gives the v of a step further in."""
        exponent = self._order.boundary_exponent_at(self._patch.indices(self._lines[0]))
        profile = self._node_depth[self._lines].astype(float) ** exponent
        with np.errstate(all="ignore"):
            first, second, third = values[self._lines] / profile
            slope = np.abs(second - third)
            change = self._distrust * np.clip(2 * second - third - first, -slope, slope)
        values[self._lines[0]] += np.where(np.isfinite(change), change, 0) * profile[0]

    def __call__(self, values: Array, exterior: Function | None = None, time: float = 0.0) -> Array:
        """The values at the places, from `values` over the patch and the exterior data, if there is any."""
        values = values.reshape(-1)
        result = np.empty(len(self._cells))
        result[self._on_grid] = values[self._cells[self._on_grid]]
        for _, chosen, nodes in self._runs(self._regular):
            known = self._patch.inside.take(nodes)
            weights = self._stencil.folded(self._stencil.weights(self._fractions[:, chosen]), known)
            result[chosen] = np.einsum("cp,cp->c", weights, np.where(known, values[nodes], 0))
        if self._edge is Edge.SMOOTH:
            self._sharpen(values, result)
        if not len(self._near):
            return result

        result[self._near] = 0
        values = values.copy()
        if exterior:
            result[self._near] = self._extension(exterior, time)
            values[self._nodes] -= self._node_extension(exterior, time)
        self._mend_shallow(values)
        for run, chosen, nodes in self._runs(self._near):
            weights = self._profiled(
                self._fractions[:, chosen], self._depth[run], self._node_depth[nodes], self._powers[run]
            )
            result[chosen] += np.einsum("cp,cp->c", weights, np.where(weights != 0, values[nodes], 0))
        return result

    def _sharpen(self, values: Array, result: Array) -> None:
        """Use a stencil twice as wide, wherever all its points are in the domain."""
        wide = CellStencil(len(self._fractions), SMOOTH_WIDTH)
        for start in range(0, len(self._regular), SMOOTH_RUN):
            chosen = self._regular[start : start + SMOOTH_RUN]
            nodes = self._cells[chosen, None] + wide.offsets @ self._patch.strides
            whole = self._patch.inside.take(nodes).all(axis=1)
            weights = wide.weights(self._fractions[:, chosen[whole]])
            result[chosen[whole]] = np.einsum("cp,cp->c", weights, values[nodes[whole]])

    def _profiled(self, fractions: Array, depth: Array, node_depth: Array, powers: Array) -> Array:
        """The weights that interpolate v and multiply by φ, for places near the boundary."""
        if self._edge is Edge.STAIRCASE:
            # The plain scheme acts as if no point were within a step of the boundary.
            known = node_depth > 0
            shift = 1 - np.where(known, node_depth, 1).min(axis=1, initial=1)
            depth = depth + shift
            node_depth = node_depth + shift[:, None]
        else:
            known = node_depth > SHALLOWEST
        ratios = (depth[:, None] / np.where(known, node_depth, 1)) ** powers[:, None]
        return np.asarray(self._stencil.folded(self._stencil.weights(fractions), known) * ratios)

    def _runs(self, chosen: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Cache-sized runs of the chosen places, with the points of their stencils."""
        for start in range(0, len(chosen), RUN):
            run = slice(start, start + RUN)
            yield run, chosen[run], self._cells[chosen[run], None] + self._around
