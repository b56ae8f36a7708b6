"""Interval branch-and-bound: searching for a function's narrow features by halving boxes.

Interval arithmetic bounds the function over a box. Bounds that are only loose tighten on smaller boxes, and those
round a real feature do not. So the boxes whose bounds are of interest are halved, and the others are dropped
(the method of Moore and Skelboe). Lengths and corners are in grid indices.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..expressions.function import Function
from ..expressions.intervals import enclosure
from ..grid import Grid

FINEST = 2.0**-8
"""The side, in steps, at which a search between the grid points stops."""


def unit_vertices(dim: int) -> Array:
    """The vertices of the unit box, shaped (axis, 1, vertex) to broadcast against boxes."""
    return np.array(list(itertools.product((0, 1), repeat=dim))).T[:, None]


@dataclass(frozen=True)
class Boxes:
    """Boxes of one size. Arrays have one row per axis."""

    corners: Array
    """The lower corner of each box."""
    sides: Array
    """A single column."""
    ancestors: Array
    """The number of the first box that each is a part of."""

    @classmethod
    def at(cls, corners: Array, sides: Array | float) -> Boxes:
        """The first boxes of a search. `sides` is one length, or one for each axis."""
        column = np.full(len(corners), sides, dtype=float)[:, None]
        return cls(corners, column, np.arange(corners.shape[1]))

    def __len__(self) -> int:
        return len(self.ancestors)

    @property
    def centres(self) -> Array:
        return np.asarray(self.corners + self.sides / 2)

    def take(self, chosen: Array) -> Boxes:
        return Boxes(self.corners[:, chosen], self.sides, self.ancestors[chosen])

    def halved(self) -> Boxes:
        """The 2^d parts of each box, which follow one another."""
        dim = len(self.corners)
        sides = self.sides / 2
        corners = self.corners[..., None] + sides[..., None] * unit_vertices(dim)
        return Boxes(corners.reshape(dim, -1), sides, self.ancestors.repeat(2**dim))


class Bounded(NamedTuple):
    """Boxes, and the bounds on a function over each."""

    boxes: Boxes
    low: Array
    high: Array

    def take(self, chosen: Array) -> Bounded:
        return Bounded(self.boxes.take(chosen), self.low[chosen], self.high[chosen])

    def excess(self, least: Array | float, most: Array | float) -> Array:
        """How far the bounds reach beyond these limits. It is positive only where the function may leave them."""
        return np.asarray(np.nan_to_num(np.fmax(self.high - most, least - self.low)))


@dataclass(frozen=True)
class BranchAndBound:
    """The search for one function at one time. Not collective."""

    grid: Grid
    function: Function
    time: float
    rim: float = 0.0
    """The share of a box's side that its bounds leave out at every face."""

    def search(self, boxes: Boxes, promising: Callable[[Bounded], Array], finest: float = FINEST) -> Bounded:
        """The boxes that are still promising once no side is longer than `finest`.

        `promising` sees each generation, from `boxes` on, and gives the indices of those to go on with.
        A function that takes no intervals leaves no box.
        """
        while len(boxes):
            lower = self.grid.position(boxes.corners + boxes.sides * self.rim)
            upper = self.grid.position(boxes.corners + boxes.sides * (1 - self.rim))
            bounds = enclosure(self.function, lower, upper, self.time)
            if bounds is None:
                break
            generation = Bounded(boxes, *bounds)
            kept = generation.take(promising(generation))
            if boxes.sides.max() <= finest:
                return kept
            boxes = kept.boxes.halved()
        return Bounded(boxes.take(np.arange(0)), np.zeros(0), np.zeros(0))

    def leaves(self, places: Array, least: Array | float, most: Array | float) -> Array:
        """Whether the function's value at each place is beyond these limits."""
        values = self.function(self.grid.position(places), self.time)
        return np.asarray((values < least) | (values > most))
