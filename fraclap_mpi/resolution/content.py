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
from ..grid import CHUNK, Block, block_shape, index_mesh
from ..parallel.redistribute import Redistribution, halo_slabs

REACH = 2
"""The points on either side that a fourth difference reads."""
POLE_REACH = 4
"""The steps around a pole within which nothing is judged. A source is spread over two, and the differences add two."""
MOST_SLABS = 16
"""A large block is differenced in so many slabs, whose arrays then take less memory than one vector."""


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
    rim_points: float
    """The share of the unknowns that lie there."""

    @property
    def crowding(self) -> float:
        """How much u crowds into the rim: 0 if it is no larger there than elsewhere, and 1 if it is all there."""
        if min(self.rim, 1) <= self.rim_points:
            return 0.0
        return min((self.rim - self.rim_points) / (1 - self.rim_points), 1)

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
        self._poles = poles
        chunks = math.ceil(space.grid.size / (space.comm.size * CHUNK))
        self._slabs = halo_slabs(space.partition, REACH, min(chunks, MOST_SLABS))

    def content(self, values: Array, least_size: float = 0.0) -> Content:
        """The content of values at the unknowns. Shares are relative to their norm, or to `least_size` if greater."""
        space = self._space
        parts = (values.real, values.imag) if np.iscomplexobj(values) else (values,)
        unit = max(abs(end) for part in parts for end in space.extremes(part))
        if not 0 < unit < math.inf:
            return Content(least_size, Wave(0.0, 0.0), Wave(0.0, 0.0), 0.0, 0.0, 0.0)
        block = space.expand(values)
        sums = sum(self._sums(slab, block, unit) for slab in self._slabs)
        whole, second, fourth, rim, rim_count = map(float, space.comm.allreduce(sums))
        norm = unit * math.sqrt(whole)
        size = max(norm, least_size)
        share = norm / size
        bulk = Wave(share, _angle(second / whole))
        finest = bulk
        if fourth * whole > second**2 > 0:
            finest = Wave(share * second / math.sqrt(whole * fourth), _angle(fourth / second))
        tail = finest.share * math.sin(finest.angle / 2) ** 6
        return Content(size, bulk, finest, tail, rim / whole, rim_count / space.size)

    def _sums(self, slab: Redistribution, block: Array, unit: float) -> Array:
        """One slab's part of m₀, m₂ and m₄, and of the rim's squares and points."""
        padded = slab(block)
        padded /= unit
        inside = slab(self._space.inside)
        own = (slice(REACH, -REACH),) * padded.ndim
        masks = [_with_whole_stencil(inside, axis) for axis in range(padded.ndim)]
        rim = padded[own][inside[own] & ~np.logical_and.reduce(masks)]
        for pole in self._poles:
            near = _near(self._space, slab.block, pole)[own]
            masks = [mask & ~near for mask in masks]
        second_sum = 0.0
        fourth_sum = 0.0
        for axis, mask in enumerate(masks):
            second = np.diff(_lines(padded, axis), 2, axis)
            second_sum += _squares(second[along(axis, slice(1, -1))] * mask)
            fourth_sum += _squares(np.diff(second, 2, axis) * mask)
        return np.array([_squares(padded[own]), second_sum, fourth_sum, _squares(rim), len(rim)])


def _lines(padded: Array, axis: int) -> Array:
    """An array with a halo, without that of the other axes."""
    return padded[tuple(slice(None) if other == axis else slice(REACH, -REACH) for other in range(padded.ndim))]


def _with_whole_stencil(inside: Array, axis: int) -> Array:
    """The points of a block whose neighbours along one axis are all inside. `inside` has a halo."""
    lines = _lines(inside, axis)
    count = lines.shape[axis] - 2 * REACH
    return np.logical_and.reduce([lines[along(axis, slice(shift, shift + count))] for shift in range(2 * REACH + 1)])


def _near(space: Space, block: Block, pole: Sequence[float]) -> Array:
    """The points of a block that are within reach of a pole."""
    place = space.grid.places(np.reshape(pole, (-1, 1)))[:, 0]
    near = np.ones(block_shape(block), bool)
    for indices, centre in zip(index_mesh(block), place, strict=True):
        near &= np.abs(indices - centre) <= POLE_REACH
    return near


def _squares(values: Array) -> float:
    return float(np.vdot(values, values).real)


def _angle(squared_factor: float) -> float:
    """The θ of the wave whose second differences have so many times its squared norm."""
    return 2 * math.asin(min(squared_factor**0.25 / 2, 1))
