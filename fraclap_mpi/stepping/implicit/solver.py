"""Single implicit steps on PETSc's TS, with its SNES and our linear system. The schemes put them together."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ...equation.discrete import DiscreteEquation
from ...errors import InputError
from ...parallel.memory import require_room
from ...parallel.ownership import Owner
from ...parallel.runtime import PETSc
from ...solvers.callbacks import CallbackGuard
from ...solvers.krylov import find_residual, reason_of, rounding_level
from ...solvers.linear_system import LinearSystem
from ...solvers.newton import INNER_RTOL, SMALLEST_CHANGE
from ...solvers.statistics import SolverStatistics
from ..schemes.base import State
from ..settings import THETA_METHODS
from .dynamics import Dynamics
from .first_guess import FirstGuess
from .memory import Memory
from .newmark import Newmark
from .recycling import affordable_vectors

VECTORS = 10
"""The vectors that implicit steps keep, beyond those of a solve."""
UNSUPPORTED = 56
"""PETSc's error code."""
UNLIMITED = 10**9
SLACK = 300.0
"""The solvers' errors may add up to so many times rtol ‖u‖ over the run."""
CONSERVING_SLACK = 20.0
"""Where nothing decays, neither do the solvers' errors, and they show in ∫|u|²."""
RECYCLE_FROM = 1000
RECYCLE_NONLINEAR_FROM = 100
"""Unknowns. With fewer, the products cost less than the work of saving them."""
NEWTON_HISTORY = 64
"""The residuals of a step that are kept, which is more than PETSc's limit on its Newton steps."""
LARGEST_STOL = 1e-6
"""Newton's method never takes a larger relative change for rounding."""


class ImplicitSolver:
    """A TS of one of PETSc's implicit types. Construction and every method are collective.

    Call `begin`, and then `step` once or more. With a `memory`, the TS only solves for each step's end.
    """

    def __init__(
        self,
        system: LinearSystem,
        equation: DiscreteEquation,
        ts_type: str,
        start: State,
        dt: float,
        t_end: float,
        memory: Memory | None = None,
    ) -> None:
        space = equation.space
        require_room(space.grid, space.comm, 8 * VECTORS * equation.layout.size / space.grid.size)
        self.system = system
        self.equation = equation
        self._memory = memory
        self._is_theta = ts_type in THETA_METHODS
        self._owner = Owner()
        self._x = self._owner.own(equation.layout.new_vector(start.y[: equation.layout.length]))
        self._waves = Newmark(equation, start, min(dt, t_end)) if equation.phase.waves else None
        self._reached = start
        self._guard = CallbackGuard()
        self._slack = CONSERVING_SLACK if equation.oscillates else SLACK
        self.iterations = 0

        recycles = self._is_theta and space.size >= (RECYCLE_FROM if equation.linear else RECYCLE_NONLINEAR_FROM)
        basis = affordable_vectors(equation.layout) if recycles else 0
        tolerances = (f"{solver}_{name}" for solver in ("ksp", "snes") for name in ("rtol", "atol"))
        self._fits_tolerance = bool(basis) and not any(map(system.options.hasName, tolerances))
        self.dynamics = Dynamics(system, equation, start.time, basis, memory, self._waves)

        # This evaluates all the data once, so that a fault in it is found before the first step.
        if memory:
            memory.begin(start.y, min(dt, t_end), 0.5)
        self.dynamics.linearize(start.time, self._x, 2 / min(dt, t_end))
        self.ts = self._new_ts(ts_type, dt, t_end)
        self._guess = FirstGuess(system, equation, self.dynamics) if basis else None
        if self._guess:
            self.ts.getSNES().setInitialGuess(self._guard.procedure(self._guess.make))

    def _new_ts(self, ts_type: str, dt: float, t_end: float) -> PETSc.TS:
        system = self.system
        linear = self.equation.linear
        ts = system.layout.new_solver(PETSc.TS)
        ts.setType(ts_type)
        ts.setProblemType(ts.ProblemType.LINEAR if linear else ts.ProblemType.NONLINEAR)
        ts.setIFunction(self._guard.function(self.dynamics.residual), self._owner.own(self._x.duplicate()))
        ts.setIJacobian(self._guard.procedure(self.dynamics.jacobian), system.mat, system.pmat)
        ts.setSolution(self._x)
        ts.setTimeStep(dt)
        ts.setMaxTime(t_end)
        ts.setExactFinalTime(ts.ExactFinalTime.STEPOVER)  # the caller shortens the last step itself
        ts.setErrorIfStepFails(False)
        if system.options.getString("ts_adapt_type", "none" if self._is_theta else "basic") != "none":
            ts.setMaxSNESFailures(UNLIMITED)  # an adaptor answers each with a shorter step
        snes = ts.getSNES()
        snes.setTolerances(rtol=system.rtol, stol=SMALLEST_CHANGE)
        snes.setConvergenceHistory(NEWTON_HISTORY, reset=True)
        system.configure(snes.getKSP(), ts, rtol=None if linear else max(system.rtol, INNER_RTOL))
        ts.setUp()
        return ts

    def begin(self, start: State) -> None:
        """Get ready for a step from this state."""
        self._reached = start
        self._x.array_w[:] = start.y[: self.equation.layout.length]
        self.ts.setTime(start.time)
        self.equation.follow_fronts(start.time, start.y)
        self.dynamics.survey(self._x, self.ts.getMaxTime() - start.time)
        self.dynamics.outgrown = False

    def reached(self) -> State:
        """The end of the last step. Not collective."""
        return self._reached

    def step(self, dt: float, theta: float | None = None) -> str | None:
        """Take one step, with this θ if one is given. Returns why it failed, or None."""
        ts = self.ts
        if theta is not None:
            ts.setTheta(1.0 if self._memory else theta)
        if self._memory and theta is not None:
            self._prepare_memory(self._memory, dt, theta)
        if self._waves:
            self._waves.begin(self._reached, dt, ts.getTheta())
        if self._guess:
            self._prepare_guess(self._guess, dt)
        ts.setTimeStep(dt)
        ts.setConvergedReason(ts.ConvergedReason.ITERATING)
        earlier = ts.getKSPIterations()
        with self._guard.running():
            self._petsc_step()
        self.iterations += ts.getKSPIterations() - earlier
        y = self._waves.end(self._x.array_r) if self._waves else self._x.array_r.copy()
        self._reached = State(ts.getTime(), y)
        if ts.getConvergedReason() < 0:
            return self._failure()
        if self._memory:
            self._memory.end(self._x.array_r)
        if self._guess:
            self._guess.end(ts.getSNES().getSolution(), self._x)
        return None

    def _prepare_guess(self, guess: FirstGuess, dt: float) -> None:
        ts = self.ts
        if self._waves:
            shift = self._waves.least_shift
        elif self._memory:
            shift = min(self._memory.shifts)
        else:
            shift = 1 / (ts.getTheta() * dt)
        share = self._slack * min(dt / ts.getMaxTime(), 1 / SLACK) if self._fits_tolerance else None
        overshoot = None if ts.getThetaEndpoint() else 1 / ts.getTheta()
        guess.begin(shift, share, overshoot)

    def _prepare_memory(self, memory: Memory, dt: float, theta: float) -> None:
        memory.begin(self._x.array_r, dt, theta)
        if not self.system.options.hasName("snes_stol"):
            # In a short step, the rounding of a component of higher order hides what is left of the others.
            spread = max(memory.shifts) / min(memory.shifts)
            self.ts.getSNES().setTolerances(stol=min(SMALLEST_CHANGE * spread, LARGEST_STOL))

    def _petsc_step(self) -> None:
        """Newer PETSc refuses some variants of a method only when it steps."""
        try:
            self.ts.step()
        except PETSc.Error as error:
            if error.ierr != UNSUPPORTED or self._is_theta:
                raise
            reason = str(error).splitlines()[-1].split("] ", 1)[-1]
            method = self.ts.getType()
            raise InputError(f"this variant of -ts_type {method} does not suit this equation: {reason}") from None

    def _failure(self) -> str:
        snes = self.ts.getSNES()
        failed = [solver for solver in (self.ts, snes, snes.getKSP()) if solver.getConvergedReason() < 0]
        return ", ".join(map(reason_of, failed)) + self.equation.layout.blame(snes.getFunction()[0].array_r)

    def rescale(self, factors: Sequence[float]) -> None:
        """Follow a change of units, by which each component of y has been divided by its factor."""
        self.dynamics.forget()
        if self._memory:
            self._memory.rescale(factors)

    def statistics(self) -> SolverStatistics:
        """The work so far. Not collective."""
        method = self.ts.getSNES().getKSP().getType()
        return SolverStatistics(self.ts, method, self.system.name, self.iterations)

    def conclude(self) -> tuple[float, str | None]:
        """Hand the TS over to the user. Returns the last step's residual, and a message if that is too large."""
        residual, solved = self._last_residual()
        self.system.hand_over()
        failure = None if solved else f"the steps were not solved: the last one's true residual is {residual:.1e}"
        return residual, failure

    def _last_residual(self) -> tuple[float, bool]:
        """The true relative residual of the last step's equations, and whether that is small enough."""
        snes = self.ts.getSNES()
        ksp = snes.getKSP()
        # Where the tolerance has been fitted to the step, it is rtol times the size that counts.
        fitted = snes.getTolerances()[1] / self.system.rtol if self._fits_tolerance else 0
        if not self.equation.linear:
            history, _ = snes.getConvergenceHistory()
            if not len(history) or not history[0]:
                return 0.0, True
            return float(history[-1] / max(history[0], fitted)), True
        size = max(ksp.getRhs().norm(), fitted) if self.iterations else 0.0
        if not size:
            return 0.0, True
        x = ksp.getSolution()
        rtol, atol, *_ = ksp.getTolerances()
        with Owner() as scratch:
            residual = find_residual(self.system.mat, x, ksp.getRhs(), scratch.own(x.duplicate()))
        # Methods that stop on the preconditioned residual may miss by a condition number's root.
        return residual / size, residual <= max(math.sqrt(rtol) * size, atol, rounding_level(self.system, x))
