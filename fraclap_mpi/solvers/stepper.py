"""∂u/∂t + (-Δ)^(α/2) u + q u + R(x, t, u) = f, one step at a time, on PETSc's TS.

Crank-Nicolson leaves the stiff modes of rough data ringing. Rannacher's start damps them: each of
the first two steps is two backward-Euler half steps, which have the same matrix I + (Δt/2) A.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from ..errors import ConvergenceError, InputError, require_between
from ..expressions.function import Formula
from ..fields.space import Data
from ..operators.laplacian import FractionalLaplacian
from ..operators.system import LinearSystem
from ..parallel.grid import Field
from ..parallel.memory import require_room
from ..parallel.runtime import PETSc
from ..results.ledger import Run
from ..results.result import Result
from .dynamics import Dynamics
from .krylov import reason_of, residual_of, rounding_level
from .reaction import Callbacks, Reaction

DAMPED_STEPS = 2
VECTORS = 10
"""How many a run keeps, beyond those of a solve."""
ONE_STEP_METHODS = ("cn", "beuler", "theta")


@dataclass
class Problem:
    """An evolution, as `evolve` documents it."""

    rhs: Data = 0.0
    exterior: Formula | None = None
    reaction: Formula | None = None
    potential: Data | None = None
    t_end: float = 0.25
    dt: float | None = None
    damped_start: bool = True
    preconditioner: str = "auto"
    rtol: float = 1e-9


@dataclass
class Position:
    """Where a run stands. `history` holds the earlier states that a multistep method still needs."""

    time: float = 0.0
    steps: int = 0
    iterations: int = 0
    next_dt: float | None = None
    history: list[tuple[float, Field]] = field(default_factory=list)


class Evolution:
    """Call `advance` until `finished`. Construction and every method are collective."""

    def __init__(self, laplacian: FractionalLaplacian, initial: Data, problem: Problem, start: Position) -> None:
        self._run = run = Run("evolve", laplacian, initial=initial, **vars(problem))
        matrix, space = run.matrix, run.space
        dt = laplacian.spacing if problem.dt is None else problem.dt
        require_between("t_end", problem.t_end, 0)
        require_between("dt", dt, 0)
        require_room(space.lattice, space.comm, 8 * VECTORS * space.size / space.lattice.size)
        self.time, self.steps, self._iterations = start.time, start.steps, start.iterations
        with run.timed("Set-up"):
            self._system = system = LinearSystem(matrix, problem.preconditioner, problem.rtol)
            self._x = matrix.vector(space.sample(initial, "the initial state", 0.0))
            self._good = self._x.copy()
            reaction = Reaction(space, problem.reaction, problem.potential, timed=True)
            rhs = space.sampler(problem.rhs, "the right-hand side", timed=True)
            run.set_exterior(problem.exterior, timed=True)
            self._dynamics = Dynamics(system, rhs, run.exterior, reaction)
            self._dynamics.prepare(self.time, self._x, 2 / min(dt, problem.t_end))
            self._linear, self._callbacks = reaction.linear, Callbacks()
            self.ts = ts = self._create_ts(dt, problem.t_end)

            self._read_back(problem, start)
            if self._history.maxlen and start.history:
                self._replay(start.history)
        ts.setTime(self.time)
        ts.setStepNumber(self.steps)
        ts.setTimeStep(self._dt)
        ts.monitor(self.steps, self.time, self._x)

    def _create_ts(self, dt: float, t_end: float) -> Any:
        system, guard = self._system, self._callbacks.guard
        ts = system.matrix.create(PETSc.TS)
        ts.setType("cn")
        ts.setProblemType(ts.ProblemType.LINEAR if self._linear else ts.ProblemType.NONLINEAR)
        ts.setIFunction(guard(self._dynamics.residual, residual=True), self._x.duplicate())
        ts.setIJacobian(guard(self._dynamics.jacobian, residual=False), system.mat, system.pmat)
        ts.setSolution(self._x)
        ts.setTimeStep(dt)
        ts.setMaxTime(t_end)
        ts.setExactFinalTime(ts.ExactFinalTime.STEPOVER)  # `advance` shortens the last step itself
        ts.setErrorIfStepFails(False)
        snes = ts.getSNES()
        snes.setTolerances(rtol=system.rtol, stol=1e-13)
        snes.setConvergenceHistory(64, reset=True)
        system.configure(ts.getSNES().getKSP(), ts, rtol=None if self._linear else max(system.rtol, 1e-5))
        ts.setUp()
        return ts

    def _read_back(self, problem: Problem, start: Position) -> None:
        """Settle how to step, now that PETSc's options have had their say."""
        ts, system = self.ts, self._system
        self.t_end, method = ts.getMaxTime(), ts.getType()
        require_between("the time step", ts.getTimeStep(), 1e-14 * self.t_end)
        default = "none" if method in ONE_STEP_METHODS else "basic"
        self._adaptive = system.options.getString("ts_adapt_type", default) != "none"
        if self._adaptive and not system.options.hasName("ts_max_snes_failures"):
            ts.setMaxSNESFailures(10**9)
        self._damped = problem.damped_start and method == "cn"
        imposed = not self._adaptive and any(map(system.options.hasName, ("ts_dt", "ts_time_step")))
        self._dt = ts.getTimeStep() if imposed or not start.next_dt else start.next_dt
        remembers = method == "bdf" or (self._adaptive and method in ONE_STEP_METHODS)
        depth = system.options.getInt("ts_bdf_order", 2) + 3 if remembers else 0
        self._history: deque[tuple[float, Any]] = deque(maxlen=depth)

    @property
    def finished(self) -> bool:
        return bool(self.time >= self.t_end or 0 <= self.ts.getMaxSteps() <= self.steps)

    def advance(self) -> None:
        """Take one step, or raise and stay at the last good state."""
        ts, left = self.ts, self.t_end - self.time
        dt = left if left < self._dt * (1 + 1e-6) else self._dt
        before = ts.getKSPIterations()
        try:
            with self._run.timed("Solve"):
                failure = self._step(dt, self.steps)
        except InputError:
            self._good.copy(self._x)
            raise
        self._iterations += ts.getKSPIterations() - before
        if failure:
            self._good.copy(self._x)
            message = f"step {self.steps + 1} failed at t = {self.time:.8g}: {failure}"
            raise ConvergenceError(message, self.state(converged=False))
        if self._history.maxlen:
            self._history.append((self.time, self._good.copy()))
        self._x.copy(self._good)
        self.steps += 1
        self.time = self.t_end if self.t_end - ts.getTime() < 1e-7 * dt else ts.getTime()
        if self._adaptive and (dt == self._dt or self.time < self.t_end):
            self._dt = ts.getTimeStep()
        ts.setTime(self.time)
        ts.setStepNumber(self.steps)
        ts.monitor(self.steps, self.time, self._x)

    def _step(self, dt: float, number: int) -> str | None:
        # An adaptive run may shorten either half, so there each counts as a step.
        damped = self._damped and number < DAMPED_STEPS * (2 if self._adaptive else 1)
        ts, parts = self.ts, 2 if damped and not self._adaptive else 1
        if self._damped:
            ts.setTheta(1.0 if damped else 0.5)
        for _ in range(parts):
            ts.setTimeStep(dt / parts)
            with self._callbacks.running():
                ts.step()
            if ts.getConvergedReason() < 0:
                solvers = [
                    solver for solver in (ts, ts.getSNES(), ts.getSNES().getKSP()) if solver.getConvergedReason() < 0
                ]
                hint = "" if self._linear else "; the solution may blow up here, or need a smaller step"
                return ", ".join(map(reason_of, solvers)) + hint
        if not self._x.norm(PETSc.NormType.NORM_1) < 1e140:  # beyond which its square overflows
            return "the solution blows up"
        if ts.getTime() - self.time < 1e-13 * self.time:
            return "the step has shrunk to nothing; the solution may blow up here"
        return None

    def _replay(self, history: list[tuple[float, Field]]) -> None:
        """Refill a multistep method's memory, which PETSc offers no way to set, by stepping through it."""
        ts, matrix = self.ts, self._run.matrix
        self._history.extend(
            (time, matrix.vector(matrix.space.sample(state, "the history"))) for time, state in history
        )
        states = [*self._history, (self.time, self._good)]
        tolerances = ts.getTolerances()
        ts.setTolerances(rtol=1e30, atol=1e30)  # no step is to be rejected
        states[0][1].copy(self._x)
        ts.restartStep()
        for step, ((start, _), (end, state)) in enumerate(zip(states, states[1:], strict=False)):
            # A one-step method retraces its steps, and so does any from t = 0. BDF must be steered.
            self._dynamics.target = state if ts.getType() == "bdf" and states[0][0] > 0 else None
            ts.setTime(start)
            ts.setStepNumber(step)
            self._step(end - start, self.steps - len(history) + step)
        self._dynamics.target = None
        self._good.copy(self._x)
        ts.setTolerances(*tolerances)

    def position(self) -> Position:
        space, values = self._run.space, self._run.matrix.values
        history = [(time, Field(space.lattice, space.grid, space.expand(values(x)))) for time, x in self._history]
        return Position(self.time, self.steps, self._iterations, self._dt, history)

    def state(self, **findings: Any) -> Result:
        """The current state, as a result of its own."""
        return self._run.result(
            self._run.matrix.values(self._x),
            self.ts,
            preconditioner=self._system.name,
            method=self.ts.getSNES().getKSP().getType(),
            stepper=self.ts.getType(),
            iterations=self._iterations,
            steps=self.steps,
            time=self.time,
            preconditioner_builds=self._system.rebuilds,
            **findings,
        )

    def conclude(self) -> Result:
        """The final state, with the true residual of the last step's equations."""
        ts, ksp, residual = self.ts, self.ts.getSNES().getKSP(), 0.0
        ts.viewFromOptions("-ts_view")
        if not self._linear:
            history, _ = ts.getSNES().getConvergenceHistory()
            residual = float(history[-1] / history[0]) if len(history) and history[0] else 0.0
        elif ts.getKSPIterations() and (size := ksp.getRhs().norm()):
            x, (rtol, atol, *_) = ksp.getSolution(), ksp.getTolerances()
            residual = residual_of(self._system.mat, x, ksp.getRhs()).norm() / size
            # Methods that stop on the preconditioned residual may miss by a condition number's root.
            if residual * size > max(math.sqrt(rtol) * size, atol, rounding_level(self._system, x)):
                message = f"the steps were not solved: the last one's true residual is {residual:.1e}"
                raise ConvergenceError(message, self.state(converged=False, residual=residual))
        return self.state(residual=residual)
