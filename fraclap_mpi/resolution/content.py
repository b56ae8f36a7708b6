"""How fine a function is, as two waves that have the same differences.

A wave of θ radians a step has second differences that are μ = 4 sin²(θ/2) times its size. So the sums of the squares
of u, of its second differences and of its fourth ones, m₀, m₂ and m₄, are shared by

    the bulk wave:     μ² = m₂ / m₀,   which is as large as u;
    the finest wave:   μ² = m₄ / m₂,   whose share of u is m₂ / √(m₀ m₄).

For a sine both are the sine itself. For a front, the second is as short as the front is wide. Extrapolated to the
sixth differences, which pass little but the grid's shortest waves, they give the tail of the spectrum.
Differences that reach across the boundary are left out, since u is not meant to be smooth there.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, along
from ..fields.space import Space
from ..grid import CHUNK, index_mesh
from ..parallel.redistribute import halo_exchange

REACH = 2
"""The points on either side that a fourth difference reads."""
POLE_REACH = 4
"""The steps around a pole within which nothing is judged. A source is spread over two, and the differences add two."""
FEWEST_PLANES = 8
"""The planes that are differenced at once. With fewer, their neighbours would be most of the work."""


class Wave(NamedTuple):
    share: float
    """Its ℓ² norm, relative to the function's."""
    angle: float
    """Its radians a step."""


class Content(NamedTuple):
    """What the differences say of one function."""

    size: float
    """The ℓ² norm to which the shares are relative."""
    bulk: Wave
    finest: Wave
    tail: float
    """The share of the grid's shortest wave that has the same sixth differences."""
    rim: float
    """The part of the squared norm that lies too near the boundary to be differenced."""

    @property
    def breadth(self) -> float:
        """The width of the spectrum: 0 for a sine, and nearly 1 for a kink."""
        return 1 - (self.finest.share / self.bulk.share) ** 2 if self.bulk.share else 0.0


class Differences:
    """The differences of functions on one space. Construction and every method are collective.

    No grid resolves a function at its `poles`, which are points, so it is not judged there.
    """

    def __init__(self, space: Space, poles: Sequence[Sequence[float]] = ()) -> None:
        self._space = space
        self._with_halo = halo_exchange(space.partition, REACH)
        inside = self._with_halo(space.inside)
        masks = [_with_whole_stencil(inside, axis) for axis in range(inside.ndim)]
        self._rim = np.flatnonzero(space.compress(~np.logical_and.reduce(masks)))
        self.rim_points = space.comm.allreduce(len(self._rim)) / space.size
        """The share of the unknowns that lie too near the boundary to be differenced."""
        for pole in poles:
            near = _near(space, pole)
            masks = [mask & ~near for mask in masks]
        self._masks = masks

    def content(self, values: Array, least_size: float = 0.0) -> Content:
        """The content of values at the unknowns. Shares are relative to their norm, or to `least_size` if greater."""
        space = self._space
        _, largest = space.extremes(np.abs(values))
        if not 0 < largest < math.inf:
            return Content(least_size, Wave(0.0, 0.0), Wave(0.0, 0.0), 0.0, 0.0)
        sums = np.append(self._moments(values, largest), _squares(values[self._rim] / largest))
        whole, second, fourth, rim = map(float, space.comm.allreduce(sums))
        norm = largest * math.sqrt(whole)
        size = max(norm, least_size)
        share = norm / size
        bulk = Wave(share, _angle(second / whole))
        finest = bulk
        if fourth * whole > second**2 > 0:
            finest = Wave(share * second / math.sqrt(whole * fourth), _angle(fourth / second))
        tail = finest.share * math.sin(finest.angle / 2) ** 6
        return Content(size, bulk, finest, tail, rim / whole)

    def _moments(self, values: Array, unit: float) -> Array:
        """This rank's part of m₀, m₂ and m₄. A few planes are taken at a time, so that they stay in the cache."""
        padded = self._with_halo(self._space.expand(values))
        padded /= unit
        planes, *others = self._space.inside.shape
        run = max(CHUNK // max(math.prod(others), 1), FEWEST_PLANES)
        moments = np.zeros(3)
        for start in range(0, planes, run):
            slab = padded[start : start + run + 2 * REACH]
            moments[0] += _squares(slab[(slice(REACH, -REACH),) * slab.ndim])
            for axis, mask in enumerate(self._masks):
                judged = mask[start : start + run]
                second = np.diff(_lines(slab, axis), 2, axis)
                moments[1] += _squares(second[along(axis, slice(1, -1))] * judged)
                moments[2] += _squares(np.diff(second, 2, axis) * judged)
        return moments


def _lines(padded: Array, axis: int) -> Array:
    """An array with a halo, without that of the other axes."""
    return padded[tuple(slice(None) if other == axis else slice(REACH, -REACH) for other in range(padded.ndim))]


def _with_whole_stencil(inside: Array, axis: int) -> Array:
    """The points of a block whose neighbours along one axis are all inside. `inside` has a halo."""
    lines = _lines(inside, axis)
    count = lines.shape[axis] - 2 * REACH
    return np.logical_and.reduce([lines[along(axis, slice(shift, shift + count))] for shift in range(2 * REACH + 1)])


def _near(space: Space, pole: Sequence[float]) -> Array:
    """The points of this rank's block that are within reach of a pole."""
    place = space.grid.places(np.reshape(pole, (-1, 1)))[:, 0]
    near = np.ones(space.inside.shape, bool)
    for indices, centre in zip(index_mesh(space.partition.block), place, strict=True):
        near &= np.abs(indices - centre) <= POLE_REACH
    return near


def _squares(values: Array) -> float:
    return float(np.vdot(values, values).real)


def _angle(squared_factor: float) -> float:
    """The θ of the wave whose second differences have so many times its squared norm."""
    return 2 * math.asin(min(squared_factor**0.25 / 2, 1))
