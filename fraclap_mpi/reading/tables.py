"""Tables of numbers as NumPy, MATLAB, Fortran and spreadsheets save them.

Whatever the file marks is honoured: its encoding, separator and decimal mark. Where two readings
would give different numbers, the reader stops and says so.
"""

from __future__ import annotations

import codecs
import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TIDY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None}
)
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][+-]?\d+|(?<=\d)[+-]\d{3})?|nan|inf|infinity)|true|false", re.I
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_Rows = list[tuple[int, list[str]]]


class Table(NamedTuple):
    values: Array
    header: list[str]
    """The names of the columns, in lower case; empty if there are none."""


def read_table(path: Path, separator: str | None = None) -> Table:
    """The numbers of a text file as a two-dimensional array. The separator is found if not given."""
    lines = list(enumerate(_decode(path).translate(_TIDY).splitlines(), start=1))
    try:
        return _parse(lines, separator)
    except (ValueError, csv.Error) as error:
        raise InputError(f"cannot read {path}: {error}") from None


def _decode(path: Path) -> str:
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    head = data[:200]
    if encoding == "utf-8" and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    # Only titles can be in a legacy code page, and their letters do not matter.
    text = data.decode(encoding, errors="replace").rstrip("\0")
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"MATLAB ")) or "\0" in text:
        raise InputError(f"cannot read {path}: it is not text; save the array as .csv or .npy")
    return text


def _parse(lines: list[tuple[int, str]], separator: str | None) -> Table:
    comments = [(number, line.lstrip(" \t#%")) for number, line in lines if line.lstrip().startswith(("#", "%"))]
    content = [
        (n, line)
        for n, line in lines
        if line.strip(' \t,;"') and not re.match(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|\"?sep=.\"?\W*$)", line)
    ]
    if not content:
        raise ValueError("it holds no numbers")
    separator = separator or _separator([line for _, line in content])
    rows = [(number, _cells(line, separator)) for number, line in content]

    first = _first_data_row(rows, separator)
    above = rows[:first] or [(n, _cells(line, separator)) for n, line in comments if n < rows[0][0]]
    header, rows = [cell.lower() for cell in above[-1][1]] if above else [], rows[first:]
    width = max(len(cells) for _, cells in rows)
    filled = sorted({i for _, cells in rows for i, cell in enumerate(cells) if cell})
    used = slice(filled[0], filled[-1] + 1)  # spreadsheets leave empty columns at either side
    rows = [(number, (cells + [""] * (width - len(cells)))[used]) for number, cells in rows]
    header = header[used] if len(header) >= used.stop else header
    values = _numbers(rows, separator)
    return _without_indices(values, header, bool(first))


def _first_data_row(rows: _Rows, separator: str | None) -> int:
    """Titles and the header come before the first row that is mostly numbers."""
    first = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise ValueError(f"it holds no row of numbers; line {rows[-1][0]} is {' '.join(rows[-1][1])[:40]!r}")
    width, leading = len(rows[first][1]), [cells[0] for _, cells in rows[first + 1 :]]
    if leading and rows[first][1] == ["", *map(str, range(width - 1))] and leading == [*map(str, range(len(leading)))]:
        return first + 1  # pandas numbers its columns, over the row numbers
    # A spoilt first row must be reported, not taken for a header. Alone, "Run 7" is a title.
    before = rows[first - 1][1] if first else []
    spoilt = len(before) == width and all(before) and any(map(_NUMBER.fullmatch, before))
    return first - 1 if spoilt and (separator or first > 1) else first


def _separator(lines: list[str]) -> str | None:
    """The column separator, from the last lines, which are data. None is white space."""
    sample = [re.sub(r'"[^"]*"', "0", line.strip(" ")) for line in lines[-50:]]
    sample = [line for line in sample if not re.search(r"[a-z]{2}", line, re.I)] or sample
    sample = sample[len(sample) // 2 :]
    for candidate in ";\t|":
        if any(candidate in line.strip() for line in sample) and not (candidate == "\t" and _commas_separate(sample)):
            return candidate
    if not any("," in line for line in sample):
        return None
    return "," if _commas_separate(sample) or not any(re.search(r"\d +[-+\d]", line) for line in sample) else None


def _commas_separate(lines: list[str]) -> bool:
    """Whether a comma stands where no decimal comma could."""
    return any(re.search(r",\s*[-+\s]|,\d*,|\.\d*,|,\d*\.", line) for line in lines)


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip("\"'") for cell in line.split()]
    return [cell.strip(" \t\"'") for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in filled)
    return 2 * numbers > len(filled) or (2 * numbers == len(filled) > 0 and bool(_NUMBER.fullmatch(filled[0])))


def _numbers(rows: _Rows, separator: str | None) -> Array:
    marked: dict[str, list[tuple[int, str]]] = {".": [], ",": []}
    values = np.empty((len(rows), len(rows[0][1])))
    for row, (line, cells) in zip(values, rows, strict=True):
        for column, cell in enumerate(cells):
            if not _NUMBER.fullmatch(cell):
                found = f"{cell[:30]!r} is not a number" if cell else "a value is missing"
                raise ValueError(f"line {line}, column {column + 1}: {found}")
            for mark, seen in marked.items():
                if mark in cell and (not seen or _GROUPED.fullmatch(seen[0][1])):
                    seen[:] = [(line, cell)]
            row[column] = _value(cell)

    # Each list now holds a cell that proves its mark a decimal one, or else one that might be thousands.
    points, commas = marked.values()
    if points and commas:
        (line, cell), (other_line, other) = points[0], commas[0]
        raise ValueError(
            f"line {line} has {cell!r} and line {other_line} has {other!r}; "
            "use one decimal mark, and none for thousands"
        )
    for line, cell in commas or (points if separator == ";" else []):
        if _GROUPED.fullmatch(cell):
            raise ValueError(
                f"line {line}: {cell!r} may have a decimal mark or a thousands separator; "
                "save it with decimal points, commas between columns and no thousands separators"
            )
    return values


def _value(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        text = re.sub(r"(?<=\d)(?=[+-])", "e", cell.lower().replace(",", ".").replace("d", "e"))
        return float({"true": 1, "false": 0}.get(text, text))


def _without_indices(values: Array, header: list[str], headed: bool) -> Table:
    """Drop the row numbers that pandas and R put under an empty first heading."""
    counting = len(values) > 1 and values[0, 0] in (0, 1) and (np.diff(values[:, 0]) == 1).all()
    if headed and counting and len(header) == values.shape[1] > 1 and header[0] in ("", "index", "id", "unnamed: 0"):
        values, header = values[:, 1:], header[1:]
    return Table(values, header if len(header) == values.shape[1] else [])
