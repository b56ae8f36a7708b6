"""Where a reaction makes u grow, values that are too faint to show in a norm will come to matter.

So it is ahead of a front that invades an unstable state. Tolerances and steps must then be fitted to those values,
and if they are fainter than an FFT's rounding, so must the products.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..equation.discrete import DiscreteEquation
from ..linear.jacobian import Row
from ..linear.layout import Layout

BELOW_SOLVER = 1e-4
"""Values above this part of the usual size are served well by a solver's tolerance, which is relative to the norm."""
BELOW_ESTIMATE = 0.03
"""Errors in growing values below this part of it are amplified more than a step's error estimate allows for."""
FAINT_TOLERANCES = 5.0
"""The relative error that such values may gather, in time tolerances. They fill only a part of the domain."""
FOLDINGS = 3.0
"""Growth by fewer powers of e does not count."""
ROUNDING = 1e-16
"""A value counts as at least this part of the usual size, so that a zero has a logarithm."""
NOISE = 1e-10
"""Values below this part of the usual size may be rounding alone, if they have both signs."""
VISIBLE = 1e-5
"""Rounding that has grown to this part of it gets a warning."""
HARMLESS_FOLDINGS = 18
"""Rounding that grows by fewer powers of e stays a thousand times below that."""
SAMPLES = 2000
"""About so many points are looked at."""
MINORITY = 0.1
"""Values have both signs if more than this part of them has each."""
MOST_FOLDINGS = 50
"""The growth of one step counts as no more powers of e. That makes any rounding visible, and cannot overflow."""


class Growth(NamedTuple):
    """The growth that the reactions give to faint values."""

    rate: float = 0.0
    """The fastest rate of growth."""
    faintness: float = 1.0
    """The geometric mean of |u| where it grows, over its root mean square everywhere. A zero crossing is lost in it."""
    both_signs: bool = False
    """Whether many of those values are positive, and many negative."""

    def longest_step(self, order: int, error_constant: float, tolerance: float, t_end: float) -> float:
        """The longest step of a scheme that follows the growth of values which are too faint to show in its error."""
        if self.faintness > BELOW_ESTIMATE:
            return math.inf
        foldings = min(self.rate * t_end, -math.log(self.faintness))
        accurate = FOLDINGS
        if error_constant:
            accurate = (FAINT_TOLERANCES * tolerance / (error_constant * foldings)) ** (1 / order)
        return float(min(accurate, FOLDINGS) / self.rate)

    @property
    def tightening(self) -> float:
        """The factor on the tolerance of an iteration, whose errors are spread over faint values and large alike."""
        return min(max(self.faintness, NOISE) / BELOW_ESTIMATE, 1)


def growing_rows(rows: Sequence[Row], waves: Sequence[int]) -> list[Row]:
    """The rows with the slopes at which they grow. A wave grows only at the root of its own."""
    growing = list(rows)
    for index in waves:
        if (slope := rows[index].slope) is not None:
            growing[index] = Row(-np.sqrt(np.maximum(-slope.real, 0)))
    return growing


def growth_of(layout: Layout, rows: Sequence[Row], x: Array, duration: float) -> Growth:
    """The growth of the component that is faintest where its own slope makes it grow within `duration`. Collective."""
    space = layout.space
    found = Growth()
    for row, values in zip(rows, layout.split(x), strict=True):
        if row.slope is None:
            continue
        rate = -space.extremes(row.slope.real)[0]
        if rate * duration < FOLDINGS:
            continue
        usual = space.norms(values)[0] / space.size**0.5
        if not usual:
            continue
        some = slice(None, None, space.size // SAMPLES | 1)  # an odd stride
        growing = values[some][-row.slope.real[some] * duration >= FOLDINGS] / usual
        sums = np.log(np.abs(growing) + ROUNDING).sum(), len(growing), np.count_nonzero(growing.real < 0)
        total, count, negative = space.comm.allreduce(np.array(sums))
        if count and (faintness := float(np.exp(total / count))) < found.faintness:
            found = Growth(rate, faintness, bool(MINORITY < negative / count < 1 - MINORITY))
    return found


def amplifies_rounding(equation: DiscreteEquation, time: float, t_end: float) -> bool:
    """Whether the starting state is all but zero somewhere, and so unstable that rounding would show. Collective.

    A reaction may set in late, so it is tried at both ends of the run.
    """
    space = equation.space
    state = [values for values in equation.starting_values() if values is not None]
    faint = [np.abs(values) <= NOISE * space.norms(values)[1] for values in state]
    for when in (time, t_end) if equation.depends_on_time else (time,):
        rows = growing_rows(equation.jacobian(when, equation.pack(state)).rows, equation.phase.waves)
        for row, chosen in zip(rows, faint, strict=True):
            rate = 0.0 if row.slope is None else -space.extremes(row.slope.real[chosen])[0]
            if rate * (t_end - time) > HARMLESS_FOLDINGS:
                return True
    return False


class Noise:
    """The rounding that a product leaves everywhere, as it grows where the true values are smaller still."""

    def __init__(self, level: float) -> None:
        self.level = level
        """Its size so far, as a part of the usual size of u."""

    @property
    def is_visible(self) -> bool:
        return self.level > VISIBLE

    def grows_visible(self, growth: Growth, dt: float) -> bool:
        """Follow a step. Returns whether it is the one in which the level passes `VISIBLE`."""
        before = self.level
        if growth.faintness < NOISE:
            self.level = growth.faintness if growth.both_signs else before
        elif growth.faintness < BELOW_SOLVER and before <= VISIBLE:
            self.level *= math.exp(min(growth.rate * dt, MOST_FOLDINGS))
        return before <= VISIBLE < self.level
