"""The Crank-Nicolson scheme, with Rannacher's start (Numer. Math. 43, 1984).

It leaves the stiff modes of rough data ringing. So each of the first two steps is two backward-Euler half steps, which
have the same matrix I + (Δt/2) A. A step's error, from divided differences of the last states, is

    Δt³ y''' / 12,      or  Δt² y'' / 4  in the damped start.

Where A makes u oscillate, as in Schrödinger's equation, nothing is to be damped, and the TS takes the implicit midpoint
rule, which keeps ∫|u|² whenever the equation does. Other components of such a system still get their damped start:
those steps are taken both ways, and each component keeps its own. A wave of order 2 is spared in the same way.
"""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ..implicit.solver import ImplicitSolver
from .base import State, Step, TimeScheme, Tolerance

DAMPED_STEPS = 2
"""The steps of Rannacher's start."""
FARTHEST_STATE = 12
"""An earlier state that is more steps back than this says too little of the error, and the step is taken in halves."""
RUNGS_PER_OCTAVE = 2
"""Chosen steps are powers of √2, so that rounding does not change them and the preconditioner is seldom rebuilt."""


class CrankNicolson(TimeScheme):
    """The scheme for a very stiff equation. If it `estimates`, its steps have their errors."""

    order = 2

    def __init__(self, solver: ImplicitSolver, damped_start: bool, estimates: bool) -> None:
        self._solver = solver
        components = solver.equation.components
        self._undamped = [components[i].dispersive or components[i].is_wave for i in solver.equation.phase.owners]
        self._damped_start = damped_start and not all(self._undamped)
        self._estimates = estimates
        self.name = "midpoint" if solver.ts.getType() == "theta" else "cn"
        self._number = 0
        self._earlier = deque[State](maxlen=2 if estimates else 0)

    def resume(self, number: int, earlier: Sequence[State], _start: State) -> None:
        self._number = number
        self._earlier.clear()
        self._earlier.extend(earlier)

    def earlier_states(self) -> Sequence[State]:
        return self._earlier

    def rounded(self, dt: float) -> float:
        return float(2 ** (math.floor(RUNGS_PER_OCTAVE * math.log2(dt)) / RUNGS_PER_OCTAVE))

    def attempt(self, start: State, dt: float, _tolerance: Tolerance) -> Step:
        damped = self._damped_start and self._number < DAMPED_STEPS
        lacks_past = self._estimates and (not self._earlier or start.time - self._earlier[0].time > FARTHEST_STATE * dt)
        if damped:
            outcome = self._damped_steps(start, dt)
        else:
            outcome = self._steps(start, dt, count=2 if lacks_past else 1, theta=0.5)
        dynamics = self._solver.dynamics
        if isinstance(outcome, str):
            return Step(start, State(start.time + dt, start.y), failure=outcome)
        step = Step(start, outcome[-1], outgrown=dynamics.outgrown, growth=dynamics.growth)
        if self._estimates:
            states = [start, *outcome] if lacks_past else [*self._earlier, start, step.end]
            states = states[-3:] if damped else states
            step.error = divided_difference(states, dt) / 2
            # The energy is kept whatever the step, so the velocities' fine modes need not be followed.
            step.error[self._solver.equation.layout.length :] = 0
            step.order = len(states) - 2
        return step

    def _steps(self, start: State, dt: float, count: int, theta: float) -> list[State] | str:
        """The ends of so many θ steps that make up dt, or why one has failed."""
        self._solver.begin(start)
        ends = []
        for _ in range(count):
            if failure := self._solver.step(dt / count, theta):
                return failure
            ends.append(self._solver.reached())
        return ends

    def _damped_steps(self, start: State, dt: float) -> list[State] | str:
        """The ends of two half steps, which damp every component that is not a wave."""
        if not any(self._undamped):
            return self._steps(start, dt, count=2, theta=1.0)
        undamped = self._steps(start, dt, count=2 if self._estimates else 1, theta=0.5)
        if isinstance(undamped, str):
            return undamped
        damped = self._steps(start, dt, count=2, theta=1.0)
        if isinstance(damped, str):
            return damped
        for part in itertools.compress(self._solver.equation.phase.layout.slices, self._undamped):
            for target, source in zip(reversed(damped), reversed(undamped), strict=False):
                target.y[part] = source.y[part]
        return damped

    def accept(self, step: Step) -> None:
        self._number += 1
        self._earlier.append(step.start)


def divided_difference(states: Sequence[State], unit: float) -> Array:
    """The highest divided difference of some states, with time measured in `unit`."""
    times = np.array([state.time for state in states])
    gaps = (times[:, None] - times) / unit + np.eye(len(times))
    difference = np.zeros(len(states[0].y))
    for weight, state in zip(1 / gaps.prod(axis=1), states, strict=True):
        difference += weight * state.y
    return difference
