"""For each grid point near the boundary, the nearest of the boundary's crossings with grid lines.

Every crossing offers itself to the points along its normal. Where the normals fan out and miss
points, those take over a neighbour's crossing. This is ten times faster than a k-d tree, which
does badly on points that are nearly as far from all of a curved surface.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..compiled.library import Library, Record, members, widest
from ..grid import Block, block_shape

NUMBER_BITS = 32
"""The bits for a crossing's number in a claim, which is one integer with the distance above them."""
UNIT = 2**20
"""A claim's distance counts in steps over this."""
UNCLAIMED = 2**62
"""The claim on a point that no crossing has reached. Any other is less."""
NORMAL_STEP = 0.7
"""The spacing of the offers along a normal. It is under a grid step, so that they skip no layer of points."""
RUN = 2**14
"""The offers that are made at a time, so that the temporary arrays stay in the cache."""


class Crossings(Record):
    """A block and the boundary's crossings, as `compiled/band.c` reads them."""

    _fields_ = members("dim crossings *start *shape *anchors *normals")

    def __init__(self, block: Block, anchors: Array, normals: Array) -> None:
        start = np.array([part.start for part in block])
        shape = np.array(block_shape(block))
        super().__init__(dim=len(block), crossings=anchors.shape[1], start=start, shape=shape)
        self.set(anchors=np.ascontiguousarray(anchors), normals=np.ascontiguousarray(normals))


class _Claims:
    """The best offer that each point of a block has had."""

    def __init__(self, anchors: Array, normals: Array, inside: Array, block: Block, reach: Array) -> None:
        self._anchors = anchors
        self._normals = normals
        self._inside = inside
        self._reach = reach
        self._start = np.array([[part.start] for part in block])
        self._shape = np.array(inside.shape)[:, None]
        self.strides = np.append(np.cumprod(inside.shape[:0:-1], dtype=int)[::-1], 1)
        self.claims = np.full(inside.size, UNCLAIMED)

    def offer_along_normals(self, depths: Array) -> None:
        anchors = self._anchors
        everyone = np.arange(self._anchors.shape[1])
        for rounded in (np.floor, np.ceil):  # the two ends of the crossing's own grid line
            self._offer(rounded(anchors).astype(int), everyone, anchors)
        # Several steps at once where the crossings are few, as in 1D.
        for steps in np.array_split(depths, min(len(depths), 1 + len(depths) * len(everyone) // RUN)):
            points = np.rint(anchors[..., None] + self._normals[..., None] * steps).astype(int)
            places = anchors.repeat(len(steps), axis=1)
            self._offer(points.reshape(len(anchors), -1), everyone.repeat(len(steps)), places)

    def offer_to_neighbours(self, active: Array, ours: Array, step: int) -> Array:
        """Offer crossings one `step` on, and return the takers. A neighbour is at most one step further than we are."""
        flat = active + step
        lacking = self.claims.take(flat, mode="clip") > ours + (UNIT + 1 << NUMBER_BITS)
        lacking &= (flat >= 0) & (flat < len(self.claims))
        points = np.array(np.unravel_index(flat[lacking], self._inside.shape)) + self._start
        crossings = ours[lacking] % 2**NUMBER_BITS
        return self._offer(points, crossings, self._anchors.take(crossings, axis=1))

    def _offer(self, points: Array, crossings: Array, places: Array) -> Array:
        """Give each point its crossing if that is nearer than the one it has. Returns the takers."""
        claims = self.claims
        local = points - self._start
        arm = points - places
        distance = np.sqrt(np.einsum("ij,ij->j", arm, arm))
        flat = np.einsum("i,ij->j", self.strides, local)
        fits = ((local >= 0) & (local < self._shape)).all(axis=0)
        fits &= distance < self._reach.take(self._inside.take(flat, mode="clip"))
        flat = flat[fits]
        claim = (((distance * UNIT).astype(int) << NUMBER_BITS) + crossings)[fits]
        takers = flat[claim < claims[flat]]
        better = claim < claims[flat]
        while better.any():  # of two offers to one point, either may be written
            flat = flat[better]
            claim = claim[better]
            claims[flat] = claim
            better = claim < claims[flat]
        return np.asarray(takers)


class _ClaimsRecord(Record):
    _fields_ = members("*inside *reach *claims")


class _CompiledClaims(_Claims):
    def __init__(self, anchors: Array, normals: Array, inside: Array, block: Block, reach: Array) -> None:
        super().__init__(anchors, normals, inside, block, reach)
        self._library = Library(widest())
        self._records = (
            Crossings(block, anchors, normals),
            _ClaimsRecord(inside=inside, reach=reach, claims=self.claims),
        )

    def offer_along_normals(self, depths: Array) -> None:
        self._library.step("offer_along_normals", *self._records, depths, len(depths))()

    def offer_to_neighbours(self, active: Array, ours: Array, step: int) -> Array:
        takers = np.empty_like(active)
        taken = self._library.step("offer_to_neighbours", *self._records, active, ours, len(active), step, takers)()
        return takers[:taken].copy()


def nearest_crossings(
    anchors: Array, normals: Array, inside: Array, block: Block, inward: float, outward: float
) -> Array:
    """The number of the crossing for each point of the block, or -1 if none is within reach."""
    nearest = np.full(inside.shape, -1, dtype=np.int32)
    if not anchors.size:
        return nearest
    kind = _CompiledClaims if widest() else _Claims
    offers = kind(anchors, normals, inside, block, np.array([outward, inward], dtype=float))
    offers.offer_along_normals(np.arange(-outward, inward, NORMAL_STEP))
    claims = offers.claims
    active = np.flatnonzero(claims < UNCLAIMED)
    while len(active):
        ours = claims[active]
        takers = [offers.offer_to_neighbours(active, ours, step) for step in (*offers.strides, *-offers.strides)]
        active = np.unique(np.concatenate(takers))
    np.copyto(nearest.reshape(-1), claims, casting="unsafe", where=claims < UNCLAIMED)  # the lower 32 bits
    return nearest
