"""The times at which a run looks at its grid's error. They follow the work, so that looking costs little of it."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from ..equation.discrete import DiscreteEquation
from ..resolution.evolution import EvolutionError, Look, Tally
from ..resolution.verdict import judge
from .growth import BELOW_ESTIMATE, Growth
from .schemes.base import State, Step

WORK_BETWEEN_LOOKS = 100
"""In products with the operator. A look costs up to five."""
STEP_WORK = 4
"""The products that a step's own passes over the vectors are worth."""
MOST_LOOKS_IN_A_STEP = 8
"""They are enough to sample the oscillations of one exponential step."""
SETTLING = 1 / 8
"""The share of a run in which a rough initial state may smooth out, before its states count as answers."""


class ResolutionCheck:
    """The check of one run, anew or from a checkpoint's `record`. Every method is collective.

    The answer is the last state, and the earlier ones too if the run is `observed`.
    """

    def __init__(
        self, equation: DiscreteEquation, record: dict[str, Any] | None, state: State, t_end: float, observed: bool
    ) -> None:
        self._equation = equation
        self._t_end = t_end
        self._observed = observed
        self._operators = list(dict.fromkeys(component.operator for component in equation.components))
        self._work = record["work"] if record else 0
        self._products = self._products_so_far()
        if record:
            self._random = record["random"]
            self._worst = tuple(record["worst"])
            tallies = [Tally(**fields) for fields in record["tallies"]]
        else:
            self._random = equation.has_random_start
            self._worst = (0.0, 0.0)
            """The largest error of an answer so far, and its time."""
            sizes = [equation.space.norms(u)[0] for u in equation.unpack(state.y)]
            tallies = [Tally(state.time, size, size) for size in sizes]
        pairs = zip(equation.components, tallies, strict=True)
        self._errors = [EvolutionError(component, tally, self._random) for component, tally in pairs]
        if self._random and not record:
            self._look(state, Step(state, state), Growth())

    def _products_so_far(self) -> int:
        return sum(operator.usage.products for operator in self._operators)

    @property
    def _error(self) -> float:
        """That of the worst component, at the last look."""
        return max(error.tally.error for error in self._errors)

    def follow(self, step: Step, growth: Growth) -> None:
        """Look at an accepted step, as often as is due."""
        products = self._products_so_far()
        self._work += products - self._products + STEP_WORK
        self._products = products
        looks = min(self._work // WORK_BETWEEN_LOOKS, MOST_LOOKS_IN_A_STEP)
        if not looks and step.end.time < self._t_end:
            return
        self._work = 0
        if step.interpolate:
            for time in np.linspace(step.start.time, step.end.time, looks + 1)[1:-1].tolist():
                (y,) = step.interpolate([time])
                self._look(State(time, y), step, growth)
        self._look(step.end, step, growth)

    def _look(self, state: State, step: Step, growth: Growth) -> None:
        if state.time < self._errors[0].tally.time:  # a restart takes its checkpoint's step again
            return
        equation = self._equation
        changes = equation.unpack(step.end.y - step.start.y)
        rows = equation.jacobian(state.time, state.y).rows
        for error, values, change, row in zip(self._errors, equation.unpack(state.y), changes, rows, strict=True):
            speed = equation.space.norms(change)[0] / (step.dt or 1)
            error.advance(Look(state.time, values, speed, row, invades=growth.faintness < BELOW_ESTIMATE))
        if self._observed and state.time >= SETTLING * self._t_end:
            self._worst = max(self._worst, (self._error, state.time))

    def conclude(self) -> None:
        """Warn if the grid has been too coarse."""
        if self._equation.has_random_terms:
            return
        error, time = max(self._worst, (self._error, self._errors[0].tally.time))
        subject = "the answer" if time >= self._t_end else f"the state at t = {time:.3g}"
        judge(self._equation.space, error, subject)

    def record(self) -> dict[str, Any]:
        """What a checkpoint must keep, as JSON can hold it. Not collective."""
        tallies = [asdict(error.tally) for error in self._errors]
        return {"tallies": tallies, "worst": self._worst, "random": self._random, "work": self._work}
