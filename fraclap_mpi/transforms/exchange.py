"""The all-to-all between two passes of a transform, on contiguous buffers.

mpi4py-fft's own `Transfer` describes the same exchange with subarray types, which MPI libraries
move several times more slowly.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array
from ..compiled.library import ALIGNMENT
from ..parallel.partition import cuts
from ..parallel.runtime import Comm, event

HUGE_PAGE = 2**21
"""The bytes of a huge page. A large buffer is aligned to one."""


class Piece(NamedTuple):
    """Some columns of a set of lines. `data` is (lines, ranks, width): equal shares of several ranks."""

    columns: slice
    data: Array


def _on_huge_pages(size: int) -> Array:
    """Bytes that lie wholly on huge pages, between which MPI copies three times as fast.

    NumPy asks for them from 4 MB up. The spare bytes are never touched, so they cost no memory.
    """
    boundary = ALIGNMENT if size < HUGE_PAGE // 2 else HUGE_PAGE
    spacious = np.empty(size + 2 * boundary, dtype=np.uint8)
    return spacious[-spacious.ctypes.data % boundary :][:size]


class Workspace:
    """Named scratch memory, shared by transforms that never run at the same time."""

    def __init__(self) -> None:
        self._buffers: dict[object, Array] = {}

    def array(self, name: object, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if name not in self._buffers or len(self._buffers[name]) < size:
            self._buffers[name] = _on_huge_pages(size)
        return self._buffers[name][:size].view(dtype).reshape(shape)


class Exchange:
    """Makes the next axis whole on every rank of `comm`, and splits the modes instead.

    `store` is (modes, batch × this rank's share of the axis). After `forward`, `pieces` holds this
    rank's modes × batch lines of the whole axis. A rank's own share never leaves the store.
    """

    def __init__(
        self, comm: Comm, axis_cuts: Array, modes: int, batch: int, dtype: DTypeLike, workspace: Workspace, name: int
    ) -> None:
        self.comm = comm
        me = comm.rank
        widths = np.diff(axis_cuts)
        mode_cuts = cuts(modes, comm)
        self.modes = int(mode_cuts[me + 1] - mode_cuts[me])
        lines = self.modes * batch
        self.store = workspace.array(("store", name), (modes, batch * int(widths[me])), dtype)

        sent = np.diff(mode_cuts) * self.store.shape[1]
        received = lines * widths
        sent[me] = received[me] = 0
        offsets = np.cumsum(received) - received
        inbox = workspace.array(("inbox", name), (int(received.sum()),), dtype)
        self._ours = [self.store, (sent.tolist(), (mode_cuts[:-1] * self.store.shape[1]).tolist())]
        self._theirs = [inbox, (received.tolist(), offsets.tolist())]

        # Neighbouring ranks with equal shares form one piece, so that there are at most four.
        self.pieces = []
        for (width, own), group in itertools.groupby(range(comm.size), key=lambda p: (widths[p], p == me)):
            ranks = list(group)
            data = self.store[mode_cuts[me] :].reshape(-1) if own else inbox[offsets[ranks[0]] :]
            data = data[: len(ranks) * lines * width].reshape(len(ranks), lines, width).swapaxes(0, 1)
            if width:
                self.pieces.append(Piece(slice(axis_cuts[ranks[0]], axis_cuts[ranks[-1] + 1]), data))

    def forward(self) -> None:
        self._send(self._ours, self._theirs)

    def backward(self) -> None:
        self._send(self._theirs, self._ours)

    def _send(self, source: list[object], target: list[object]) -> None:
        if self.comm.size > 1:
            with event("FLExchange"):
                self.comm.Alltoallv(source, target)
