"""Sending items that belong to grid points to the ranks that hold those points, and answers back."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .partition import Partition


class Route:
    """The way to their ranks for items at `indices`, which have one row per axis.

    An item beyond the grid goes with the nearest point. Items lie along the last axis of an array.
    Construction, `send` and `reply` are collective.
    """

    def __init__(self, partition: Partition, indices: Array) -> None:
        self._comm = partition.private
        places = [
            np.searchsorted(cuts, np.clip(index, 0, n - 1), side="right") - 1
            for cuts, index, n in zip(partition.cuts, indices, partition.shape, strict=True)
        ]
        owners = np.ravel_multi_index(places, partition.process_grid)
        self._order = np.argsort(owners, kind="stable")
        sent = np.bincount(owners, minlength=self._comm.size)
        self._sent = np.cumsum(sent)[:-1]
        self._received = np.cumsum(self._comm.alltoall(sent.tolist()))[:-1]

    def send(self, items: Array) -> Array:
        """The items that belong to this rank."""
        return self._exchange(items[..., self._order], self._sent)

    def reply(self, answers: Array) -> Array:
        """The answer to each item sent, in their first order, given one for each item received."""
        returned = np.empty((*answers.shape[:-1], len(self._order)), answers.dtype)
        returned[..., self._order] = self._exchange(answers, self._received)
        return returned

    def _exchange(self, items: Array, ends: Array) -> Array:
        if self._comm.size == 1:
            return items
        return np.concatenate(self._comm.alltoall(np.split(items, ends, axis=-1)), axis=-1)
