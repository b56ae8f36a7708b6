"""The distance and normal to the boundary, for any shape, from `contains` alone.

Bisection finds where the boundary crosses each grid line, and again on lines moved slightly
aside, which gives its slope. A grid point then takes the tangent plane at its nearest crossing.
Everything is in grid steps and global indices, so the answer does not depend on the block.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, along
from ..lattice import Block, block_shape, relative, widened
from .nearest import nearest_crossings
from .region import Region, indices_of

ASIDE = 2.0**-8
STEEPEST = 3.0
"""A grid line that grazes the boundary more than this is dropped; another axis meets it better."""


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


def find_band(region: Region, block: Block, inward: float, outward: float) -> Band:
    """The points of a block that lie less than `inward` inside or `outward` outside the boundary."""
    dim = len(block)
    outer = region.clipped(widened(block, int(inward) + 5), int(outward) + 2) if 0 not in block_shape(block) else block
    mask = region.mask(outer)
    anchors, normals = _crossings(region, mask, outer)
    own = relative(block, outer)
    nearest = nearest_crossings(anchors, normals, mask, outer, inward, outward)[own]
    found = nearest >= 0
    indices, inside, nearest = indices_of(found, block), mask[own][found], nearest[found]
    anchor, normal = anchors.take(nearest, axis=1), normals.take(nearest, axis=1)

    # Beside a corner the tangent plane misleads; that shows in a crossing far off to one side.
    side, arm = np.where(inside, 1.0, -1.0), indices - anchor
    squared, to_plane = np.einsum("ij,ij->j", arm, arm), side * np.einsum("ij,ij->j", arm, normal)
    depth = np.maximum(to_plane, np.sqrt(np.maximum(squared - dim, squared / 16)))
    corner = np.flatnonzero((depth > to_plane) & (squared > 1))
    normal[:, corner] = arm[:, corner] * side[corner] / np.sqrt(squared[corner])
    return Band(indices, inside, side * depth, normal, anchor)


def _crossings(region: Region, mask: Array, block: Block) -> tuple[Array, Array]:
    """Where grid lines leave the domain, and the inward normal there."""
    dim = mask.ndim
    anchors, normals = [np.zeros((dim, 0))], [np.zeros((dim, 0))]
    for axis in range(dim):
        before = mask[along(axis, slice(None, -1))]
        changes = before != mask[along(axis, slice(1, None))]
        if not changes.any():
            continue
        outward = np.where(before[changes], 1.0, -1.0)
        anchor = indices_of(changes, block).astype(float)
        anchor[axis] += outward < 0
        anchor[axis] += outward * _bisect(region, anchor, axis, outward, 42)
        normal = np.empty_like(anchor)
        for other in range(dim):
            normal[other] = -outward if other == axis else _slope(region, anchor, axis, outward, other)
        steady = np.isfinite(normal).all(axis=0)
        anchors.append(anchor[:, steady])
        normals.append((normal / np.linalg.norm(normal, axis=0))[:, steady])
    return np.hstack(anchors), np.hstack(normals)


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
        fraction = _bisect(region, start, axis, span, 17)
        met = (fraction > 2.0**-17) & (fraction < 1)
        slope[open_[met]] = (2 * fraction[met] - 1) * STEEPEST * np.sign(aside)
    return slope


def _bisect(region: Region, start: Array, axis: int, span: Array, steps: int) -> Array:
    """The fraction of the way from `start`, inside, to `span` further along `axis`, at which the domain ends."""
    points = region.lattice.position(start)
    origin, span = points[axis].copy(), span * region.lattice.spacing
    outer = np.ones(len(span))
    for step in 0.5 ** np.arange(1, steps + 1):
        points[axis] = origin + (outer - step) * span
        outer -= step * ~region.contains(points)
    return outer
