"""An evolution from its start to its end: which steps are taken, and where it stands."""

from __future__ import annotations

import dataclasses
import itertools
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array
from ..equation.discrete import DiscreteEquation
from ..equation.units import likely_sizes, unit_factors
from ..errors import InputError, require_between
from ..parallel.memory import require_room
from ..parallel.runtime import warn
from ..solvers.linear_system import LinearSystem
from ..solvers.statistics import SolverStatistics
from .caputo import LONGEST, MODES, Memory, slowest_rate
from .growth import Noise
from .integrator import ONE_STEP_METHODS, Integrator
from .stepsize import TARGET, Attempt, StepControl, longest_step, usual_step

VECTORS = 10
"""How many a run keeps, beyond those of a solve."""
MOST_STEPS = 10**9
TRIAL_RTOL = 5e-3
"""The solver's tolerance in trial steps, as a part of the time error to be judged."""
UNCHECKED_STEP = 1e-3
"""PETSc's adaptive methods may accept their first step unseen, so it is this part of the usual one."""


@dataclass
class Stepping:
    """How to step, as `evolve` documents it."""

    t_end: float = 0.25
    dt: float | None = None
    damped_start: bool = True
    preconditioner: str = "auto"
    rtol: float = 1e-9
    time_error: float = TARGET
    """The relative error that chosen steps aim to stay below."""


@dataclass
class Position:
    """Where a run stands. `history` holds the times and values of the earlier states that it still needs."""

    time: float = 0.0
    steps: int = 0
    iterations: int = 0
    next_dt: float | None = None
    history: list[tuple[float, list[Array]]] = field(default_factory=list)
    control: dict[str, Any] | None = None
    amplitude: float = 1.0
    """The size of the solution, for the absolute tolerance of PETSc's adaptive methods."""
    units: list[float] | None = None
    """Those in which the solvers measure the components."""
    modes: list[list[Array]] = field(default_factory=list)
    """The memory of Caputo's derivative: for each component, the values of each mode."""
    slowest: float | None = None
    """The rate that fixes those of the modes."""


class Stepper:
    """Call `advance` until `finished`. Construction and every method are collective.

    A new run has no `start`. Steps end at each of the times `stops`, and with `only_stops` at no other.
    If it is `watched`, the early states count too, and not just what they leave of their errors.
    """

    def __init__(
        self,
        equation: DiscreteEquation,
        stepping: Stepping,
        start: Position | None = None,
        stops: Sequence[float] = (),
        only_stops: bool = False,
        watched: bool = False,
    ) -> None:
        self._watched = watched
        self._noise = Noise()
        self.equation = equation
        self._damped_start = stepping.damped_start
        self._stops = deque(sorted(stops))
        space = equation.space
        where = start or Position()
        require_room(space.grid, space.comm, 8 * VECTORS * equation.layout.size / space.grid.size)
        self.time = where.time
        self.steps = where.steps
        self.iterations = where.iterations
        self.system = LinearSystem(equation.layout, stepping.preconditioner, stepping.rtol)
        initial = [values for values in equation.starting_values() if values is not None]
        equation.set_units(where.units or likely_sizes(equation.components, initial))
        self._good = equation.pack(initial)
        dt = stepping.dt or self._usual_step(stepping.t_end)
        self._past = self._memory(where, stepping)
        self.integrator = integrator = Integrator(
            self.system, equation, self._good, self.time, dt, stepping.t_end, self._past
        )
        self.ts = integrator.ts
        self._warned = False
        self.t_end = self.ts.getMaxTime()
        self._dt = self.ts.getTimeStep()

        self._amplitude = where.amplitude if start else self._initial_amplitude()
        integrator.scale_tolerance(self._amplitude)
        imposed = not integrator.adaptive and any(map(self.system.options.hasName, ("ts_dt", "ts_time_step")))
        self._control: StepControl | None = None
        self._pulses: list[float] = []
        if only_stops and not integrator.adaptive:
            self._dt = self.t_end
        elif stepping.dt is None and not imposed:
            self._choose_steps(start, stepping.time_error)
        if where.next_dt and not imposed:
            self._dt = where.next_dt
        elif self._control:
            self._dt = self._control.first
        self._require_hope()

        past = [(time, equation.pack(values)) for time, values in where.history]
        self._history = deque(past, maxlen=2 if self._control else integrator.memory)
        if integrator.memory and past:
            integrator.replay([*past, (self.time, self._good)], self.steps - len(past), self._damped_start)
        self.ts.setTimeStep(self._dt)
        self._announce()

    def _memory(self, where: Position, stepping: Stepping) -> Memory | None:
        equation = self.equation
        space = self.equation.space
        orders = [part.time_order for part in equation.components]
        if min(orders) == 1:
            return None
        require_room(space.grid, space.comm, 8 * (VECTORS + MODES) * equation.layout.size / space.grid.size)
        t_end = self.system.options.getReal("ts_max_time", stepping.t_end)
        undamped = [part.time_order == 1 and part.dispersive for part in equation.components]
        memory = Memory(equation.layout, orders, where.slowest or slowest_rate(t_end, stepping.dt), undamped)
        if memory.slowest * t_end > LONGEST:
            raise InputError(
                f"the checkpoint's memory of the time derivative serves only up to t = {LONGEST / memory.slowest:.3g}; "
                "start anew with the later end"
            )
        for part, rows, modes in zip(equation.components, memory.modes, where.modes, strict=False):
            typed: Array = rows.view(equation.dtypes[part.name])
            typed[:] = modes
            for row in typed:
                part.weighted(row)
        return memory

    def _usual_step(self, t_end: float) -> float:
        """With a memory, u has no time scale of its own but t."""
        if any(part.time_order < 1 for part in self.equation.components):
            return t_end
        equation = self.equation
        grid = self.equation.space.grid
        pairs = zip(equation.components, equation.linear_part(self.time).diffusivities(), strict=True)
        return min(
            usual_step(grid, part.space.alpha, diffusivity * part.operator.approximation.effective_diffusivity(), t_end)
            for part, diffusivity in pairs
        )

    def _initial_amplitude(self) -> float:
        return float(self.equation.space.norms(self._good)[1] or self.equation.amplitude or 1.0)

    def _choose_steps(self, start: Position | None, target: float) -> None:
        equation = self.equation
        integrator = self.integrator
        if integrator.method != "cn" and not integrator.adaptive:
            if not start:
                message = f"-ts_type {integrator.method} takes steps of {self._dt:.3g} and does not check their error"
                warn(equation.space.comm, f"{message}; give a step, or estimate the error")
            return
        if integrator.adaptive or not start or start.control:
            self._pulses = equation.pulses(self.t_end, longest_step(self._dt, self.t_end), self._amplitude)
            self._stops = deque(sorted([*self._stops, *self._pulses]))
        if not integrator.adaptive:
            self._control = self._chosen_control(start, target)
        elif not any(map(self.system.options.hasName, ("ts_dt", "ts_time_step"))):
            self._dt = min(self._dt, self.t_end) * UNCHECKED_STEP

    def _chosen_control(self, start: Position | None, target: float) -> StepControl | None:
        """A run that was checkpointed with fixed steps keeps them."""
        if start:
            control = StepControl(**start.control) if start.control else None
            if control:
                control.extend(self.t_end if self._past else control.longest, self.t_end)
            return control
        snes = self.ts.getSNES()
        solver = snes.getKSP() if self.equation.linear else snes
        rtol = solver.getTolerances()[0]
        solver.setTolerances(rtol=max(rtol, TRIAL_RTOL * target))
        slack = self.integrator.slack
        self.integrator.slack = max(TRIAL_RTOL * target / self.system.rtol, 1)
        keep = not self._stops and not self._watched and not self._past
        control = StepControl.planned(self._dt, target, self.t_end, self.equation.layout, self._good, self._trial, keep)
        solver.setTolerances(rtol=rtol)
        self.integrator.slack = slack
        self.integrator.x.array_w[:] = self._good
        if self._past:
            self._past.clear()
        return control

    def _trial(self, count: int) -> Array | None:
        integrator = self.integrator
        times = np.linspace(0, self.t_end, count + 1)
        times = np.union1d(times, [time for time in self._pulses if np.abs(times - time).min() > 1e-9 * self.t_end])
        integrator.x.array_w[:] = self._good
        if self._past:
            self._past.clear()
        try:
            for number, (time, end) in enumerate(itertools.pairwise(times.tolist())):
                failure = integrator.step(time, end - time, integrator.damps(number, self._damped_start))
                if failure or integrator.dynamics.outgrown:
                    return None
                if self._past:
                    self._past.keep()
        except InputError:  # the run itself will report it, and keep what it has by then
            return None
        return integrator.x.array_r.copy()

    def _require_hope(self) -> None:
        steps = (self.t_end - self.time) / self._dt if self._dt > 0 else 0
        fixed = not self._control and not self.integrator.adaptive
        require_between("the time step", self._dt, 0)
        if fixed and steps > MOST_STEPS and not self.system.options.hasName("ts_max_steps"):
            raise InputError(
                f"steps of {self._dt:g} to t = {self.t_end:g} would number {steps:.1e}, and the limit is "
                f"{MOST_STEPS:.0e}; use a longer step, or let the program choose it"
            )

    @property
    def finished(self) -> bool:
        return bool(self.time >= self.t_end or 0 <= self.ts.getMaxSteps() <= self.steps)

    @property
    def values(self) -> list[Array]:
        """The last good state, at the unknowns."""
        return self.equation.unpack(self._good)

    def advance(self) -> str | None:
        """Take one step. If that fails, stay at the last good state and say why."""
        while self._stops and self._stops[0] <= self.time + 1e-13 * self.t_end:
            self._stops.popleft()
        horizon = min(self._stops[0], self.t_end) if self._stops else self.t_end
        accepted = False
        integrator = self.integrator
        while not accepted:
            left = horizon - self.time
            before = self.ts.getKSPIterations()
            dt = left if left < self._dt * (1 + 1e-6) else self._dt
            damped = integrator.damps(self.steps, self._damped_start)
            halfway = np.empty_like(self._good) if self._needs_halves(dt) else None
            failure = integrator.step(self.time, dt, damped, halfway)
            self.iterations += self.ts.getKSPIterations() - before
            if not self._control:
                accepted = not failure
            elif failure or integrator.dynamics.outgrown:
                if shorter := self._control.after_failure(self.time, dt):
                    self._dt = shorter
                    failure = None
                else:
                    failure = failure or integrator.shrunk()
            else:
                accepted, self._dt = self._control.verdict(
                    self._attempt(dt, damped, halfway, horizon), self._decay_rate
                )
            if not accepted:
                integrator.x.array_w[:] = self._good
            if failure:
                return f"step {self.steps + 1} failed at t = {self.time:.8g}: {failure}"
        self._accept(dt, horizon)
        return None

    def _needs_halves(self, dt: float) -> bool:
        """Whether the earlier states are too far back to tell this step's error."""
        if not self._control or not self._control.strict:
            return False
        return not self._history or self.time - self._history[0][0] > 12 * dt

    def _attempt(self, dt: float, damped: bool, halfway: Array | None, horizon: float) -> Attempt:
        start = (self.time, self._good)
        earlier = [*self._history, start] if halfway is None else [start, (self.time + dt / 2, halfway)]
        states = [*earlier, (self.time + dt, self.integrator.x.array_r.copy())]
        return Attempt(
            states[-3:] if damped else states,
            start,
            self.equation.layout,
            self.steps,
            self._dt,
            horizon,
            self.t_end,
            self.integrator.dynamics.growth,
            bool(self._past),
        )

    def _decay_rate(self, vector: Array) -> float:
        """The Rayleigh quotient of the last Jacobian."""
        layout = self.equation.layout
        unit = vector / (layout.norm(vector) or 1)
        image = np.empty(len(unit))
        self.system.jacobian.apply(unit, image, self.system.shell.multiply)
        return float(layout.dots(unit, image).sum())

    def _accept(self, dt: float, horizon: float) -> None:
        integrator = self.integrator
        reached = self.ts.getTime()
        if integrator.dynamics.outgrown and not self._warned:
            self._warned = True
            message = "the reaction grows faster than the time step can follow; use a smaller step"
            warn(self.equation.space.comm, f"at t = {reached:g} {message}")
        if self._history.maxlen:
            self._history.append((self.time, self._good))
        if self._noise.grows_visible(integrator.dynamics.growth, dt):
            message = "where u is unstable and all but zero, rounding errors may have grown to a visible size"
            warn(self.equation.space.comm, f"by t = {reached:g}, {message}")
        factors = self._unit_factors()
        self._good = integrator.x.array_r.copy()
        if self._past:
            self._past.keep()
        self.steps += 1
        self.time = horizon if horizon - reached < 1e-7 * dt else reached
        if integrator.adaptive and (dt == self._dt or self.time < horizon):
            self._dt = self.ts.getTimeStep()
        if any(factor != 1 for factor in factors):
            self._renew_units(factors)
        self._announce()

    def _unit_factors(self) -> list[float]:
        equation = self.equation
        integrator = self.integrator
        if len(equation.names) == 1 or integrator.method not in ONE_STEP_METHODS or integrator.adaptive:
            return []
        earlier, state = map(equation.layout.split, (self._good, integrator.x.array_r))
        return unit_factors(equation.components, self.system.jacobian.rows, earlier, state, self.ts.getTime())

    def _renew_units(self, factors: list[float]) -> None:
        equation = self.equation
        layout = self.equation.layout
        norm = layout.norm(self._good)
        equation.set_units([unit * factor for unit, factor in zip(equation.units, factors, strict=True)])
        divisors = layout.spread(factors)
        for vector in (self._good, self.integrator.x.array, *(state for _, state in self._history)):
            vector /= divisors
        for modes, factor in zip(self._past.modes if self._past else (), factors, strict=False):
            modes /= factor
        self.integrator.dynamics.forget()
        if self._control:
            self._control.rescale(factors, layout.norm(self._good) / norm)

    def _announce(self) -> None:
        self.ts.setTime(self.time)
        self.ts.setStepNumber(self.steps)
        self.ts.monitor(self.steps, self.time, self.integrator.x)

    @property
    def name(self) -> str:
        """The time scheme, in PETSc's word where it has one."""
        return self.integrator.name

    @property
    def order(self) -> int:
        """The order at which the time error falls with the step."""
        return 1 if self.name in ("beuler", "theta") else 2

    @property
    def preconditioner_builds(self) -> int:
        return self.system.rebuilds

    def statistics(self, residual: float | None = None) -> SolverStatistics:
        """The solver's work so far. Not collective."""
        method = self.ts.getSNES().getKSP().getType()
        return SolverStatistics(self.ts, method, self.system.name, self.iterations, residual)

    def conclude(self) -> tuple[SolverStatistics, str | None]:
        """Hand the solver over to the user. Returns its work, and a message if the last step was not truly solved."""
        self.ts.viewFromOptions("-ts_view")
        residual, solved = self.integrator.last_residual()
        self.system.hand_over()
        failure = None if solved else f"the steps were not solved: the last one's true residual is {residual:.1e}"
        return self.statistics(residual), failure

    def position(self) -> Position:
        history = [(time, self.equation.unpack(x)) for time, x in self._history]
        control = dataclasses.asdict(self._control) if self._control else None
        equation = self.equation
        where = Position(
            self.time, self.steps, self.iterations, self._dt, history, control, self._amplitude, equation.units
        )
        if self._past:
            where.slowest = self._past.slowest
            for part, rows in zip(equation.components, self._past.modes, strict=True):
                where.modes.append([*map(part.unweighted, rows.view(equation.dtypes[part.name]))])
        return where
