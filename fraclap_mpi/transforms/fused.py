"""The two fast matrices of `convolution`, in compiled passes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, Points
from ..compiled.library import Library, Step, widest
from ..grid import index_mesh
from ..kernel.entries import Kernel
from ..kernel.padding import wraps_round
from ..kernel.wrapping import DOUBLE, SINGLE, Wrapping
from ..parallel.partition import Partition
from ..parallel.runtime import MPI, event
from .embedding import Embedding
from .exchange import Workspace
from .lowrank import CompiledLowRank
from .passes import Passes, Tiling, choose_tiling
from .plans import Axis, Kind
from .tiled_exchange import TiledExchange

VECTOR_COST = {16: 1.0, 32: 1.0, 64: 1.6}
"""The modelled time of an operation on a vector of so many bytes."""
ENTRIES_AT_ONCE = 2**18
"""The kernel is evaluated in parts, since its temporaries would raise the peak of memory."""


def best_width(shape: Sequence[int], ranks: int, sharing: int, modes: int, itemsize: float, usable: int) -> int:
    """The vectors, up to `usable` bytes, that give the busiest rank the least work.

    Wide ones are wasted on few rows, or where each of the `sharing` ranks has few of the last axis's `modes`.
    """
    rows = math.ceil(math.prod(shape[:-1]) / ranks)
    share = math.ceil(modes / sharing)

    def cost(width: int) -> float:
        group = width / itemsize
        along_rows = math.ceil(rows / group) / rows
        across = math.ceil(share / group) / share
        return VECTOR_COST[width] * (along_rows + (len(shape) - 1) * across)

    return min((width for width in VECTOR_COST if width <= usable), key=cost)


def choose_library(partition: Partition, modes: int, dtype: DTypeLike, per_lane: int = 1) -> Library | None:
    """Loops that every rank has, if any. A single line has no use for lanes. Collective."""
    usable = partition.private.allreduce(widest(), op=MPI.MIN)
    if len(partition.shape) == 1 or not usable:
        return None
    itemsize = np.dtype(dtype).itemsize / per_lane
    return Library(
        best_width(partition.shape, partition.comm.size, partition.process_grid[-2], modes, itemsize, usable), dtype
    )


def _symbol(
    partition: Partition,
    workspace: Workspace,
    library: Library,
    kernel: Callable[[Points], Array],
    halves: Sequence[int],
    modes: Sequence[Array],
    last_kind: Kind,
    tiling: Tiling,
    scale: float,
) -> list[Array]:
    """The symbol λ times `scale` at the given modes of each axis, in one array for each step along the first."""
    orthant = partition.resized([min(n, half + 1) for n, half in zip(partition.shape, halves, strict=True)])
    kinds = [*[Kind.EVEN] * (len(halves) - 1), last_kind]
    twisted = last_kind == Kind.TWISTED
    axes = [Axis(library, *axis) for axis in zip(kinds, orthant.shape, halves, modes, strict=True)]
    symbol = []

    def make_filter(exchange: TiledExchange, first: int, count: int) -> Step:
        symbol.append(library.vectors(count, len(modes[0]), 1 if twisted else 2))
        return library.step("columns_symbol", axes[0], exchange.pieces, first, count, symbol[-1], not twisted)

    passes = Passes(orthant, workspace, library, axes, tiling, make_filter, returning=False)
    first, *others = index_mesh(orthant.block)
    entries = np.empty(orthant.local_shape)
    planes = max(1, ENTRIES_AT_ONCE // max(1, math.prod(entries.shape[1:])))
    for start in range(0, len(first), planes):
        run = slice(start, start + planes)
        np.multiply(kernel([first[run], *others]), scale, out=entries[run])
    if twisted:  # which takes one side of the last axis, for the real part to stand for both
        entries[..., 1:] *= 2
    with event("FLSymbol"):
        Embedding(orthant.local_shape).run(passes.steps, passes.slot, entries.ravel(), entries.ravel(), 1.0)
    return symbol


class FusedToeplitz:
    """The last axis is twisted, which makes its real transform a complex one of half the length."""

    def __init__(
        self,
        partition: Partition,
        workspace: Workspace,
        library: Library,
        kernel: Kernel,
        scale: float,
        halves: Sequence[int],
    ) -> None:
        entries: Callable[[Points], Array] = kernel
        self.low_rank = None
        if wraps_round(partition.shape, halves, kernel):
            accuracy = DOUBLE if library.dtype == np.float64 else SINGLE
            lengths = [2 * half for half in halves]
            wrapping = Wrapping(kernel, partition.shape, lengths, twisted=True, accuracy=accuracy)
            entries = wrapping.circulant
            self.low_rank = CompiledLowRank(partition, wrapping, scale, library)

        # The middle axis has its modes in the order 0, 1, -1, 2, ... On slabs, k and -k share their symbol.
        modes = [*(np.arange(half + 1) for half in halves[:-1]), np.arange(halves[-1])]
        stored = list(modes)
        shared = len(halves) == 3 and partition.process_grid[0] == 1
        if len(halves) == 3:
            modes[1] = np.stack([modes[1], -modes[1]], axis=1).ravel()[1:-1]
            stored[1] = stored[1] if shared else modes[1]
        scale /= math.prod(2 * half for half in halves) / 2
        tiling = choose_tiling(partition, halves, 2 * library.dtype.itemsize)
        symbol = iter(_symbol(partition, workspace, library, entries, halves, stored, Kind.TWISTED, tiling, scale))
        kinds = [*[Kind.PADDED] * (len(halves) - 1), Kind.TWISTED]
        axes = [Axis(library, *axis) for axis in zip(kinds, partition.shape, halves, modes, strict=True)]

        def make_filter(exchange: TiledExchange, first: int, count: int) -> Step:
            return library.step("columns_multiply", axes[0], exchange.pieces, first, count, next(symbol), shared)

        self.passes = Passes(partition, workspace, library, axes, tiling, make_filter, low_rank=self.low_rank)

    def apply(self, embedding: Embedding, x: Array, y: Array, factor: float = 1.0) -> None:
        with event("FLTransform"):
            embedding.run(self.passes.steps, self.passes.slot, x, y, factor)


class FusedSineSolver:
    """Two real lines share one complex FFT of their own length."""

    def __init__(
        self,
        partition: Partition,
        workspace: Workspace,
        library: Library,
        kernel: Callable[[Points], Array],
        scale: float,
        halves: Sequence[int],
    ) -> None:
        self._gain = math.prod(2 * half for half in halves)
        self._shift = np.zeros(1, library.dtype)
        modes = [np.arange(1, half) for half in halves]
        tiling = choose_tiling(partition, halves, library.dtype.itemsize)
        symbol = iter(
            _symbol(partition, workspace, library, kernel, halves, modes, Kind.EVEN, tiling, scale * self._gain)
        )
        axes = [Axis(library, Kind.ODD, *axis) for axis in zip(partition.shape, halves, modes, strict=True)]
        shift = self._shift

        def make_filter(exchange: TiledExchange, first: int, count: int) -> Step:
            return library.step("columns_divide", axes[0], exchange.pieces, first, count, next(symbol), shift)

        self.passes = Passes(partition, workspace, library, axes, tiling, make_filter)

    def apply(self, embedding: Embedding, x: Array, y: Array, shift: float, factor: float) -> None:
        self._shift[0] = shift * self._gain
        with event("FLTransform"):
            embedding.run(self.passes.steps, self.passes.slot, x, y, factor)
