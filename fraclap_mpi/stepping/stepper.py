"""An evolution as its user sees it: a sequence of states, of which some may lie within the integrator's steps."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from functools import partial

from ..arrays import Array
from ..equation.discrete import DiscreteEquation
from ..equation.units import likely_sizes
from ..errors import require_between
from ..parallel.runtime import warn
from ..solvers.statistics import SolverStatistics
from .growth import Noise
from .implicit.memory import memory_of
from .plan import plan_for
from .position import Position
from .resolution import ResolutionCheck
from .schemes.base import State, Step
from .settings import TIME_TOLERANCE, Stepping, TsOptions
from .setup import new_integrator
from .timetable import Timetable, observed_spacing, usual_step

BATCH = 8
"""A dense output gives so many states in one pass over its vectors."""
SAME_STATE = 1e-7
"""A step that is taken again after a restart is the old one, if it passes this near to the checkpoint's state."""
GROSS_ERROR = 0.02
"""A fixed explicit step with a larger relative error gets a warning. It may well be unstable."""


class Stepper:
    """The states of one run. Call `advance` until `finished`. Construction and every method are collective.

    A new run has no `start`. It gives a state at each of the `times`, and with `only_those` takes no other steps.
    An `observed` run gives accurate states throughout, and never far apart.
    """

    def __init__(
        self,
        equation: DiscreteEquation,
        stepping: Stepping,
        start: Position | None = None,
        times: Sequence[float] = (),
        only_those: bool = False,
        observed: bool = False,
    ) -> None:
        self.equation = equation
        start = start or Position()
        self.steps = start.steps
        self._earlier_iterations = start.iterations
        self._noise = Noise(start.noise)
        self._warned: set[str] = set()

        initial = [values for values in equation.starting_values() if values is not None]
        equation.set_units(start.units or likely_sizes(equation.components, initial))
        self._state = State(start.time, equation.phase.pack(initial + equation.starting_velocities()))
        if not start.steps:
            amplitude = float(equation.space.norms(self._state.y)[1] or equation.amplitude or 1.0)
            start = Position(next_dt=start.fixed_dt, amplitude=amplitude)
        self._amplitude = start.amplitude

        options = TsOptions(equation.layout.prefix)
        self.t_end = stepping.t_end if options.t_end is None else options.t_end
        dt = self._given_step(stepping, options, start, only_those)
        self._plan = plan_for(equation, dataclasses.replace(stepping, t_end=self.t_end, dt=dt), options)
        self._memory = memory_of(equation, start, self.t_end, stepping.dt)
        self._timetable = Timetable(self.t_end, sorted(times))
        if observed:
            self._timetable.spacing = dt or observed_spacing(usual_step(equation, self.t_end), self.t_end)

        self._pending: Iterator[State] = iter(())
        """The states of the last step that have not been given yet."""
        self._before_step = start
        self._step_start = self._state
        """The position and the state from which the last step began, for a checkpoint within it."""
        self._resolution = ResolutionCheck(equation, start.resolution, self._state, self.t_end, observed)
        self._begin(start)
        if not only_those:
            self._warn_of_unused_tolerance()
        self._announce()

    def _given_step(self, stepping: Stepping, options: TsOptions, start: Position, only_those: bool) -> float | None:
        """The step that is not ours to choose. For PETSc's adaptors, it is only the first."""
        if options.adaptive:
            dt = stepping.dt if options.dt is None else options.dt
        elif only_those:
            dt = self.t_end
        elif options.dt is not None:
            dt = options.dt
        else:
            dt = start.fixed_dt or stepping.dt
        if dt is not None:
            require_between("the time step", dt, 0)
        return dt

    def _begin(self, start: Position) -> None:
        """Make the integrator. If the checkpoint lies within a step, that step is taken again."""
        integrator_from = partial(new_integrator, self.equation, self._plan, self._timetable, self._memory, start)
        if start.step_start is not None and self._plan.controlled:
            _, values = start.history[-1]
            self._integrator = integrator_from(State(start.step_start, self.equation.phase.pack(values)))
            step = self._take_step()
            if self._passes_through_state(step):
                self._pending = self._states_of(step)
                return
            start.history = []  # the settings have changed, so that the step is no longer the same
        self._integrator = integrator_from(self._state)

    def _passes_through_state(self, step: Step) -> bool:
        if step.failure or not step.interpolate or step.end.time <= self.time:
            return False
        (y,) = step.interpolate([self.time])
        layout = self.equation.layout
        return layout.norm(y - self._state.y) <= SAME_STATE * layout.norm(y)

    @property
    def time(self) -> float:
        return self._state.time

    @property
    def values(self) -> list[Array]:
        """The last good state, at the unknowns."""
        return self.equation.unpack(self._state.y)

    @property
    def velocities(self) -> dict[str, Array]:
        """The velocity of each wave in that state, by its name."""
        components = self.equation.components
        phase = self.equation.phase
        pairs = zip(phase.waves, phase.split_waves(self._state.y), strict=True)
        return {components[wave].name: components[wave].unweighted(velocity) for wave, (_, velocity) in pairs}

    @property
    def finished(self) -> bool:
        return self.time >= self.t_end or 0 <= self._plan.options.most_steps <= self.steps

    def advance(self) -> str | None:
        """Go on to the next state. If that fails, stay at the last good one and say why."""
        while (state := next(self._pending, None)) is None:
            step = self._take_step()
            if step.failure:
                if step.start.time > self.time:  # states that have not settled were passed over
                    self._state = step.start
                self._resolution.conclude()
                doubt = ", but rounding errors that had grown are the likely cause" if self._noise.is_visible else ""
                return f"step {self.steps + 1} failed at t = {self.time:.8g}: {step.failure}{doubt}"
            self._warn_of_doubts(step)
            self._resolution.follow(step, self._integrator.growth)
            self._pending = self._states_of(step)
            del step  # or its dense output would be kept through the next
        self._state = state
        self.steps += 1
        self._announce()
        return None

    def _take_step(self) -> Step:
        integrator = self._integrator
        self._step_start = integrator.state
        self._before_step = Position(next_dt=integrator.controller.dt, integrator=integrator.record())
        return integrator.step()

    def _states_of(self, step: Step) -> Iterator[State]:
        """The states of a step that are still to be given."""
        timetable = self._timetable
        if not self._plan.controlled:
            return iter([step.end])
        settled = self._integrator.settled if timetable.observed else 0.0
        times = timetable.within(step.start.time, step.end.time) if step.interpolate else []
        times = [time for time in times if time > self.time and time >= settled]
        return _states(step, times, with_end=step.end.time >= settled)

    def _warn_of_unused_tolerance(self) -> None:
        """Explicit steps that are fixed still fit their masses and their Krylov spaces to it. Implicit ones do not."""
        plan = self._plan
        if plan.controlled or plan.stepping.time_error == TIME_TOLERANCE or not self._integrator.method.solver:
            return
        reason = f"the step is fixed at {self._integrator.controller.dt:g}"
        if plan.options.adaptive:
            reason = "PETSc chooses the steps, by -ts_rtol and -ts_atol"
        elif self.steps and not plan.options.foreign:
            reason += "; resume with dt=None to have the steps chosen"
        self._warn_once("tolerance", f"the time tolerance has no effect, as {reason}")

    def _warn_of_doubts(self, step: Step) -> None:
        when = f"t = {step.end.time:g}"
        if step.outgrown:
            self._warn_once(
                "growth", f"at {when} the reaction grows faster than the time step can follow; use a smaller step"
            )
        if not self._plan.controlled and step.error is not None:
            layout = self.equation.phase.layout
            if layout.norm(step.error) > GROSS_ERROR * layout.norm(step.end.y):
                self._warn_once("error", f"at {when} the step is too long to be accurate, or stable; use a smaller one")
        if self._noise.grows_visible(self._integrator.growth, step.dt):
            message = "where u is unstable and all but zero, rounding errors may have grown to a visible size"
            self._warn_once("noise", f"by {when}, {message}")

    def _warn_once(self, subject: str, message: str) -> None:
        if subject not in self._warned:
            self._warned.add(subject)
            warn(self.equation.space.comm, message)

    def _announce(self) -> None:
        """Show the state to the TS's monitors."""
        ts = self._integrator.method.ts
        solution = ts.getSolution()
        solution.array_w[:] = self._state.y[: solution.getLocalSize()]  # an implicit step's has no velocities
        ts.setTime(self.time)
        ts.setTimeStep(min(self._integrator.controller.dt, self.t_end))
        ts.setStepNumber(self.steps)
        ts.monitor(self.steps, self.time, solution)

    @property
    def name(self) -> str:
        """The scheme that has covered the most time, in PETSc's word where it has one."""
        durations = self._integrator.choice.durations
        return max(durations, key=durations.__getitem__, default=self._integrator.method.scheme.name)

    @property
    def order(self) -> int | None:
        """The order at which the time error falls with the step; None if the steps follow a tolerance of ours."""
        return None if self._plan.controlled else self._integrator.method.scheme.order

    @property
    def preconditioner_builds(self) -> int:
        return sum(solver.system.rebuilds for solver in self._integrator.solvers)

    @property
    def _iterations(self) -> int:
        return self._earlier_iterations + sum(solver.iterations for solver in self._integrator.solvers)

    def statistics(self) -> SolverStatistics:
        """The work so far, with the TS of the last step. Not collective."""
        method = self._integrator.method
        statistics = method.solver.statistics() if method.solver else SolverStatistics(method.ts, None, "none", 0)
        return statistics._replace(iterations=self._iterations)

    def conclude(self) -> tuple[SolverStatistics, str | None]:
        """Hand the TS over to the user. Returns the work, and a message if the last step was not truly solved."""
        method = self._integrator.method
        method.ts.viewFromOptions("-ts_view")
        self._resolution.conclude()
        residual, failure = method.solver.conclude() if method.solver else (0.0, None)
        return self.statistics()._replace(residual=residual), failure

    def position(self) -> Position:
        """The position of the run, for a checkpoint. Not collective."""
        integrator = self._integrator
        position = Position(next_dt=integrator.controller.dt, integrator=integrator.record())
        earlier = integrator.method.scheme.earlier_states()
        if self._step_start.time < self.time < integrator.state.time:
            position = dataclasses.replace(self._before_step, step_start=self._step_start.time)
            earlier = [self._step_start]
        return dataclasses.replace(
            position,
            time=self.time,
            steps=self.steps,
            iterations=self._iterations,
            history=[(state.time, self.equation.phase.unpack(state.y)) for state in earlier],
            amplitude=self._amplitude,
            noise=self._noise.level,
            resolution=self._resolution.record(),
            units=self.equation.units,
            modes=self._memory.values(self.equation) if self._memory else [],
            slowest=self._memory.slowest if self._memory else None,
        )


def _states(step: Step, times: Sequence[float], with_end: bool) -> Iterator[State]:
    """The states at these times within a step, each made when it is nearly due, and then the step's end."""
    for first in range(0, len(times), BATCH):
        assert step.interpolate
        batch = times[first : first + BATCH]
        yield from map(State, batch, step.interpolate(batch))
    if with_end:
        yield step.end
