"""From rings of vertices to a valid Shapely shape, or to a message that says what is wrong with them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError

SAME_VERTEX = 1e-12
"""An edge below this share of the longest joins a vertex to itself, but for rounding."""


def load_shapely() -> Any:
    try:
        import shapely
    except ImportError:
        raise InputError("polygons need Shapely; install it with: pip install 'shapely>=2'") from None
    if not hasattr(shapely, "contains_xy"):
        raise InputError(f"polygons need Shapely 2, not {shapely.__version__}; run: pip install 'shapely>=2'")
    return shapely


def as_ring(vertices: Any, flatten: bool = False) -> Array:
    """Rows of x and y, without repeats. `flatten` drops heights."""
    try:
        corners = np.array(vertices, dtype=float)
    except (TypeError, ValueError):
        raise ValueError("a polygon's vertices must be (x, y) pairs of numbers") from None
    if flatten and corners.ndim == 2:
        corners = corners[:, :2]
    if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 3:
        raise ValueError(f"a polygon needs at least 3 rows of x and y, not an array of shape {corners.shape}")
    if not np.isfinite(corners).all():
        raise ValueError(f"vertex {np.isfinite(corners).all(axis=1).argmin() + 1} of the polygon is not finite")
    step = np.abs(corners - np.roll(corners, -1, axis=0)).max(axis=1)
    corners = corners[step > SAME_VERTEX * step.max()]
    if len(corners) < 3 or np.linalg.matrix_rank(corners - corners[0]) < 2:
        raise ValueError("the domain is empty: the polygon's vertices lie on one line")
    return corners


def split_rings(rows: Array, starts: Sequence[int]) -> list[Array]:
    """Cut rows before `starts`, at rows of NaN, and after each return to a ring's first vertex."""
    blank = np.flatnonzero(np.isnan(rows).all(axis=1)).tolist()
    rings = []
    for block in np.split(rows, sorted({*starts, *blank})):
        block = block[~np.isnan(block).all(axis=1)]
        vertices = [tuple(vertex) for vertex in block.tolist()]
        first = 0
        for place, vertex in enumerate(vertices):
            if place >= first + 3 and vertex == vertices[first] and vertex != vertices[place - 1]:
                rings.append(block[first : place + 1])
                first = place + 1
        # What is left may only repeat the last vertex, or go back to the very first.
        if first < len(block) and (first == 0 or not set(vertices[first:]) <= {vertices[0], vertices[first - 1]}):
            rings.append(block[first:])
    return rings or [rows]


def is_simple(ring: Array) -> bool:
    try:
        return bool(load_shapely().LinearRing(as_ring(ring)).is_simple)
    except ValueError:
        return False


def piece(rings: Sequence[Array]) -> Any:
    """The inside of the first ring, less those of the others."""
    shapely = load_shapely()
    shape = shapely.Polygon(rings[0], rings[1:])
    if shape.is_valid:
        return shape
    outline, *holes = (_filled(ring) for ring in rings)
    for hole in holes:
        if not outline.covers(hole):
            raise ValueError(f"the hole that starts at {_start(hole)} is not inside the polygon's outline")
    return united([outline.difference(shapely.union_all(holes))])  # the holes touch it, or each other


def nested(rings: Sequence[Array]) -> Any:
    """Rings in any order and direction. One inside another is a hole, and one inside that an island."""
    shapely = load_shapely()
    rings = [as_ring(ring) for ring in rings]
    if len(rings) == 1:
        return piece(rings)
    filled = np.array([_filled(ring) for ring in rings])
    tree = shapely.STRtree(filled)
    shapely.prepare(filled)
    meeting = tree.query(filled, predicate="intersects")
    covering = tree.query(filled, predicate="covers")
    within = {(outer, inner) for outer, inner in covering.T.tolist() if outer != inner}
    for one, other in meeting.T.tolist():
        nestings = ((one, other) in within) + ((other, one) in within)
        if one < other and (nestings == 2 or (nestings == 0 and filled[one].overlaps(filled[other]))):
            raise ValueError(
                f"the rings that start at {_start(filled[one])} and {_start(filled[other])} cross or coincide, "
                "so neither is a hole in the other nor a separate piece"
            )
    depth = np.bincount(np.array([inner for _, inner in within], dtype=int), minlength=len(rings))
    pieces = {outer: [rings[outer]] for outer in range(len(rings)) if depth[outer] % 2 == 0}
    for outer, inner in sorted(within):
        if outer in pieces and depth[inner] == depth[outer] + 1:
            pieces[outer].append(rings[inner])
    return united([piece(own) for own in pieces.values()])


def united(shapes: Sequence[Any]) -> Any:
    """The union of valid shapes. Where they lie apart, their vertices stay as they are."""
    shapely = load_shapely()
    parts = [part for part in shapely.get_parts(list(shapes)) if not part.is_empty] if shapes else []
    if not parts:
        raise ValueError("the domain is empty: there is no polygon with an inside")
    if len(parts) == 1:
        return parts[0]
    together = shapely.MultiPolygon(parts)
    return together if together.is_valid else shapely.union_all(parts)


def as_shape(geometry: Any) -> Any:
    """The areas of any Shapely geometry, checked. Closed lines count as rings."""
    shapely = load_shapely()
    parts = [geometry]
    while any(hasattr(part, "geoms") for part in parts):
        parts = list(shapely.get_parts(parts))
    parts = [part for part in parts if not part.is_empty]
    areas = [part for part in parts if part.geom_type == "Polygon"]
    lines = [part for part in parts if part.geom_type in ("LineString", "LinearRing") and part.is_closed]
    if lines and not areas:
        return nested([shapely.get_coordinates(line) for line in lines])
    return united([piece([as_ring(ring) for ring in rings_of(area)]) for area in areas])


def rings_of(polygon: Any) -> list[Array]:
    """The outline and then the holes, each without its closing vertex."""
    shapely = load_shapely()
    return [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(polygon)]


def _filled(ring: Array) -> Any:
    shapely = load_shapely()
    shape = shapely.Polygon(ring)
    if not shape.is_valid:
        place = re.search(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(shape))
        where = f" at ({float(place[1]):g}, {float(place[2]):g})" if place else ""
        raise ValueError(f"the polygon crosses or touches itself{where}")
    return shape


def _start(shape: Any) -> str:
    x, y = shape.exterior.coords[0]
    return f"({x:g}, {y:g})"
