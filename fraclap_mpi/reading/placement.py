"""A file's array on the problem's grid: as it is if the points are the same, and otherwise by its coordinates.

Values may be missing outside the domain. Data covers a domain if none of the points that it lacks, those one step
beyond its ends included, lies inside.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..arrays import Array, Points
from ..expressions.function import AXES
from ..grid import SAME_POINT, Block, Grid, block_shape, steps_across
from .gridded import SLACK, Gridded
from .interpolation import REACH, interpolated
from .scattered import Scattered

FEWEST_STEPS = 4
"""A file's spacing is no guide to a grid of which a side would hold fewer steps than this, and than the file has."""
FEWEST_STEPS_SPANNED = 2
"""A grid that spans fewer of a long axis's steps is probably in other units than the data."""
LONG_AXIS = 8
"""The points from which an axis counts as long. A shorter one may well be a coarse table of a smooth function."""


class Interior(Protocol):
    """A domain on its grid."""

    grid: Grid

    def contains(self, points: Points) -> Array: ...
    def mask(self, block: Block) -> Array: ...


def needs_interpolation(found: Gridded, grid: Grid) -> bool:
    if not found.is_placed or len(found.squeezed().shape) != grid.dim:
        return False
    return isinstance(found.source, Scattered) or not found.lies_on(grid)


def values_on(found: Gridded, region: Interior, block: Block) -> Array:
    """A new array of the values in one block of the grid. It is zero where they are missing outside the domain."""
    grid = region.grid
    interpolates = needs_interpolation(found, grid)
    if not interpolates:
        values = found.block_of(grid, block)
    elif 0 in block_shape(block):
        values = np.zeros(block_shape(block))
    elif isinstance(found.source, Scattered):
        values = found.source.on_mesh(grid.axes(block))
    else:
        values = _interpolated(found.squeezed(), region, grid.axes(block))
    missing = np.isnan(values)
    if missing.any():
        lacking = np.argwhere(missing & region.mask(block))
        if len(lacking):
            point = [axis[index] for axis, index in zip(grid.axes(block), lacking[0], strict=True)]
            if interpolates:
                raise ValueError(_not_covered(found.squeezed(), point))
            raise ValueError(_missing(found, lacking[0] + [part.start for part in block], grid.shape, point))
        values[missing] = 0
    return values


def spans(found: Gridded, grid: Grid) -> bool:
    """Whether the coordinates come within a step of the grid's bounds."""
    if not found.is_placed or len(found.squeezed().shape) != grid.dim:
        return False
    for nodes, (lower, upper) in zip(_nodes(found.squeezed()), grid.bounds, strict=True):
        steps = np.diff(nodes)
        if nodes[0] > lower + SLACK * steps[0] or nodes[-1] < upper - SLACK * steps[-1]:
            return False
    return True


def doubt_of_units(found: Gridded, grid: Grid) -> str | None:
    """What to warn of, if the grid lies within a cell or two of an array that has many."""
    if not needs_interpolation(found, grid):
        return None
    for name, nodes, bounds in zip(AXES, _nodes(found.squeezed()), grid.bounds, strict=False):
        lower, upper = np.interp(bounds, nodes, np.arange(len(nodes)))
        if upper - lower < FEWEST_STEPS_SPANNED and len(nodes[1:-1]) >= LONG_AXIS:
            return (
                f"has {name} from {nodes[1]:g} to {nodes[-2]:g}, and the bounds hold next to none of its points; "
                "check that they are in the same units"
            )
    return None


def matching_points(shape: Sequence[int], own_bounds: Array, bounds: Array) -> int | None:
    """The points along the longest side of `bounds` that keep the finest spacing of a file's array, if any do.

    Where that side has the finest spacing, they are as many as the file has within it.
    """
    sides = bounds[:, 1] - bounds[:, 0]
    spacings = (own_bounds[:, 1] - own_bounds[:, 0]) / [steps_across(n) for n in shape]
    longest = int(np.argmax(sides))
    if (sides / spacings + SLACK < np.minimum(FEWEST_STEPS, shape)).any():
        return None
    if spacings[longest] > (1 + SLACK) * spacings.min():
        return round(float(sides[longest] / spacings.min())) - 1
    lower, upper = (bounds[longest] - own_bounds[longest, 0]) / spacings[longest]
    return math.floor(upper - SLACK) - math.floor(lower + SLACK)


def _nodes(found: Gridded) -> list[Array]:
    """The coordinates in ascending order, with one more beyond either end."""
    axes = [np.sort(given) for given in found.coordinates if given is not None]
    return [np.concatenate([[2 * x[0] - x[1]], x, [2 * x[-1] - x[-2]]]) for x in axes]


def _interpolated(found: Gridded, region: Interior, targets: list[Array]) -> Array:
    """The values on a mesh. Only the part of the array that surrounds it is read."""
    every_node = _nodes(found)
    window = []
    for nodes, wanted in zip(every_node, targets, strict=True):
        first, last = np.searchsorted(nodes, wanted[[0, -1]])
        window.append(slice(max(first - REACH, 0), min(last + REACH, len(nodes))))
    stored = [slice(max(part.start - 1, 0), min(part.stop - 1, n)) for part, n in zip(window, found.shape, strict=True)]
    beyond = [(int(part.start == 0), int(part.stop == n + 2)) for part, n in zip(window, found.shape, strict=True)]
    values = found.read(tuple(stored))
    values = values.astype(complex if np.iscomplexobj(values) else float)
    values = np.pad(np.where(np.isfinite(values), values, np.nan), beyond, constant_values=np.nan)
    near = [nodes[part] for nodes, part in zip(every_node, window, strict=True)]

    lacking = _missing_inside(values, near, targets, region)
    if lacking is not None:
        point = [nodes[index] for nodes, index in zip(near, lacking, strict=True)]
        index = lacking + [part.start - 1 for part in window]
        if (index < 0).any() or (index >= found.shape).any():
            raise ValueError(_not_covered(found, point))
        raise ValueError(_missing(found, index, found.shape, point))
    return interpolated(values, near, targets)


def _missing_inside(values: Array, nodes: list[Array], targets: list[Array], region: Interior) -> Array | None:
    """The indices of a missing value next to a target that is clearly inside: files round the boundary differently."""
    corners = []
    for given, wanted in zip(nodes, targets, strict=True):
        places = np.interp(wanted, given, np.arange(len(given)))
        corners.append(np.union1d(np.floor(places + SAME_POINT), np.ceil(places - SAME_POINT)).astype(int))
    found = np.nonzero(np.isnan(values[np.ix_(*corners)]))
    indices = np.array([corner[index] for corner, index in zip(corners, found, strict=True)])
    for axis, given in enumerate(nodes):
        for side in (-1, 1):
            if indices.size:
                points = np.array([x[index] for x, index in zip(nodes, indices, strict=True)])
                points[axis] += side * SLACK * np.gradient(given)[indices[axis]]
                indices = indices[:, region.contains(points)]
    return indices[:, 0] if indices.size else None


def _missing(found: Gridded, index: Array, shape: tuple[int, ...], point: Sequence[float]) -> str:
    """The message for the entry at `index` of the array, when that is given this shape."""
    cell = found.cell_at(tuple(np.unravel_index(np.ravel_multi_index(tuple(index), shape), found.shape)))
    return f"{cell or 'a value is missing or not finite'} at {_spelt(point)}, which is inside the domain"


def _not_covered(found: Gridded, point: Sequence[float]) -> str:
    axes = () if isinstance(found.source, Scattered) else found.coordinates
    for name, given, x in zip(AXES, axes, point, strict=False):
        if given is not None and not given.min() <= x <= given.max():
            return (
                f"its coordinates for {name} run from {given.min():g} to {given.max():g}, "
                f"which does not cover the domain: {_spelt(point)} is inside; check the bounds"
            )
    return f"it has no values near {_spelt(point)}, which is inside the domain"


def _spelt(point: Sequence[float]) -> str:
    return f"({', '.join(f'{x:g}' for x in point)})"
