"""Single steps of an equation on PETSc's TS, with any of the methods that suit it.

Crank-Nicolson leaves the stiff modes of rough data ringing. Rannacher's start damps them: each of
the first two steps is two backward-Euler half steps, which have the same matrix I + (Δt/2) A.

Where A makes u oscillate, as in Schrödinger's equation, nothing is to be damped. The steps are then those of
the implicit midpoint rule, which keeps ∫|u|² whenever the equation does. Other components of such a system still
get their damped start: those steps are taken both ways, and each component keeps its own. With Caputo's derivative the
TS only solves for each step's end, and the θ method is that of the `Memory`.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..equation.discrete import DiscreteEquation
from ..errors import InputError
from ..parallel.ownership import Owner
from ..parallel.runtime import PETSc
from ..solvers.callbacks import CallbackGuard
from ..solvers.krylov import find_residual, reason_of, rounding_level
from ..solvers.linear_system import LinearSystem
from .caputo import Memory
from .dynamics import Dynamics
from .recycling import affordable_vectors

DAMPED_STEPS = 2
ONE_STEP_METHODS = ("cn", "beuler", "theta")
METHODS = (*ONE_STEP_METHODS, "bdf", "arkimex", "rosw")
"""The others need an explicit right-hand side, or a start that PETSc does not give them."""
UNSUPPORTED = 56
"""PETSc's error code."""
ADAPTORS = ("none", "basic", "dsp")
SMALLEST_CHANGE = 1e-13
"""A relative change of the state at which Newton's method has met the rounding."""
SLACK = 300.0
CONSERVING_SLACK = 20.0
"""Where nothing decays, neither do the solvers' errors, and they show in ∫|u|²."""
RECYCLE_FROM = 1000
RECYCLE_NONLINEAR_FROM = 100
"""Unknowns. With fewer, the products cost less than the work of saving them."""


class Integrator:
    """`x` is the state, which `step` advances. Construction and every method are collective.

    After PETSc's options have had their say, `adaptive` tells whether the TS chooses its own steps,
    and `memory` how many earlier states it needs. `past` is for Caputo's derivative.
    """

    def __init__(
        self,
        system: LinearSystem,
        equation: DiscreteEquation,
        start: Array,
        time: float,
        dt: float,
        t_end: float,
        past: Memory | None,
    ) -> None:
        self.system = system
        self._owner = Owner()
        self.x = x = self._owner.own(equation.layout.new_vector(start))
        self._linear = equation.linear
        self._equation = equation
        self._layout = equation.layout
        self._dispersive = equation.dispersive
        self._waves = [part.dispersive for part in equation.components]
        self.method = system.options.getString("ts_type", "cn")
        self.past = past
        self._theta = 0.5
        self.midpoint = self._dispersive and not past and not system.options.hasName("ts_type")
        self.adaptor = system.options.getString("ts_adapt_type", "none" if self.method in ONE_STEP_METHODS else "basic")
        for option, value, known in (("ts_type", self.method, METHODS), ("ts_adapt_type", self.adaptor, ADAPTORS)):
            if value not in known:
                raise InputError(f"-{option} {value} does not suit this equation; use one of {', '.join(known)}")
        self.adaptive = self.adaptor != "none"
        if past and (self.method != "cn" or self.adaptive):
            option = f"-ts_type {self.method}" if self.method != "cn" else f"-ts_adapt_type {self.adaptor}"
            raise InputError(f"{option} cannot go with a time order below 1, which has a stepper of its own")
        remembers = self.method == "bdf" or (self.adaptive and self.method in ONE_STEP_METHODS)
        self.memory = system.options.getInt("ts_bdf_order", 2) + 3 if remembers else 0
        recycles = self.method in ONE_STEP_METHODS and equation.space.size >= (
            RECYCLE_FROM if self._linear else RECYCLE_NONLINEAR_FROM
        )
        basis = affordable_vectors(equation.layout) if recycles else 0
        self.dynamics = Dynamics(system, equation, time, basis, past)
        self._guard = CallbackGuard()
        given = (f"{solver}_{name}" for solver in ("ksp", "snes") for name in ("rtol", "atol"))
        self._fits_tolerance = bool(basis) and not any(map(system.options.hasName, given))
        self.slack = CONSERVING_SLACK if self._dispersive else SLACK
        """How many times rtol ‖u‖ the solvers' errors may add up to over the run."""

        # This evaluates all the data once, so that a fault in it is found before the first step.
        if past:
            past.begin(x.array_r, min(dt, t_end), 0.5)
        self.dynamics.linearize(time, x, 2 / min(dt, t_end))
        self.ts = self._create_ts(dt, t_end)
        if basis:
            self.ts.getSNES().setInitialGuess(self._guard.procedure(self.dynamics.first_guess))

    def _create_ts(self, dt: float, t_end: float) -> PETSc.TS:
        system = self.system
        ts = system.layout.new_solver(PETSc.TS)
        ts.setType("theta" if self.midpoint or self.past else "cn")
        ts.setProblemType(ts.ProblemType.LINEAR if self._linear else ts.ProblemType.NONLINEAR)
        ts.setIFunction(self._guard.function(self.dynamics.residual), self._owner.own(self.x.duplicate()))
        ts.setIJacobian(self._guard.procedure(self.dynamics.jacobian), system.mat, system.pmat)
        ts.setSolution(self.x)
        ts.setTimeStep(dt)
        ts.setMaxTime(t_end)
        ts.setExactFinalTime(ts.ExactFinalTime.STEPOVER)  # the caller shortens the last step itself
        ts.setErrorIfStepFails(False)
        if self.adaptive:
            ts.setMaxSNESFailures(10**9)
        snes = ts.getSNES()
        snes.setTolerances(rtol=system.rtol, stol=SMALLEST_CHANGE)
        snes.setConvergenceHistory(64, reset=True)
        system.configure(snes.getKSP(), ts, rtol=None if self._linear else max(system.rtol, 1e-5))
        ts.setUp()
        return ts

    def scale_tolerance(self, amplitude: float) -> None:
        """PETSc's absolute tolerance for adaptive steps is meant for a solution of size one."""
        if not self.system.options.hasName("ts_atol"):
            self.ts.setTolerances(atol=1e-4 * amplitude)

    def damps(self, number: int, wanted: bool) -> bool:
        """Whether the step with this number, from 0, is backward Euler. An adaptive TS counts each half as a step."""
        wanted = bool(self.past) or (wanted and not (all(self._waves) or (self._dispersive and self.adaptive)))
        return wanted and self.method == "cn" and number < DAMPED_STEPS * (2 if self.adaptive else 1)

    def step(self, time: float, dt: float, damped: bool, halfway: Array | None = None) -> str | None:
        """Why it failed, or None. With `halfway` the step is two halves, and that gets the state between."""
        if not damped or not self._dispersive or self.past:
            return self._step(time, dt, damped, halfway)
        start = self.x.array_r.copy()
        if failure := self._step(time, dt, False, halfway):
            return failure
        undamped_end = self.x.array_r.copy()
        undamped_halfway = None if halfway is None else halfway.copy()
        self.x.array_w[:] = start
        failure = self._step(time, dt, True, halfway)
        for part in itertools.compress(self._layout.slices, self._waves):
            self.x.array[part] = undamped_end[part]
            if halfway is not None and undamped_halfway is not None:
                halfway[part] = undamped_halfway[part]
        return failure

    def _step(self, time: float, dt: float, damped: bool, halfway: Array | None) -> str | None:
        ts = self.ts
        halves = (damped and not self.adaptive) or halfway is not None
        if self.method == "cn":
            self._theta = 1.0 if damped else 0.5
            ts.setTheta(1.0 if self.past else self._theta)
        if self.past:
            self.past.drop()
        ts.setTime(time)
        self._equation.follow_fronts(time, self.x.array_r)
        if self.past and time == 0 and any(self.past.undamped):
            derivative = np.empty(self._layout.length)
            self._equation.evaluate(0.0, self.x.array_r, derivative)
            self.past.start(-derivative)
        self.dynamics.survey(self.x, ts.getMaxTime() - time)
        self.dynamics.outgrown = False
        failure = self._single(dt / 2 if halves else dt)
        if halves and not failure:
            if halfway is not None:
                halfway[:] = self.x.array_r
            failure = self._single(dt / 2)
        if not failure and ts.getTime() - time < 1e-13 * time:
            return self.shrunk()
        return failure

    def shrunk(self) -> str:
        return f"the step has shrunk to nothing; the solution may blow up here{self._layout.blame(self.x.array_r)}"

    @property
    def name(self) -> str:
        if self.past:
            return "caputo"
        return "midpoint" if self.midpoint else str(self.ts.getType())

    def _single(self, dt: float) -> str | None:
        ts = self.ts
        if self.method in ONE_STEP_METHODS:
            self.dynamics.shift = 1 / (ts.getTheta() * dt)
            self.dynamics.overshoot = None if ts.getThetaEndpoint() else 1 / ts.getTheta()
            self.dynamics.share = self.slack * min(dt / ts.getMaxTime(), 1 / SLACK) if self._fits_tolerance else None
        if self.past:
            self.past.begin(self.x.array_r, dt, self._theta)
            self.dynamics.shift = min(self.past.shifts)
            if not self.system.options.hasName("snes_stol"):
                # In a short step, the rounding of a component of higher order hides what is left of the others.
                spread = max(self.past.shifts) / self.dynamics.shift
                ts.getSNES().setTolerances(stol=min(SMALLEST_CHANGE * spread, 1e-6))
        ts.setTimeStep(dt)
        ts.setConvergedReason(ts.ConvergedReason.ITERATING)
        with self._guard.running():
            self._petsc_step()
        if ts.getConvergedReason() < 0:
            failed = [solver for solver in (ts, ts.getSNES(), ts.getSNES().getKSP()) if solver.getConvergedReason() < 0]
            hint = "" if self._linear else "; the solution may blow up here, or need a smaller step"
            return ", ".join(map(reason_of, failed)) + self._layout.blame(ts.getSNES().getFunction()[0].array_r) + hint
        if not self.x.norm(PETSc.NormType.NORM_1) < 1e140:  # beyond which its square overflows
            return f"the solution blows up{self._layout.blame(self.x.array_r)}"
        if self.past:
            self.past.end(self.x.array_r)
        self.dynamics.follow(ts.getSNES().getSolution(), self.x)
        return None

    def _petsc_step(self) -> None:
        """Newer PETSc refuses some variants of a method only when it steps."""
        try:
            self.ts.step()
        except PETSc.Error as error:
            if error.ierr != UNSUPPORTED or self.method in ONE_STEP_METHODS:
                raise
            reason = str(error).splitlines()[-1].split("] ", 1)[-1]
            raise InputError(f"this variant of -ts_type {self.method} does not suit this equation: {reason}") from None

    def replay(self, states: Sequence[tuple[float, Array]], first_number: int, damped_start: bool) -> None:
        """Refill a multistep method's memory, which PETSc offers no way to set, by stepping through it."""
        ts = self.ts
        tolerances = self.ts.getTolerances()
        ts.setTolerances(rtol=1e30, atol=1e30)  # no step is to be rejected
        self.x.array_w[:] = states[0][1]
        ts.restartStep()
        for number, ((start, _), (end, state)) in enumerate(itertools.pairwise(states)):
            # A one-step method retraces its steps, and so does any from t = 0. BDF must be steered.
            self.dynamics.target = state if self.method == "bdf" and states[0][0] > 0 else None
            ts.setStepNumber(number)
            self.step(start, end - start, self.damps(first_number + number, damped_start))
        self.dynamics.target = None
        self.x.array_w[:] = states[-1][1]
        ts.setTolerances(*tolerances)

    def last_residual(self) -> tuple[float, bool]:
        """The true relative residual of the last step's equations, and whether that is small enough."""
        ts = self.ts
        ksp = self.ts.getSNES().getKSP()
        # Where the tolerance has been fitted to the step, it is rtol times the size that counts.
        fitted = ts.getSNES().getTolerances()[1] / self.system.rtol if self._fits_tolerance else 0
        if not self._linear:
            history, _ = ts.getSNES().getConvergenceHistory()
            return (float(history[-1] / max(history[0], fitted)) if len(history) and history[0] else 0.0), True
        if not ts.getKSPIterations() or not (size := max(ksp.getRhs().norm(), fitted)):
            return 0.0, True
        x = ksp.getSolution()
        rtol, atol, *_ = ksp.getTolerances()
        with Owner() as scratch:
            residual = find_residual(self.system.mat, x, ksp.getRhs(), scratch.own(x.duplicate()))
        # Methods that stop on the preconditioned residual may miss by a condition number's root.
        return residual / size, residual <= max(math.sqrt(rtol) * size, atol, rounding_level(self.system, x))
