"""The two fast matrices of `convolution`, in NumPy and FFTW: for 1D, and for where nothing is compiled."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, Points
from ..grid import index_mesh
from ..kernel.entries import Kernel
from ..kernel.padding import wraps_round
from ..kernel.wrapping import Wrapping
from ..parallel.partition import Partition
from .embedding import Embedding
from .exchange import Workspace
from .lines import DENSE, CosineLines, DenseSineLines, FastSineLines, FourierLines, SineLines
from .lowrank import LowRank
from .pipeline import Pipeline, Symbol


def _symbol(
    partition: Partition,
    workspace: Workspace,
    kernel: Callable[[Points], Array],
    halves: Sequence[int],
    modes: Sequence[slice | Array],
    scale: float,
    dtype: DTypeLike,
) -> Symbol:
    """λ at θ = π k / half, for the given modes k of each axis."""
    orthant = partition.resized([min(n, half + 1) for n, half in zip(partition.shape, halves, strict=True)])
    cosine = Pipeline(
        orthant, workspace, lambda axis, count: CosineLines(count, orthant.shape[axis], halves[axis], modes[axis])
    )
    return cosine.transform(kernel(index_mesh(orthant.block)), scale, dtype)


class PortableToeplitz:
    """The last axis has a real transform."""

    def __init__(
        self, partition: Partition, workspace: Workspace, kernel: Kernel, scale: float, halves: Sequence[int]
    ) -> None:
        self._workspace = workspace
        last = len(partition.shape) - 1
        entries: Callable[[Points], Array] = kernel
        self.low_rank = None
        if wraps_round(partition.shape, halves, kernel):
            wrapping = Wrapping(kernel, partition.shape, [2 * half for half in halves])
            entries = wrapping.circulant
            self.low_rank = LowRank(partition, wrapping, scale)

        def make_lines(axis: int, count: int) -> FourierLines:
            return FourierLines(count, partition.shape[axis], halves[axis], real=axis == last)

        self.pipeline = Pipeline(partition, workspace, make_lines, self.low_rank)

        # The last pass wants all its modes, each twice. So does the middle one, once, if pencils
        # split its modes; on slabs, the mirror images share their rows of the symbol.
        mirrored = [
            half - np.abs(np.arange(2 * half if axis < last else half + 1) - half) for axis, half in enumerate(halves)
        ]
        modes: list[slice | Array] = [mirrored[0].repeat(2), *[slice(None)] * last]
        if last == 2 and partition.process_grid[0] > 1:
            modes[1] = mirrored[1]
        scale /= math.prod(2 * half for half in halves)
        self._symbol = _symbol(partition, workspace, entries, halves, modes, scale, float)

    def apply(self, embedding: Embedding, x: Array, y: Array) -> None:
        embedding.around(partial(self.pipeline.apply, symbol=self._symbol), x, y, 1.0, self._workspace)


class PortableSineSolver:
    """Short lines take a matrix product, and long ones an FFT."""

    def __init__(
        self,
        partition: Partition,
        workspace: Workspace,
        kernel: Callable[[Points], Array],
        scale: float,
        halves: Sequence[int],
        dtype: DTypeLike,
    ) -> None:
        self._workspace = workspace
        self._lines: dict[int, SineLines] = {}

        def make_lines(axis: int, count: int) -> SineLines:
            n = partition.shape[axis]
            half = halves[axis]
            dense = half == n + 1 and n <= DENSE
            self._lines[axis] = (
                DenseSineLines(count, n, dtype, transposed=axis > 0) if dense else FastSineLines(count, n, half, dtype)
            )
            return self._lines[axis]

        self.pipeline = Pipeline(partition, workspace, make_lines)
        self._gain = math.prod(2 * half for half in halves)
        modes = [self._lines[axis].modes for axis in range(len(halves))]
        self._symbol = _symbol(partition, workspace, kernel, halves, modes, scale * self._gain, dtype)

    def apply(self, embedding: Embedding, x: Array, y: Array, shift: float, factor: float) -> None:
        self._lines[0].shift = shift * self._gain
        embedding.around(partial(self.pipeline.apply, symbol=self._symbol), x, y, factor, self._workspace)
