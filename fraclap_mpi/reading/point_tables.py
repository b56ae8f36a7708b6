"""A table that has a row for each point."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array
from .columns import chosen_field, is_bookkeeping
from .gridded import SLACK, Gridded, Wanted, from_points
from .headings import axis_of, find_axes, is_index
from .lists import listed_field
from .margins import is_monotone
from .tables import Table


def listed_points(table: Table, dim: int, wanted: Wanted) -> Gridded:
    """A row per point: its coordinates, and its value."""
    axes = table.coordinate_columns(dim)
    titles = table.titles()
    points = table.numbers(axes)
    partial_mask = wanted.role == "mask" and len(find_axes(table.headings)) >= dim
    others = [column for column in range(table.shape[1]) if column not in axes]
    if not others:  # a mask that lists its inside, unless a column of words says which points are
        table.require_numbers_under(lambda name: not is_index(name))
        return from_points(points, np.ones(len(points)), None, partial=True)
    others = [other for other in others if not is_bookkeeping(table, other)] or others
    column, values = chosen_field(table, others, wanted)
    if wanted.role == "mask" and axis_of(titles[column]) and len(np.unique(values)) > 2:
        raise ValueError(f"its column {titles[column]} holds coordinates, not whether each point is inside")
    further = [other for other in find_axes(table.headings)[dim:] if other != column]
    if dim > 1 and further and not is_bookkeeping(table, further[0]) and not wanted.grid:
        found = from_points(points, values, None)  # scattered points of a solid must not be pressed flat
    elif wanted.grid or wanted.role == "mask":
        found = from_points(points, values, wanted.grid, partial_mask)
    else:
        found = _on_own_points(table, points, values, wanted)
    found = replace(found, name_cell=partial(_name_listed_gap, table, column, points, found.coordinates))
    if not wanted.grid and not wanted.dim and dim > 1 and found.shape[-1] == 1:
        return found.squeezed()
    return found


def _on_own_points(table: Table, points: Array, values: Array, wanted: Wanted) -> Gridded:
    dim = points.shape[1]
    labelled = len(find_axes(table.headings)) >= dim
    if dim == 1 and not labelled:
        may_be_one_column = table.sheet.separator == "," and "." not in table.sheet.rows[-1].text
        if wanted.dim != 1 or may_be_one_column or not is_monotone(points[:, 0]):
            return from_points(points, values, None)  # only even steps can show that these are coordinates
    return listed_field(points, values, labelled)


def _name_listed_gap(
    table: Table, column: int, points: Array, axes: tuple[Array | None, ...], index: tuple[int, ...]
) -> str:
    """The row of a list that should hold the value at these indices of its grid."""
    matches = np.ones(len(points), dtype=bool)
    for listed, axis, place in zip(points.T, axes, index, strict=True):
        if axis is not None and len(axis) > 1:
            matches &= np.abs(listed - axis[place]) <= SLACK * np.abs(np.diff(axis)).min()
    return table.name_gap(int(matches.argmax()), column) if matches.any() else "it has no row for the point"
