"""Values at points that form no grid, such as the nodes of a mesh. They are linear on Delaunay's triangles."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from .gridded import Gridded

NEIGHBOURS_PER_AXIS = 8
"""A point reaches as far as its nearest neighbours, so many an axis. Random points then leave no gap by chance."""
FLAT = 1e-6
"""Points whose thinnest spread is below this share of their widest lie on a line or a plane."""


class Scattered:
    """As an array, it holds the values on an even grid of about as many points, within their bounding box."""

    def __init__(self, points: Array, values: Array) -> None:
        known = np.isfinite(values)
        self._points, first, which = np.unique(points[known], axis=0, return_index=True, return_inverse=True)
        self._values = values[known][first]
        count, dim = self._points.shape
        if not np.allclose(self._values[which.ravel()], values[known], atol=0):
            raise ValueError("it gives different values for the same point")
        spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
        if count <= dim or spreads[-1] <= FLAT * spreads[0]:
            raise ValueError(f"its points lie on a {'line' if dim == 2 else 'plane'}, so they cover no domain")
        sides = np.ptp(points, axis=0)
        spacing = (sides.prod() / count) ** (1 / dim)
        self.shape = tuple(max(round(side / spacing), 2) for side in sides.tolist())
        ends = zip(points.min(axis=0), points.max(axis=0), self.shape, strict=True)
        self._axes = tuple(np.linspace(lower, upper, n + 2)[1:-1] for lower, upper, n in ends)

    def gridded(self) -> Gridded:
        return Gridded(self, tuple(range(len(self.shape))), self._axes)

    def __getitem__(self, block: Any) -> Array:
        return self.on_mesh([axis[part] for axis, part in zip(self._axes, block, strict=True)])

    def on_mesh(self, axes: Sequence[Array]) -> Array:
        """The values on a mesh. Just beyond the triangles they are the nearest point's, and far from any, NaN."""
        from scipy.interpolate import LinearNDInterpolator  # slow to import
        from scipy.spatial import KDTree

        mesh = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        tree = KDTree(self._points)
        neighbours = min(NEIGHBOURS_PER_AXIS * len(axes), len(self._points) - 1)
        reach = tree.query(self._points, [neighbours + 1])[0][:, 0]
        distance, nearest = tree.query(mesh)
        values = LinearNDInterpolator(self._points, self._values)(mesh)
        values = np.where(np.isnan(values), self._values[nearest], values)
        return np.where(distance <= reach[nearest], values, np.nan)
