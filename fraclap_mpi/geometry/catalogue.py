"""Shapes from their descriptions: a stored record, or a user's file."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..reading.meshes import is_mesh
from .domains import NAMED, Combination, Domain, LevelSet
from .polygon import Polygon
from .surface import Surface


def shape_in_file(path: Path) -> Domain:
    """A closed surface or a polygon."""
    return Surface(path) if is_mesh(path) else Polygon(path)


def rebuilt(described: Mapping[str, Any]) -> Domain:
    """The inverse of `Domain.describe`."""
    match described:
        case {"type": "polygon", "vertices": vertices}:
            return Polygon(vertices)
        case {"type": "polygons", "pieces": pieces}:
            return Polygon.of_pieces(pieces)
        case {"type": "surface", "vertices": vertices, "faces": faces}:
            return Surface(vertices, faces)
        case {"type": "levelset", "formula": formula, "bounds": bounds}:
            return LevelSet(formula, bounds)
        case {"type": operation, "parts": [first, second]}:
            return Combination(operation, rebuilt(first), rebuilt(second))
        case {"type": name, "bounds": bounds} if name in NAMED:
            return NAMED[name](bounds)
    raise InputError(f"the file's domain is of an unknown kind: {described.get('type')}")
