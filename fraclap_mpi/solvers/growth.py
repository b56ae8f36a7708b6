"""Where a reaction makes u grow, values that are too faint to show in a norm will come to matter.

So it is ahead of a front that invades an unstable state. Tolerances and steps must then be fitted to those values.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..operators.blocks import Row
from ..operators.stacking import Layout

FAINT = 1e-4
"""Values above this part of the usual size are served well by tolerances that are relative to the norm."""
FOLDINGS = 3.0
"""Growth by fewer powers of e does not count."""
ROUNDING, VISIBLE = 1e-16, 1e-5
SAMPLES = 2000


class Growth(NamedTuple):
    rate: float = 0.0
    """The fastest."""
    faintness: float = 1.0
    """The geometric mean of |u| where it grows, over its root mean square everywhere. A zero crossing is lost in it."""


def growth_of(layout: Layout, rows: Sequence[Row], x: Array, duration: float) -> Growth:
    """Collective. For the component that is faintest where its own slope makes it grow within `duration`."""
    space, found = layout.space, Growth()
    for row, values in zip(rows, layout.split(x), strict=True):
        if row.slope is None or (rate := -space.extremes(row.slope.real)[0]) * duration < FOLDINGS:
            continue
        if not (usual := space.norms(values)[0] / space.size**0.5):
            continue
        some = slice(None, None, space.size // SAMPLES | 1)
        growing = np.abs(values[some][-row.slope.real[some] * duration >= FOLDINGS]) / usual
        total, count = space.comm.allreduce(np.array([np.log(growing + ROUNDING).sum(), len(growing)]))
        if count and (faintness := float(np.exp(total / count))) < found.faintness:
            found = Growth(rate, faintness)
    return found


class Noise:
    """The rounding that a product leaves everywhere, as it grows where the true values are smaller still."""

    def __init__(self) -> None:
        self._foldings = 0.0

    def grows_visible(self, growth: Growth, dt: float) -> bool:
        """After each step. True for the one in which it passes `VISIBLE`."""
        before = self._foldings
        if growth.faintness < (FAINT if before else 1e3 * ROUNDING):
            self._foldings += growth.rate * dt
        return before <= math.log(VISIBLE / ROUNDING) < self._foldings
