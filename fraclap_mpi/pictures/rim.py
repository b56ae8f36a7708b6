"""Where lines and planes meet the boundary. All that is asked of the domain is which points it contains."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..geometry.region import Region
from .cuts import Line, Plane

MESH = 1000
"""The points a side at which a plane is searched."""
CROSSING_HALVINGS = 16
"""The bisections for a line's crossing. A curve falls steeply there, so that a small error shows."""
OUTLINE_HALVINGS = 6
"""The bisections for a point of an outline, which bring it well within a pixel."""


def crossings(region: Region, line: Line, fractions: Array) -> tuple[Array, Array]:
    """The fractions just inside and just outside each crossing of the boundary between those given."""

    def holds(trials: Array) -> Array:
        return region.holds(line.points(trials))

    inside = holds(fractions)
    before = np.flatnonzero(inside[:-1] != inside[1:])
    return _narrowed(holds, fractions[before], fractions[before + 1], CROSSING_HALVINGS)


def outline(region: Region, plane: Plane) -> Any:
    """The boundary as a Matplotlib path, whose holes run the other way round. None if the plane misses it."""
    from contourpy import contour_generator
    from matplotlib.path import Path

    bounds = region.grid.bounds[plane.axes]
    steps = (bounds[:, 1:] - bounds[:, :1]) / MESH
    origin = bounds[:, :1] - steps / 2

    def contains(places: Array) -> Array:
        return region.contains(plane.points(*(origin + steps * places)))

    across, up = origin + steps * np.arange(MESH + 2)
    inside = region.contains(plane.points(across[:, None], up[None, :]))
    if not inside.any():
        return None
    rings: Any = contour_generator(z=inside.T.astype(float), fill_type="ChunkCombinedCode").filled(0.5, 2)
    (middles,), (codes,) = rings
    within, _ = _narrowed(contains, np.floor(middles.T), np.ceil(middles.T), OUTLINE_HALVINGS)
    return Path((origin + steps * within).T, codes)


def _narrowed(contains: Callable[[Array], Array], first: Array, second: Array, halvings: int) -> tuple[Array, Array]:
    """Bisect between pairs of places on opposite sides of the boundary. Returns the inner and the outer ones."""
    inside = contains(first)
    inner = np.where(inside, first, second)
    outer = np.where(inside, second, first)
    for _ in range(halvings):
        middle = (inner + outer) / 2
        inside = contains(middle)
        inner = np.where(inside, middle, inner)
        outer = np.where(inside, outer, middle)
    return inner, outer
