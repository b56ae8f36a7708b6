"""The times at which an evolution's states are wanted."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..equation.discrete import DiscreteEquation

SAME_TIME = 1e-13
"""Times that differ by this part of the run are one, but for rounding."""
STRETCH = 1e-6
"""A step may be longer by this part of itself, rather than leave a sliver for another."""
OBSERVED_STATES = (16, 2000)
"""The fewest states of an observed run, and the most that its usual step may ask for."""
LEAD_IN = [2 ** (power / 3) for power in range(-15, 7)]
"""Rough data changes fastest at first. So a long step also gives states at these multiples of the longest wait."""
NEAR_UNIT = 4
"""Where the problem's own scale of time is within this factor of 1, the usual step is the grid spacing itself."""


@dataclass
class Timetable:
    """States are wanted at the end and at the `times`. An observed run also wants one after every step."""

    t_end: float
    times: Sequence[float] = ()
    spacing: float = math.inf
    """The longest wait between the states of an observed run."""

    @property
    def observed(self) -> bool:
        return self.spacing < math.inf

    def next_after(self, time: float) -> float:
        """The latest time at which the next state is due."""
        return min(first_after(time, self.times, self.t_end), time + self.spacing)

    def within(self, start: float, end: float) -> list[float]:
        """The times that a step has passed over."""
        slack = SAME_TIME * self.t_end
        wanted = self.times[bisect.bisect(self.times, start + slack) : bisect.bisect(self.times, end - slack)]
        if self.observed and end > 2 * start:
            early = (self.spacing * multiple for multiple in LEAD_IN)
            wanted = [*wanted, *(time for time in early if self._is_apart(time, start, end, *wanted))]
        times: list[float] = []
        for earlier, later in itertools.pairwise([start, *sorted(wanted), end]):
            parts = math.ceil((later - earlier) / (self.spacing * (1 + STRETCH)))
            times += [earlier + (later - earlier) * part / parts for part in range(1, parts)]
            times.append(later)
        return times[:-1]

    def _is_apart(self, time: float, start: float, end: float, *others: float) -> bool:
        """Whether a time lies within a step, and is not all but the same as another."""
        return start < time < end and all(abs(time - other) > STRETCH * time for other in (start, end, *others))


def first_after(time: float, times: Sequence[float], t_end: float) -> float:
    """The first of some sorted times that is still ahead, or else the end."""
    index = bisect.bisect(times, time + SAME_TIME * t_end)
    return min(times[index], t_end) if index < len(times) else t_end


def usual_step(equation: DiscreteEquation, t_end: float) -> float:
    """The grid spacing in the problem's own units: h ℓ^(α-1) / D, where ℓ is 1 for the unit box or ball. Collective."""
    if any(component.time_order < 1 for component in equation.components):
        return t_end  # with a memory, u has no time scale of its own but t
    grid = equation.space.grid
    length = min(float(np.abs(grid.bounds).max()), float(np.ptp(grid.bounds, axis=1).max()))
    steps = []
    for component, largest in zip(equation.components, equation.linear_part(0.0).diffusivities(), strict=True):
        diffusivity = largest * component.operator.approximation.effective_diffusivity()
        if diffusivity == 0:
            steps.append(t_end)
            continue
        scale = length ** (component.space.alpha - 1) / diffusivity
        if component.is_wave:  # whose unit of time is the root of that of diffusion
            scale = math.sqrt(scale / length)
        is_near_unit = diffusivity == 1 and 1 / NEAR_UNIT <= scale <= NEAR_UNIT
        steps.append(grid.spacing if is_near_unit else grid.spacing * scale)
    return min(steps)


def observed_spacing(usual: float, t_end: float) -> float:
    """The longest wait between the states of an observed run."""
    fewest, most = OBSERVED_STATES
    return min(max(usual, t_end / most), t_end / fewest)
