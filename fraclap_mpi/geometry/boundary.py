"""The distance and normal to the boundary, for any shape, from `contains` alone.

Bisection finds where the boundary crosses each grid line, and again on lines moved slightly
aside, which gives its slope. A grid point then takes the tangent plane at its nearest crossing.
Everything is in grid steps and global indices, so the answer does not depend on the block.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, along
from ..compiled.library import Library, widest
from ..grid import Block, block_shape, relative, widened
from .nearest import Crossings, nearest_crossings
from .region import Region, indices_of

RUN = 2**13
"""The points that are worked on at a time, so that the temporary arrays stay in the cache."""
ASIDE = 2.0**-8
"""The steps by which a grid line is moved aside to find the slope of the boundary."""
STEEPEST = 3.0
"""A grid line that grazes the boundary more than this is dropped; another axis meets it better."""
CROSSING_BISECTIONS = 42
"""The halvings of a step that place a crossing, nearly to the rounding of its coordinates."""
SLOPE_BISECTIONS = 17
"""The halvings that place the crossing on a line moved aside, within the short span that `STEEPEST` allows."""
LEAST_DEPTH_SHARE = 1 / 4
"""A point's least depth over its distance to its crossing, whatever the tangent plane says. So too in `band.c`."""
BLOCK_MARGIN = 5
"""The steps beyond the band's width within which a block looks for crossings, so that it finds what others would."""
GRID_MARGIN = 2
"""The steps past the grid that are kept beyond the band's outer width, which need not be whole."""


@dataclass(frozen=True)
class Band:
    """Grid points near the boundary. Vectors have one row per axis."""

    indices: Array
    inside: Array
    depth: Array
    """The distance to the boundary; negative outside."""
    normal: Array
    """The unit normal, pointing in."""
    anchor: Array
    """A nearby point of the boundary, on its outer side."""

    def select(self, chosen: Array) -> Band:
        return Band(*(np.compress(chosen, values, axis=-1) for values in vars(self).values()))

    def within(self, block: Block) -> tuple[Array, ...]:
        """The points as an index into an array that covers `block`."""
        return tuple(index - part.start for index, part in zip(self.indices, block, strict=True))


@dataclass(frozen=True)
class Survey:
    """A band in a sixth of the memory: its points, as flat indices into `block`, and their nearest crossings."""

    block: Block
    anchors: Array
    normals: Array
    points: Array
    inside: Array
    nearest: Array

    def select(self, chosen: Array | slice) -> Survey:
        return replace(self, points=self.points[chosen], inside=self.inside[chosen], nearest=self.nearest[chosen])

    def chunks(self) -> Iterator[tuple[slice, Band]]:
        """The band, a cache-sized run of points at a time."""
        for start in range(0, len(self.points), RUN):
            run = slice(start, start + RUN)
            yield run, self.select(run).band()

    def band(self) -> Band:
        dim = len(self.block)
        count = len(self.points)
        inside = self.inside
        if widest() or not count:
            indices = np.empty((dim, count), dtype=int)
            depth = np.empty(count)
            normal = np.empty((dim, count))
            anchor = np.empty((dim, count))
            if count:
                crossings = Crossings(self.block, self.anchors, self.normals)
                inputs = (crossings, count, self.points, self.nearest, inside)
                Library(widest()).step("measure_band", *inputs, indices, depth, normal, anchor)()
            return Band(indices, inside, depth, normal, anchor)

        indices = np.array(np.unravel_index(self.points, block_shape(self.block)))
        indices += [[part.start] for part in self.block]
        anchor = self.anchors.take(self.nearest, axis=1)
        normal = self.normals.take(self.nearest, axis=1)

        # Beside a corner the tangent plane misleads; that shows in a crossing far off to one side.
        side = np.where(inside, 1.0, -1.0)
        arm = indices - anchor
        squared = np.einsum("ij,ij->j", arm, arm)
        to_plane = side * np.einsum("ij,ij->j", arm, normal)
        depth = np.maximum(to_plane, np.sqrt(np.maximum(squared - dim, squared * LEAST_DEPTH_SHARE**2)))
        corner = np.flatnonzero((depth > to_plane) & (squared > 1))
        normal[:, corner] = arm[:, corner] * side[corner] / np.sqrt(squared[corner])
        return Band(indices, inside, side * depth, normal, anchor)


def survey(region: Region, block: Block, inward: float, outward: float) -> Survey:
    """The points of a block that lie less than `inward` inside or `outward` outside the boundary."""
    outer = block
    if 0 not in block_shape(block):
        outer = region.clipped(widened(block, int(inward) + BLOCK_MARGIN), int(outward) + GRID_MARGIN)
    mask = region.mask(outer)
    anchors, normals = _crossings(region, mask, outer)
    own = relative(block, outer)
    nearest = nearest_crossings(anchors, normals, mask, outer, inward, outward)[own]
    found = nearest >= 0
    return Survey(block, anchors, normals, np.flatnonzero(found), mask[own][found], nearest[found])


def find_band(region: Region, block: Block, inward: float, outward: float) -> Band:
    """All of a `survey`, measured. The block may reach any distance past the grid."""
    return survey(region, region.clipped(block, int(outward) + GRID_MARGIN), inward, outward).band()


def _crossings(region: Region, mask: Array, block: Block) -> tuple[Array, Array]:
    """Where grid lines leave the domain, and the inward normal there."""
    dim = mask.ndim
    anchors = [np.zeros((dim, 0))]
    normals = [np.zeros((dim, 0))]
    for axis in range(dim):
        before = mask[along(axis, slice(None, -1))]
        changes = before != mask[along(axis, slice(1, None))]
        if not changes.any():
            continue
        outward = np.where(before[changes], 1.0, -1.0)
        anchor = indices_of(changes, block).astype(float)
        anchor[axis] += outward < 0
        anchor[axis] += outward * _bisect(region, anchor, axis, outward, CROSSING_BISECTIONS, usual=1)
        normal = np.empty_like(anchor)
        for other in range(dim):
            normal[other] = -outward if other == axis else _slope(region, anchor, axis, outward, other)
        steady = np.isfinite(normal).all(axis=0)
        anchors.append(anchor[:, steady])
        normals.append((normal / np.linalg.norm(normal, axis=0))[:, steady])
    return np.ascontiguousarray(np.hstack(anchors)), np.ascontiguousarray(np.hstack(normals))


def _slope(region: Region, anchor: Array, axis: int, outward: Array, other: int) -> Array:
    """How fast the crossings move outward as their lines move along `other`; NaN if too fast."""
    slope = np.full(len(outward), np.nan)
    for aside in (ASIDE, -ASIDE):  # the second side serves next to a corner
        open_ = np.flatnonzero(np.isnan(slope))
        if not len(open_):
            break
        span = 2 * STEEPEST * ASIDE * outward[open_]
        start = anchor[:, open_]
        start[other] += aside
        start[axis] -= span / 2
        fraction = _bisect(region, start, axis, span, SLOPE_BISECTIONS, usual=0.5)
        met = (fraction > 2.0**-SLOPE_BISECTIONS) & (fraction < 1)
        slope[open_[met]] = (2 * fraction[met] - 1) * STEEPEST * np.sign(aside)
    return slope


def _bisect(region: Region, start: Array, axis: int, span: Array, steps: int, usual: float) -> Array:
    """The fraction of the way from `start`, inside, to `span` further along `axis`, at which the domain ends.

    Faces along grid lines give the `usual` fraction, and some shapes have a formula. A bracket round that is
    tried first.
    """
    points = region.grid.position(start)
    span = span * region.grid.spacing
    finest = 0.5**steps
    distance = region.domain.distance_out(points, axis, span > 0)
    guess = usual if distance is None else np.rint(distance / np.abs(span) / finest) * finest
    end = np.clip(guess + finest, 2 * finest, 1)
    trial = points.copy()
    trial[axis] = points[axis] + (end - 2 * finest) * span
    bracketed = region.contains(trial)
    if np.any(end < 1):
        trial[axis] = points[axis] + end * span
        bracketed = bracketed & ((end == 1) | ~region.contains(trial))

    fraction = np.where(bracketed, end, 1.0)
    for chosen, first in ((np.flatnonzero(bracketed), steps), (np.flatnonzero(~bracketed), 1)):
        for run in (chosen[i : i + RUN] for i in range(0, len(chosen), RUN)):
            trial = points.take(run, axis=1)
            origin = points[axis, run]
            length = span[run]
            outer = fraction[run]
            for step in 0.5 ** np.arange(first, steps + 1):
                trial[axis] = origin + (outer - step) * length
                outer -= step * ~region.contains(trial)
            fraction[run] = outer
    return fraction
