"""Transform, filter and transform back, on a distributed array.

The axes are taken from last to first, each by one pass:

    pad and transform a block of lines  →  store it transposed  →  exchange  →  the next pass
    crop and transform back             ←  load it transposed   ←  exchange  ←

Padding happens in the cache, just before each transform, so zeros are never stored or sent. The
last pass filters each block between its two transforms. On slabs in 3D, the two inner passes
finish one plane before they start the next.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array
from ..parallel.partition import Partition
from ..parallel.runtime import event
from .exchange import Exchange, Piece, Workspace
from .lines import Lines
from .lowrank import LowRank

LineMaker: TypeAlias = Callable[[int, int], Lines]
Symbol: TypeAlias = Any
"""An array of (lines, modes) for the last pass; for an outer one, a list with one symbol per batch."""


class _Pass:
    """A pass over `count` lines along one axis, moved through `lines` a block at a time."""

    def __init__(self, lines: Lines, count: int) -> None:
        self.lines = lines
        self.count = count
        rows = len(lines.signal)
        self._blocks = [slice(row, min(row + rows, count)) for row in range(0, count, rows)]
        self.low_rank: LowRank | None = None

    def _forward(self, source: list[Piece], first: int, block: slice) -> Array:
        rows = block.stop - block.start
        for columns, data in source:
            part = data[first + block.start : first + block.stop]
            self.lines.signal[:rows, columns].reshape(part.shape)[...] = part
        if rows < len(self.lines.signal):
            self.lines.signal[rows:] = 0
        if self.low_rank:
            self.low_rank.read(block, self.lines.signal[:rows])
        return self.lines.forward()[:rows]

    def _backward(self, target: list[Piece], first: int, block: slice) -> None:
        signal = self.lines.backward()[: block.stop - block.start]
        for columns, data in target:
            part = data[first + block.start : first + block.stop]
            part[...] = signal[:, columns].reshape(part.shape)
        if self.low_rank:
            self.low_rank.add(block, part[:, 0])


class _LastPass(_Pass):
    def apply(self, source: list[Piece], target: list[Piece], first: int, symbol: Symbol) -> None:
        for block in self._blocks:
            self._forward(source, first, block)
            self.lines.filter(symbol[self._folded(block, len(symbol))])
            self._backward(target, first, block)

    def _folded(self, block: slice, stored: int) -> Any:
        """An even symbol is stored up to its middle; the rows beyond mirror those before."""
        if block.stop <= stored:
            return block
        if block.start >= stored:
            return slice(self.count - block.start, self.count - block.stop, -1)
        return [min(row, self.count - row) for row in range(block.start, block.stop)]

    def transform(self, source: list[Piece], first: int, scale: float, dtype: DTypeLike) -> Symbol:
        symbol = np.empty((self.count, self.lines.spectrum.shape[1]), dtype)
        for block in self._blocks:
            np.multiply(self._forward(source, first, block), scale, out=symbol[block])
        return symbol


class _OuterPass(_Pass):
    def __init__(self, lines: Lines, exchange: Exchange, inner: _OuterPass | _LastPass, batches: int) -> None:
        super().__init__(lines, exchange.store.shape[1])
        self.exchange = exchange
        self.inner = inner
        self._starts = [batch * inner.count for batch in range(batches)]

    def _spread(self, source: list[Piece], first: int) -> None:
        for block in self._blocks:
            self.exchange.store[:, block] = self._forward(source, first, block).T
        self.exchange.forward()

    def apply(self, source: list[Piece], target: list[Piece], first: int, symbol: Symbol) -> None:
        self._spread(source, first)
        for start, part in zip(self._starts, symbol, strict=True):
            self.inner.apply(self.exchange.pieces, self.exchange.pieces, start, part)
        self.exchange.backward()
        if self.low_rank:
            self.low_rank.mix()
        for block in self._blocks:
            rows = block.stop - block.start
            self.lines.spectrum[:rows] = self.exchange.store[:, block].T
            self.lines.spectrum[rows:] = 0
            self._backward(target, first, block)

    def transform(self, source: list[Piece], first: int, scale: float, dtype: DTypeLike) -> Symbol:
        self._spread(source, first)
        return [self.inner.transform(self.exchange.pieces, start, scale, dtype) for start in self._starts]


class Pipeline:
    """The passes for one grid. Every method is collective.

    `make_lines(axis, count)` gives the transform of `count` lines along an axis. A `low_rank`
    term is added by the first pass, while it has each block in the cache.
    """

    def __init__(
        self, partition: Partition, workspace: Workspace, make_lines: LineMaker, low_rank: LowRank | None = None
    ) -> None:
        self._partition = partition
        self._workspace = workspace
        self.exchanges: list[Exchange] = []
        dim = len(partition.shape)
        batch = partition.local_shape[0] if dim == 3 else 1
        if dim == 1 and partition.comm.rank > 0:
            batch = 0  # the one line lives on rank 0
        self._first = self._build(make_lines, dim - 1, batch)
        self._first.low_rank = low_rank

    def _build(self, make_lines: LineMaker, axis: int, batch: int) -> _OuterPass | _LastPass:
        """The pass along `axis` and those within it, for `batch` arrays at a time."""
        partition = self._partition
        following = axis - 1
        if axis == 0:
            return _LastPass(make_lines(0, batch), batch)
        lines = make_lines(axis, batch * partition.local_shape[following])
        modes = lines.spectrum.shape[1]
        dtype = lines.spectrum.dtype
        exchange = Exchange(
            partition.axis_comms[following], partition.cuts[following], modes, batch, dtype, self._workspace, axis
        )
        self.exchanges.append(exchange)
        if axis == 1:
            return _OuterPass(lines, exchange, self._build(make_lines, 0, exchange.modes * batch), 1)
        # Pencils take all their planes at once, to keep the second exchange's messages large.
        planes, batches = (1, exchange.modes) if partition.process_grid[0] == 1 else (exchange.modes, 1)
        return _OuterPass(lines, exchange, self._build(make_lines, 1, planes), batches)

    def _pieces(self, array: Array) -> list[Piece]:
        return [Piece(slice(None), array.reshape(-1, 1, self._partition.shape[-1]))]

    def apply(self, source: Array, target: Array, symbol: Symbol) -> None:
        """Filter `source` into `target`. Both are contiguous local blocks, and may be the same."""
        with event("FLTransform"):
            self._first.apply(self._pieces(source), self._pieces(target), 0, symbol)

    def transform(self, source: Array, scale: float, dtype: DTypeLike) -> Symbol:
        """The forward transform alone, laid out as `apply` wants its symbol."""
        with event("FLSymbol"):
            return self._first.transform(self._pieces(source), 0, scale, dtype)
