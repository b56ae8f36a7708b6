"""The two fast matrices built from an even kernel t(j): Toeplitz, and the inverse of its τ form.

Both rest on the symbol λ(θ) = Σ t(j) Π cos(j_i θ_i), which is real and even in every θ_i.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, Points
from ..kernel.entries import Kernel
from ..kernel.padding import half_lengths
from ..kernel.wrapping import Wrapping
from ..lattice import index_mesh
from ..parallel.grid import Grid
from .exchange import Workspace
from .lines import DENSE, CosineLines, DenseSineLines, FastSineLines, FourierLines, SineLines
from .lowrank import LowRank
from .pipeline import Pipeline, Symbol


def _symbol(
    grid: Grid,
    workspace: Workspace,
    kernel: Callable[[Points], Array],
    halves: Sequence[int],
    modes: Sequence[slice | Array],
    scale: float,
    dtype: DTypeLike,
) -> Symbol:
    """λ at θ = π k / half, for the given modes k of each axis."""
    orthant = grid.resized([min(n, half + 1) for n, half in zip(grid.shape, halves, strict=True)])
    cosine = Pipeline(
        orthant, workspace, lambda axis, count: CosineLines(count, orthant.shape[axis], halves[axis], modes[axis])
    )
    return cosine.transform(kernel(index_mesh(orthant.block)), scale, dtype)


class Toeplitz:
    """y(i) = `scale` Σ t(i - j) x(j), as a circular convolution and, on large grids, a low-rank term."""

    def __init__(self, grid: Grid, workspace: Workspace, kernel: Kernel, scale: float) -> None:
        halves, last = half_lengths(grid.shape), len(grid.shape) - 1
        entries: Callable[[Points], Array] = kernel
        self.low_rank = None
        if any(half < n - 1 for n, half in zip(grid.shape, halves, strict=True)):
            wrapping = Wrapping(kernel, grid.shape, [2 * half for half in halves])
            entries, self.low_rank = wrapping.circulant, LowRank(grid, wrapping, scale)

        def make_lines(axis: int, count: int) -> FourierLines:
            return FourierLines(count, grid.shape[axis], halves[axis], real=axis == last)

        self.pipeline = Pipeline(grid, workspace, make_lines, self.low_rank)

        # The last pass wants all its modes, each twice. So does the middle one, once, if pencils
        # split its modes; on slabs, the mirror images share their rows of the symbol.
        mirrored = [
            half - np.abs(np.arange(2 * half if axis < last else half + 1) - half) for axis, half in enumerate(halves)
        ]
        modes: list[slice | Array] = [mirrored[0].repeat(2), *[slice(None)] * last]
        if last == 2 and grid.process_grid[0] > 1:
            modes[1] = mirrored[1]
        scale /= math.prod(2 * half for half in halves)
        self._symbol = _symbol(grid, workspace, entries, halves, modes, scale, float)

    def __call__(self, source: Array, target: Array) -> None:
        """Collective. The arrays are contiguous local blocks, and may be the same."""
        self.pipeline.apply(source, target, self._symbol)


class SineSolver:
    """x = S (`scale` λ + shift)^-1 S b, with S the orthogonal sine transform of a box.

    The box has `halves[i] - 1` points along axis i, and may be larger than the grid.
    """

    def __init__(
        self,
        grid: Grid,
        workspace: Workspace,
        kernel: Callable[[Points], Array],
        scale: float,
        halves: Sequence[int],
        dtype: DTypeLike,
    ) -> None:
        self._lines: dict[int, SineLines] = {}

        def make_lines(axis: int, count: int) -> SineLines:
            n, half = grid.shape[axis], halves[axis]
            dense = half == n + 1 and n <= DENSE
            self._lines[axis] = (
                DenseSineLines(count, n, dtype, transposed=axis > 0) if dense else FastSineLines(count, n, half, dtype)
            )
            return self._lines[axis]

        self.pipeline = Pipeline(grid, workspace, make_lines)
        self._gain = math.prod(2 * half for half in halves)
        modes = [self._lines[axis].modes for axis in range(len(halves))]
        self._symbol = _symbol(grid, workspace, kernel, halves, modes, scale * self._gain, dtype)

    def __call__(self, source: Array, target: Array, shift: float) -> None:
        """Collective. The arrays are contiguous local blocks, and may be the same."""
        self._lines[0].shift = shift * self._gain
        self.pipeline.apply(source, target, self._symbol)
