"""The methods that the user picks with `-ts_type` and `-ts_adapt_type`, which PETSc takes whole."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Sequence

from ...parallel.ownership import Owner
from ...parallel.runtime import PETSc
from ...solvers.callbacks import CallbackGuard
from ...solvers.krylov import reason_of
from ..implicit.solver import ImplicitSolver
from ..ode import Ode
from ..settings import THETA_METHODS, TsOptions
from .base import State, Step, TimeScheme, Tolerance
from .crank_nicolson import DAMPED_STEPS

ABSOLUTE_TOLERANCE = 1e-4
"""PETSc's own default, which is meant for a solution of size one."""
NO_TOLERANCE = 1e30
"""With this, PETSc's adaptor rejects no step."""
SPARE_STATES = 3
"""A multistep method's memory is refilled from so many states more than its order."""


def scale_tolerance(ts: PETSc.TS, amplitude: float) -> None:
    """Fit the absolute tolerance of PETSc's adaptor to the size of the solution, unless the user has given it."""
    if not PETSc.Options(ts.getOptionsPrefix()).hasName("ts_atol"):
        ts.setTolerances(atol=ABSOLUTE_TOLERANCE * amplitude)


class PetscImplicit(TimeScheme):
    """Any of PETSc's implicit methods. Its adaptive Crank-Nicolson has a damped start, in which each half is a step."""

    def __init__(self, solver: ImplicitSolver, options: TsOptions, damped_start: bool) -> None:
        self._solver = solver
        self._adaptive = options.adaptive
        ts_type = solver.ts.getType()
        self.name = "midpoint" if ts_type == "theta" and not options.method else ts_type
        self.order = 1 if self.name in ("beuler", "theta") else 2
        self._damped_steps = 2 * DAMPED_STEPS if damped_start and not solver.equation.dispersive else 0
        self._number = 0
        remembers = ts_type == "bdf" or (options.adaptive and ts_type in THETA_METHODS)
        states = solver.system.options.getInt("ts_bdf_order", 2) + SPARE_STATES
        self._earlier = deque[State](maxlen=states if remembers else 0)

    def attempt(self, start: State, dt: float, _tolerance: Tolerance) -> Step:
        solver = self._solver
        failure = self._step(start, dt, self._number)
        step = Step(start, solver.reached(), failure=failure, outgrown=solver.dynamics.outgrown)
        step.growth = solver.dynamics.growth
        step.proposal = solver.ts.getTimeStep() if self._adaptive else None
        return step

    def _step(self, start: State, dt: float, number: int) -> str | None:
        self._solver.begin(start)
        if self.name != "cn":
            return self._solver.step(dt)
        return self._solver.step(dt, 1.0 if number < self._damped_steps else 0.5)

    def accept(self, step: Step) -> None:
        self._number += 1
        self._earlier.append(step.start)

    def earlier_states(self) -> Sequence[State]:
        return self._earlier

    def resume(self, number: int, earlier: Sequence[State], start: State) -> None:
        """Refill a multistep method's memory, which PETSc offers no way to set, by stepping through it."""
        self._number = number
        self._earlier.extend(earlier)
        if not self._earlier:
            return
        ts = self._solver.ts
        dynamics = self._solver.dynamics
        tolerances = ts.getTolerances()
        ts.setTolerances(rtol=NO_TOLERANCE, atol=NO_TOLERANCE)
        ts.restartStep()
        # A one-step method retraces its steps, and so does any from t = 0. BDF must be steered.
        steered = self.name == "bdf" and earlier[0].time > 0
        for index, (before, after) in enumerate(itertools.pairwise([*earlier, start])):
            dynamics.target = after.y if steered else None
            ts.setStepNumber(index)
            self._step(before, after.time - before.time, number - len(earlier) + index)
        dynamics.target = None
        ts.setTolerances(*tolerances)
        self._solver.iterations = 0


class PetscRungeKutta(TimeScheme):
    """PETSc's explicit Runge-Kutta methods, on the equation with its masses."""

    name = "rk"
    order = 2

    def __init__(self, ode: Ode, options: TsOptions, t_end: float) -> None:
        layout = ode.layout
        self._adaptive = options.adaptive
        self._guard = CallbackGuard()
        self._owner = Owner()

        def function(_ts: PETSc.TS, time: float, x: PETSc.Vec, f: PETSc.Vec) -> None:
            ode.evaluate(time, x.array_r, f.array_w)

        ts = layout.new_solver(PETSc.TS)
        self.ts = ts
        ts.setSolution(self._owner.own(layout.new_vector()))
        ts.setRHSFunction(self._guard.function(function), self._owner.own(layout.new_vector()))
        ts.setMaxTime(t_end)
        ts.setExactFinalTime(ts.ExactFinalTime.STEPOVER)
        ts.setErrorIfStepFails(False)
        ts.setFromOptions()
        ts.setUp()

    def attempt(self, start: State, dt: float, _tolerance: Tolerance) -> Step:
        ts = self.ts
        ts.getSolution().array_w[:] = start.y
        ts.setTime(start.time)
        ts.setTimeStep(dt)
        ts.restartStep()  # or it would take its last derivative for this state's
        with self._guard.running():
            ts.step()
        end = State(ts.getTime(), ts.getSolution().array_r.copy())
        failure = reason_of(ts) if ts.getConvergedReason() < 0 else None
        return Step(start, end, failure=failure, proposal=ts.getTimeStep() if self._adaptive else None)
