"""The time step, when the user gives none.

The usual step is the grid spacing, in the problem's own units. A few long trial steps tell whether
that leaves a time error below `TARGET`. If so it is kept. If not, each step is chosen by its own error,

    Δt³ ‖d³u/dt³‖ / 12  for Crank-Nicolson,     Δt² ‖d²u/dt²‖ / 4  for the damped start,

from divided differences of the last states. An error that will have died away by the end counts less,
which spares rough data most of the steps that its first moments would need. Steps are powers of √2
times the longest, so that rounding does not change them and the preconditioner is seldom rebuilt.
Each component of a system is judged against its own size.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..grid import Grid
from ..linear.layout import Layout
from .growth import Growth

TARGET = 2e-4
WORST_STEP = 5
"""No step's error exceeds this many times the target, however soon it will be forgotten."""
GONE = 1e-6
"""A solution that has fallen to this part of its largest size is no longer followed to its own relative accuracy."""
UNSEEN = 0.03
"""Errors in growing parts that are this much smaller than the rest are amplified more than a norm allows for."""
MOST_USUAL_STEPS = 20_000
MOST_TRIAL_STEPS = 200


def usual_step(grid: Grid, alpha: float, diffusivity: float, t_end: float) -> float:
    """h ℓ^(α-1) / D, with a length ℓ that is 1 for the unit box and the unit ball; or h itself, if that is near."""
    side = float(np.ptp(grid.bounds, axis=1).max())
    length = min(float(np.abs(grid.bounds).max()), side)
    if diffusivity == 0:
        return t_end
    ratio = length ** (alpha - 1) / diffusivity
    return grid.spacing if diffusivity == 1 and 1 / 4 <= ratio <= 4 else grid.spacing * ratio


def longest_step(usual: float, t_end: float) -> float:
    """Of those that are chosen by their error."""
    return min(max(usual, t_end / 2000), t_end / 16)


@dataclass
class StepControl:
    """The rule's whole state, which a checkpoint holds."""

    longest: float
    strict: bool
    """False while the usual step serves, and only a gross error would change it."""
    target: float
    floor: float = 0.0
    """Errors are relative to the norm of u, or to this if it is larger."""
    peaks: list[float] = field(default_factory=list)
    """The largest norm of each component so far."""

    @classmethod
    def planned(
        cls,
        usual: float,
        target: float,
        t_end: float,
        layout: Layout,
        start: Array,
        trial: Callable[[int], Array | None],
        keep: bool,
    ) -> StepControl:
        """Collective. `trial(n)` is the last state after n equal steps, or None if they fail.

        The usual step is considered only if `keep`.
        """
        steps = t_end / usual
        size = layout.norm(start)
        reached = [0.0]

        def noted(count: int) -> Array | None:
            state = trial(count)
            reached.append(0.0 if state is None else layout.norm(state))
            return state

        kept = keep and steps <= MOST_USUAL_STEPS and _accurate(max(steps, 1), noted, layout, target, GONE * size)
        if size == 0 and len(reached) == 1:
            noted(23)
        # From rest, the first faint motion need not be followed to its own relative accuracy.
        floor = GONE * size or 0.03 * max(reached)
        if kept:
            return cls(usual, False, target, floor)
        return cls(longest_step(usual, t_end), True, target, floor)

    @property
    def first(self) -> float:
        return self.longest / 16 if self.strict else self.longest

    def verdict(self, attempt: Attempt, decay_rate: Callable[[Array], float]) -> tuple[bool, float]:
        """Collective. Whether to accept a step, and the size of the next one, or of the next attempt."""
        start = attempt.start[0]
        end = attempt.states[-1][0]
        dt = end - start
        order = len(attempt.states) - 1
        if not self.strict and attempt.number < 8:
            return True, self.longest
        excess = self._excess(attempt, decay_rate)
        accepted = excess <= 1 or dt < max(1e-8 * start, 1e-12 * self.longest)
        if accepted and not self.strict:
            return True, self.longest
        self.strict = True
        factor = 0.9 * excess ** (-1 / order) if excess else 2
        if accepted:
            return True, self._rung(max(dt * min(factor, 2), attempt.planned if factor > 0.9 else 0))
        return False, self._rung(dt * max(factor, 1 / 64))

    def _excess(self, attempt: Attempt, decay_rate: Callable[[Array], float]) -> float:
        """A step's error over what it may be, in the worst component."""
        start, before = attempt.start
        end, after = attempt.states[-1]
        layout = attempt.layout
        dt = end - start
        left = attempt.horizon - end
        error_vector = _divided_difference(attempt.states, dt)
        errors, sizes, earlier = map(layout.norms, (error_vector, after, before))
        self.peaks = np.maximum(self.peaks or 0, np.minimum(sizes, earlier)).tolist()
        gone = GONE * np.array(self.peaks)
        scales = np.maximum(np.maximum(sizes, gone), max(self.floor, sizes.max() / 3) or math.inf)
        relative = errors / 2 / scales
        share = 0.5 * dt / attempt.t_end + 0.08 / (min(attempt.number, 1000) + 30)
        allowed: Array | float = self.target * share if self.strict else self.target
        if attempt.remembers:
            # u is then a weighted mean over its past, in which an early error counts only for its short duration.
            allowed = np.minimum(allowed * attempt.horizon / end, WORST_STEP * self.target)
        elif relative.max() > allowed / 4 and end < 0.7 * attempt.horizon:
            with np.errstate(all="ignore"):
                own_rates = np.nan_to_num(np.log(earlier / sizes) / dt, posinf=0, neginf=0).clip(min=0)
                survival = np.exp(-np.maximum(decay_rate(error_vector) - own_rates, 0) * left)
                # An error that is just a multiple of u lasts as long as u does.
                survival = np.fmax(survival, (layout.dots(error_vector, after) / errors / sizes) ** 4)
                survival *= np.fmin(sizes * np.exp(-own_rates * left) / gone, 1) if len(sizes) > 1 else 1
            # Slow modes may hide behind the fast ones, so trust no more than rough data is known to forget.
            survival = np.maximum(survival, (end / attempt.horizon) ** 2)
            allowed = np.minimum(allowed / survival, WORST_STEP * self.target)
        return max(float((relative / allowed).max()), self._unseen(attempt, dt) ** (len(attempt.states) - 1))

    def _unseen(self, attempt: Attempt, dt: float) -> float:
        """The step over the longest that follows the growth of parts which are still too faint to show in a norm."""
        rate, faintness, _ = attempt.growth
        if faintness > UNSEEN or not self.strict:  # the trial steps have then shown that it is followed
            return 0.0
        foldings = min(rate * attempt.t_end, -math.log(faintness))
        return dt * rate * math.sqrt(foldings / (12 * WORST_STEP * self.target))

    def rescale(self, factors: Sequence[float], overall: float) -> None:
        """For when each component has been divided by its factor, and so the norm multiplied by `overall`."""
        self.floor *= min(overall, 1)
        self.peaks = [peak / factor for peak, factor in zip(self.peaks, factors, strict=False)]

    def extend(self, usual: float, t_end: float) -> None:
        """For a run that may now end far later than it was planned to."""
        if t_end / self.longest > MOST_USUAL_STEPS:
            self.strict = True
        if self.strict:
            self.longest = max(self.longest, longest_step(usual, t_end))

    def after_failure(self, time: float, dt: float) -> float | None:
        """The step to try when the solvers have failed, or None if shorter ones are no use."""
        self.strict = True
        return self._rung(dt / 4) if dt > 1e-12 * max(time, self.longest) else None

    def _rung(self, dt: float) -> float:
        return self.longest * 2 ** (min(math.floor(2 * math.log2(dt / self.longest) + 1e-3), 0) / 2)


@dataclass
class Attempt:
    """A step that has been taken but not yet accepted."""

    states: Sequence[tuple[float, Array]]
    """The last three times and states, or four for a second-order step. They end with the new one."""
    start: tuple[float, Array]
    layout: Layout
    number: int
    planned: float
    """Its size before it was shortened to meet `horizon`."""
    horizon: float
    """The next time at which the state is wanted."""
    t_end: float
    growth: Growth
    remembers: bool = False
    """Whether the derivative is Caputo's."""


def _accurate(steps: float, trial: Callable[[int], Array | None], layout: Layout, target: float, floor: float) -> bool:
    """Whether `steps` steps meet the target, by Richardson's estimate from ever finer trials."""
    count = math.ceil(min(steps, 5) - 1e-6)
    coarse = trial(count)
    while True:
        finer = 2 * count + 1  # no multiple of the last, so that a periodic force cannot fool both alike
        fine = trial(finer)
        last = 2 * finer >= steps or 2 * finer > MOST_TRIAL_STEPS
        if coarse is not None and fine is not None:
            coarse -= fine
            sizes = layout.norms(fine)
            least = max(1e-3 * sizes.max(), floor) or math.inf  # which the trials' loose tolerance leaves clean
            difference = (layout.norms(coarse) / np.maximum(sizes, least)).max()
            error = difference / ((finer / count) ** 2 - 1) * (finer / steps) ** 2
            if last or (difference < 0.05 and not target / 2 < error < 2 * target):
                return bool(error < target and difference < 0.05)
        if last:
            return False
        count = finer
        coarse = fine


def _divided_difference(states: Sequence[tuple[float, Array]], unit: float) -> Array:
    """The highest one, with time measured in `unit`."""
    times = np.array([time for time, _ in states])
    gaps = (times[:, None] - times) / unit + np.eye(len(times))
    difference = np.zeros(len(states[0][1]))
    for weight, (_, state) in zip(1 / gaps.prod(axis=1), states, strict=True):
        difference += weight * state
    return difference
