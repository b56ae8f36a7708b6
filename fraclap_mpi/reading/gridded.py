"""An array from a file, with its coordinates if it has any, and how it lies on a grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..arrays import Array
from ..expressions.function import AXES
from ..grid import Block, Grid, block_shape, ends_around, points_along, steps_across

SLACK = 0.05
"""How far a coordinate may be from its grid point, in steps: files round them."""
SPARSEST = 1000
"""The most grid points for each listed one. Scattered points would otherwise pass for part of a huge grid."""
SAME_COORDINATE = 1e-3
"""A gap below this share of the largest one lies between two roundings of the same coordinate."""
SINGLE_STEP = 1.5
"""A gap below this many times the smallest one is a single step. A wider one has skipped a point."""
END_ERROR = 4
"""The error of an extrapolated end, at most, over that of the coordinates."""
ROUNDING = 1e-14
"""The relative error of coordinates that are written in full."""
DECIMAL_PLACES = range(-20, 60)
"""The places to which an end may be rounded, the roundest first."""


@dataclass(frozen=True)
class Wanted:
    """What is known of an array before its file is read."""

    name: str | None = None
    role: str | None = None
    """The option that it is for, such as "rhs" or "mask"."""
    grid: Grid | None = None
    dim: int | None = None
    component: str | None = None
    """The component of a system that it is for."""

    @property
    def missing(self) -> float:
        """What stands for a value that the file marks as missing. In a mask, such a point is outside."""
        return 0.0 if self.role == "mask" else np.nan


class Source(Protocol):
    """An array, which may be on disk until it is sliced."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    def __getitem__(self, block: Any, /) -> Any: ...


@dataclass(frozen=True)
class Gridded:
    source: Source
    order: tuple[int, ...]
    """The axes of the source along which x, y and z vary. Any others have length 1."""
    coordinates: tuple[Array | None, ...]
    """The coordinates along x, y and z, in the source's order, which need not ascend."""
    name_cell: Callable[[tuple[int, ...]], str | None] | None = None
    """For a table: the place and the fault of the cell that gave no value, from its indices in the source."""

    @classmethod
    def bare(cls, source: Source) -> Gridded:
        count = len(source.shape)
        return cls(source, tuple(range(count)), (None,) * count)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.source.shape[axis] for axis in self.order)

    def squeezed(self) -> Gridded:
        kept = [axis for axis, n in enumerate(self.shape) if n != 1] or list(range(len(self.shape)))[:1]
        order = tuple(self.order[i] for i in kept)
        return replace(self, order=order, coordinates=tuple(self.coordinates[i] for i in kept))

    @property
    def is_placed(self) -> bool:
        """Whether coordinates say where every entry lies."""
        long_axes = [given for given, n in zip(self.coordinates, self.shape, strict=True) if n > 1]
        return bool(long_axes) and all(given is not None for given in long_axes)

    def cell_at(self, index: tuple[int, ...]) -> str | None:
        """What is wrong with the table's cell that holds this entry, if it comes from one."""
        if not self.name_cell:
            return None
        in_source = [0] * len(self.source.shape)
        for axis, place, given in zip(self.order, index, self.coordinates, strict=True):
            in_source[axis] = int(place if given is None else np.argsort(given)[place])
        return self.name_cell(tuple(in_source))

    def lies_on(self, grid: Grid) -> bool:
        try:
            self.require_on(grid)
        except ValueError:
            return False
        return True

    def whole(self) -> Array:
        return self.read(tuple(slice(0, n) for n in self.shape))

    def require_on(self, grid: Grid) -> None:
        """Axes of length 1 do not count, so that a column serves a 1D grid."""
        ours = [axis for axis, n in enumerate(self.shape) if n != 1]
        theirs = [axis for axis, n in enumerate(grid.shape) if n != 1]
        if [self.shape[axis] for axis in ours] != [grid.shape[axis] for axis in theirs]:
            raise ValueError(wrong_shape(self.shape, grid))
        for own, axis in zip(ours, theirs, strict=True):
            given = self.coordinates[own]
            expected = grid.axes()[axis]
            if given is not None and not (np.abs(np.sort(given) - expected) <= SLACK * grid.spacing).all():
                raise ValueError(
                    f"its labels or coordinates for {AXES[axis]} run from {given[0]:g} to {given[-1]:g}, which are not "
                    f"those of the {grid}: {expected[0]:g} to {expected[-1]:g}"
                )

    def block_of(self, grid: Grid, block: Block) -> Array:
        """A new array of the values in one block of the grid."""
        self.require_on(grid)
        if 0 in block_shape(block):
            return np.zeros(block_shape(block))
        parts = iter(part for part, n in zip(block, grid.shape, strict=True) if n != 1)
        values = self.read(tuple(slice(0, 1) if n == 1 else next(parts) for n in self.shape))
        dtype = complex if np.iscomplexobj(values) else float
        return np.array(values, dtype=dtype, order="C").reshape(block_shape(block))

    def bounds(self) -> Array | None:
        """The bounds one step beyond the first and last points, if every axis has coordinates.

        A graded axis ends at those points, as graded meshes include their boundary.
        """
        axes = [np.sort(given) for given in self.coordinates if given is not None]
        if len(axes) < len(self.shape) or max(self.shape, default=0) < 2:
            return None
        longest = int(np.argmax(self.shape))
        lower, upper = _ends(axes[longest], 0.0)
        spacing = (upper - lower) / steps_across(len(axes[longest]))
        bounds = np.array([_ends(points, spacing) for points in axes])
        # Rounding must not give a shorter side one point more.
        for side, n in zip(bounds, self.shape, strict=True):
            length = side[1] - side[0]
            exact = steps_across(n) * spacing
            if abs(length - exact) < SLACK * spacing and points_along(length, spacing) > n:
                side[1] = np.nextafter(side[0] + exact, -np.inf)
        return bounds

    def read(self, block: Block) -> Array:
        """The entries in a block, counted along ascending coordinates."""
        index = [slice(0, 1)] * len(self.source.shape)
        picks = {}
        for axis, part, given in zip(self.order, block, self.coordinates, strict=True):
            index[axis] = part
            if given is not None and (np.diff(given) < 0).any():
                places = np.argsort(given)[part]
                index[axis] = slice(places.min(), places.max() + 1)
                picks[axis] = places - places.min()
        values = np.asarray(self.source[tuple(index)])
        for axis, places in picks.items():
            values = values.take(places, axis=axis)
        return np.moveaxis(values, self.order, range(len(self.order))).reshape(block_shape(block))


def wrong_shape(shape: tuple[int, ...], grid: Grid) -> str:
    hint = "; arrays are indexed [ix, iy, iz], so transpose it" if shape[::-1] == grid.shape else ""
    return f"it has shape {shape}, but the grid has shape {grid.shape}{hint}"


def from_points(points: Array, values: Array, grid: Grid | None, partial: bool = False) -> Gridded:
    """A list of points, one a row, in any order. If it may be `partial`, those left out hold zero."""
    if grid:
        axes = grid.axes()
        indices = indices_on(grid, points)
        described = str(grid)
    else:
        found = [even_axis(column, name) for column, name in zip(points.T, AXES, strict=False)]
        axes = [axis for axis, _ in found]
        indices = tuple(index for _, index in found)
        described = f"{' x '.join(str(len(axis)) for axis in axes)} points of its grid"
    shape = tuple(len(axis) for axis in axes)
    size = math.prod(shape)
    enough = size == len(points) or (partial and size <= SPARSEST * len(points))
    if not enough or np.bincount(np.ravel_multi_index(indices, shape)).max() > 1:
        raise ValueError(f"it has {len(points)} rows, but must list each of the {described} once")
    array = np.zeros(shape, complex if np.iscomplexobj(values) else float)
    array[indices] = values
    return Gridded(array, tuple(range(len(shape))), tuple(axes))


def indices_on(grid: Grid, points: Array) -> tuple[Array, ...]:
    """The grid indices of points, one a row, which must all be on the grid."""
    with np.errstate(over="ignore"):
        steps = np.clip(np.nan_to_num(grid.places(points.T).T, nan=-1), -1, grid.shape)
    indices = np.rint(steps).astype(int)
    astray = ((np.abs(steps - indices) > SLACK) | (indices < 0) | (indices >= grid.shape)).any(axis=1)
    if astray.any():
        place = ", ".join(f"{x:g}" for x in points[astray.argmax()])
        raise ValueError(f"it has a value at ({place}), which is not one of the {grid}")
    return tuple(indices.T)


def even_axis(column: Array, name: str) -> tuple[Array, Array]:
    """The evenly spaced points that a column of coordinates is drawn from, and its indices among them."""
    seen, which = np.unique(column, return_inverse=True)
    if not np.isfinite(seen).all():
        raise ValueError(f"one of its {name} coordinates is not finite")
    gaps = np.diff(seen)
    real = gaps[gaps > SAME_COORDINATE * gaps.max(initial=0)]
    if not len(real):
        return seen, which
    places = np.append(0, np.cumsum(np.rint(gaps / np.median(real[real < SINGLE_STEP * real.min()])))).astype(int)
    step = (seen[-1] - seen[0]) / places[-1]
    if np.abs(seen - seen[0] - step * places).max() > SLACK * step:
        raise ValueError(f"its {name} coordinates are not evenly spaced")
    axis = np.linspace(seen[0], seen[-1], places[-1] + 1)
    axis[places] = seen
    return axis, places[which]


def _ends(points: Array, spacing: float) -> Sequence[float]:
    """The bounds a step beyond either end, as round as the file's digits allow. `spacing` serves a single point."""
    if len(points) > 1:
        spacing = (points[-1] - points[0]) / (len(points) - 1)
    error = np.abs(points - np.linspace(points[0], points[-1], len(points))).max()
    if not error < SLACK * spacing:
        return [float(points[0]), float(points[-1])]
    tolerance = min(END_ERROR * error + ROUNDING * (np.abs(points).max() + spacing), SLACK * spacing / 2)
    return [_roundest(float(end), tolerance) for end in ends_around(points[0], points[-1], spacing)]


def _roundest(value: float, tolerance: float) -> float:
    for digits in DECIMAL_PLACES:
        if abs(round(value, digits) - value) <= tolerance:
            return round(value, digits) + 0.0  # not -0.0
    return value
