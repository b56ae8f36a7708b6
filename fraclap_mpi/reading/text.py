"""The lines of a text file, in whatever encoding it has."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

import numpy as np

HEAD = 2**20
"""The bytes of a large file that are looked at before the rest."""
LARGE = 4 * HEAD
"""The bytes beyond which a file is worth a look at its head first. Such a file is counted in chunks of this size."""
ENCODING_BYTES = 200
"""The first bytes, whose zeros give away UTF-16 that has no mark."""
LONGEST_CELL = 100
"""The characters within which a cell that has been cut short must begin."""
ROW_TAIL = 4
"""The last characters of a row, among which is a digit. A separator, a quote or a flag may follow it."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TIDY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None}
    | {chr(code + 0xFEE0): chr(code) for code in range(ord("!"), ord("~") + 1)}  # full-width forms
)


def is_large(path: Path) -> bool:
    return path.stat().st_size > LARGE


def read_text(path: Path, limit: int = -1) -> str:
    """The text, or that of the first `limit` bytes."""
    with path.open("rb") as file:
        data = file.read(limit)
    # Only titles can be in a legacy code page, and their letters do not matter.
    text = data.decode(_encoding(data), errors="replace").rstrip("\0")
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")) or "\0" in text:
        raise ValueError("it is not text; save the array as .csv or .npy")
    return text.translate(_TIDY)


def read_head(path: Path) -> str:
    """The start of a large file: whole lines, or whole cells if a line is very long."""
    text = read_text(path, HEAD)
    end = max(text.rfind("\n"), text.rfind("\r"))
    if end > len(text) // 2:
        return text[:end]
    return text[:-LONGEST_CELL] + re.sub(r"[-+.\w]*$", "", text[-LONGEST_CELL:])


def count_rows(path: Path) -> tuple[int, int]:
    """How many lines surely hold numbers, and how many may, found without parsing them."""
    surely = 0
    possibly = 0
    with path.open("rb") as file:
        encoding = _encoding(file.read(ENCODING_BYTES))
    with path.open(encoding="latin-1" if encoding == "utf-8" else encoding, errors="replace") as file:
        while chunk := file.read(LARGE) + file.readline(LARGE):
            codes = np.frombuffer(f"\n{chunk}\n".encode("latin-1", errors="replace"), np.uint8)
            ends = np.flatnonzero(codes == ord("\n"))
            starts = ends[:-1] + 1
            filled = ~np.isin(codes[starts], list(b"\n#%"))
            possibly += int(filled.sum())
            tails = codes[np.maximum(ends[1:, None] - np.arange(1, ROW_TAIL + 1), starts[:, None])]
            numeric = filled & ((tails >= ord("0")) & (tails <= ord("9"))).any(axis=1)
            surely += int(numeric[:-1].sum())  # the last may be only part of a line
    return surely, possibly


def _encoding(data: bytes) -> str:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    head = data[:ENCODING_BYTES]
    if marked or head.count(0) <= len(head) / 3:
        return marked or "utf-8"
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
