"""The one place that decides what is a header, an index column or data, for fields, masks and polygons.

A first row or column of numbers may be labels: `0, 1, 2…` from pandas, or coordinates. The way it is
written often tells. If it does not, the table is read both ways, and only one of them may make sense.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..arrays import Array
from .cells import Sheet, split_cells
from .headings import axis_of, find_axes, find_name, puts_y_first, split_headings
from .margins import Verdict, axis_in_corner, counts, distinct, verdicts

T = TypeVar("T")

HEADER_LINES = 20
"""The lines above the data that are searched for headings. Notes and units may come between."""
QUOTED_CELLS = 30
QUOTED_HEADER = 60
"""The characters of data, and of a header, that a message quotes."""


class _BadCell(ValueError):
    """A cell that is needed holds no number."""


@dataclass(frozen=True)
class Table:
    """One reading of a sheet. Its columns are counted without the index and the columns of words."""

    sheet: Sheet
    names: list[str]
    """A heading for every column of the sheet; empty if there is no header."""
    labels_on_top: bool
    labels_on_left: bool

    @property
    def columns(self) -> list[int]:
        return self.sheet.columns[self.labels_on_left :]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sheet.rows) - self.labels_on_top, len(self.columns)

    @property
    def headings(self) -> list[str]:
        return [self.names[column] for column in self.columns] if self.names else []

    @property
    def row_labels(self) -> Array | None:
        return self._checked(self.sheet.columns[:1])[:, 0] if self.labels_on_left else None

    @property
    def column_labels(self) -> Array | None:
        return self.sheet.values[0, self.columns] if self.labels_on_top else None

    @property
    def rows_follow_y(self) -> bool:
        """Whether the corner of a labelled matrix says so, as `y`, `y\\x` or gnuplot's count of columns."""
        if not self.labels_on_left:
            return False
        first = self.sheet.columns[0]
        if self.labels_on_top and self.sheet.values[0, first] == self.shape[1]:
            return True
        top = self.sheet.cells(0) if self.labels_on_top else self.names
        return bool(top) and axis_in_corner(top[first]) == "y"

    @property
    def block_starts(self) -> list[int]:
        """The rows, after the first, that follow a blank line or a comment."""
        return [place for place, row in enumerate(self.sheet.rows[self.labels_on_top :]) if row.after_gap and place]

    def numbers(self, columns: Sequence[int] | None = None) -> Array:
        """Some columns, or all. Every cell of them must be a real number."""
        return self._checked(self.columns if columns is None else [self.columns[column] for column in columns])

    def values(self, columns: Sequence[int] | None = None) -> Array:
        """Some columns, or all, as the values of a field. They may be complex, and a gap gives NaN."""
        chosen = self.columns if columns is None else [self.columns[column] for column in columns]
        real = self._checked(chosen, as_field=True)
        if self.sheet.imaginary is None or not self.sheet.imaginary[:, chosen].any():
            return real
        return real + 1j * self.sheet.imaginary[int(self.labels_on_top) :, chosen]

    def name_gap(self, row: int, column: int) -> str:
        """The place of a cell that holds no value, and what it holds."""
        in_sheet = row + self.labels_on_top
        return self._fault(in_sheet, self.columns[column], self.sheet.cells(in_sheet)[self.columns[column]])

    def require_numbers_under(self, needed: Callable[[str], bool]) -> None:
        """Columns of words and empty ones are skipped, but not if their heading shows that they are needed."""
        self._checked([column for column, name in enumerate(self.names) if needed(name) and self._is_blank(column)])

    def _is_blank(self, column: int) -> bool:
        return bool(np.isnan(self.sheet.values[:, column]).all())

    def titles(self) -> list[str]:
        """What the user may call each column: its heading, or else its number in the file."""
        return [(self.names and self.names[column]) or str(column + 1) for column in self.columns]

    def find_column(self, name: str) -> int:
        if name.isdecimal() and name not in self.titles() and int(name) - 1 in self.columns:
            return self.columns.index(int(name) - 1)
        return find_name(self.titles(), name)

    def coordinate_columns(self, dim: int) -> list[int]:
        """The columns of coordinates: those that the headings name, or else the first."""
        named = find_axes(self.headings)
        if len(named) >= dim:
            return named[:dim]
        misplaced = any(
            axis_of(heading) not in (None, axis) for heading, axis in zip(self.headings, "xy", strict=False)
        )
        if dim > 1 and (misplaced or any(map(puts_y_first, self.sheet.above[:1]))):
            raise ValueError(
                f"the header {self.sheet.above[0].strip()[:QUOTED_HEADER]!r} "
                "does not say which columns are the coordinates; "
                "give each column one heading, such as x, y and f"
            )
        return list(range(dim))

    def _fault(self, row: int, column: int, text: str) -> str:
        found = f"{text[:QUOTED_CELLS]!r} is not a number" if text else "a value is missing"
        return f"line {self.sheet.rows[row].number}, column {column + 1}: {found}"

    def _checked(self, columns: list[int], as_field: bool = False) -> Array:
        used = set(columns)
        for row, column, text, is_gap in self.sheet.faults:
            if column in used and row >= self.labels_on_top and not (as_field and is_gap):
                raise _BadCell(self._fault(row, column, text))
        if not as_field and self.sheet.imaginary is not None and self.sheet.imaginary[:, columns].any():
            raise ValueError("it has complex numbers where real ones are needed")
        return self.sheet.values[int(self.labels_on_top) :, columns]


def interpret(sheet: Sheet, use: Callable[[Table], T], shape_known: bool = False) -> T:
    """What `use` makes of the sheet. It raises ValueError for a reading that makes no sense.

    If it checks the shape, the first reading that it accepts is the only one.
    """
    names = _headings(sheet)
    top, left = verdicts(sheet, names)
    accepted: list[tuple[Table, T]] = []
    failures: list[ValueError] = []
    for on_top, on_left in itertools.product(top.trials(), left.trials()):
        table = Table(sheet, names, on_top, on_left)
        if accepted and (shape_known or not _rivals(accepted[0][0], table, top, left)):
            continue
        try:
            accepted.append((table, use(table)))
        except ValueError as error:
            if isinstance(error, _BadCell) and not (shape_known or accepted or failures):
                raise  # or another reading would drop the cell's row or column, as labels
            failures.append(error)
    if not accepted:
        raise failures[0]
    if len(accepted) == 1:
        return accepted[0][1]
    raise ValueError(_ambiguity(accepted[0][0], accepted[1][0]))


def _ambiguity(one: Table, other: Table) -> str:
    sheet = one.sheet
    if one.labels_on_top != other.labels_on_top:
        where = f"line {sheet.rows[0].number}, {sheet.rows[0].text.strip()[:QUOTED_CELLS]!r},"
        if counts(sheet.values[0, sheet.columns]):
            return (
                f"{where} is ambiguous: it may be data, or a header that numbers the columns, as pandas writes; "
                "delete it if it is a header, or else write its first number with a decimal point"
            )
        return f"{where} is ambiguous: it may be data, or a header of coordinates; give the grid's size and bounds"
    if counts(sheet.values[:, sheet.columns[0]]):
        return (
            "its first column is ambiguous: it may be data, or an index that numbers the rows; "
            "delete it or head it 'index' if it is one, or else write its first number with a decimal point"
        )
    return "its first column is ambiguous: it may be data, or an index of coordinates; give the grid's size and bounds"


def likeliest(sheet: Sheet) -> Table:
    """The reading that `interpret` tries first."""
    return interpret(sheet, lambda table: table, shape_known=True)


def may_have_labels(sheet: Sheet) -> bool:
    return verdicts(sheet, _headings(sheet)) != (Verdict.DATA, Verdict.DATA)


def _rivals(first: Table, second: Table, top: Verdict, left: Verdict) -> bool:
    """Whether two readings differ only where the file gives no hint."""
    return (first.labels_on_top == second.labels_on_top or top is Verdict.OPEN) and (
        first.labels_on_left == second.labels_on_left or left is Verdict.OPEN
    )


def _headings(sheet: Sheet) -> list[str]:
    """The headings, from the nearest line above that names the axes, or else from the line just above, if it fits."""
    fitting = []
    for place, line in enumerate(sheet.above[:HEADER_LINES]):
        ways = split_headings(line)
        if sheet.separator:
            ways.insert(0, split_cells(line, sheet.separator))
        for shift in (False, True):
            for way, cells in enumerate(ways):
                names = _aligned(cells, sheet, shift, spare=bool(sheet.separator) and way == 0)
                if names:
                    if find_axes(names):
                        return names
                    if place == 0:
                        fitting.append(names)
    return fitting[0] if fitting else []


def _aligned(cells: list[str], sheet: Sheet, shift: bool, spare: bool) -> list[str]:
    """A heading for each column, or none if they do not fit. `spare` allows headings over empty columns."""
    width = sheet.values.shape[1]
    needed = sheet.columns[-1] + 1
    if not shift:
        fits = needed <= len(cells) and (spare or len(cells) <= width)
        return (cells + [""] * width)[:width] if fits else []
    if len(cells) != width - 1:
        return []
    first = sheet.values[:, 0]
    if sheet.columns[0] > 0 or (distinct(first) and (first == np.rint(first)).all()):
        return ["", *cells] if find_axes(cells) else []  # R writes no heading over its index
    return [*cells, "value"] if all(map(axis_of, cells)) else []
