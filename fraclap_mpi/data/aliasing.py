"""How much of a function is too fine for the grid, and would pass for a longer wave in its samples.

The measure is a high difference at half the spacing. Of a wave of θ radians a step, the n-th keeps sin(θ/4)^n.
That is all of one with θ = 2π, which samples take for a constant, and very little of any that they can hold.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..expressions.function import Function
from ..geometry.region import Region

ORDER = 15
"""The order n of the difference. A lower one cannot tell a wave of 2.5 points from a peak that samples miss by 1%."""
HALF_STEPS = np.arange(ORDER + 2) - (ORDER + 1) / 2
"""The places of two differences, one to either side of a point. They cannot both vanish by symmetry."""
WEIGHTS = np.array([(-1) ** k * math.comb(ORDER, k) for k in range(ORDER + 1)]) / 2**ORDER
RUN = 2**12
"""The points that are measured at a time, so that their values stay in the cache."""


def aliased_part(region: Region, function: Function, time: float, indices: Array, axis: int, anywhere: bool) -> Array:
    """The size of that part along one axis, at some grid points. It is not finite where it cannot be told.

    `indices` has one row per axis. The function is tried outside the domain only if it may be tried `anywhere`.
    """
    grid = region.grid
    sizes = np.full(indices.shape[1], np.nan)
    for start in range(0, len(sizes), RUN):
        centres = grid.position(indices[:, start : start + RUN])
        lines = np.repeat(centres[:, None], len(HALF_STEPS), axis=1)
        lines[axis] += HALF_STEPS[:, None] * grid.spacing / 2
        allowed = np.arange(centres.shape[1]) if anywhere else np.flatnonzero(region.contains(lines).all(axis=0))
        if len(allowed):
            values = function(lines[..., allowed].reshape(grid.dim, -1), time).reshape(len(HALF_STEPS), -1)
            sizes[start + allowed] = np.maximum(np.abs(WEIGHTS @ values[:-1]), np.abs(WEIGHTS @ values[1:]))
    return sizes
