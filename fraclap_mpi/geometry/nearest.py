"""For each grid point near the boundary, the nearest of the boundary's crossings with grid lines.

Every crossing offers itself to the points along its normal. Where the normals fan out and miss
points, those take over a neighbour's crossing. This is ten times faster than a k-d tree, which
does badly on points that are nearly as far from all of a curved surface.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..lattice import Block

NUMBER_BITS = 32
UNIT = 2**20
"""A claim is one integer: the distance in 1/UNIT of a step, then the number of the crossing."""
UNCLAIMED = 2**62


def nearest_crossings(
    anchors: Array, normals: Array, inside: Array, block: Block, inward: float, outward: float
) -> Array:
    """The number of the crossing for each point of the block, or -1 if none is within reach."""
    shape = np.array(inside.shape)[:, None]
    start = np.array([part.start for part in block])[:, None]
    strides = np.append(np.cumprod(inside.shape[:0:-1], dtype=int)[::-1], 1)
    claims, reach = np.full(inside.size, UNCLAIMED), np.array([outward, inward])

    def offer(points: Array, crossings: Array, places: Array) -> Array:
        """Give each point its crossing if that is nearer than the one it has. Returns the takers."""
        local, arm = points - start, points - places
        distance = np.sqrt(np.einsum("ij,ij->j", arm, arm))
        flat = np.einsum("i,ij->j", strides, local)
        fits = ((local >= 0) & (local < shape)).all(axis=0)
        fits &= distance < reach.take(inside.take(flat, mode="clip"))
        flat, claim = flat[fits], (((distance * UNIT).astype(int) << NUMBER_BITS) + crossings)[fits]
        takers = flat[claim < claims[flat]]
        while (better := claim < claims[flat]).any():  # of two offers to one point, either may be written
            flat, claim = flat[better], claim[better]
            claims[flat] = claim
        return np.asarray(takers)

    if anchors.size:
        everyone = np.arange(anchors.shape[1])
        for rounded in (np.floor, np.ceil):  # the two ends of the crossing's own grid line
            offer(rounded(anchors).astype(int), everyone, anchors)
        # Several steps at once where the crossings are few, as in 1D.
        depths = np.arange(-outward, inward, 0.7)
        for steps in np.array_split(depths, min(len(depths), 1 + len(depths) * len(everyone) // 2**14)):
            points = np.rint(anchors[..., None] + normals[..., None] * steps).astype(int)
            offer(points.reshape(len(block), -1), everyone.repeat(len(steps)), anchors.repeat(len(steps), axis=1))

    active = np.flatnonzero(claims < UNCLAIMED)
    while len(active):
        # A neighbour's distance should be at most one step more than ours.
        ours, takers = claims[active], []
        ceiling = ours + (UNIT + 1 << NUMBER_BITS)
        for step in (*strides, *-strides):
            lacking = claims.take(active + step, mode="clip") > ceiling
            points = np.array(np.unravel_index((active[lacking] + step) % inside.size, inside.shape)) + start
            crossings = ours[lacking] % 2**NUMBER_BITS
            takers.append(offer(points, crossings, anchors.take(crossings, axis=1)))
        active = np.unique(np.concatenate(takers))
    return np.where(claims < UNCLAIMED, claims % 2**NUMBER_BITS, -1).reshape(inside.shape)
