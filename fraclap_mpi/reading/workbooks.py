"""A sheet of an Excel workbook as text, so that the rules for tables hold for it too."""

from __future__ import annotations

import re
import warnings
from contextlib import closing
from pathlib import Path
from typing import Any

from .binary import damage
from .headings import choose

Rows = list[tuple[Any, ...]]


def sheet_as_text(path: Path, name: str | None, role: str | None) -> tuple[str, str | None]:
    """The sheet that is meant, and what is left of the name, which may be SHEET, COLUMN or SHEET/COLUMN."""
    sheets = _sheets(path, computed=True)
    titles = {title.lower(): title for title in sheets}
    first, _, rest = (name or "").partition("/")
    if first.lower() in titles:
        title = titles[first.lower()]
        name = rest or None
    else:
        filled = [title for title, rows in sheets.items() if any(_is_number(cell) for row in rows for cell in row)]
        filled = filled or list(sheets)[:1]
        title = filled[choose(filled, role, "sheet")]
    rows = sheets[title]
    if any(cell is None for row in rows for cell in row):
        _require_computed(rows, _sheets(path, computed=False)[title])
    width = max((place + 1 for row in rows for place, cell in enumerate(row) if cell is not None), default=0)
    return "\n".join("\t".join(map(_written, (*row, *[None] * width)[:width])) for row in rows), name


def _sheets(path: Path, computed: bool) -> dict[str, Rows]:
    """The cells of every sheet. A formula gives its last value if `computed`, and otherwise its text."""
    try:
        import openpyxl
    except ImportError:
        raise ValueError("an Excel workbook needs openpyxl; install it with: pip install openpyxl") from None
    with damage("an Excel"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which do not matter here
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=computed)) as book:
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some writers state them wrongly
            return {sheet.title: list(sheet.iter_rows(values_only=True)) for sheet in book.worksheets}


def _require_computed(values: Rows, formulas: Rows) -> None:
    for line, rows in enumerate(zip(values, formulas, strict=True), start=1):
        for column, (value, formula) in enumerate(zip(*rows, strict=True), start=1):
            # A formula may give empty text on purpose, to mark a missing value.
            if value is None and formula is not None and '""' not in str(formula):
                raise ValueError(
                    f"line {line}, column {column}: its formula has never been computed; "
                    "open the workbook in a spreadsheet program and save it"
                )


def _is_number(cell: Any) -> bool:
    return isinstance(cell, int | float) or bool(re.fullmatch(r"\s*[-+]?[\d.,]+\s*", str(cell)))


def _written(cell: Any) -> str:
    if cell is None:
        return ""
    text = " ".join(str(cell).split())
    if re.search(r'[,;|"]', text) or (" " in text and not text.startswith(("#", "%"))):
        return '"' + text.replace('"', '""') + '"'
    return text
