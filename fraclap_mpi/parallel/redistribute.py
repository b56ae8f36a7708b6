"""Moving an array from one set of index boxes to another: halos, crops, slabs and gathers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..grid import Block, block_shape
from .partition import Partition, as_block
from .runtime import MPI, Comm

LARGEST_MESSAGE = 2**27
"""Entries in one message. MPI counts are 32-bit."""


class Redistribution:
    """A plan by which each rank gets its box of `want` from the ranks that `have` it.

    Both hold a (start, stop) per rank and axis. The source array covers `have`, or `within` if
    that is given.
    """

    def __init__(self, comm: Comm, have: Array, want: Array, within: Array | None = None) -> None:
        self._comm = comm
        me = comm.rank
        self.block = as_block(want[me])
        """What this rank gets."""
        self.shape = block_shape(self.block)
        self._sends = _overlaps(have[me], want, have[me] if within is None else within[me])
        self._receives = _overlaps(want[me], have, want[me])

    def __call__(self, source: Array) -> Array:
        """A new array, which is zero where no rank has a value. Collective."""
        target = np.zeros(self.shape, dtype=source.dtype)
        me = self._comm.rank
        if me in self._sends:
            target[self._receives[me]] = source[self._sends[me]]
        self.fill(source, target)
        return target

    def fill(self, source: Array, target: Array) -> None:
        """Write the other ranks' values into `target`, which may be `source`. Collective."""
        comm = self._comm
        if comm.size == 1:
            return
        outgoing = {p: np.ascontiguousarray(source[part]) for p, part in self._sends.items() if p != comm.rank}
        incoming = {
            p: np.empty(block_shape(part), source.dtype) for p, part in self._receives.items() if p != comm.rank
        }
        requests = [comm.Irecv(message, p) for p, buffer in incoming.items() for message in _messages(buffer)]
        requests += [comm.Isend(message, p) for p, buffer in outgoing.items() for message in _messages(buffer)]
        MPI.Request.Waitall(requests)
        for p, buffer in incoming.items():
            target[self._receives[p]] = buffer


def halo_exchange(partition: Partition, width: int, wanted_by: Sequence[bool] | None = None) -> Redistribution:
    """The plan that gives each rank its block with `width` more points on every side, zero beyond the grid's ends.

    A rank that is false in `wanted_by` gets an empty array.
    """
    boxes = _widened(partition.boxes, width)
    if wanted_by is not None:
        boxes *= np.array(wanted_by)[:, None, None]
    return Redistribution(partition.private, partition.boxes, boxes)


def halo_slabs(partition: Partition, width: int, count: int) -> list[Redistribution]:
    """Plans like `halo_exchange`, for so many slabs of each block along the first axis. One may be its halo alone."""
    starts, stops = partition.boxes[:, 0].T
    plans = []
    for number in range(count):
        slabs = partition.boxes.copy()
        slabs[:, 0, 0] = starts + (stops - starts) * number // count
        slabs[:, 0, 1] = starts + (stops - starts) * (number + 1) // count
        plans.append(Redistribution(partition.private, partition.boxes, _widened(slabs, width)))
    return plans


def halo_refresh(comm: Comm, boxes: Array, width: int, wanted_by: Array) -> Redistribution:
    """The plan whose `fill` renews the halo of arrays that already have one, on the ranks that want it."""
    padded = _widened(boxes, width)
    return Redistribution(comm, boxes, padded * wanted_by[:, None, None], within=padded)


def _widened(boxes: Array, width: int) -> Array:
    return np.asarray(boxes + np.array([-width, width]))


def _overlaps(box: Array, others: Array, frame: Array) -> dict[int, Block]:
    """Where `box` meets each of the `others`, as indices into an array that covers `frame`."""
    common = np.stack([np.maximum(box[:, 0], others[..., 0]), np.minimum(box[:, 1], others[..., 1])], axis=-1)
    meeting = np.flatnonzero((common[..., 0] < common[..., 1]).all(axis=1))
    return {int(rank): as_block(common[rank] - frame[:, :1]) for rank in meeting}


def _messages(buffer: Array) -> list[Array]:
    flat = buffer.reshape(-1)
    return [flat[start : start + LARGEST_MESSAGE] for start in range(0, len(flat), LARGEST_MESSAGE)]
