"""The distance from any point of the domain to a nearby boundary, in grid steps.

The band gives a direction, and bisection along it the distance d. That has a crease on the diagonal
of a convex corner, where solutions have none. So rays along the tangents, of lengths ℓ, round it off:

    rounded = (d^-2 + Σ ℓ^-2)^(-1/2).
"""

from __future__ import annotations

import itertools

import numpy as np

from ..arrays import Array
from ..grid import Block, block_shape
from .boundary import Band, find_band
from .region import Region

SIDEWAYS = 7.0
"""The length at which a tangent ray has faded out."""
BISECTIONS = 22
"""The halvings that find where a ray leaves the domain, to 2e-7 of its length."""
LEAST_DEPTH = 1e-100
"""The stand-in for a depth of zero, whose inverse square must be finite."""


class Distance:
    """The distance for the points in the cells of `block` that lie less than `reach` from the boundary.

    Points are fractional grid indices, one row per axis.
    """

    def __init__(self, region: Region, block: Block, reach: float) -> None:
        self._region = region
        self._band = find_band(region, block, reach, 2.0)
        self._start = np.array([part.start for part in block])[:, None]
        self._number = np.full(block_shape(block), -1, dtype=np.int32)
        self._number[self._band.within(block)] = np.arange(len(self._band.depth))

    def measure(self, points: Array) -> tuple[Array, Band]:
        """Which of the points are within reach, and those as a band."""
        nearest, length = self._nearest_anchors(points)
        found = nearest >= 0
        points = points[:, found]
        nearest = nearest[found]
        length = length[found]
        normal = self._band.normal[:, nearest]
        depth = self._ray(points, -normal, length)
        return found, Band(points, np.ones(len(depth), dtype=bool), depth, normal, self._band.anchor[:, nearest])

    def rounded(self, band: Band) -> Array:
        """The depth of measured points, without its creases."""
        total = np.maximum(band.depth, LEAST_DEPTH) ** -2
        for tangent in tangents(band.normal):
            for direction in (tangent, -tangent):
                length = self._ray(band.indices, direction, np.full(len(total), SIDEWAYS))
                total += ((1 - (length / SIDEWAYS) ** 4) / length) ** 2
        return total**-0.5

    def _nearest_anchors(self, points: Array) -> tuple[Array, Array]:
        """Among the corners of each point's cell, the band's entry whose anchor is nearest, and how near."""
        cells = np.floor(points).astype(int) - self._start
        last = np.array(self._number.shape)[:, None] - 1
        nearest = np.full(points.shape[1], -1)
        length = np.full(points.shape[1], np.inf)
        if not len(self._band.depth):
            return nearest, length
        for corner in itertools.product((0, 1), repeat=len(points)):
            number = self._number[tuple(np.clip(cells + np.array(corner)[:, None], 0, last))]
            trial = np.linalg.norm(points - self._band.anchor[:, number], axis=0)
            better = (number >= 0) & (trial < length)
            nearest[better] = number[better]
            length[better] = trial[better]
        return nearest, length

    def _ray(self, points: Array, direction: Array, length: Array) -> Array:
        """How far each ray runs in the domain; its whole `length` if it ends inside."""
        region = self._region
        travelled = length.copy()
        start = region.grid.position(points)
        span = direction * (length * region.grid.spacing)
        leaving = np.flatnonzero(~region.contains(start + span))
        if len(leaving):
            start = start[:, leaving]
            span = span[:, leaving]
            outer = np.ones(len(leaving))
            for step in 0.5 ** np.arange(1, BISECTIONS + 1):
                outer -= step * ~region.contains(start + (outer - step) * span)
            travelled[leaving] *= outer
        return travelled


def tangents(normal: Array) -> list[Array]:
    """Unit vectors at right angles to the normals and to one another."""
    if len(normal) == 1:
        return []
    if len(normal) == 2:
        return [np.array([-normal[1], normal[0]])]
    first = np.cross(normal, np.eye(3)[:, np.abs(normal).argmin(axis=0)], axis=0)
    first /= np.linalg.norm(first, axis=0)
    return [first, np.cross(normal, first, axis=0)]
