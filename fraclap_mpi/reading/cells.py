"""Text cut into cells, as NumPy, MATLAB, Fortran, gnuplot and spreadsheets write it.

Whatever the file marks is honoured: its separator and its decimal mark. Where two readings would
give different numbers, the reader stops and says so. What the rows and columns mean is left to `tables`.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .headings import axis_of

_UNSIGNED = r"(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][+-]?\d+|(?<=\d)[+-]\d{3})?|nan|inf|infinity)"
_UNIT = r"\*?(?:im|[ij])"
_COMPLEX = re.compile(rf"(?:([+-]?{_UNSIGNED})(?=[+-])|(?=[+-]?[\d.,]))(\+-|[+-]?)({_UNSIGNED})?{_UNIT}", re.I)
"""As Python, MATLAB, Julia and spreadsheets write it. The groups are the real part, and the other's sign and size."""
_NUMBER = re.compile(rf"[+-]?{_UNSIGNED}|true|false|{_COMPLEX.pattern}", re.I)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = re.compile(r"|n/?a|null|none|-+|\?|\*+|#.*[!?]|#n/a", re.I)
_NOT_AVAILABLE = re.compile(r"#?n/?a|null|none", re.I)
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|```|>(\s|$)|\"?sep=.\"?\W*$|[-=+|: ]{3,}$|[\[\](){},; ]+$)")
_TOTAL = re.compile(r"\W*(grand )?(totals?|sum|mean|average)\b", re.I)
_TUPLE = re.compile(r"[(\[{]\s*([-+.\d][^()\[\]{}]*?[,;\s][^()\[\]{}]*)[)\]}](\s*[)\]}])?")
_BETWEEN_TUPLES = re.compile(r"(\s*\w+\s*=)?(\s*(np\.)?array)?[\s,;\"()\[\]{}]*")
_QUOTED_CELL = re.compile(r'(?<![^,;\t| \r\n])"[^"]*(?:""[^"]*)*"(?![^,;\t| \r\n])')
_JOINT = "\0"
"""What stands for a line break within a cell. No text holds it."""

SEPARATOR_LINES = 50
SEPARATOR_CHARACTERS = 10000
"""The last lines, and the start of each, from which the separator is judged. That bounds the work on a large file."""
TYPICAL_ROWS = 10
"""The last rows, which show which columns hold numbers and which hold words."""
MOST_PADDING = 10
SMALL_TABLE = 10**6
"""A ragged table may grow by this factor, plus so many cells, as it is padded. One long line could fill the memory."""
QUOTED = 40
"""The characters of a line that a message quotes."""


class Line(NamedTuple):
    number: int
    text: str
    after_gap: bool
    """Whether a blank line or a comment precedes it."""


class Fault(NamedTuple):
    """A cell that is no number. It matters only if its column is used."""

    row: int
    column: int
    text: str
    is_gap: bool
    """Whether it marks a missing value, by being empty or a word such as NA. A row that ends early does not."""


@dataclass(frozen=True)
class Sheet:
    values: Array
    """NaN where a cell is no number, and the real part of a complex one."""
    columns: list[int]
    """The columns that are neither words throughout nor an empty margin."""
    faults: list[Fault]
    """The first two gaps of each column, and the first two of its other faults."""
    rows: list[Line]
    above: list[str]
    """The titles and then the comments before the first row, each nearest first."""
    separator: str | None
    """The column separator; None for white space."""
    imaginary: Array | None = None
    """The imaginary parts, if any cell is complex."""

    def cells(self, row: int) -> list[str]:
        cells = split_cells(self.rows[row].text, self.separator)
        return cells + [""] * (self.values.shape[1] - len(cells))


def read_sheet(text: str, separator: str | None = None) -> Sheet:
    """The cells of a text. The separator is found if it is not given."""
    content, comments = _content(_with_compact_complexes(text))
    if not content:
        raise ValueError("it holds no numbers")
    separator = separator or _separator([line.text for line in content[-SEPARATOR_LINES:]])
    first = _first_data_row(content, separator)
    titles = [line.text for line in content[:first]]
    rows = content[first:]
    if titles:
        rows = _without_repeats_of(titles[-1], rows)
    while len(rows) > 1 and _TOTAL.match(rows[-1].text):
        rows.pop()
    above = titles[::-1] + [line.text for line in comments[::-1] if line.number < rows[0].number]
    if separator != ";":  # there, points may mark thousands
        with suppress(ValueError):
            values = np.loadtxt([row.text for row in rows], delimiter=separator, comments=None, ndmin=2)
            return Sheet(values, list(range(values.shape[1])), [], rows, above, separator)
    values, columns, faults = _numbers(rows, separator)
    imaginary = values.imag if np.iscomplexobj(values) else None
    return Sheet(values.real, columns, faults, rows, above, separator, imaginary)


def numbers_in(lines: list[str]) -> Array:
    """All the numbers in some lines, in their order. A mark such as NA gives NaN."""
    text = _with_compact_complexes("\n".join(lines))
    with suppress(ValueError):
        return np.array(text.split(), dtype=float)
    lines = text.split("\n")
    separator = _separator(lines[-SEPARATOR_LINES:])
    cells = [cell for line in lines for cell in split_cells(line.strip(" \t,;"), separator)]
    for cell in cells:
        if not _NUMBER.fullmatch(cell) and not _MISSING.fullmatch(cell):
            raise ValueError(f"{cell[:QUOTED]!r} is not a number")
    return np.array([_value(cell) if _NUMBER.fullmatch(cell) else np.nan for cell in cells])


def split_cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        cells = re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split()
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise ValueError(str(error)) from None
    else:
        cells = line.split(separator)
    return [cell.strip(" \t\"'") for cell in cells]


def with_blanks_marked(text: str, separator: str) -> str:
    """The text with NaN in each empty cell of its rows of numbers, so that empty rows and columns count."""
    lines = []
    for line in text.splitlines():
        cells = split_cells(line, separator)
        if len(cells) > 1 and all(not cell or _NUMBER.fullmatch(cell) for cell in cells):
            line = separator.join(cell or "nan" for cell in cells)
        lines.append(line)
    return "\n".join(lines)


def _with_compact_complexes(text: str) -> str:
    """The text with `1+2j` in place of `(1+2j)` and `1 + 2j`, so that a complex number is one word."""
    if not any(letter in text for letter in "ijIJ") or not re.search(rf"[\d.]{_UNIT}\b", text, re.I):
        return text
    text = re.sub(rf"(?<=[\d.]) +([+-]) +(?={_UNSIGNED}{_UNIT}\b)", r"\1", text, flags=re.I)
    return re.sub(rf"\( *({_COMPLEX.pattern}) *\)", r"\1", text, flags=re.I)


def _content(text: str) -> tuple[list[Line], list[Line]]:
    """The lines that hold something, with one for each (x, y) tuple; and the comments."""
    content = []
    comments = []
    gap = False
    bracketed = any(bracket in text for bracket in "([{")
    annotated = "# " in text
    for number, line in _numbered_lines(text):
        if not line.strip(' \t,;"'):
            gap = True
        elif _COMMENT.match(line):
            comments.append(Line(number, line.lstrip(" \t#%/"), gap))
            gap = True
        else:
            if annotated and re.match(r"\s*[-+.\d(\[]", line) and '"' not in line:
                line = line.partition(" # ")[0]
            rows = _tuples(line) if bracketed else [(line, "")]
            for row, ends_list in rows:
                content.append(Line(number, row, gap))
                gap = bool(ends_list)
    return content, comments


def _numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines, with their numbers in the file. A line break within a quoted cell does not end one."""
    number = 1
    for line in joined_in_quotes(text).splitlines():
        yield number, line.replace(_JOINT, " ")
        number += 1 + line.count(_JOINT)


def joined_in_quotes(text: str) -> str:
    """The text with a mark in place of each line break within a quoted cell."""
    if '"' not in text:
        return text
    return _QUOTED_CELL.sub(lambda cell: _JOINT.join(cell[0].splitlines()), text)


def _tuples(line: str) -> list[tuple[str, str]]:
    """The insides of a line's tuples, each with the bracket that ends its list; or else the line itself."""
    bare = re.sub(r"np\.(?:float|int)\d+\(([^()]*)\)", r"\1", line)
    if _TUPLE.search(bare) and _BETWEEN_TUPLES.fullmatch(_TUPLE.sub("", bare)):
        return _TUPLE.findall(bare)
    leading = re.fullmatch(r'\s*"?\(([-+.\d][^()]*,[^()]*)\)"?\s*(,[^()]*)', bare)
    if leading:
        return [(leading[1] + leading[2], "")]
    return [(line, "")]


def _without_repeats_of(header: str, rows: list[Line]) -> list[Line]:
    """A header that comes again starts a new block."""
    kept = []
    gap = False
    for row in rows:
        if row.text != header:
            kept.append(row._replace(after_gap=True) if gap else row)
        gap = row.text == header
    return kept or rows


def _separator(lines: list[str]) -> str | None:
    """The column separator, from the last lines, which are data."""
    sample = [re.sub(r'"[^"]*"', "0", line[:SEPARATOR_CHARACTERS].strip(" ")) for line in lines]
    wordless = [line for line in sample if not re.search(r"[a-z]{2}", line, re.I)]
    sample = wordless if 4 * len(wordless) >= len(sample) else sample
    sample = sample[len(sample) // 2 :]
    for candidate in ";\t|":
        having = sum(candidate in line.strip() for line in sample)
        if 2 * having >= len(sample) and not (candidate == "\t" and _commas_separate(sample)):
            return candidate
    if not any("," in line for line in sample):
        return None
    return "," if _commas_separate(sample) or not any(re.search(r"\d +[-+\d]", line) for line in sample) else None


def _commas_separate(lines: list[str]) -> bool:
    """Whether a comma stands where no decimal comma could."""
    return any(re.search(r",\s*[-+\s]|,\d*,|\.\d*,|,\d*\.", line) for line in lines)


def _first_data_row(content: list[Line], separator: str | None) -> int:
    """The first row that is mostly numbers, its columns of words apart. Titles and the header come before it."""
    last = [
        split_cells(line.text, separator) for line in content[max(len(content) // 2, len(content) - TYPICAL_ROWS) :]
    ]
    numeric = {column for cells in last for column, cell in enumerate(cells) if _NUMBER.fullmatch(cell)}
    wordy = {column for cells in last for column, cell in enumerate(cells) if cell} - numeric
    before: list[str] = []
    for first, line in enumerate(content):
        cells = split_cells(line.text, separator)
        if wordy and numeric and len(cells) > max(numeric):
            cells = [cell for column, cell in enumerate(cells) if column not in wordy]
        if _is_data(cells) or re.match(r"\W*[(\[][-+.\d]+[,; ]+[-+.\d]", line.text):
            # A spoilt first row must be reported, not taken for a header. Alone, "Run 7" is a title.
            spoilt = len(before) == len(cells) and all(before) and any(map(_NUMBER.fullmatch, before))
            return first - 1 if spoilt and (separator or first > 1) and not any(map(axis_of, before)) else first
        before = cells
    raise ValueError(f"it holds no row of numbers; line {content[-1].number} is {content[-1].text[:QUOTED]!r}")


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell and not _NOT_AVAILABLE.fullmatch(cell)]
    if any(cells) and not filled:
        return True
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in filled)
    return 2 * numbers > len(filled) or (2 * numbers == len(filled) > 0 and bool(_NUMBER.fullmatch(filled[0])))


def _numbers(rows: list[Line], separator: str | None) -> tuple[Array, list[int], list[Fault]]:
    table = [split_cells(row.text, separator) for row in rows]
    width = max(map(len, table))
    if len(table) > 2 and len(table[0]) == width - 1 and _is_index([cells[0] for cells in table[1:]], table[0]):
        table[0].insert(0, "")  # labels above the columns, and none above the index
    if width * len(table) > SMALL_TABLE + MOST_PADDING * sum(map(len, table)):
        longest = rows[[len(cells) for cells in table].index(width)]
        raise ValueError(f"line {longest.number} has {width} values, far more than the others")
    values = np.full((len(table), width), np.nan)
    marked: dict[str, list[tuple[int, str]]] = {".": [], ",": []}
    faults = []
    filled = []
    wordy = []
    for column in range(width):
        cells = [row[column] if column < len(row) else "" for row in table]
        good = [row for row, cell in enumerate(cells) if _NUMBER.fullmatch(cell)]
        numbers = np.array([_value(cells[row]) for row in good])
        values = values.astype(np.result_type(values, numbers), copy=False)
        values[good, column] = numbers
        bad = sorted(set(range(len(cells))).difference(good))
        gaps = [row for row in bad if column < len(table[row]) and _MISSING.fullmatch(cells[row])]
        others = sorted(set(bad).difference(gaps))
        faults += [Fault(row, column, cells[row], is_gap=True) for row in gaps[:2]]
        faults += [Fault(row, column, cells[row], is_gap=False) for row in others[:2]]
        for mark, seen in marked.items():
            seen += _telling([(rows[row].number, cells[row]) for row in good if mark in cells[row]])
        if any(cells):
            filled.append(column)
        if not good and len(cells) > 1 and not all(map(_MISSING.fullmatch, cells)):
            wordy.append(column)
    _require_one_decimal_mark(_telling(marked["."]), _telling(marked[","]), separator)
    numeric = [column for column in filled if column not in wordy]
    if not numeric:
        raise ValueError(f"it holds no column of numbers; line {rows[0].number} is {rows[0].text[:QUOTED]!r}")
    columns = [column for column in range(numeric[0], numeric[-1] + 1) if column not in wordy]
    return values, columns, sorted(faults)


def _is_index(column: list[str], labels: list[str]) -> bool:
    return len(labels) > 1 and len(set(labels)) == len(labels) and len(set(column)) == len(column)


def _value(cell: str) -> complex:
    parts = _COMPLEX.fullmatch(cell) if cell[-1] in "ijmIJM" else None
    if not parts:
        return _real_value(cell)
    real, sign, size = parts.groups()
    return complex(_real_value(real or "0"), _real_value(sign[-1:] + (size or "1")))


def _real_value(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        text = re.sub(r"(?<=\d)(?=[+-])", "e", cell.lower().replace(",", ".").replace("d", "e"))
        return float({"true": 1, "false": 0}.get(text, text))


def _telling(cells: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """A cell that proves its mark a decimal one, or else one in which it might mark thousands."""
    return next(([found] for found in cells if not _GROUPED.fullmatch(found[1])), sorted(cells)[-1:])


def _require_one_decimal_mark(
    points: list[tuple[int, str]], commas: list[tuple[int, str]], separator: str | None
) -> None:
    if points and commas:
        line, cell = points[0]
        other_line, other = commas[0]
        raise ValueError(
            f"line {line} has {cell!r} and line {other_line} has {other!r}; "
            "use one decimal mark, and none for thousands"
        )
    doubtful = points if separator == ";" and not commas else commas
    for line, cell in doubtful:
        if _GROUPED.fullmatch(cell):
            raise ValueError(
                f"line {line}: {cell!r} may have a decimal mark or a thousands separator; "
                "save it with decimal points, commas between columns and no thousands separators"
            )
