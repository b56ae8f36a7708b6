"""θ, the weight at each point of a drift's first-order upwind flux against its higher-order one.

It is a flux limiter that follows the roughness of u: the ratio of its third differences to its first ones.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..fields.halo import Halo
from ..fields.space import Space

ROUGH_RATIOS = (0.08, 0.25)
"""θ goes from 0 to 1 as the third differences of u grow to these shares of its first ones."""
NEGLIGIBLE = 8e-5
"""Sums of first differences below this share of the range of u are not taken for roughness."""
LEAST_RANGE = 1e-3
"""The range of a nearly constant u counts as this share of its size."""


class Upwinding:
    """θ for one component, at the unknowns. Every method is collective."""

    def __init__(self, space: Space) -> None:
        self.halo = Halo(space)
        self.theta = np.zeros(space.count)
        self.revision = 0
        """A number that changes whenever θ does, or anything else that is fitted to u."""

    def set(self, theta: Array) -> None:
        if self.halo.space.extremes(np.abs(theta - self.theta))[1] > 0:
            self.theta = theta
            self.revision += 1

    def roughness(self, u: Array, outside: Array | None) -> Array:
        """The θ that these values call for. `outside` is g, padded."""
        halo = self.halo
        padded = halo.padded(u) if outside is None else halo.padded(u) + outside
        third = np.zeros(len(padded))
        first = np.full(len(padded), NEGLIGIBLE * self._range(u) or 1.0)
        for axis in range(halo.space.grid.dim):
            middle = halo.shifted(padded, axis, 1) - padded
            before = halo.shifted(middle, axis, -1)
            after = halo.shifted(middle, axis, 1)
            bend = np.abs(before - 2 * middle + after)
            slope = np.abs(before) + 2 * np.abs(middle) + np.abs(after)
            third += bend + halo.shifted(bend, axis, -1)
            first += slope + halo.shifted(slope, axis, -1)
        smooth, rough = ROUGH_RATIOS
        return np.clip((halo.unknowns(third / first) - smooth) / (rough - smooth), 0, 1)

    def _range(self, u: Array) -> float:
        parts = (u.real, u.imag) if np.iscomplexobj(u) else (u,)
        extremes = map(self.halo.space.extremes, parts)
        return max(max(high - low, LEAST_RANGE * max(high, -low)) for low, high in extremes)

    def widened(self, theta: Array) -> Array:
        """The largest value among each point and its neighbours."""
        halo = self.halo
        padded = halo.padded(theta)
        around = [halo.shifted(padded, axis, sign) for axis in range(len(halo.strides)) for sign in (-1, 1)]
        return halo.unknowns(np.maximum.reduce([padded, *around]))
