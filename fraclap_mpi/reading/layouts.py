"""A text file as values on a grid: a matrix, a list of points, or the packed digits of a mask."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..arrays import Array
from ..grid import Grid
from .cells import Sheet, read_sheet, with_blanks_marked
from .columns import chosen_field, field_values, is_one_complex_column
from .gridded import Gridded, Wanted
from .headings import axis_of, complex_pairs, find_axes, is_usual
from .margins import counts, distinct
from .placement import spans
from .point_tables import listed_points
from .tables import Table, interpret, likeliest

NARROW = 4
"""The most columns that a list of points has, unless its headings say that it is one."""
_STACKED = "the order of a 3D array in rows of text is ambiguous; give columns x, y, z and value, or use .npy"

LIST_SHAPE = 16
"""A narrow table with more than this many rows to a column is a list of points, as few grids are so slender."""
MOST_LABELS = 8
"""The most distinct values in a column of a mask. One with more holds coordinates."""


def gridded_text(text: str, wanted: Wanted, separator: str | None = None) -> Gridded:
    """The array in a text. If a grid is wanted, the array is on it, or has coordinates of its own."""
    sheet_of = cache(partial(read_sheet, text, separator))
    try:
        found = _on_any_points(text, sheet_of, wanted)
    except ValueError:
        whole = _with_empty_margins(text, sheet_of(), wanted) if wanted.grid else None
        if whole is None:
            raise
        return whole
    if not wanted.grid and not found.is_placed and np.isnan(found.whole()).any():
        return _with_empty_margins(text, sheet_of(), wanted) or found
    return found


def _with_empty_margins(text: str, sheet: Sheet, wanted: Wanted) -> Gridded | None:
    """A matrix whose empty rows and columns are missing values, and not a spreadsheet's padding."""
    if sheet.separator and wanted.role != "mask" and not wanted.name:
        marked = with_blanks_marked(text, sheet.separator)
        with suppress(ValueError):
            return _read(marked, partial(read_sheet, marked, sheet.separator), wanted)
    return None


def _on_any_points(text: str, sheet_of: Callable[[], Sheet], wanted: Wanted) -> Gridded:
    """The reading that has the grid's own points; or else one with other points; or else one of the grid's shape."""
    grid = wanted.grid
    if grid is None:
        return _read(text, sheet_of, wanted)
    read_freely = partial(_read, text, sheet_of, replace(wanted, grid=None))
    try:
        fitted = _read(text, sheet_of, wanted)
    except ValueError as misfit:
        try:
            free = read_freely()
        except ValueError:
            if len(find_axes(likeliest(sheet_of()).headings)) >= grid.dim:
                raise
            raise misfit from None
        if not free.is_placed:
            raise
        return free
    if not fitted.is_placed:
        # Its labels may have made up the grid's shape by chance.
        with suppress(ValueError):
            free = read_freely()
            if spans(free, grid):
                return free
    return fitted


def _read(text: str, sheet_of: Callable[[], Sheet], wanted: Wanted) -> Gridded:
    use = partial(_gridded, wanted=wanted)
    if wanted.dim == 1:
        return _line(text, sheet_of, use, wanted)
    sheet = sheet_of()
    digits = _packed_digits(sheet) if wanted.role == "mask" else None
    if digits is not None:
        return Gridded.bare(digits)
    found = interpret(sheet, use, shape_known=wanted.grid is not None)
    if wanted.dim is None and wanted.role != "mask" and found.shape[1:] == (2,) and _may_be_decimal_commas(sheet):
        raise ValueError("its commas may be decimal marks or separate two columns; give the number of dimensions")
    return found


def _may_be_decimal_commas(sheet: Sheet) -> bool:
    if len(sheet.rows) <= NARROW or sheet.above:
        return False
    return all(re.fullmatch(r"-?\d+,\d+", row.text) for row in sheet.rows)


def _line(text: str, sheet_of: Callable[[], Sheet], use: Callable[[Table], Gridded], wanted: Wanted) -> Gridded:
    """Values in 1D, where two columns may be one with decimal commas."""
    known = wanted.grid is not None
    column = None
    if re.search(r"^\s*[-+]?\d*,\d+([eE][-+]?\d+)?([-+][\d,]*[ij])?\s*$", text, re.MULTILINE):
        with suppress(ValueError):
            sheet = read_sheet(text, separator=";")
            two_headings = any("," in line for line in sheet.above[:1]) or sheet.cells(0) == [",0"]
            if len(sheet.columns) == 1 and not two_headings:
                column = interpret(sheet, use, known)
    try:
        found = interpret(sheet_of(), use, known)
    except ValueError:
        if column is None:
            raise
        return column
    placed = found.coordinates[0] is not None or (wanted.grid and counts(wanted.grid.axes()[0]))
    if column and not placed and not np.array_equal(column.whole(), found.whole(), equal_nan=True):
        raise ValueError("its commas may be decimal marks or follow an index; put a header such as 'index,f' above")
    return found


def _gridded(table: Table, wanted: Wanted) -> Gridded:
    grid = wanted.grid
    named = len(find_axes(table.headings))
    rows, width = table.shape
    if any(map(axis_of, table.names)):
        table.require_numbers_under(lambda name: axis_of(name) in ("x", "y") or _is_wanted(name, wanted))
    if not wanted.name:
        parts = {table.names[column] for pair in complex_pairs(table.names).values() for column in pair}
        table.require_numbers_under(parts.__contains__)
    if grid:
        as_long_as_a_list = rows == grid.size and table.shape != grid.shape and not is_one_complex_column(table)
        if width > grid.dim and (named >= grid.dim or as_long_as_a_list):
            try:
                return listed_points(table, grid.dim, wanted)
            except ValueError:
                # In 1D, the columns may be several fields, with no coordinates.
                if grid.dim > 1 or named or not (wanted.name or (table.labels_on_left and table.headings)):
                    raise
        return _matrix(table, wanted)

    failures = []
    dims = [wanted.dim] if wanted.dim else [3, 2, 1]
    for dim in dims:
        if _may_be_list(table, dim, wanted):
            try:
                return listed_points(table, dim, wanted)
            except ValueError as error:
                failures.append(error)
    if named and failures:
        raise failures[0]
    if named == width > 1 and not wanted.name:
        raise ValueError(f"its columns {', '.join(table.headings)} are coordinates, and none holds the values")
    if _resembles_list(table, wanted):
        reason = f" ({failures[0]})" if failures else ""
        raise ValueError(
            f"its {rows} rows of {width} columns look like a list of points, but not those of a grid{reason}; "
            "head the coordinates x, y and z, or save a matrix of this shape as .npy"
        )
    return _matrix(table, wanted)


def _is_wanted(heading: str, wanted: Wanted) -> bool:
    return heading == wanted.name if wanted.name else is_usual(heading, wanted.role)


def _resembles_list(table: Table, wanted: Wanted) -> bool:
    """Whether a table is too long and narrow to be taken for a matrix, when no grid is known."""
    rows, width = table.shape
    if not 1 < width <= NARROW or rows <= 2 * width or wanted.name or wanted.dim == 1 or is_one_complex_column(table):
        return False
    columns = field_values(table, [0, 1, -1], wanted).real.T
    first, second, last = map(np.unique, columns)
    if wanted.role != "mask":
        gridlike = width > 2 and len(second) > 2 and len(first) * len(second) < 2 * rows
        ascending = width == 2 and bool((columns[0, 1:] > columns[0, :-1]).all())
        return len(first) > 2 and (rows > LIST_SHAPE * width or gridlike or ascending)
    return len(first) > 2 and (len(first) > MOST_LABELS or len(last) <= 2 or bool((first != np.rint(first)).any()))


def _may_be_list(table: Table, dim: int, wanted: Wanted) -> bool:
    """Whether the table is worth trying as a list of points, when no grid is known."""
    named = len(find_axes(table.headings))
    rows, width = table.shape
    if named:
        only_points = wanted.role == "mask" and width == dim > 1
        return (
            named >= dim and (width > dim or only_points) and (dim > 1 or width == 2 or named == 1 or wanted.dim == 1)
        )
    if is_one_complex_column(table):
        return False
    if width <= dim or rows <= width or (width > dim + 1 and not (wanted.name or wanted.dim or width <= NARROW)):
        return False
    first = table.sheet.values[int(table.labels_on_top) :, table.columns[:dim]]
    if np.isin(first, (0, 1)).all():
        return False
    if dim == 1:
        return width == 2 or wanted.dim == 1
    return bool((first != first[0]).any(axis=0).all())


def _matrix(table: Table, wanted: Wanted) -> Gridded:
    """A row per x and a column per y, unless the labels say otherwise."""
    grid = wanted.grid
    rows, width = table.shape
    labels = (_coordinates(table.row_labels, grid), _coordinates(table.column_labels, grid))
    columns = list(range(width))
    if wanted.name or is_one_complex_column(table) or (wanted.dim == 1 and table.headings and rows > 1):
        column, field = chosen_field(table, columns, wanted)
        columns = [column]
        values = field[:, None]
    else:
        values = field_values(table, columns, wanted)
    coordinates = labels if values.shape[1] == width else (labels[0], None)
    found = Gridded(values, (0, 1), coordinates, lambda index: table.name_gap(index[0], columns[index[1]]))
    swapped = replace(found, order=(1, 0), coordinates=coordinates[::-1])
    if table.rows_follow_y:
        found = swapped
    if grid is None:
        if wanted.dim == 3 or (wanted.dim is None and width > 1 and _in_slices(table)):
            raise ValueError(_STACKED)
        if wanted.dim == 1 and min(values.shape) > 1:
            raise ValueError(f"it has shape {values.shape}, but the problem has 1 dimension")
        return found.squeezed() if wanted.dim != 2 else found
    if grid.dim == 3 and values.size == grid.size and min(grid.shape) > 1:
        raise ValueError(_STACKED)
    try:
        found.require_on(grid)
    except ValueError:
        if labels[0] is not None and labels[1] is not None and not table.rows_follow_y:
            with suppress(ValueError):
                swapped.require_on(grid)
                return swapped
        raise
    return found


def _coordinates(labels: Array | None, grid: Grid | None) -> Array | None:
    """Labels that do more than count."""
    if labels is None or counts(labels):
        return None
    if not distinct(labels):
        raise ValueError("its labels are not all different numbers, so they are not coordinates")
    if counts(np.sort(labels)) and not (grid and grid.spacing == 1):
        raise ValueError("its index is out of order, so the order of its values is ambiguous; sort or drop the index")
    return labels


def _in_slices(table: Table) -> bool:
    """Whether blank lines cut the rows into three or more blocks of one size."""
    sizes = np.diff([0, *table.block_starts, table.shape[0]])
    return len(sizes) > 2 and sizes[0] > 1 and bool((sizes == sizes[0]).all())


def _packed_digits(sheet: Sheet) -> Array | None:
    """Rows such as 0011100."""
    if len(sheet.columns) > 1:
        return None
    rows = [sheet.cells(row)[sheet.columns[0]] for row in range(len(sheet.rows))]
    if not all(re.fullmatch("[0-9]+", row) for row in rows) or max(map(len, rows)) == 1:
        return None
    if not all(re.fullmatch("[01]+", row) for row in rows) and not any(re.match("0.", row) for row in rows):
        return None
    for row, line in zip(rows, sheet.rows, strict=True):
        if len(row) != len(rows[0]):
            raise ValueError(f"line {line.number} has {len(row)} digits, but the first row has {len(rows[0])}")
    digits = np.frombuffer("".join(rows).encode(), np.uint8).reshape(len(rows), -1) - ord("0")
    if len(rows) == 1:
        return digits[0]
    if _in_slices(likeliest(sheet)):
        raise ValueError(_STACKED)
    return digits
