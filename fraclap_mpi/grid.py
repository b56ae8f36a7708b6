"""The uniform grid: point i of an axis lies at lower + (i + 1) h, for i = 0 … n - 1."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .arrays import Array
from .errors import InputError, require_count

CHUNK = 2**16

Block: TypeAlias = tuple[slice, ...]
"""A box of grid indices. It may reach past the grid, so a negative start does not wrap."""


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


def points_along(side: float, spacing: float) -> int:
    """The interior points of a side. One that is a whole number of steps, rounding apart, ends on the boundary."""
    return math.ceil(side / spacing * (1 - 1e-12)) - 1


def default_points(bounds: Array) -> int:
    """127, doubled until the shortest side holds 15 points, or the grid would pass two million."""
    sides = bounds[:, 1] - bounds[:, 0]
    points = 127
    fractions = sides / sides.max()
    while (points + 1) * fractions.min() < 15.5 and np.maximum(2 * points * fractions, 1).prod() < 2**21:
        points = 2 * points + 1
    return points


@dataclass(frozen=True)
class Grid:
    """The interior points of the box from `lower` to `upper`."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    spacing: float
    shape: tuple[int, ...]

    @classmethod
    def spanning(cls, bounds: Array, points: int) -> Grid:
        """The lattice with `points` points along the longest side of `bounds`."""
        require_count("points", points)
        if points > 2**62:
            raise InputError(f"a grid of {len(str(points))}-digit sides cannot fit in memory")
        sides = bounds[:, 1] - bounds[:, 0]
        longest = float(sides.max())
        spacing = longest / (points + 1)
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
    def lowest_angle(self) -> float:
        """The wavenumber of the box's lowest mode, in radians a step."""
        return float(np.linalg.norm(np.pi / (np.array(self.shape) + 1)))

    @property
    def whole(self) -> Block:
        return tuple(slice(0, n) for n in self.shape)

    def axes(self, block: Block | None = None) -> list[Array]:
        """The coordinates along each axis, of the whole lattice or of a block."""
        return [
            low + self.spacing * np.arange(part.start + 1, part.stop + 1)
            for low, part in zip(self.lower, block or self.whole, strict=True)
        ]

    def mesh(self, block: Block) -> tuple[Array, ...]:
        """The coordinates of a block, shaped to broadcast."""
        return np.ix_(*self.axes(block))

    def position(self, indices: Array) -> Array:
        """The coordinates of grid indices, which may be fractional; one row per axis."""
        return np.array(self.lower)[:, None] + self.spacing * (indices + 1)

    def places(self, points: Array) -> Array:
        """The inverse of `position`."""
        return (points - np.array(self.lower)[:, None]) / self.spacing - 1

    def coarsened(self) -> Grid:
        """Every second point, from the second on."""
        return Grid(self.lower, self.upper, 2 * self.spacing, tuple(n // 2 for n in self.shape))

    def matches(self, other: Grid) -> bool:
        """Whether both have the same points, rounding apart."""
        if self.shape != other.shape:
            return False
        ours, theirs = (np.append(one.lower, one.spacing * max(one.shape)) for one in (self, other))
        return bool(np.abs(ours - theirs).max() <= 1e-6 * self.spacing)

    def __str__(self) -> str:
        box = " x ".join(f"({a:g}, {b:g})" for a, b in zip(self.lower, self.upper, strict=True))
        return f"{' x '.join(map(str, self.shape))} points in {box}"
