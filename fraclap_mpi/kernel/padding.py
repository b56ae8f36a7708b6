"""How long the circular convolution is along each axis."""

from __future__ import annotations

import math
from collections.abc import Sequence

from .entries import Kernel

ODD_FACTORS = {1: 1.0, 5: 1.02, 7: 1.08, 25: 1.12, 3: 1.2, 15: 1.2, 35: 1.3}
"""The odd parts of fast lengths, with their measured cost per point under FFTW's estimated plans."""
FEWEST_POINTS = 2**17
FEWEST_LINES = 40
"""The points, and the lines along its longest side, that a grid needs for less padding to repay the low-rank term."""
GAP = 0.2
"""The shortened padding, as a share of the longest side."""
WIDE_GAP = 0.49
LARGE_3D = 2**20
"""The padding of a 3D grid with fewer points than this. A wide gap lowers the rank, which costs most in 3D."""


def fast_length(least: int) -> int:
    """The cheapest length from `least` up whose double FFTW transforms quickly."""
    lengths = ((odd << max(0, math.ceil(math.log2(least / odd))), cost) for odd, cost in ODD_FACTORS.items())
    return min(lengths, key=lambda pair: pair[0] * pair[1])[0]


def half_lengths(shape: Sequence[int], kernel: Kernel | None = None) -> list[int]:
    """Half the length of the circular convolution along each axis, for the pure kernel unless there is another.

    Less padding means a larger low-rank term. That pays on large grids that are not too thin. A kernel
    needs no more padding than its reach, and no less if it breaks off within the grid.
    """
    whole = [fast_length(max(n - 1, 2)) for n in shape]
    if len(shape) > 1:
        whole[-1] = fast_length(max(shape[-1], 2))  # a twisted kernel vanishes at half its length
    usual = _shortened(shape, whole)
    if kernel is None or kernel.reach == math.inf:
        return usual
    enough = [fast_length(max(math.ceil((n + min(kernel.reach, n)) / 2), 2)) for n in shape]
    enough = [less if less < n - 1 else half for n, less, half in zip(shape, enough, whole, strict=True)]
    return enough if kernel.unbroken < math.hypot(*shape) else min(enough, usual, key=math.prod)


def wraps_round(shape: Sequence[int], halves: Sequence[int], kernel: Kernel) -> bool:
    """Whether a circular convolution is so short that it needs the low-rank term."""
    return any(half < n - 1 and 2 * half < n + kernel.reach for n, half in zip(shape, halves, strict=True))


def _shortened(shape: Sequence[int], whole: list[int]) -> list[int]:
    dim = len(shape)
    size = math.prod(shape)
    if size < max(FEWEST_POINTS, FEWEST_LINES * max(shape)):
        return whole
    gap = max(shape) * (WIDE_GAP if dim == 3 and size < LARGE_3D else GAP)
    short = [fast_length(math.ceil((n + gap) / 2)) for n in shape]
    return [less if less < n - 1 else half for n, less, half in zip(shape, short, whole, strict=True)]
