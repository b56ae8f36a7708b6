"""Text whose header places its values: ESRI's ASCII grid, and COMSOL's grid format."""

from __future__ import annotations

import math
import re

import numpy as np

from ..arrays import Array
from ..expressions.function import AXES
from .cells import numbers_in
from .gridded import Gridded, Wanted
from .headings import choose, find_name

_ESRI_ENTRY = re.compile(
    r"^[ \t\"]*(ncols|nrows|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata(?:_value)?)\b(.*)", re.I | re.M
)
_COMSOL_SECTION = re.compile(r"^[ \t\"]*%[ \t]*(grid|data)[ \t,;\"]*$", re.I | re.M)
_COMMENT = re.compile(r"^[ \t\"]*[%#](.*)", re.M)

ESRI_NO_DATA = -9999
"""The mark of a missing value, unless the header names another."""


def is_raster(head: str) -> bool:
    """Whether a text that starts so is in one of these formats."""
    head = _with_plain_line_ends(head)
    return _is_esri(head) or _is_comsol(head)


def gridded_raster(text: str, wanted: Wanted) -> Gridded:
    text = _with_plain_line_ends(text)
    return _esri(text, wanted) if _is_esri(text) else _comsol(text, wanted)


def _with_plain_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _is_esri(text: str) -> bool:
    keys = {key.lower()[:3] for key, _ in _ESRI_ENTRY.findall(text)}
    return "nco" in keys and bool(keys & {"xll", "yll"})


def _is_comsol(text: str) -> bool:
    """Whether a line or more of numbers stand under `% Grid`, the first section."""
    section = _COMSOL_SECTION.search(text)
    if not section or section[1].lower() != "grid":
        return False
    axes = _COMSOL_SECTION.split(text[section.end() :], maxsplit=1)[0]
    return 0 < len(_rows(axes)) <= len(AXES)


def _rows(text: str) -> list[str]:
    return [line for line in _COMMENT.sub("", text).split("\n") if line.strip(' \t,;"')]


def _esri(text: str, wanted: Wanted) -> Gridded:
    """The rows run from the north. The header places the corner or the centre of the south-western cell."""
    if wanted.name:
        raise ValueError("an ESRI grid holds one array, which has no name")
    entries = list(_ESRI_ENTRY.finditer(text))
    header = {entry[1].lower().replace("centre", "center"): _esri_number(entry) for entry in entries}
    try:
        sizes = [int(header["ncols"]), int(header["nrows"])]
        steps = [header[f"d{axis}"] if f"d{axis}" in header else header["cellsize"] for axis in "xy"]
        firsts = [
            header[f"{axis}llcenter"] if f"{axis}llcenter" in header else header[f"{axis}llcorner"] + step / 2
            for axis, step in zip("xy", steps, strict=True)
        ]
    except KeyError as error:
        raise ValueError(f"its ESRI header lacks {error.args[0]}") from None
    if not min(*sizes, *steps) > 0:
        raise ValueError("its ESRI header must have a positive ncols, nrows and cellsize")

    values = _block(_rows(text[entries[-1].end() :]), sizes)
    no_data = header.get("nodata_value", header.get("nodata", ESRI_NO_DATA))
    # The header and the cells may spell a large mark in different precisions.
    absent = np.isnan(values) | np.isclose(values, no_data, rtol=np.finfo(np.float32).resolution, atol=0)
    x, y = (first + step * np.arange(n) for first, step, n in zip(firsts, steps, sizes, strict=True))
    return Gridded(np.where(absent, wanted.missing, values), (1, 0), (x, y[::-1]))


def _esri_number(entry: re.Match[str]) -> float:
    text = entry[2].strip(' \t,;:="').replace(",", ".")
    try:
        number = float(text)
    except ValueError:
        raise ValueError(f"its ESRI header has {text!r} for {entry[1]}, which is not a number") from None
    if not math.isfinite(number) and not entry[1].lower().startswith("nodata"):
        raise ValueError(f"its ESRI header has {text!r} for {entry[1]}, which is not finite")
    return number


def _comsol(text: str, wanted: Wanted) -> Gridded:
    """A line of coordinates for each axis, and then each expression's values, with x running fastest."""
    _, _, grid, *sections = _COMSOL_SECTION.split(text)
    axes = [numbers_in([line]) for line in _rows(grid)]
    for axis, name in zip(axes, AXES, strict=False):
        if np.iscomplexobj(axis) or not np.isfinite(axis).all() or len(np.unique(axis)) < len(axis):
            raise ValueError(f"its {name} coordinates are not all different real numbers")
    bodies = sections[1::2]
    titles = [_COMMENT.search(body) for body in bodies]
    names = [title[1].strip(' \t,;"') if title else str(place + 1) for place, title in enumerate(titles)]
    chosen = find_name(names, wanted.name) if wanted.name else choose(names, wanted.role, "array", wanted.component)
    values = _block(_rows(bodies[chosen]), [len(axis) for axis in axes])
    return Gridded(np.where(np.isnan(values), wanted.missing, values), tuple(range(len(axes)))[::-1], tuple(axes))


def _block(rows: list[str], sizes: list[int]) -> Array:
    """The values of a grid of these sizes along x, y and z, indexed in the opposite order. Lines may break anywhere."""
    values = numbers_in(rows)
    if len(values) != math.prod(sizes):
        raise ValueError(f"its header announces {' x '.join(map(str, sizes))} values, but it has {len(values)}")
    return values.reshape(sizes[::-1])
