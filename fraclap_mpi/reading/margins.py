"""How likely a sheet's first row and first column are to be labels, from their values and how they are written."""

from __future__ import annotations

import re
from enum import Enum, auto

import numpy as np

from ..arrays import Array
from .cells import Sheet
from .headings import axis_of, find_axes, is_index

COMPARED = 4
"""The first lines that are compared. They give one second difference with the first line, and one without."""
SAMPLED_CELLS = 2000
"""The further cells whose spelling is looked at, which bounds the work on a large table."""
MOST_LEVELS = 8
"""The most distinct values in a table that is taken for a mask."""
CLEAR_JUMP = 5
LEAST_JUMP = 0.1
"""A first line stands apart if it jumps by this many times the data's own bend, plus this share of its step."""
UNEVENNESS = 0.05
"""The share of a step by which evenly spaced labels may be off, as they are often written with few digits."""
LARGEST_LABEL = 1e100
"""The size beyond which a number is no label. Differences of larger ones might overflow."""


class Verdict(Enum):
    """A verdict on whether a first row or column holds labels or data."""

    DATA = auto()
    LIKELY_DATA = auto()
    LIKELY_LABELS = auto()
    OPEN = auto()

    def trials(self) -> tuple[bool, ...]:
        """Whether to take it for labels, the likelier answer first."""
        if self is Verdict.DATA:
            return (False,)
        return (True, False) if self is Verdict.LIKELY_LABELS else (False, True)


def verdicts(sheet: Sheet, names: list[str]) -> tuple[Verdict, Verdict]:
    """The verdicts on the first row and on the first column."""
    rows = len(sheet.rows)
    width = len(sheet.columns)
    if rows == 1:
        return Verdict.DATA, Verdict.DATA
    sampled = range(min(rows, COMPARED + SAMPLED_CELLS // width))
    written = np.array([sheet.cells(row)[: sheet.values.shape[1]] for row in sampled], dtype=object)[:, sheet.columns]
    top_rows = sheet.values[: len(written), sheet.columns]
    left_columns = sheet.values[:, sheet.columns[:COMPARED]].T
    axes = len(find_axes(names))
    headed = axes > 1 or (axes == 1 and width == 2)
    if width > 1 and not headed:
        both = _judge_corner(top_rows, left_columns, written[0, 0])
        if both:
            return both, both

    rest = top_rows[1:, 1:]
    column = left_columns[0]
    top = Verdict.DATA if headed else _judge(top_rows, written, rest)
    if top is Verdict.OPEN and width <= 2 and _is_ordinary_pair(sheet, names):
        top = Verdict.LIKELY_DATA
    if width == 1 or (headed and sheet.columns[0] in find_axes(names)):
        return top, Verdict.DATA
    if names and any(names[place] for place in sheet.columns) and distinct(column):
        if is_index(names[sheet.columns[0]]):
            return top, Verdict.LIKELY_LABELS
        if axis_in_corner(names[sheet.columns[0]]):
            return top, Verdict.LIKELY_DATA
    left = _judge(left_columns, written.T, rest)
    return top, Verdict.LIKELY_DATA if left is Verdict.OPEN and rows < 3 else left


def _judge_corner(top_rows: Array, left_columns: Array, corner: str) -> Verdict | None:
    """The verdict on the first row and column together, if they look like labels that meet in a corner."""
    above = top_rows[0, 1:]
    beside = left_columns[0, 1:]
    spaced = _evenly_spaced(np.sort(above)) or counts(above) or (len(above) == 2 and distinct(above))
    if spaced and len(above) > 2 and corner == "":
        return Verdict.LIKELY_LABELS
    if not spaced and len(above) > 2 and is_monotone(above) and is_monotone(beside):
        if axis_in_corner(corner):
            return Verdict.LIKELY_LABELS
        if corner == "":  # they are graded coordinates, or else the field lacks its corner
            apart = _jumps(top_rows[:, 1:]) or _jumps(left_columns[:, 1:])
            return Verdict.LIKELY_LABELS if apart else Verdict.OPEN
    if not spaced or not distinct(beside):
        return None
    if np.isnan(top_rows[0, 0]) and (len(above) > 2 or corner == "" or axis_in_corner(corner)):
        return Verdict.LIKELY_LABELS
    if not _evenly_spaced(beside) or counts(top_rows[0]) or counts(left_columns[0]):
        return None
    if len(above) > 2 and np.isin(top_rows[1:, 1:], (0, 1)).all():
        return Verdict.LIKELY_LABELS
    if _stands_apart(top_rows[:, 1:]) and _stands_apart(left_columns[:, 1:]):
        return Verdict.LIKELY_LABELS
    return Verdict.LIKELY_DATA if not _stands_apart(top_rows) and not _stands_apart(left_columns) else None


def _judge(lines: Array, written: Array, rest: Array) -> Verdict:
    """The verdict on the first of some rows or columns, from their values and from how they are written."""
    run = lines[0]
    numbering = counts(run) and all(cell.isdecimal() for cell in written[0])
    if not numbering and not _evenly_spaced(run):
        return Verdict.LIKELY_DATA if counts(run) else Verdict.DATA
    few_levels = len(np.unique(rest)) <= max(2, min(len(run) - 2, MOST_LEVELS)) < rest.size / 2
    if len(run) > 2 and rest.size > 1 and (np.isin(rest, (0, 1)).all() or (numbering and few_levels)):
        return Verdict.LIKELY_LABELS  # the rest is a mask
    if not numbering:
        return Verdict.OPEN if min(rest.shape) > 3 and _stands_apart(lines) else Verdict.LIKELY_DATA
    cells = written[1:].ravel().tolist()
    if any(re.fullmatch(r"[-+]?\d+", cell) for cell in cells):
        return Verdict.OPEN
    # Whatever writes 3 as 3.0 would have written this run so too, if it were data.
    whole = any(re.fullmatch(r"[-+]?\d+[.,]0+(e\+00)?|True|False", cell) for cell in cells)
    return Verdict.LIKELY_LABELS if len(run) > 2 or (whole and run[0] == 0) else Verdict.OPEN


def _is_ordinary_pair(sheet: Sheet, names: list[str]) -> bool:
    """Whether a first row of one or two numbers is unlike pandas' header, which counts from 0 and stands alone."""
    row = sheet.values[0, sheet.columns]
    if row[0] == 1 or any(names):
        return True
    if len(row) == 1:
        return bool((sheet.values == np.rint(sheet.values)).all())
    if sheet.separator is None:
        return True
    ends = [place - 1 for place, line in enumerate(sheet.rows) if line.after_gap and place > 1]
    return any(np.array_equal(row, sheet.values[end, sheet.columns]) for end in (*ends[:1], -1))  # it closes a ring


def _stands_apart(lines: Array) -> bool:
    """Whether the first of some rows or columns is evenly spaced, and is no smooth continuation of the next three."""
    if min(lines.shape) < COMPARED or not np.isfinite(lines[:COMPARED]).all() or not _evenly_spaced(lines[0]):
        return False
    jump = np.abs(np.diff(lines[:3], 2, axis=0)).max()
    step = abs(lines[0, 1] - lines[0, 0])
    return _jumps(lines) or bool(not _evenly_spaced(lines[1]) and jump > step / 2)


def _jumps(lines: Array) -> bool:
    """Whether the first of some rows or columns is no smooth continuation of the next three."""
    if len(lines) < COMPARED:
        return False
    jump, bend = np.fmax.reduce(np.abs(np.diff(lines[:COMPARED], 2, axis=0)), axis=1)
    return bool(jump > CLEAR_JUMP * bend + LEAST_JUMP * abs(lines[0, 1] - lines[0, 0]))


def axis_in_corner(heading: str) -> str | None:
    """The axis of the rows, in a corner such as `x` or `y\\x`."""
    return axis_of(re.split(r"[\\/|]", heading)[0])


def distinct(run: Array) -> bool:
    return bool(np.isfinite(run).all()) and len(np.unique(run)) == len(run)


def is_monotone(run: Array) -> bool:
    return bool((run[1:] > run[:-1]).all() or (run[1:] < run[:-1]).all())


def _evenly_spaced(run: Array) -> bool:
    if len(run) < 3 or not np.isfinite(run).all() or run[0] == run[-1] or np.abs(run).max() > LARGEST_LABEL:
        return False
    step = abs(run[-1] - run[0]) / (len(run) - 1)
    return bool(np.abs(run - np.linspace(run[0], run[-1], len(run))).max() <= UNEVENNESS * step)


def counts(run: Array) -> bool:
    """Whether the numbers go up in ones from 0 or 1."""
    return len(run) > 0 and run[0] in (0, 1) and np.array_equal(run, run[0] + np.arange(len(run)))
