"""Simple polygons, by the even-odd rule."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Points
from ..errors import InputError
from ..reading.datafiles import read_vertices
from .domains import Domain, as_bounds


class Polygon(Domain):
    """The inside of a list of (x, y) vertices: convex or not, in either direction, closed or not."""

    def __init__(self, vertices: ArrayLike | os.PathLike[str]) -> None:
        if isinstance(vertices, str | os.PathLike):
            vertices = read_vertices(Path(vertices).expanduser())
        try:
            corners = np.array(vertices, dtype=float)
        except (TypeError, ValueError):
            raise InputError("a polygon's vertices must be (x, y) pairs of numbers") from None
        if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 3:
            raise InputError(f"a polygon needs at least 3 rows of x and y, not an array of shape {corners.shape}")
        if not np.isfinite(corners).all():
            raise InputError(f"vertex {np.isfinite(corners).all(axis=1).argmin() + 1} of the polygon is not finite")
        step = np.abs(corners - np.roll(corners, -1, axis=0)).max(axis=1)
        self.vertices = corners[step > 1e-12 * step.max()]
        if len(self.vertices) < 3 or np.linalg.matrix_rank(self.vertices - self.vertices[0]) < 2:
            raise InputError("the domain is empty: the polygon's vertices lie on one line")
        self.bounds = as_bounds(np.array([self.vertices.min(axis=0), self.vertices.max(axis=0)]).T)
        self._ends = np.roll(self.vertices, -1, axis=0)
        self._refuse_crossings()

    def contains(self, points: Points) -> Array:
        # With the points sorted by height, each edge need look only at those beside it.
        shape = np.broadcast_shapes(points[0].shape, points[1].shape)
        x, y = (np.broadcast_to(coordinate, shape).T.ravel() for coordinate in points)
        order = np.argsort(y, kind="stable")
        x, y = x[order], y[order]
        odd = np.zeros(len(x), dtype=bool)
        spans = np.sort(np.searchsorted(y, [self.vertices[:, 1], self._ends[:, 1]]), axis=0).T
        for edge in np.flatnonzero(spans[:, 0] < spans[:, 1]):
            (x0, y0), (x1, y1), beside = self.vertices[edge], self._ends[edge], slice(*spans[edge])
            odd[beside] ^= x[beside] < x0 + (y[beside] - y0) * ((x1 - x0) / (y1 - y0))
        inside = np.empty_like(odd)
        inside[order] = odd
        return inside.reshape(shape[::-1]).T

    def describe(self) -> dict[str, Any]:
        return {"type": "polygon", "vertices": self.vertices.tolist()}

    def landmarks(self, spacing: float) -> Array:
        """Points just either side of the middle of every edge."""
        sideways = (self._ends - self.vertices)[:, ::-1] * [1, -1]
        sideways *= 1e-6 * spacing / np.linalg.norm(sideways, axis=1, keepdims=True)
        middles = (self.vertices + self._ends) / 2
        return np.vstack([middles + sideways, middles - sideways]).T

    def _refuse_crossings(self) -> None:
        starts, ends = self.vertices, self._ends
        low, high = np.minimum(starts, ends), np.maximum(starts, ends)
        count = len(starts)
        order = np.argsort(low[:, 0])
        reach = np.searchsorted(low[order, 0], high[order, 0], side="right")
        for place, edge in enumerate(order):
            others = order[place + 1 : reach[place]]
            apart = ~np.isin((others - edge) % count, (1, count - 1))
            others = others[apart & (low[others, 1] <= high[edge, 1]) & (high[others, 1] >= low[edge, 1])]
            if not len(others):
                continue
            a, b, c, d = starts[edge], ends[edge], starts[others], ends[others]
            meets = (_side(a, b, c) * _side(a, b, d) <= 0) & (_side(c, d, a) * _side(c, d, b) <= 0)
            if meets.any():
                other = meets.argmax()
                raise InputError(
                    f"the polygon crosses or touches itself: the edge {_edge(a, b)} meets the edge "
                    f"{_edge(c[other], d[other])}"
                )


def _side(start: Array, end: Array, point: Array) -> Array:
    edge, arm = end - start, point - start
    return np.asarray(np.sign(edge[..., 0] * arm[..., 1] - edge[..., 1] * arm[..., 0]))


def _edge(start: Array, end: Array) -> str:
    return f"from ({start[0]:g}, {start[1]:g}) to ({end[0]:g}, {end[1]:g})"
