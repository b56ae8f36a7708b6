"""A PETSc TS of type `python`, under which our own schemes take their steps. PETSc fixes some methods' names."""

from __future__ import annotations

from functools import partial
from typing import Any

from ..arrays import Array
from ..errors import ConvergenceError
from ..parallel.ownership import Owner
from ..parallel.runtime import PETSc
from ..solvers.callbacks import CallbackGuard
from .ode import Ode
from .schemes.base import State, Step, TimeScheme, Tolerance


class _Context:
    """The context of the TS. It must not hold that TS: Python cannot free a cycle through C."""

    def __init__(self, scheme: TimeScheme, ode: Ode) -> None:
        self._scheme = scheme
        self._ode = ode
        self.guard = CallbackGuard()
        self.request: tuple[State, float, Tolerance] | None = None
        """Our own arguments for the next step. Without them it is the user who steps, from the TS's own state."""
        self.outcome: Step | None = None

    def step(self, ts: PETSc.TS) -> None:
        if self.request:
            self.guard.procedure(self._take)(ts, *self.request)
            return
        start = State(ts.getTime(), ts.getSolution().array_r.copy())
        tolerance = partial(self._relative, ts.getTolerances()[0])
        if failure := self._take(ts, start, ts.getTimeStep(), tolerance).failure:
            raise ConvergenceError(failure)

    def _relative(self, rtol: float, y: Array) -> float:
        return rtol * self._ode.layout.norm(y)

    def _take(self, ts: PETSc.TS, start: State, dt: float, tolerance: Tolerance) -> Step:
        step = self._scheme.attempt(start, dt, tolerance)
        self.outcome = step
        ts.getSolution().array_w[:] = step.end.y
        ts.setTime(step.end.time)
        return step

    def function(self, _ts: PETSc.TS, time: float, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self._ode.evaluate(time, x.array_r, f.array_w)

    def view(self, _ts: PETSc.TS, viewer: Any) -> None:
        viewer.printfASCII(f"  fraclap_mpi: {self._scheme.name}, of order {self._scheme.order}\n")


class ShellTS:
    """The TS of one scheme that has no linear solver. Construction and every method are collective."""

    def __init__(self, scheme: TimeScheme, ode: Ode, t_end: float) -> None:
        layout = ode.layout
        self._context = _Context(scheme, ode)
        self._owner = Owner()
        ts = layout.new_solver(PETSc.TS)
        self.ts = ts
        ts.setType("python")
        ts.setPythonContext(self._context)
        ts.setSolution(self._owner.own(layout.new_vector()))
        ts.setRHSFunction(self._context.function, self._owner.own(layout.new_vector()))
        ts.setMaxTime(t_end)
        ts.setExactFinalTime(ts.ExactFinalTime.STEPOVER)
        ts.setFromOptions()
        ts.setUp()

    def attempt(self, start: State, dt: float, tolerance: Tolerance) -> Step:
        context = self._context
        context.request = start, dt, tolerance
        self.ts.setTime(start.time)
        self.ts.setTimeStep(dt)
        try:
            with context.guard.running():
                self.ts.step()
            assert context.outcome
            return context.outcome
        finally:
            context.request = None
            context.outcome = None
