"""The uniform grid: point i of an axis lies at lower + (i + 1) h, for i = 0 … n - 1.

So the first point is one step in, a side of n points has n + 1 steps, and the ends themselves hold no unknown.
Other modules ask this one for that layout. Beyond the ends a grid function is zero, and `halo_exchange` fills it in so.
A place is a position given as a fractional grid index.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .arrays import Array
from .errors import InputError, require_count

CHUNK = 2**16
"""Points that are worked on at a time, so that the temporary arrays stay in the cache."""
FIRST_POINT = 1
"""The steps from the lower end of an axis to its first point."""
DEFAULT_POINTS = 127
"""Along the longest side. With one more it is a power of two, which suits the transforms and repeated coarsening."""
FEWEST_DEFAULT_STEPS = 15.5
"""The default grid is refined until its shortest side has this many steps, and so 15 points."""
LARGEST_DEFAULT_SIZE = 2**21
"""The default grid is not refined beyond about this many points in all."""

Block: TypeAlias = tuple[slice, ...]
"""A box of grid indices. It may reach past the grid, so a negative start does not wrap."""
ROUNDING = 1e-12
"""The relative excess of a side over a whole number of steps that is put down to rounding."""
SAME_POINT = 1e-6
"""The distance, in steps, within which two grids' points are the same."""
MOST_POINTS = 2**62
"""The most points along a side that NumPy's integers can count safely."""


def block_shape(block: Block) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in block)


def index_mesh(block: Block) -> tuple[Array, ...]:
    """The indices of a block, shaped to broadcast."""
    return np.ix_(*(np.arange(part.start, part.stop) for part in block))


def chosen_points(mesh: Sequence[Array], chosen: Array) -> Iterator[tuple[slice, Sequence[Array]]]:
    """The coordinates of the true entries of `chosen`, a cache-sized run of planes at a time."""
    step = max(1, CHUNK // max(1, math.prod(chosen.shape[1:])))
    for start in range(0, len(chosen), step):
        planes = slice(start, start + step)
        part = chosen[planes]
        points = [mesh[0][planes], *mesh[1:]]
        if part.any():
            yield planes, points if part.all() else [np.broadcast_to(x, part.shape)[part] for x in points]


def widened(block: Block, margin: int) -> Block:
    return tuple(slice(part.start - margin, part.stop + margin) for part in block)


def relative(block: Block, outer: Block) -> Block:
    """Where `block` lies in an array that covers `outer`."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(block, outer, strict=True))


def steps_across(points: int) -> int:
    """The steps from end to end of an axis that has so many points."""
    return points + 1


def place_along(coordinates: Array, lower: Array | float, spacing: float) -> Array:
    """Coordinates as fractional indices of an axis that starts at `lower`."""
    return (coordinates - lower) / spacing - FIRST_POINT


def ends_around(first: float, last: float, spacing: float) -> tuple[float, float]:
    """The ends of the axis that has these first and last points."""
    return first - FIRST_POINT * spacing, last + FIRST_POINT * spacing


def unit_bounds(shape: Sequence[int]) -> Array:
    """The bounds whose grid has this shape, and whose longest side is (0, 1)."""
    return np.array([(0, steps_across(n) / steps_across(max(shape))) for n in shape])


def points_along(side: float, spacing: float) -> int:
    """The interior points of a side. One that is a whole number of steps, rounding apart, ends on the boundary."""
    return math.ceil(side / spacing * (1 - ROUNDING)) - 1


def default_points(bounds: Array) -> int:
    """The points along the longest side if the user names none. A slender box gets more."""
    sides = bounds[:, 1] - bounds[:, 0]
    fractions = sides / sides.max()
    points = DEFAULT_POINTS
    while steps_across(points) * fractions.min() < FEWEST_DEFAULT_STEPS:
        if np.maximum(2 * points * fractions, 1).prod() >= LARGEST_DEFAULT_SIZE:
            break
        points = _refined_points(points, 1)
    return points


def _refined_points(points: int, times: int) -> int:
    return int(steps_across(points) * 2**times - 1)


@dataclass(frozen=True)
class Grid:
    """The interior points of the box from `lower` to `upper`. Its fields are stored in files and pickles."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    spacing: float
    shape: tuple[int, ...]

    @classmethod
    def spanning(cls, bounds: Array, points: int) -> Grid:
        """The grid with `points` points along the longest side of `bounds`."""
        require_count("points", points)
        if points > MOST_POINTS:
            raise InputError(f"a grid of {len(str(points))}-digit sides cannot fit in memory")
        sides = bounds[:, 1] - bounds[:, 0]
        longest = float(sides.max())
        spacing = longest / steps_across(points)
        shape = tuple(int(points) if side == longest else points_along(side, spacing) for side in sides)
        if min(shape) < 1:
            raise InputError(
                f"the domain is empty: its shortest side, {sides.min():g}, holds no grid point at "
                f"spacing {spacing:g}; use more points"
            )
        return cls(tuple(bounds[:, 0].tolist()), tuple(bounds[:, 1].tolist()), spacing, shape)

    @property
    def dim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def bounds(self) -> Array:
        return np.array([self.lower, self.upper]).T

    @property
    def steps(self) -> tuple[int, ...]:
        """The steps from end to end of each axis. A side that is no whole number of steps is rounded up."""
        return tuple(steps_across(n) for n in self.shape)

    @property
    def first_point(self) -> tuple[float, ...]:
        """The coordinates of the point whose indices are all zero."""
        return tuple(low + FIRST_POINT * self.spacing for low in self.lower)

    @property
    def lowest_angle(self) -> float:
        """The wavenumber of the box's lowest mode, in radians a step."""
        return float(np.linalg.norm(np.pi / np.array(self.steps)))

    @property
    def whole(self) -> Block:
        return tuple(slice(0, n) for n in self.shape)

    def axes(self, block: Block | None = None) -> list[Array]:
        """The coordinates along each axis, of the whole grid or of a block."""
        return [
            low + self.spacing * np.arange(part.start + FIRST_POINT, part.stop + FIRST_POINT)
            for low, part in zip(self.lower, block or self.whole, strict=True)
        ]

    def mesh(self, block: Block) -> tuple[Array, ...]:
        """The coordinates of a block, shaped to broadcast."""
        return np.ix_(*self.axes(block))

    def position(self, indices: Array) -> Array:
        """The coordinates of grid indices, which may be fractional; one row per axis."""
        return np.array(self.lower)[:, None] + self.spacing * (indices + FIRST_POINT)

    def places(self, points: Array) -> Array:
        """The fractional grid indices of coordinates; one row per axis. The inverse of `position`."""
        return place_along(points, np.array(self.lower)[:, None], self.spacing)

    def places_along(self, axis: int, coordinates: Array) -> Array:
        """The fractional grid indices of coordinates along one axis."""
        return place_along(coordinates, self.lower[axis], self.spacing)

    def refined(self, times: int = 1) -> Grid:
        """The grid in the same box whose spacing is this one's, halved so many times."""
        return Grid.spanning(self.bounds, _refined_points(max(self.shape), times))

    def coarsened(self) -> Grid:
        """The grid of every second point, from the second on."""
        return Grid(self.lower, self.upper, 2 * self.spacing, tuple(n // 2 for n in self.shape))

    def matches(self, other: Grid) -> bool:
        """Whether both have the same points, rounding apart."""
        if self.shape != other.shape:
            return False
        ours, theirs = (np.append(one.lower, one.spacing * max(one.shape)) for one in (self, other))
        return bool(np.abs(ours - theirs).max() <= SAME_POINT * self.spacing)

    def __str__(self) -> str:
        box = " x ".join(f"({a:g}, {b:g})" for a, b in zip(self.lower, self.upper, strict=True))
        return f"{' x '.join(map(str, self.shape))} points in {box}"
