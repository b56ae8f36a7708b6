"""The shape of a large table, from its first rows and a count of its lines, before it is parsed."""

from __future__ import annotations

import re
from functools import cached_property
from pathlib import Path

import numpy as np

from ..grid import Grid
from .cells import joined_in_quotes, read_sheet
from .gridded import Wanted, indices_on, wrong_shape
from .headings import find_axes
from .layouts import NARROW
from .margins import is_monotone
from .rasters import is_raster
from .tables import likeliest, may_have_labels
from .text import count_rows, is_large, read_head

ROWS_TO_TELL = 6
"""The fewest rows that can show that a table has no labels."""
ROWS_TO_REFUSE = 1000
"""The rows beyond which a list of a grid's points would have repeated its first coordinate."""


def preview(path: Path) -> TablePreview | None:
    """A large table's preview. None if the file is small, or if its start does not show what it is."""
    if not is_large(path):
        return None
    head = read_head(path)
    if is_raster(head) or joined_in_quotes(head) != head:
        return None  # its lines are not its rows
    if re.search(r"(?m)^[,;\t]{2}|[,;\t]{2}\r?$", head):
        return None  # its margins may be empty, and then the first rows do not show its width
    try:
        return TablePreview(path, head)
    except ValueError:
        return None


class TablePreview:
    """What the first rows of a large table, `head`, say of the whole."""

    def __init__(self, path: Path, head: str) -> None:
        self._path = path
        sheet = read_sheet(head)
        self._sheet = sheet
        self.table = likeliest(sheet)
        self._width = self.table.shape[1]
        self._named = len(find_axes(self.table.headings))
        self._labelled = may_have_labels(sheet) or len(sheet.rows) < ROWS_TO_TELL
        above = head.splitlines()[: sheet.rows[0].number - 1]
        self._titles = [line for line in above if line[:1] not in ("", "#", "%")]

    @cached_property
    def _rows(self) -> tuple[int, int]:
        """The fewest and the most rows of numbers that there can be."""
        surely, possibly = count_rows(self._path)
        numeric_titles = sum(any(map(str.isdecimal, title[-4:])) for title in self._titles)
        return surely - numeric_titles, possibly - len(self._titles)

    def matrix_shape(self, wanted: Wanted) -> tuple[int, int] | None:
        """The shape, if the table is clearly a bare matrix."""
        if wanted.name or wanted.dim not in (None, 2) or self._width <= NARROW:
            return None
        if self._named or self._labelled or self.table.block_starts or (wanted.dim and self._first_column_repeats()):
            return None
        fewest, most = self._rows
        return (most, self._width) if most - fewest <= 1 else None  # the last line may lack its end

    def refuse_misfit(self, wanted: Wanted) -> None:
        rows = self._sheet.rows
        if len({row.number for row in rows}) < len(rows):
            return  # several tuples to a line
        if wanted.grid:
            if not self._may_have_coordinates(wanted.grid.dim):
                self._refuse_off(wanted.grid)
        elif len(rows) > ROWS_TO_REFUSE and wanted.dim != 1 and self._width > 2 and not self._labelled:
            listed = self._width <= NARROW or wanted.dim == 3
            if listed and not self._named and not self._first_column_repeats():
                raise ValueError(f"it has {self._width} columns, but its first rows are not the points of a grid")

    def _may_have_coordinates(self, dim: int) -> bool:
        """Whether the table may bring points of its own, and so have any shape."""
        if len(self._sheet.rows) == 1:
            return False
        if self._named >= dim or may_have_labels(self._sheet):
            return True
        first = self._sheet.values[:, self.table.columns[:dim]].T
        if dim == 1:
            return self._width > 1 and is_monotone(first[0])
        return dim < self._width and any(2 * len(np.unique(column)) <= len(column) for column in first)

    def _refuse_off(self, grid: Grid) -> None:
        width = self._width
        sides = [n for n in grid.shape if n > 1]
        if len(self._sheet.rows) == 1:  # one long line, of which this is a part
            if width > max(grid.shape) + 1:
                raise ValueError(f"it has a row of over {width} values, but the grid has shape {grid.shape}")
            return
        if len(sides) == 2:
            orientations = [sides, sides[::-1]] if self._labelled else [sides]
            for rows, columns in orientations:
                if len(self._sheet.columns) - columns in (0, self._labelled) and self._may_have(rows):
                    return
        if len(sides) == 1 and (self._may_have(grid.size) or self._may_have(1)):
            return
        if width > grid.dim and self._may_have(grid.size):
            if not self._labelled:
                indices_on(grid, self.table.numbers(self.table.coordinate_columns(grid.dim))[:-1])
            return
        hint = f"; a list of its points has {grid.size} rows" if self._named or width <= NARROW else ""
        raise ValueError(wrong_shape((self._rows[1] - self.table.labels_on_top, width), grid) + hint)

    def _may_have(self, rows: int) -> bool:
        fewest, most = self._rows
        if self.table.block_starts:  # what stands between the blocks may have been counted
            fewest //= 2
        return fewest - 1 <= rows <= most

    def _first_column_repeats(self) -> bool:
        """Whether the first column repeats a value, as a coordinate does in a list of points."""
        first = self._sheet.values[:, self.table.columns[self.table.coordinate_columns(1)[0]]]
        return len(np.unique(first)) < len(first)
