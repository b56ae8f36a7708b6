"""Reading exterior data, which may be undefined inside the domain: on the grid, and continued inward."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, dilated
from ..expressions.function import Function
from ..geometry.boundary import Band
from ..geometry.region import Region, indices_of
from ..grid import Block, chosen_points

STEPS = (0.125, 0.625, 1.125)
"""How far outside the boundary g is read, in grid steps."""


class OutsidePoints:
    """The points of a block that lie outside the domain. `adjacent` marks those next to it."""

    def __init__(self, region: Region, block: Block) -> None:
        self._region = region
        self._block = block
        self.inside = region.kept_mask(block)
        self.adjacent = ~self.inside & dilated(self.inside, 1)
        self._adjacent_points = self._nudged(self.adjacent)

    def __call__(self, function: Function, time: float) -> Array:
        """The function over the block: zero inside, and infinite only at its poles."""
        values: Array = np.zeros(self.inside.shape, function.dtype)
        further_out = ~self.inside & ~self.adjacent
        for planes, points in chosen_points(self._region.grid.mesh(self._block), further_out):
            values[planes][further_out[planes]] = function(points, time).ravel()
        values[self.adjacent] = function.finite(self._adjacent_points, time)
        doubtful = ~np.isfinite(values)
        if doubtful.any():
            # Just beside a pole or a removable 0/0 the function is finite again.
            beside = function.finite(self._nudged(doubtful), time)
            values[doubtful] = np.where(np.isnan(values[doubtful]), beside, values[doubtful])
        return values

    def _nudged(self, chosen: Array) -> Array:
        return self._region.outside_of(self._region.grid.position(indices_of(chosen, self._block)))


class Extension:
    """The data continued linearly, along the normal, to the points of a band."""

    def __init__(self, region: Region, band: Band) -> None:
        position = region.grid.position
        self._depth = band.depth
        self._probes = [position(band.indices - (band.depth + step) * band.normal) for step in STEPS]
        # Across a narrow gap the probes would land inside. There, take g at the boundary as it is.
        self._blocked = np.any([region.contains(probe) for probe in self._probes], axis=0)
        anchors = region.outside_of(position(band.anchor[:, self._blocked]))
        for probe in self._probes:
            probe[:, self._blocked] = anchors

    def __call__(self, function: Function, time: float) -> Array:
        first, second, third = (function.finite(probe, time) for probe in self._probes)
        # Of two slopes take the gentler, and none if they disagree, so that a jump is not extrapolated.
        inner = first - second
        outer = second - third
        rise = np.where(inner * outer > 0, np.where(np.abs(inner) < np.abs(outer), inner, outer), 0)
        return np.asarray(first + rise * (self._depth + STEPS[0]) / (STEPS[1] - STEPS[0]))
