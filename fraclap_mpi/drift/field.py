"""The drift's field b on a grid, and the wells in which it may trap the process."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..fields.halo import Halo


class DriftField:
    """b at the unknowns by axis, for b·∇u, or for ∇·(b u) if `conservative`. Construction is collective."""

    def __init__(self, halo: Halo, by_axis: Mapping[int, Array], conservative: bool) -> None:
        self.halo = halo
        self.conservative = conservative
        self.rates = {axis: halo.padded(b / (2 * halo.space.grid.spacing)) for axis, b in by_axis.items()}
        """b / 2h, padded."""

    def on_both_sides(self, axis: int) -> tuple[Array, Array]:
        """The rate at each point and the next, continued linearly to one that is outside the domain."""
        halo = self.halo
        before, here, there, after = (halo.shifted(self.rates[axis], axis, steps) for steps in (-1, 0, 1, 2))
        known = [halo.shifted(halo.inside, axis, steps) for steps in (-1, 0, 1, 2)]
        return (
            np.where(known[1], here, np.where(known[3], 2 * there - after, there)),
            np.where(known[2], there, np.where(known[0], 2 * here - before, here)),
        )

    def contraction(self) -> Array:
        """The rate at which the drift draws the process together at each unknown: ∇·b, or -∇·b if conservative."""
        divergence = np.zeros(self.halo.space.count)
        for axis in self.rates:
            here, there = self.on_both_sides(axis)
            divergence += 2 * self.halo.unknowns(there - here)
        return -divergence if self.conservative else divergence

    @cached_property
    def may_trap(self) -> bool:
        """Whether b contracts somewhere, and along no axis sweeps the process one way throughout. Collective."""
        halo = self.halo
        ranges = [halo.space.extremes(halo.unknowns(rate)) for rate in self.rates.values()]
        turns_back = all(least <= 0 <= greatest for least, greatest in ranges)
        return turns_back and halo.space.extremes(self.contraction())[1] > 0

    def bottoms(self) -> Array:
        """Whether each unknown is within a step of the bottom of a well."""
        crossing_rates = sum(2 * np.abs(self.halo.unknowns(rate)) for rate in self.rates.values())
        return np.asarray(crossing_rates < self.contraction())
