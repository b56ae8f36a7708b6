"""Which columns of a table hold the field that is wanted."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .gridded import Wanted
from .headings import axis_of, choose, complex_pairs, find_name, is_index
from .tables import Table


def chosen_field(table: Table, candidates: list[int], wanted: Wanted) -> tuple[int, Array]:
    """The column that was named, or else the only one that could be meant; and its values.

    A real and an imaginary part count as one column, the first.
    """
    titles = table.titles()
    pairs = complex_pairs(titles)
    if wanted.name:
        try:
            columns = [table.find_column(wanted.name)]
        except ValueError as error:
            try:
                columns = list(pairs.values())[find_name(list(pairs), wanted.name)]
            except ValueError:
                raise error from None
    else:
        parts = {column for pair in pairs.values() for column in pair}
        fields = [(titles[column], [column]) for column in candidates if column not in parts] + list(pairs.items())
        _, columns = fields[choose([name for name, _ in fields], wanted.role, "column", wanted.component)]
    values = field_values(table, columns, wanted)
    return columns[0], values[:, 0] if len(columns) == 1 else values[:, 0] + 1j * values[:, 1]


def field_values(table: Table, columns: list[int] | None, wanted: Wanted) -> Array:
    """A field may have gaps. A mask must say of every point whether it is inside."""
    return table.numbers(columns) if wanted.role == "mask" else table.values(columns)


def is_one_complex_column(table: Table) -> bool:
    return table.shape[1] == 2 and bool(complex_pairs(table.headings))


def is_bookkeeping(table: Table, column: int) -> bool:
    """Whether a column is an index, is empty, or is a coordinate that never changes."""
    values = table.sheet.values[:, table.columns[column]]
    if np.isnan(values).all():
        return True
    if not table.headings:
        return False
    heading = table.headings[column]
    return is_index(heading) or (axis_of(heading) is not None and values.min() == values.max())
