"""The choice of a stepper as a run goes on, by the model in `costs`.

A linear equation with constant data starts with the exponential scheme, and any other with the explicit one. Now and
then the Jacobian is surveyed, and the run changes to the stepper that is cheapest for the stiffness and the accuracy.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from .controllers import SAFETY
from .costs import IMPLICIT_START, cheapest, costs_per_time, implicit_step_cost
from .ode import Ode
from .schemes.base import Step
from .settings import CRANK_NICOLSON, EXPONENTIAL, RUNGE_KUTTA, STABILIZED

WORK_BETWEEN_REVIEWS = 30
"""Evaluations. A review costs about three."""
MOST_FAILURES = 3
"""After so many explicit steps in a row that are not finite, only implicit ones are tried. They overshoot less."""
BLIND_WORK = 2
"""Crank-Nicolson is tried once steps that cannot judge it have cost so many times its start. Each trial doubles it."""
WORK_LEFT = 10
"""There is no such trial unless the rest of the run would cost so many times that start."""


@dataclass
class Choice:
    """The stepper in use. The fields are the choice's whole state, which a checkpoint holds."""

    current: str
    steppers: list[str]
    """The steppers that may still be chosen."""
    steps: int = 0
    """The steps that the current one has taken in a row."""
    work: float = 0.0
    """The evaluations since the last review, or their worth."""
    failures: int = 0
    durations: dict[str, float] = field(default_factory=dict)
    """The time that each scheme has covered, by its name."""
    blind_work: float = 0.0
    """The work of stiff explicit steps, whose errors may pass for fast change, less that of those that see clearly."""
    trials: int = 0
    """The number of times that Crank-Nicolson has been taken on trial because of them."""

    @classmethod
    def among(cls, steppers: tuple[str, ...], is_exact: Callable[[], bool]) -> Choice:
        """The first choice. `is_exact` tells whether the exponential scheme suits the equation."""
        if len(steppers) == 1:
            return cls(steppers[0], list(steppers))
        return cls(EXPONENTIAL if is_exact() else RUNGE_KUTTA, [name for name in steppers if name != EXPONENTIAL])

    @property
    def is_open(self) -> bool:
        """Whether there is another stepper to change to."""
        return self.steppers != [self.current]

    @property
    def review_is_due(self) -> bool:
        return self.work >= WORK_BETWEEN_REVIEWS

    def count(self, name: str, step: Step, work: float) -> None:
        """Take note of an accepted step of the scheme `name`."""
        self.steps += 1
        self.work += work
        self.failures = 0
        if self.current == STABILIZED:
            is_blind = step.third_derivative is None
            self.blind_work = self.blind_work + work if is_blind else max(self.blind_work - work, 0.0)
        self.durations[name] = self.durations.get(name, 0.0) + step.dt

    def after_failure(self) -> str:
        """The stepper to go on with, after a step that has no finite end."""
        self.failures += 1
        if self.failures >= MOST_FAILURES and CRANK_NICOLSON in self.steppers:
            self.steppers = [CRANK_NICOLSON]
            return CRANK_NICOLSON
        return self.current

    def cheapest(self, ode: Ode, step: Step, work: float, second_order_step: float, t_end: float) -> str:
        """The stepper to go on with, after a step that took so much work."""
        if self.current == CRANK_NICOLSON and self.steps < IMPLICIT_START:
            return self.current  # The short steps of its damped start say nothing of its cost.
        size = ode.equation.layout.size
        time_left = t_end - step.end.time
        if self._trial_is_due(work / step.dt * time_left, size):
            self.trials += 1
            self.blind_work = 0.0
            return CRANK_NICOLSON
        costs = costs_per_time(ode.rates, min(second_order_step, time_left), size)
        costs = {name: cost for name, cost in costs.items() if name in self.steppers}
        costs.setdefault(self.current, work / step.dt)
        return cheapest(costs, self.current, time_left, size)

    def _trial_is_due(self, work_left: float, size: int) -> bool:
        """Whether to find the cost of implicit steps by taking some. That wastes a bounded part of the work."""
        start = IMPLICIT_START * implicit_step_cost(size)
        has_paid = self.blind_work > BLIND_WORK * 2**self.trials * start
        return has_paid and self.current == STABILIZED and work_left > WORK_LEFT * start


def second_order_step(step: Step, work: float, size: int, excess: Callable[[Array, float], float]) -> float:
    """Collective. The step that a scheme of order 2 could take next, from the third derivative within this one.

    `excess` gives an error over what a step of some length may leave.
    """
    # The error is that of the step at which implicit ones would begin to pay, as that is to be decided.
    spacing = step.dt * min(1 / 3, implicit_step_cost(size) / max(work, 1))
    if step.third_derivative is None:
        assert step.interpolate
        states = step.interpolate([step.end.time - spacing * back for back in (3, 2, 1, 0)])
        third_difference = np.array([-1, 3, -3, 1]) @ states
    else:
        third_difference = (spacing / step.dt) ** 3 * step.third_derivative
    error = excess(third_difference / 12, spacing)
    longest = SAFETY * spacing / math.sqrt(error) if error else math.inf
    return min(longest, step.end.time)
