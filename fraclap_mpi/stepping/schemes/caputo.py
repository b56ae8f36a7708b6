"""Crank-Nicolson steps for an equation with Caputo's derivative, whose modes are in a `Memory`."""

from __future__ import annotations

import math

import numpy as np

from ..implicit.memory import Memory
from ..implicit.solver import ImplicitSolver
from ..timetable import Timetable
from .base import State, Step, Tolerance
from .crank_nicolson import CrankNicolson

LEAST_WEIGHT = 1e-3
"""However early a step is, its error counts by this much, so that the reactions see a sound state."""
SETTLING = 1 / 64
"""u starts like t^β, which no first step follows. An observed run's states begin at this part of its longest wait."""


class Caputo(CrankNicolson):
    """The scheme for any time order below 1. Its start is always damped."""

    def __init__(self, solver: ImplicitSolver, memory: Memory, estimates: bool, timetable: Timetable) -> None:
        super().__init__(solver, damped_start=True, estimates=estimates)
        self.name = "caputo"
        self._damped_start = True  # even if every component oscillates
        self.settled = SETTLING * timetable.next_after(0.0) if estimates else 0.0
        self._memory = memory
        self._timetable = timetable

    def attempt(self, start: State, dt: float, tolerance: Tolerance) -> Step:
        memory = self._memory
        memory.drop()
        if start.time == 0 and any(memory.undamped):
            residual = np.empty(len(start.y))
            self._solver.equation.evaluate(0.0, start.y, residual)
            memory.start(-residual)
        step = super().attempt(start, dt, tolerance)
        if step.error is not None:
            # u is a weighted mean over its past, in which an early error counts only for its short duration.
            wanted = max(self.settled, start.time) if self._timetable.observed else math.inf
            wanted = min(wanted, self._timetable.next_after(start.time))
            step.error *= min(max(step.end.time / wanted, LEAST_WEIGHT), 1)
        return step

    def _damped_steps(self, start: State, dt: float) -> list[State] | str:
        """The ends of two half steps, in which the memory itself spares the components that oscillate."""
        return self._steps(start, dt, count=2, theta=1.0)

    def accept(self, step: Step) -> None:
        super().accept(step)
        self._memory.keep()
