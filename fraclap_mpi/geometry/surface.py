"""The inside of a closed surface of triangles.

A point is inside a shell if the line up from it crosses an odd number of the shell's faces. Two
faces compute the edge that they share in the same way, so no line slips between them. The ray
tracers of mesh libraries work in single precision or with tolerances, too coarsely for bisection.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Points
from ..errors import InputError
from ..reading.meshes import read_mesh
from .domains import LANDMARK_OFFSET, Domain, as_bounds

PAIRS = 2**16
"""Pairs of a point and a face that are tested at once."""
SEAM = 1e-6
"""Vertices this close, as a fraction of the surface's size, are one if that is needed to close it."""
LANDMARKS_PER_STEP = 2
"""The most landmarks along a grid step, which bounds the work for a fine mesh."""
CELLS = (128, 1024)
"""The fewest and the most cells along a side of the raster of faces."""
CELLS_PER_FACE = 3
"""The raster's cells along a typical face, so that few faces lie over any one."""
MOST_ENTRIES = 4e6
"""About the most pairs of a cell and a face, which bounds the memory that long, thin faces take."""
OVERLAP = 1e-4
"""The share of a cell by which a face is widened, so that rounding cannot leave it out of one."""
LEAST_RISE = 1e-200
"""An edge that rises less than this in y is level. Dividing by its rise could overflow."""
KEY_BASE = 2**32
"""An edge's key has the numbers of its two vertices as digits in this base."""


class Surface(Domain):
    """The inside of a closed triangle mesh: a file such as STL, a pair `(vertices, faces)`, or a trimesh.

    The faces may point either way. A shell wholly inside another is a cavity; shells that overlap are united.
    """

    def __init__(self, mesh: Any, faces: ArrayLike | None = None) -> None:
        name = "the surface"
        if isinstance(mesh, str | os.PathLike):
            name = f"the surface in {mesh}"
            mesh = read_mesh(Path(mesh).expanduser())
        elif hasattr(mesh, "faces"):
            mesh = mesh.vertices, mesh.faces
        elif faces is not None:
            mesh = mesh, faces
        self.vertices, self.faces = _closed(*_checked(mesh, name), name)
        if np.linalg.matrix_rank(self.vertices - self.vertices[0]) < 3:
            raise InputError(f"the domain is empty: {name} is flat")
        self.bounds = as_bounds(np.array([self.vertices.min(axis=0), self.vertices.max(axis=0)]).T)
        self._shells = _shells(self.faces)
        self._index = _Columns(self.vertices[self.faces], self.bounds)
        self._signs = self._shell_signs()

    def __reduce__(self) -> tuple[Any, ...]:
        return Surface, (self.vertices, self.faces)

    def contains(self, points: Points) -> Array:
        x, y, z = np.broadcast_arrays(*points)
        within = np.ones(x.shape, dtype=bool)
        for coordinate, (lower, upper) in zip(points, self.bounds, strict=True):
            within &= (lower < coordinate) & (coordinate < upper)
        depth = np.zeros(np.count_nonzero(within), dtype=np.int32)
        for point, shell in self._enclosures(x[within], y[within], z[within]):
            if len(self._signs) == 1:
                depth[point] = 1
            else:
                np.add.at(depth, point, self._signs[shell])
        within[within] = depth > 0
        return within

    def describe(self) -> dict[str, Any]:
        return {"type": "surface", "vertices": self.vertices.tolist(), "faces": self.faces.tolist()}

    def landmarks(self, spacing: float) -> Array:
        """Points just either side of the middle of the faces, of which crowded ones are left out."""
        corners = self.vertices[self.faces]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        proper = lengths[:, 0] > 0
        middles = corners[proper].mean(axis=1)
        normals = normals[proper] * (LANDMARK_OFFSET * spacing / lengths[proper])
        kept = np.sort(_distinct_rows(np.floor(LANDMARKS_PER_STEP * middles / spacing))[0])
        return np.vstack([middles[kept] + normals[kept], middles[kept] - normals[kept]]).T

    def _enclosures(self, x: Array, y: Array, z: Array) -> Iterator[tuple[Array, Array]]:
        """Pairs of a point and a shell that it is inside, a batch at a time."""
        count = self._shells.max() + 1
        for point, face in self._index.faces_above(x, y, z):
            pairs, crossings = np.unique(point * count + self._shells[face], return_counts=True)
            yield np.divmod(pairs[crossings % 2 == 1], count)

    def _shell_signs(self) -> Array:
        """1 for a body, and -1 for a cavity: a shell that lies wholly inside an odd number of others."""
        count = self._shells.max() + 1
        if count == 1:
            return np.ones(1, dtype=np.int32)
        vertices, first = np.unique(self.faces, return_index=True)
        probes = np.vstack([self.vertices[vertices], self.vertices[self.faces].mean(axis=1)])
        owners = np.concatenate([self._shells[first // 3], self._shells])
        found = [owners[point] * count + shell for point, shell in self._enclosures(*probes.T)]
        pairs, hits = np.unique(np.concatenate(found), return_counts=True)
        inner, outer = np.divmod(pairs, count)
        wholly = (inner != outer) & (hits == np.bincount(owners)[inner])
        return np.where(np.bincount(inner[wholly], minlength=count) % 2, -1, 1).astype(np.int32)


class _Columns:
    """The faces, sorted into the cells of a raster of x and y that they lie over."""

    def __init__(self, corners: Array, bounds: Array) -> None:
        corners = np.take_along_axis(corners, np.argsort(corners[:, :, 1], axis=1)[:, :, None], axis=1)
        low, middle, high = (np.ascontiguousarray(corners[:, i].T) for i in range(3))
        self._south = low[1]
        self._middle = middle[1]
        self._north = high[1]
        self._top = corners[:, :, 2].max(axis=1)
        # Every edge runs towards larger y. Of a face's two short edges, the northern is numbered one higher.
        self._long = _edges(low, high)
        self._short = np.stack([_edges(low, middle), _edges(middle, high)], axis=-1).reshape(5, -1)

        self._lower = bounds[:2, 0]
        sides = bounds[:2, 1] - bounds[:2, 0]
        reach = (np.ptp(corners[:, :, :2], axis=1) / sides).sum()  # the cells of long, thin faces, for one cell a side
        cells = min(CELLS_PER_FACE * len(corners) ** 0.5, MOST_ENTRIES / reach)
        self._cells = int(np.clip(cells, *CELLS))
        self._scale = self._cells / sides
        cell, face = self._cover(np.flatnonzero(self._south < self._north))
        self._faces = face[np.argsort(cell, kind="stable")]
        self._counts = np.bincount(cell, minlength=self._cells**2)
        self._starts = np.cumsum(self._counts) - self._counts

    def faces_above(self, x: Array, y: Array, z: Array) -> Iterator[tuple[Array, Array]]:
        """Pairs of a point and a face that the line up from it crosses. A point's pairs come in one batch."""
        cells = self._cell(y, 1) * self._cells + self._cell(x, 0)
        counts = self._counts[cells]
        cuts = np.searchsorted(np.cumsum(counts), np.arange(PAIRS, counts.sum(), PAIRS))
        for start, stop in zip([0, *cuts], [*cuts, len(x)], strict=True):
            point, place = _ranges(self._starts[cells[start:stop]], counts[start:stop])
            point = point + start
            face = self._faces[place]
            at = y[point]
            near = np.flatnonzero((z[point] < self._top[face]) & (self._south[face] <= at) & (at < self._north[face]))
            point = point[near]
            face = face[near]
            at = at[near]
            edge = 2 * face + (at >= self._middle[face])
            to_long = _x_at(self._long, face, at) - x[point]
            to_short = _x_at(self._short, edge, at) - x[point]
            over = np.flatnonzero((to_long > 0) != (to_short > 0))
            point = point[over]
            face = face[over]
            edge = edge[over]
            at = at[over]
            share = to_long[over] / (to_long[over] - to_short[over])
            on_long = _z_at(self._long, face, at)
            on_short = _z_at(self._short, edge, at)
            above = on_long + share * (on_short - on_long) > z[point]
            yield point[above], face[above]

    def _cell(self, coordinate: Array, axis: int, margin: float = 0.0) -> Array:
        place = (coordinate - self._lower[axis]) * self._scale[axis] + margin
        return np.clip(place, 0, self._cells - 1).astype(np.intp)

    def _cover(self, faces: Array) -> tuple[Array, Array]:
        """Pairs of a cell and a face that may lie over it, found a row of cells at a time."""
        first = self._cell(self._south[faces], 1)
        last = self._cell(self._north[faces], 1)
        which, row = _ranges(first, last - first + 1)
        face = faces[which]
        south = np.maximum(self._lower[1] + (row - OVERLAP) / self._scale[1], self._south[face])
        north = np.minimum(self._lower[1] + (row + 1 + OVERLAP) / self._scale[1], self._north[face])
        middle = self._middle[face]
        reached = [_x_at(self._long, face, south), _x_at(self._long, face, north)]
        for at in (south, np.clip(middle, south, north), north):
            reached.append(_x_at(self._short, 2 * face + (at >= middle), at))
        first = self._cell(np.min(reached, axis=0), 0, -OVERLAP)
        last = self._cell(np.max(reached, axis=0), 0, OVERLAP)
        which, column = _ranges(first, last - first + 1)
        return row[which] * self._cells + column, face[which]


def _edges(start: Array, end: Array) -> Array:
    """Five rows: the x, y and z of each edge's start, and how its x and z change with y."""
    step = end - start
    rise = np.where(step[1] > LEAST_RISE, step[1], np.inf)
    return np.vstack([start, step[0] / rise, step[2] / rise])


def _x_at(edges: Array, which: Array, y: Array) -> Array:
    return edges[0][which] + (y - edges[1][which]) * edges[3][which]


def _z_at(edges: Array, which: Array, y: Array) -> Array:
    return edges[2][which] + (y - edges[1][which]) * edges[4][which]


def _ranges(starts: Array, counts: Array) -> tuple[Array, Array]:
    """Ranges of integers laid end to end: the number of each one's range, and the integers."""
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (starts - np.cumsum(counts) + counts)[which]


def _distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Where each distinct row first comes, and which of them every row is. `np.unique` is several times slower."""
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    which = np.empty(len(rows), dtype=np.intp)
    which[order] = np.cumsum(new) - 1
    return order[new], which


def _checked(mesh: Any, name: str) -> tuple[Array, Array]:
    try:
        vertices, faces = mesh
        vertices = np.array(vertices, dtype=float)
        faces = np.array(faces)
    except (TypeError, ValueError):
        raise InputError("a surface is a file's name, or a pair of vertices and faces") from None
    if vertices.shape[1:] != (3,) or faces.shape[1:] != (3,) or not len(faces) or faces.dtype.kind not in "iu":
        raise InputError(
            f"{name} needs rows of x, y and z and rows of three whole numbers, "
            f"not shapes {vertices.shape} and {faces.shape} of {faces.dtype}"
        )
    if faces.min() < 0 or faces.max() >= len(vertices):
        raise InputError(f"the faces of {name} must number its vertices from 0 to {len(vertices) - 1}")
    if not np.isfinite(vertices).all():
        raise InputError(f"vertex {np.isfinite(vertices).all(axis=1).argmin() + 1} of {name} is not finite")
    return vertices, faces


def _closed(vertices: Array, faces: Array, name: str) -> tuple[Array, Array]:
    """The mesh with each vertex once. Every edge must belong to an even number of faces."""
    vertices, faces = _merged(vertices, faces, _distinct_rows(vertices)[1])
    loose = _loose_edges(faces)
    if len(loose):
        from scipy.spatial import KDTree

        ends = np.unique(loose)
        close = KDTree(vertices[ends]).query_pairs(SEAM * np.ptp(vertices, axis=0).max(), output_type="ndarray")
        vertices, faces = _merged(vertices, faces, _components(ends[close], len(vertices)))
        loose = _loose_edges(faces)
    if len(loose):
        start, end = (", ".join(f"{x:g}" for x in vertex) for vertex in vertices[loose[0]])
        raise InputError(
            f"{name} is not closed, so it has no inside: {len(loose)} of its edges border a gap or a stray face, "
            f"such as that from ({start}) to ({end})"
        )
    if not len(faces):
        raise InputError(f"the domain is empty: {name} is flat")
    return vertices, faces


def _merged(vertices: Array, faces: Array, groups: Array) -> tuple[Array, Array]:
    """One vertex for each group that is used, and the faces that still have three."""
    corners = groups[faces]
    proper = (corners != np.roll(corners, 1, axis=1)).all(axis=1)
    _, first, numbers = np.unique(corners[proper].ravel(), return_index=True, return_inverse=True)
    return vertices[faces[proper].ravel()[first]], numbers.reshape(-1, 3)


def _edge_keys(faces: Array) -> Array:
    """One number for each of a face's three edges, whichever way it runs."""
    following = np.roll(faces, 1, axis=1)
    return np.minimum(faces, following) * KEY_BASE + np.maximum(faces, following)


def _loose_edges(faces: Array) -> Array:
    keys, counts = np.unique(_edge_keys(faces), return_counts=True)
    return np.transpose(np.divmod(keys[counts % 2 == 1], KEY_BASE))


def _shells(faces: Array) -> Array:
    """The number of each face's shell. Patches that close only with others count as one shell."""
    keys = _edge_keys(faces).ravel()
    order = np.argsort(keys)
    _, starts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    joints = starts[counts == 2]
    patches = _components(np.column_stack([order[joints], order[joints + 1]]) // 3, len(faces))
    crowded = order[np.repeat(counts > 2, counts)]
    if len(crowded):
        rims, uses = np.unique(np.column_stack([patches[crowded // 3], keys[crowded]]), axis=0, return_counts=True)
        patches[np.isin(patches, rims[uses % 2 == 1, 0])] = -1
    return np.unique(patches, return_inverse=True)[1]


def _components(links: Array, count: int) -> Array:
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    graph = coo_matrix((np.ones(len(links)), (links[:, 0], links[:, 1])), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.intp)
