"""Transform, filter and transform back in compiled passes, as a list of steps that is made once.

The pass along the last axis leaves groups of its modes in the lanes of the vectors. The ranks share
out the groups, and the other passes transform a group at a time. On slabs in 3D, both of them
finish one group before they start the next.

To overlap the exchange with the work, the rows are cut into slices, and each rank's groups into an
early part and a late one:

    the work                      meanwhile, on the network
    the rows, slice by slice      the early part goes out
    the early part                the late part goes out
    the late part                 the early part comes back
    the rows, slice by slice      the late part comes back

Messages that share a link tend to finish together. So a tile that is wanted later than another is
sent only when that one has arrived, and the low-rank term's sums go as early as they can.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..compiled.library import Library, Record, Step, members
from ..parallel.partition import Partition
from .embedding import EmbeddingRecord
from .exchange import Workspace
from .lowrank import CompiledLowRank
from .plans import Axis, Kind
from .tiled_exchange import TiledExchange

SMALLEST_TILE = 2**16
"""The bytes for one peer, below which more messages cost more than their overlap saves."""
MOST_SLICES = 4
"""The most slices into which an exchange is cut, to overlap it with the work."""
POLLS = 8
"""How often MPI is called during the work on one slice, and in 2D on one part."""

Filter: TypeAlias = Callable[[TiledExchange, int, int], Step]
"""Makes the step along the first axis, for some of an exchange's lines: the first, and how many."""


class Tiling(NamedTuple):
    slices: int
    parts: int


def best_tiling(shape: Sequence[int], process_grid: Sequence[int], halves: Sequence[int], itemsize: int) -> Tiling:
    """The tiling of the exchanges, for modes of `itemsize` bytes each."""
    ranks = math.prod(process_grid)
    message = itemsize * math.prod(shape[:-1]) * halves[-1] // (ranks * max(process_grid))
    if ranks == 1 or message < 2 * SMALLEST_TILE:
        return Tiling(1, 1)
    return Tiling(min(message // (2 * SMALLEST_TILE), MOST_SLICES), 2)


def choose_tiling(partition: Partition, halves: Sequence[int], itemsize: int) -> Tiling:
    """FRACLAP_OVERLAP=0 on the first rank makes one tile, so that the exchanges block. Collective."""
    if partition.private.bcast(os.environ.get("FRACLAP_OVERLAP")) == "0":
        return Tiling(1, 1)
    return best_tiling(partition.shape, partition.process_grid, halves, itemsize)


class _Rows(Record):
    _fields_ = members("*embedding *axis *tile *signal *spectrum *analysis *synthesis *moments")


class Passes:
    """The `steps` that read and write the unknowns that `slot` describes. Making and running them is collective.

    Without `returning` they end with the filter, which is how a symbol is computed.
    """

    def __init__(
        self,
        partition: Partition,
        workspace: Workspace,
        library: Library,
        axes: Sequence[Axis],
        tiling: Tiling,
        make_filter: Filter,
        returning: bool = True,
        low_rank: CompiledLowRank | None = None,
    ) -> None:
        self._partition = partition
        self._workspace = workspace
        self._library = library
        self._axes = axes
        self._make_filter = make_filter
        self._returning = returning
        self._low_rank = low_rank
        self._twisted = axes[-1].kind == Kind.TWISTED
        self._planes = partition.local_shape[0] if len(axes) == 3 else 1
        groups = math.ceil(axes[-1].modes / (library.lanes if self._twisted else 2 * library.lanes))
        self.exchanges: list[TiledExchange] = []
        self._outer = self._new_exchange(len(axes) - 2, groups, self._planes, "rows", tiling)
        self.slot = EmbeddingRecord()
        self._rows = self._rows_record()
        self._overlapping = tiling.parts > 1
        self.steps = self._schedule()

    def _new_exchange(
        self, axis: int, modes: int, batch: int, name: object, tiling: Sequence[int] = ()
    ) -> TiledExchange:
        comm = self._partition.axis_comms[axis]
        cuts = self._partition.cuts[axis]
        self.exchanges.append(TiledExchange(comm, cuts, modes, batch, self._library, self._workspace, name, *tiling))
        return self.exchanges[-1]

    def _rows_record(self) -> _Rows:
        axis = self._axes[-1]
        vectors = self._library.vectors
        low_rank = self._low_rank
        room = axis.points + 2 * self._library.lanes
        rows = _Rows(embedding=self.slot, axis=axis, tile=vectors(room))
        if self._twisted:
            rows.set(signal=vectors(room))
        else:
            rows.set(spectrum=vectors(axis.modes + 2 * self._library.lanes, 2))
        if low_rank:
            rows.set(analysis=low_rank.analysis, synthesis=low_rank.synthesis, moments=low_rank.lines)
            rows.set(spectrum=vectors(low_rank.lines.shape[1]))
        return rows

    def _schedule(self) -> list[Step]:
        outer = self._outer
        low_rank = self._low_rank
        every = range(len(outer.slices))
        last = len(outer.parts) - 1
        steps: list[Step] = []
        for which in every:
            steps += self._along_rows("forward", which) + outer.send(range(which, which + 1), 0)
        if low_rank:
            steps += [low_rank.collect, low_rank.finish_sum]

        # Pencils have several phases, so that one part's second exchange overlaps the other's work.
        phases = [self._inner(part) for part in range(last + 1)]
        if low_rank:  # once the late part is well on its way
            phases[0][0].insert(len(phases[0][0]) // 3, low_rank.combine)
        for part, ours in enumerate(phases):
            following = outer.send(every, part + 1) if part < last else []
            ours[0] = outer.wait(every, part) + following + ours[0]
            if self._returning:
                ours[-1] += outer.send(every if part < last else every[:1], part, back=True)
        for simultaneous in zip(*phases, strict=True):
            steps += [step for phase in simultaneous for step in phase]

        if low_rank:
            steps.append(low_rank.spread)
        if not self._returning:
            return steps
        for which in every:
            for part in range(last + 1):
                steps += outer.wait(every[which : which + 1], part)
            steps += outer.send(every[which + 1 : which + 2], last, back=True) + self._along_rows("backward", which)
        return steps

    def _polled(self, *work: Step) -> list[Step]:
        polls = [exchange.poll for exchange in self.exchanges if exchange.comm.size > 1 and self._overlapping]
        return [step for one in work for step in (one, *polls)]

    def _along_rows(self, direction: str, which: int) -> list[Step]:
        width = self._partition.local_shape[-2]
        chosen = self._outer.slices[which]
        rows = np.add.outer(width * np.arange(self._planes), np.arange(chosen.start, chosen.stop)).ravel()
        name = f"{'twisted' if self._twisted else 'paired'}_{direction}"
        lanes = self._library.lanes
        work = []
        for run in self._runs(range(len(rows)), 2 * lanes):
            store = self._outer.stores[which][run.start * lanes :]
            work.append(self._library.step(name, self._rows, rows[run.start :], len(run), store, len(rows)))
        return self._polled(*work)

    def _runs(self, whole: range, multiple: int = 1) -> list[range]:
        """The stretches between one poll and the next."""
        length = multiple * max(1, math.ceil(len(whole) / multiple / (POLLS if self._overlapping else 1)))
        return [whole[start : start + length] for start in range(0, len(whole), length)]

    def _inner(self, part: int) -> list[list[Step]]:
        """The phases of the work on one part of the groups."""
        groups = self._outer.parts[part]
        if len(self._axes) == 2:
            runs = self._runs(groups)
            return [self._polled(*(self._make_filter(self._outer, run.start, len(run)) for run in runs))]
        if self._partition.process_grid[0] == 1:
            plane = self.exchanges[1] if part else self._new_exchange(0, self._axes[1].modes, 1, "plane")
            phases = [phase for group in groups for phase in self._through(plane, range(group, group + 1))]
            return [[step for phase in phases for step in phase]]
        return self._through(self._new_exchange(0, self._axes[1].modes, len(groups), ("columns", part)), groups)

    def _through(self, exchange: TiledExchange, groups: range) -> list[list[Step]]:
        """The steps in 3D: along the middle axis into `exchange`, along the first, and back."""
        lines = groups.start * self._planes, len(groups) * self._planes
        forward, backward = (
            self._polled(self._library.step(name, self._axes[1], self._outer.pieces, *lines, exchange.stores[0]))
            for name in ("columns_forward", "columns_backward")
        )
        whole = range(1)
        there = forward + exchange.send(whole, 0)
        filtered = exchange.wait(whole, 0) + self._polled(
            self._make_filter(exchange, 0, len(exchange.parts[0]) * len(groups))
        )
        if not self._returning:
            return [there, filtered]
        return [there, filtered + exchange.send(whole, 0, back=True), exchange.wait(whole, 0) + backward]
