"""The all-to-all between two compiled passes, in tiles that travel while others are transformed."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ..arrays import Array
from ..compiled.library import Library, Record, Step, members
from ..parallel.partition import cuts
from ..parallel.runtime import MPI, Comm, event
from .exchange import Workspace


class _Piece(Record):
    _fields_ = members("*data width")


class TiledExchange:
    """Makes the next axis whole on every rank of `comm`, and splits the modes instead.

    Each rank's share of the axis is cut into `slices`, and its share of the modes into `parts`. A
    tile is one slice and one part. `stores` has a (modes, batch × width) array of Pairs for each of
    our slices. Once a part has been sent, `pieces` holds its modes × batch lines of the whole axis.
    A rank's own share never leaves the stores.
    """

    def __init__(
        self,
        comm: Comm,
        axis_cuts: Array,
        modes: int,
        batch: int,
        library: Library,
        workspace: Workspace,
        name: object,
        slices: int = 1,
        parts: int = 1,
    ) -> None:
        self.comm = comm
        me = comm.rank
        self._requests: dict[tuple[int, int], MPI.Request] = {}
        mode_cuts = cuts(modes, comm)
        part_cuts = _divided(mode_cuts, parts)
        slice_cuts = _divided(axis_cuts, slices)
        self.parts = [range(*ends) for ends in itertools.pairwise(part_cuts[me])]
        self.slices = [range(*ends) for ends in itertools.pairwise(slice_cuts[me])]

        # Everything is counted in complex numbers, of which a Pair has as many as there are lanes.
        dtype = np.result_type(library.dtype, np.complex64)
        widths = np.diff(slice_cuts)
        per_mode = batch * widths * library.lanes
        received = part_cuts[me, -1] * per_mode
        received[me] = 0
        offsets = np.cumsum(received).reshape(received.shape) - received
        inbox = workspace.array(("inbox", name), (int(received.sum()),), dtype)
        store = workspace.array(("store", name), (modes * int(per_mode[me].sum()),), dtype)
        self.stores = np.split(store, modes * np.cumsum(per_mode[me])[:-1])

        self._pieces = []
        for rank, which in np.ndindex(*widths.shape):
            own = self.stores[which][mode_cuts[me] * per_mode[me, which] :]
            data = own if rank == me else inbox[offsets[rank, which] :]
            self._pieces.append(_Piece(data=data, width=int(widths[rank, which])))
        self.pieces = (_Piece * len(self._pieces))(*self._pieces)

        self._tiles: dict[tuple[int, int], tuple[list[Any], list[Any]]] = {}
        others = np.arange(comm.size) != me
        for which, part in np.ndindex(slices, parts):
            size = per_mode[me, which]
            sizes = per_mode[:, which] * others
            ours = np.diff(part_cuts)[:, part] * size * others, (mode_cuts[:-1] + part_cuts[:, part]) * size
            theirs = len(self.parts[part]) * sizes, offsets[:, which] + self.parts[part].start * sizes
            self._tiles[which, part] = _message(self.stores[which], *ours), _message(inbox, *theirs)

    def send(self, slices: range, part: int, back: bool = False) -> list[Step]:
        """The steps that start some tiles on their way. Every rank must send them in the same order."""

        def start() -> None:
            with event("FLExchange"):
                for which in slices:
                    source, target = reversed(self._tiles[which, part]) if back else self._tiles[which, part]
                    self._requests[which, part] = self.comm.Ialltoallv(source, target)

        return [start] if self.comm.size > 1 else []

    def wait(self, slices: range, part: int) -> list[Step]:
        """The steps that return once those tiles have come and gone."""

        def finish() -> None:
            with event("FLExchange"):
                MPI.Request.Waitall([self._requests.pop((which, part)) for which in slices])

        return [finish] if self.comm.size > 1 else []

    def poll(self) -> None:
        """Most MPI libraries move messages only while they are being called."""
        if self._requests:
            with event("FLExchange"):
                MPI.Request.Testall(list(self._requests.values()))


def _divided(bounds: Array, count: int) -> Array:
    """Where each rank's share is cut into `count` nearly equal ones, from its own start."""
    return np.outer(np.diff(bounds), np.arange(count + 1)) // count


def _message(buffer: Array, counts: Array, offsets: Array) -> list[Any]:
    return [buffer, (counts.tolist(), offsets.tolist())]
