"""Polygons, with holes and in several pieces."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Points, dilated
from ..errors import InputError
from ..reading.outlines import read_outline
from ..reading.rings import as_ring, as_shape, load_shapely, piece, rings_of, united
from .domains import LANDMARK_OFFSET, Domain, as_bounds

CELLS = 512
"""The cells along each side of the raster that settles most points without a look at the edges."""
RASTER_POINTS = CELLS**2 // 4
"""The fewest points in one call for which the raster is worth making."""
EDGE_STEP = 0.9
"""The spacing, in cells, of the points that mark the edges in the raster. Under one, it leaves no gap."""
LANDMARKS_PER_STEP = 8
"""The most landmarks along a grid step, which bounds the work for an outline with very many edges."""

# The states of a cell of that raster.
OUTSIDE = 0
INSIDE = 1
UNSURE = 2


class Polygon(Domain):
    """The inside of a list of (x, y) vertices: convex or not, in either direction, closed or not.

    `vertices` may also be the name of a file, or a Shapely geometry; these may have holes and
    several pieces. `holes` are lists of vertices to cut out.
    """

    def __init__(self, vertices: ArrayLike | os.PathLike[str] | Any, holes: Iterable[ArrayLike] | None = None) -> None:
        try:
            shape = _shape_of(vertices)
            cuts = [] if holes is None else [as_ring(hole) for hole in holes]
            if cuts:
                shape = _without(shape, cuts)
        except ValueError as error:
            raise InputError(str(error)) from None
        self._shape = shape
        self.pieces = [rings_of(part) for part in load_shapely().get_parts(shape)]
        """The rings of each piece: its outline, and then its holes."""
        self.vertices = self.pieces[0][0]
        """The outline of the first piece."""
        self.bounds = as_bounds(np.reshape(shape.bounds, (2, 2)).T)

    @classmethod
    def of_pieces(cls, pieces: Sequence[Sequence[ArrayLike]]) -> Polygon:
        """The union of pieces, each a list of its outline and then its holes."""
        return cls(united([piece([as_ring(ring) for ring in rings]) for rings in pieces]))

    def contains(self, points: Points) -> Array:
        x, y = np.broadcast_arrays(*points)
        if x.size < RASTER_POINTS:
            return self._test(x, y)
        state = self._raster[self._cell(points[0], 0), self._cell(points[1], 1)]
        inside = state == INSIDE
        unsure = state == UNSURE
        inside[unsure] = self._test(x[unsure], y[unsure])
        return np.asarray(inside)

    def describe(self) -> dict[str, Any]:
        if len(self.pieces) == len(self.pieces[0]) == 1:
            return {"type": "polygon", "vertices": self.vertices.tolist()}
        return {"type": "polygons", "pieces": [[ring.tolist() for ring in rings] for rings in self.pieces]}

    def landmarks(self, spacing: float) -> Array:
        """Points just either side of the middle of the edges, of which crowded ones are left out."""
        starts = [ring for rings in self.pieces for ring in rings]
        steps = np.vstack([np.roll(ring, -1, axis=0) - ring for ring in starts])
        middles = np.vstack(starts) + steps / 2
        _, kept = np.unique(np.floor(LANDMARKS_PER_STEP * middles / spacing) @ [1, 1j], return_index=True)
        middles = middles[np.sort(kept)]
        sideways = steps[np.sort(kept), ::-1] * [1, -1]
        sideways *= LANDMARK_OFFSET * spacing / np.linalg.norm(sideways, axis=1, keepdims=True)
        return np.vstack([middles + sideways, middles - sideways]).T

    def _test(self, x: Array, y: Array) -> Array:
        shapely = load_shapely()
        shapely.prepare(self._shape)  # an index of the edges, which is built once
        return np.asarray(shapely.contains_xy(self._shape, x, y))

    def _cell(self, coordinate: Array, axis: int) -> Array:
        lower, upper = self.bounds[axis]
        place = np.nan_to_num((coordinate - lower) * (CELLS / (upper - lower)))
        return np.clip(place + 1, 0, CELLS + 1).astype(np.intp)

    @cached_property
    def _raster(self) -> Array:
        """The state of each cell. There is one more beyond the bounds on every side."""
        from scipy.ndimage import label

        shapely = load_shapely()
        lower = self.bounds[:, 0]
        sides = self.bounds[:, 1] - self.bounds[:, 0]
        in_cells = shapely.transform(self._shape.boundary, lambda rows: (rows - lower) * (CELLS / sides) + 1)
        on_edges = shapely.get_coordinates(shapely.segmentize(in_cells, EDGE_STEP)).astype(np.intp)
        near = np.zeros((CELLS + 2, CELLS + 2), dtype=bool)
        near[tuple(on_edges.T)] = True
        # No edge runs through a connected patch of the other cells, so one point speaks for it.
        patches, _ = label(~dilated(near, 1))
        numbers, firsts = np.unique(patches, return_index=True)
        centres = lower + (np.transpose(np.unravel_index(firsts, near.shape)) - 0.5) * (sides / CELLS)
        states = np.where(numbers == 0, UNSURE, np.where(self._test(*centres.T), INSIDE, OUTSIDE))
        return np.asarray(states.astype(np.uint8)[patches])


def _shape_of(given: Any) -> Any:
    if isinstance(given, str | os.PathLike):
        return read_outline(Path(given).expanduser())
    if hasattr(given, "geom_type"):
        return as_shape(given)
    return piece([as_ring(given)])


def _without(shape: Any, holes: list[Array]) -> Any:
    shapely = load_shapely()
    parts = shapely.get_parts(shape)
    pieces = [rings_of(part) for part in parts]
    for hole in holes:
        owner = int(np.argmax(shapely.covers(parts, shapely.multipoints(hole))))
        pieces[owner].append(hole)
    return united([piece(rings) for rings in pieces])
