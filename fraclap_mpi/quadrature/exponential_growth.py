"""Whether g grows too fast for a kernel that is tempered by exp(-μ r).

A function that grows exponentially overflows before r = 710/γ. Its rate γ is measured just before that.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from ..arrays import Array, Points
from ..errors import InputError

DOUBLINGS = 32
RADII_PER_DOUBLING = 8
"""The radii at which g is tried. They are several to a doubling, so that an oscillation does not hide its size."""
DIRECTION_STEPS = 3
"""The directions are those of the integer vectors with entries up to this, which include the axes and diagonals."""
RATE_ROUNDING = 1e-6
"""The relative error of a measured rate. One that is this close to μ is not above it."""
ACCELERATION = 1.1
"""A rate that has risen by this factor since the last doubling has no limit. A power times exp(γ r) gives 1.01."""
TINY = 1e-300
"""The stand-in for zero in a logarithm."""


def require_slower_growth(
    function: Callable[[Points], Array], name: str, box: Array, tempering: float, horizon: float
) -> None:
    """Refuse a function that grows faster than exp(`tempering` r), between a box and the horizon."""
    steps = range(-DIRECTION_STEPS, DIRECTION_STEPS + 1)
    directions = np.array([vector for vector in itertools.product(steps, repeat=len(box)) if any(vector)]).T
    directions = directions / np.linalg.norm(directions, axis=0)
    doublings = (np.arange(DOUBLINGS * RADII_PER_DOUBLING) + 0.5) / RADII_PER_DOUBLING
    radii = np.linalg.norm(np.ptp(box, axis=1)) / 2 * 2**doublings
    radii = radii[radii < horizon]
    if not len(radii):
        return
    values = function(box.mean(axis=1)[:, None, None] + radii[:, None] * directions[:, None])
    last = int(np.isfinite(values).all(axis=1).argmin()) - 1
    span = min(RADII_PER_DOUBLING, last // 2)
    if span < 1:  # it never overflows, or does so at once
        return
    largest = np.maximum.accumulate(np.abs(values[: last + 1]).max(axis=1))
    ends = [last - 2 * span, last - span, last]
    earlier, rate = np.diff(np.log(largest[ends] + TINY)) / np.diff(radii[ends])
    accelerates = rate > ACCELERATION * earlier > 0 and np.isinf(values[last + 1]).any()
    if accelerates or rate > tempering * (1 + RATE_ROUNDING):
        growth = "faster than any exponential" if accelerates else f"like exp({rate:.3g} r)"
        raise InputError(
            f"{name} grows {growth}, too fast for its integral to exist; "
            f"with this tempering it may grow like exp({tempering:g} r) at most"
        )
