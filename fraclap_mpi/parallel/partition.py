"""The partition: a grid split over the ranks of a communicator, as mpi4py-fft pencils.

The last axis is whole on every rank. The one before it is split first, into slabs, and in 3D the
first axis is split too once the slabs run out. A 1D grid lives on rank 0.
"""

from __future__ import annotations

import atexit
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py_fft.pencil import Pencil, Subcomm

from ..arrays import Array
from ..errors import InputError, require_count
from ..grid import Block, Grid, block_shape
from ..kernel.padding import half_lengths
from .runtime import MPI, Comm

PENCIL_COST = 1.3
"""The modelled cost of an application on pencils, with their second exchange, relative to slabs."""
PEER_COST = 200
"""The modelled cost of the messages to one more rank, in grid points."""


def choose_process_grid(shape: Sequence[int], ranks: int) -> tuple[int, ...]:
    """The number of ranks along each axis that gives the busiest rank the least work."""
    if len(shape) < 3:
        return (ranks, 1)[: len(shape)]

    modes = half_lengths(shape)[2] + 1

    def cost(rows: int) -> float:
        columns = ranks // rows
        lines = math.ceil(shape[0] / rows) * math.ceil(shape[1] / columns) / (shape[0] * shape[1])
        share = max(lines, math.ceil(modes / columns) / modes / rows)
        return share * math.prod(shape) * (PENCIL_COST if rows > 1 else 1) + PEER_COST * (rows + columns)

    rows = min((rows for rows in range(1, ranks + 1) if ranks % rows == 0), key=cost)
    return rows, ranks // rows, 1


def cuts(length: int, comm: Comm) -> Array:
    """Where an axis is cut: rank p holds cuts[p]:cuts[p + 1], which may be nothing. Collective."""
    pencil = Pencil([comm], (max(length, comm.size), 1))
    return np.minimum([*comm.allgather(pencil.substart[0]), length], length)


@dataclass
class _Communicators:
    """What the partitions on one communicator share. It is freed with that communicator."""

    private: Comm
    node: Comm
    axes: dict[tuple[int, ...], Subcomm]

    @staticmethod
    def free(_comm: MPI.Comm, _key: int, cached: _Communicators) -> None:
        for axes in cached.axes.values():
            axes.destroy()
        cached.node.Free()
        cached.private.Free()


_KEY = MPI.Comm.Create_keyval(delete_fn=_Communicators.free)


@atexit.register
def _free_before_exit() -> None:
    """MPI_Finalize would otherwise call back into an interpreter that has gone."""
    if MPI.Is_finalized():
        return
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        if comm.Get_attr(_KEY) is not None:
            comm.Delete_attr(_KEY)


def _communicators(comm: Comm) -> _Communicators:
    cached = comm.Get_attr(_KEY)
    if not isinstance(cached, _Communicators):
        private = comm.Split(0, comm.rank)  # unlike Dup, this drops any topology
        cached = _Communicators(private, private.Split_type(MPI.COMM_TYPE_SHARED), {})  # type: ignore[arg-type]
        comm.Set_attr(_KEY, cached)
    return cached


def node_of(comm: Comm) -> Comm:
    """The ranks of `comm` that share this one's memory. Collective."""
    return _communicators(comm).node


class Partition:
    """Who holds which block of an array of `shape`. Construction is collective.

    `boxes[p, axis]` is rank p's (start, stop), and `block` is this rank's box as slices.
    """

    def __init__(self, shape: Sequence[int], comm: Comm, process_grid: Sequence[int] | None = None) -> None:
        self.shape = tuple(shape)
        self.comm = comm
        self.process_grid = self._checked(process_grid or choose_process_grid(shape, comm.size))
        shared = _communicators(comm)
        if self.process_grid not in shared.axes:
            shared.axes[self.process_grid] = Subcomm(shared.private, self.process_grid, reorder=False)
        self.private = shared.private
        self.axis_comms: tuple[Comm, ...] = tuple(shared.axes[self.process_grid])
        self.cuts = [cuts(n, axis) for n, axis in zip(self.shape, self.axis_comms, strict=True)]
        if len(self.shape) == 1:
            self.cuts[0][1:] = self.shape[0]
        self.boxes = np.array(list(itertools.product(*(itertools.pairwise(axis) for axis in self.cuts))))
        self.block = as_block(self.boxes[comm.rank])
        self.local_shape = block_shape(self.block)

    def _checked(self, process_grid: Sequence[int]) -> tuple[int, ...]:
        dim = len(self.shape)
        for ranks in process_grid:
            require_count("each entry of the process grid", ranks)
        full = (*map(int, process_grid), *[1] * (dim - len(process_grid)))
        if len(full) > dim or (dim > 1 and full[-1] > 1) or math.prod(full) != self.comm.size:
            raise InputError(
                f"the process grid {' x '.join(map(str, process_grid))} does not fit: give the ranks along "
                f"{'x and y' if dim == 3 else 'x'}, with product {self.comm.size}"
            )
        return full

    def resized(self, shape: Sequence[int]) -> Partition:
        """The partition of another array on the same process grid. Collective."""
        return Partition(shape, self.comm, self.process_grid)

    def slabs(self, axis: int) -> Array:
        """The boxes of the same array when only `axis` is split. Collective."""
        boxes = np.tile([(0, n) for n in self.shape], (self.comm.size, 1, 1))
        boxes[:, axis] = list(itertools.pairwise(cuts(self.shape[axis], self.private)))
        return boxes

    def on_root(self, box: Sequence[tuple[int, int]] | None = None, root: int = 0) -> Array:
        """The boxes of an array, or of a part of it, that one rank holds alone."""
        boxes = np.zeros_like(self.boxes)
        boxes[root] = box or [(0, n) for n in self.shape]
        return boxes


@dataclass(eq=False)
class Field:
    """Values on a grid. Each rank holds the block that `partition` gives it."""

    grid: Grid
    partition: Partition
    local: Array


def as_block(box: Array) -> Block:
    return tuple(slice(int(start), int(stop)) for start, stop in box)
