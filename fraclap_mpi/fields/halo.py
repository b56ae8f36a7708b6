"""A rank's block with a margin of its neighbours' values, flattened, so that a step along an axis is a shift."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..grid import block_shape, widened
from ..parallel.redistribute import halo_exchange
from .space import Space

WIDTH = 2
"""The points in the margin: the furthest that a drift's differences reach."""


class Halo:
    """The layout of such padded arrays for one space. Construction is collective."""

    def __init__(self, space: Space) -> None:
        partition = space.partition
        self.space = space
        self.block = widened(partition.block, WIDTH)
        self._shape = block_shape(self.block)
        self._own = (slice(WIDTH, -WIDTH),) * space.grid.dim
        self._exchange = halo_exchange(partition, WIDTH)
        self.strides = [math.prod(self._shape[axis + 1 :]) for axis in range(len(self._shape))]
        self.inside = self._exchange(space.inside).ravel()

    def padded(self, values: Array | float) -> Array:
        """The padded array of values at the unknowns. It is zero outside the domain. Collective."""
        return self._exchange(self.space.expand(np.broadcast_to(values, self.space.count))).ravel()

    def unknowns(self, padded: Array) -> Array:
        """The entries of a padded array at this rank's unknowns."""
        return self.space.compress(padded.reshape(self._shape)[self._own])

    def shifted(self, padded: Array, axis: int, steps: int) -> Array:
        """The values that many steps further along an axis. Their margin holds nothing of use."""
        return np.roll(padded, -steps * self.strides[axis])
