"""The two fast matrices built from an even kernel t(j): Toeplitz, and the inverse of its τ form.

Both rest on the symbol λ(θ) = Σ t(j) Π cos(j_i θ_i), which is real and even in every θ_i. Each is
compiled (`fused`) where it can be, and in NumPy and FFTW (`portable`) otherwise. Making and
applying them is collective. Without a diagonal in the embedding, x and y may be the same.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, Points
from ..kernel.entries import Kernel
from ..kernel.padding import half_lengths
from ..parallel.partition import Partition
from .exchange import Workspace
from .fused import FusedSineSolver, FusedToeplitz, choose_library
from .plans import LARGEST_RADIX, radices
from .portable import PortableSineSolver, PortableToeplitz

Toeplitz = FusedToeplitz | PortableToeplitz
SineSolver = FusedSineSolver | PortableSineSolver


def toeplitz(partition: Partition, workspace: Workspace, kernel: Kernel, scale: float) -> Toeplitz:
    """y(i) = `scale` Σ t(i - j) x(j), as a circular convolution and, on large grids, a low-rank term."""
    halves = half_lengths(partition.shape, kernel)
    library = choose_library(partition, halves[-1], float)
    if library:
        return FusedToeplitz(partition, workspace, library, kernel, scale, halves)
    return PortableToeplitz(partition, workspace, kernel, scale, halves)


def single_toeplitz(partition: Partition, workspace: Workspace, kernel: Kernel) -> FusedToeplitz | None:
    """The same matrix in single precision, where that is compiled. Its range is short, so `apply` takes the scale."""
    halves = half_lengths(partition.shape, kernel)
    library = choose_library(partition, halves[-1], np.float32)
    if not library:
        return None
    return FusedToeplitz(partition, workspace, library, kernel, 1.0, halves)


def sine_solver(
    partition: Partition,
    workspace: Workspace,
    kernel: Callable[[Points], Array],
    scale: float,
    halves: Sequence[int],
    dtype: DTypeLike,
) -> SineSolver:
    """y = S (`scale` λ + shift)^-1 S x, with S the orthogonal sine transform of a box.

    The box has `halves[i] - 1` points along axis i, and may be larger than the grid.
    """
    library = choose_library(partition, halves[-1] - 1, dtype, per_lane=2)
    if library and all(max(radices(2 * half)) <= LARGEST_RADIX for half in halves):
        return FusedSineSolver(partition, workspace, library, kernel, scale, halves)
    return PortableSineSolver(partition, workspace, kernel, scale, halves, dtype)
