"""The two fast matrices built from an even kernel t(j): Toeplitz, and the inverse of its τ form.

Both rest on the symbol λ(θ) = Σ t(j) Π cos(j_i θ_i), which is real and even in every θ_i.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import DTypeLike

from ..maths.arrays import Array, Points
from ..maths.lattice import index_mesh
from .exchange import Workspace
from .grid import Grid
from .lines import CosineLines, FourierLines, SineLines, fast_length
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
    cosine = Pipeline(
        grid, workspace, lambda axis, count: CosineLines(count, grid.shape[axis], halves[axis], modes[axis])
    )
    return cosine.transform(kernel(index_mesh(grid.block)), scale, dtype)


class Toeplitz:
    """y(i) = `scale` Σ t(i - j) x(j), as a circular convolution of at least twice the length."""

    def __init__(self, grid: Grid, workspace: Workspace, kernel: Callable[[Points], Array], scale: float) -> None:
        halves = [fast_length(max(n - 1, 2)) for n in grid.shape]
        last = len(halves) - 1
        self.pipeline = Pipeline(
            grid, workspace, lambda axis, count: FourierLines(count, grid.shape[axis], halves[axis], axis == last)
        )
        modes: list[slice | Array] = [slice(None)] * len(halves)
        if last == 2 and grid.process_grid[0] > 1:
            # Pencils split the middle axis's modes, so a mode's mirror image is on another rank.
            modes[1] = halves[1] - np.abs(np.arange(2 * halves[1]) - halves[1])
        scale /= math.prod(2 * half for half in halves)
        self._symbol = _symbol(grid, workspace, kernel, halves, modes, scale, float)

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
        self.pipeline = Pipeline(
            grid, workspace, lambda axis, count: SineLines(count, grid.shape[axis], halves[axis], dtype)
        )
        self._gain = math.prod(SineLines.gain**2 * half / 2 for half in halves)
        modes = [slice(1, -1)] * len(halves)
        self._symbol = _symbol(grid, workspace, kernel, halves, modes, scale * self._gain, dtype)

    def __call__(self, source: Array, target: Array, shift: float) -> None:
        """Collective. The arrays are contiguous local blocks, and may be the same."""
        self.pipeline.last_lines.shift = shift * self._gain  # type: ignore[attr-defined]
        self.pipeline.apply(source, target, self._symbol)
