"""A polygon's rings, from rows of x and y, WKT, GeoJSON or an array."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from .archives import coordinate_names, pick, variables
from .binary import Variable, binary_format
from .cells import read_sheet
from .failures import reading
from .gridded import Wanted
from .headings import axis_of, find_axes, find_name, is_ring
from .names import IMAGES, split_name
from .preview import preview
from .rings import as_ring, as_shape, is_simple, load_shapely, nested, piece, split_rings, united
from .tables import Table, interpret
from .text import HEAD, read_text
from .workbooks import sheet_as_text

_WKT = re.compile(
    r"\b(?:(?:MULTI)?(?:POLYGON|LINESTRING|POINT)|LINEARRING|GEOMETRYCOLLECTION)\s*(?:ZM|Z|M)?\s*(?=\([\s(]*[-+.\dA-Z])",
    re.IGNORECASE,
)

CLEARLY_SHORTER = 0.75
"""Blocks are parts of one outline if the edges that join them are below this share of those that would close each."""


def read_outline(path: Path) -> Any:
    """A valid Shapely polygon or multipolygon."""
    file, name = split_name(path)
    with reading(path):
        kind = binary_format(file)
        if kind == "xlsx":
            text, column = sheet_as_text(file, name, "polygon")
            if column:
                raise ValueError(f"it has no sheet called {name!r}")
            return _from_text(text, separator="\t")
        if kind:
            return from_rows(_vertex_array(variables(file, kind), name))
        if file.suffix.lower() in IMAGES:
            raise ValueError("it is an image, which can only be a mask")
        head = read_text(file, HEAD)
        if re.match(r'[\[\s]*\{\s*"', head) or file.suffix.lower() in (".json", ".geojson"):
            return _from_json(read_text(file), name)
        large = None if _WKT.search(head) else preview(file)
        if large and min(large.table.shape) > 3:
            _vertex_columns(large.table)
        text = read_text(file)
        if name:
            raise ValueError("only an array or a GeoJSON feature can be named after a colon")
        return _from_text(text)


def _from_text(text: str, separator: str | None = None) -> Any:
    shapes = _wkt_shapes(text)
    if shapes:
        return as_shape(load_shapely().GeometryCollection(shapes))
    return interpret(read_sheet(text, separator), _from_table)


def from_rows(rows: Array, gaps: list[int] | None = None) -> Any:
    """Rows of x and y. A ring ends at a row of NaN, where it closes, and perhaps before the rows in `gaps`."""
    rings = split_rings(rows, [])
    blocks = split_rings(rows, gaps) if gaps else rings
    if len(blocks) == len(rings) or min(map(len, blocks)) < 3:
        return nested(rings)
    if not all(map(is_simple, rings)):
        return nested(blocks)

    # No ring closes itself, so the blank lines may be stray ones within a ring.
    try:
        apart = nested(blocks)
    except ValueError:
        return nested(rings)
    if load_shapely().get_num_interior_rings(load_shapely().get_parts(apart)).any():
        return apart
    firsts = np.array([block[0] for block in blocks])
    lasts = np.array([block[-1] for block in blocks])
    closing = np.linalg.norm(lasts - firsts, axis=1).sum()
    joining = np.linalg.norm(lasts - np.roll(firsts, -1, axis=0), axis=1).sum()
    if joining < CLEARLY_SHORTER * closing:
        return nested(rings)
    raise ValueError(
        "its blank lines are ambiguous: the blocks may be separate pieces or parts of one outline; "
        "end each piece with its first vertex, or remove the blank lines"
    )


def _from_table(table: Table) -> Any:
    labels = table.column_labels
    if labels is not None and labels[0] != 0:
        raise ValueError(f"line {table.sheet.rows[0].number} is neither a vertex nor a header")
    if table.shape[0] == 2 < table.shape[1] and len(find_axes(table.headings)) < 2:
        rows = table.numbers()
        first_words = [table.sheet.cells(row)[0].lower() for row in (-2, -1)]
        return from_rows((rows[::-1] if first_words == ["y", "x"] else rows).T)
    rows = table.numbers(_vertex_columns(table))
    starts = _ring_starts(table)
    if starts:
        return nested(split_rings(rows, starts))
    return from_rows(rows, table.block_starts)


def _ring_starts(table: Table) -> list[int]:
    """The rows at which a column such as `ring` or `part` changes."""
    starts: set[int] = set()
    for column, heading in enumerate(table.names):
        if is_ring(heading):
            rings = [table.sheet.cells(row)[column] for row in range(len(table.sheet.rows))]
            changes = [row for row in range(1, len(rings)) if rings[row] and rings[row] != rings[row - 1]]
            if np.diff([0, *changes, len(rings)]).min() >= 3:
                starts.update(changes)
    return sorted(starts)


def _vertex_columns(table: Table) -> list[int]:
    table.require_numbers_under(lambda name: axis_of(name) in ("x", "y") and len(find_axes(table.headings)) < 2)
    columns = table.coordinate_columns(2)
    if len(find_axes(table.headings)) < 2 and table.shape[1] != 2:
        flat = table.shape[1] == 3 and len(np.unique(table.numbers([2]))) == 1
        if not flat:
            raise ValueError(
                f"it must have two columns, or columns headed x and y, but has {table.shape[1]}; "
                "with decimal commas, separate the columns by semicolons"
            )
    return columns


def _vertex_array(arrays: dict[str, Variable], name: str | None) -> Array:
    axes = coordinate_names(arrays, next(iter(arrays))) if arrays and not name else []
    if len(axes) > 1:
        x, y = (arrays[axis].whole().squeeze() for axis in axes[:2])
        two_columns = any(len(array.shape) == 2 and min(array.shape) == 2 for array in arrays.values())
        if x.ndim == 1 and x.shape == y.shape and not two_columns:
            return np.column_stack([x, y]).astype(float)
    array = arrays[pick(arrays, Wanted(name, "polygon"))]
    array.require_numbers()
    if len(array.shape) != 2 or 2 not in array.shape:
        raise ValueError(f"it must have two columns, x and y, but has shape {array.shape}")
    rows = array.whole().astype(float)
    return rows if rows.shape[1] == 2 else rows.T


def _wkt_shapes(text: str) -> list[Any]:
    """Every geometry in the text, which may be a column of a table."""
    shapely = load_shapely()
    shapes = []
    end = 0
    if "(" in text:
        text = re.sub(r"^\s*[#%].*", "", text, flags=re.MULTILINE)
    while "(" in text and (found := _WKT.search(text, end)):
        depth = 0
        for bracket in re.compile("[()]").finditer(text, found.end()):
            depth += 1 if bracket[0] == "(" else -1
            end = bracket.end()
            if depth == 0:
                break
        try:
            shapes.append(shapely.from_wkt(text[found.start() : end]))
        except shapely.errors.ShapelyError as error:
            if not shapes and not found[0].isupper() and text[: found.start()].strip() + text[end:].strip():
                return []  # a title, such as "Polygon (6 vertices)"
            raise ValueError(f"its WKT is not valid ({str(error).strip()})") from None
    return shapes


def _from_json(text: str, name: str | None) -> Any:
    documents = []
    rest = text.strip()
    while rest:  # there may be one to a line
        try:
            document, end = json.JSONDecoder().raw_decode(rest)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"it is not valid JSON ({error})") from None
        documents.append(document)
        rest = rest[end:].lstrip()
    try:
        features = [feature for document in documents for feature in _features(document)]
        if name:
            names = [str((one.get("properties") or {}).get("name", one.get("id", ""))) for one in features]
            features = [features[find_name(names, name)]]
        shapes = [shape for feature in features for shape in _geojson_shapes(feature)]
    except (KeyError, TypeError, AttributeError, IndexError):
        raise ValueError("it is neither GeoJSON nor a list of [x, y] vertices") from None
    return united(shapes)


def _features(document: Any) -> list[Any]:
    if isinstance(document, dict):
        return list(document.get("features", [document]))
    if all(isinstance(item, dict) and "type" in item for item in document):
        return list(document)
    return [{"vertices": document}]


def _geojson_shapes(item: Any) -> list[Any]:
    """The areas in a feature or geometry. Points and open lines have none."""
    match item:
        case {"geometry": geometry}:
            return _geojson_shapes(geometry) if geometry else []
        case {"geometries": geometries}:
            return [shape for geometry in geometries for shape in _geojson_shapes(geometry)]
        case {"type": "Polygon", "coordinates": rings}:
            return [piece([as_ring(ring, flatten=True) for ring in rings])] if rings else []
        case {"type": "MultiPolygon", "coordinates": pieces}:
            return [piece([as_ring(ring, flatten=True) for ring in rings]) for rings in pieces]
        case {"type": "LineString", "coordinates": line} if len(line) > 3 and line[0] == line[-1]:
            return [piece([as_ring(line, flatten=True)])]
        case {"type": "Point" | "MultiPoint" | "LineString" | "MultiLineString"}:
            return []
        case {"vertices": [[list(), *_], *_] as rings}:
            return [nested([as_ring(ring) for ring in rings])]
        case {"vertices": [dict(), *_] as vertices}:
            return [piece([as_ring([(vertex["x"], vertex["y"]) for vertex in vertices])])]
        case {"vertices": vertices}:
            return [piece([as_ring(ring) for ring in (vertices, *item.get("holes", ()))])]
    raise KeyError("type")
