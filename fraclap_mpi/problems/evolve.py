"""∂u/∂t + D (-Δ)^(α/2) u + q u + R(x, t, u) = f from an initial state, or the same with another order in time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..data.sampling import Data
from ..data.selection import Each, is_keyed, labelled, require_components, shared_out
from ..equation.discrete import VELOCITY
from ..equation.statement import Equation, equation_of_call, has_random_data, resolved_equation
from ..errors import InputError
from ..expressions.function import Formula, is_zero
from ..fields.result_data import ResultData
from ..fields.space import Space
from ..grid import Grid
from ..jobs.job import INITIAL, Callback, Initial, Job
from ..jobs.schedule import FileName, Schedule
from ..laplacian import FractionalLaplacian, operator_of
from ..operators.base import Operator
from ..parallel.runtime import Comm, warn
from ..results.diagnostics import Record
from ..results.exact import ExactSolution
from ..results.result import Result
from ..stepping.settings import AUTO, TIGHTEST_TOLERANCE, TIME_TOLERANCE, Stepping, TsOptions
from ..storage.failures import WriteFailures
from .accuracy import rtol_for
from .base import Problem
from .driver import run_problem
from .estimate import held_warnings

TIME_SHARE = 1 / 3
"""The share of an accuracy that the steps first aim for. The grid, whose error costs more to lessen, gets the rest."""
MOST_TIME_SHARE = 1 / 2
RENEWED_TIME_SHARE = 1 / 4
"""If the equation amplifies the steps' errors beyond the first share of the accuracy, they aim for the second."""
MOST_TIGHTENING = 1e-3
"""The least factor on the steps' target at one time, as a coarse grid may overstate their error."""
CHECKING = 1 / 8
"""The factor on the time tolerance of a run that checks another's steps."""
LEAST_TOLERANCE = 2 * TIGHTEST_TOLERANCE
"""The least time tolerance that a refinement asks for. It stays clear of the least that the steppers take."""


def evolve(
    laplacian: FractionalLaplacian,
    initial: Each[Data] | Sequence[Data],
    *,
    initial_velocity: Each[Data] | Sequence[Data] | None = None,
    rhs: Each[Data] | None = None,
    exterior: Each[Formula] | None = None,
    reaction: Each[Formula] | None = None,
    potential: Each[Data] | None = None,
    equation: Equation | None = None,
    t_end: float = 0.25,
    dt: float | None = None,
    stepper: str = AUTO,
    time_tolerance: float = TIME_TOLERANCE,
    damped_start: bool = True,
    preconditioner: str = "auto",
    rtol: float = 1e-9,
    estimate_error: bool = False,
    accuracy: float | None = None,
    exact: Each[Data] | Sequence[Data] | None = None,
    probes: ArrayLike | None = None,
    record: Record | None = None,
    save_every: int | None = None,
    save_at: ArrayLike | None = None,
    output: FileName | Sequence[FileName] | None = None,
    checkpoint: FileName | None = None,
    checkpoint_every: int | None = None,
    notes: Mapping[str, Any] | None = None,
    callback: Callback | None = None,
    progress: bool = True,
    **terms: Any,
) -> Result:
    """Solve ∂u/∂t + D (-Δ)^(α/2) u + q u + R(x, t, u) = f from `initial` at t = 0. Collective.

    The equation and the solver's arguments are those of `solve`, but formulas may use t, and f is zero by
    default.

    Args:
        initial: for a system, a dict by name, which also names the components if nothing else does.
        initial_velocity: ∂u/∂t at t = 0, for `time_order=2`; zero by default. A wave's result stands for its velocity.
        t_end: the run ends exactly here.
        dt: a fixed step. By default the steps are chosen.
        stepper: "crank-nicolson", "runge-kutta", "stabilized" or "exponential". "auto" takes the cheapest as the run
            goes on, and with `dt` the first. PETSc's `-ts_type` overrides it.
        time_tolerance: the relative ℓ² error that chosen steps may leave.
        accuracy: choose the grid and the steps so that the last state's relative ℓ² error is below this.
        exact: the exact solution, which may use t. The report gives the last state's errors.
        damped_start: begin Crank-Nicolson with backward-Euler half steps, so that rough data does not ring.
        probes, record: as for `solve`, and the report's `series` has them after every step.
        save_every: keep a snapshot every so many steps, besides the two ends.
        save_at: keep snapshots at exactly these times too.
        output: one or more files. A `.h5` takes the snapshots as they come; otherwise they stay in memory.
        checkpoint: a file for `resume`. It is written every `checkpoint_every` steps or else every
            ten minutes, at the end, and on SIGUSR1, SIGTERM or Ctrl-C.
        notes: JSON data that every checkpoint keeps. The command line notes options there, under their names.
        callback: called on every rank after each step, with the state as a `Result`.

    Raises:
        ConvergenceError: a step failed. The last good state is saved, and is the error's `result`.
        InputError: bad input, or a file could not be written. Then the others were, and the error has the `result`.
        Interrupted: a signal came, and the checkpoint or the `.h5` output has been written.
    """
    operator = operator_of(laplacian, "evolve")
    given = equation_of_call(
        equation, {"rhs": 0.0}, initial, rhs=rhs, exterior=exterior, reaction=reaction, potential=potential, **terms
    )
    schedule = Schedule.new(
        laplacian.comm,
        probes=probes,
        record=record,
        save_every=save_every,
        save_at=save_at,
        output=output,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
        notes=notes,
    )
    schedule.require_own_files(given.arguments(), laplacian.comm)
    equation = resolved_equation(given, "evolve", operator.space)
    exact_solution = ExactSolution(operator.space, exact, equation, timed=True)
    start = shared_out(operator.space, initial, INITIAL, "initial", list(equation.components))
    stepping = Stepping(t_end, dt, damped_start, preconditioner, rtol, time_tolerance, stepper)
    velocities = _initial_velocities(operator.space, initial_velocity, equation)
    _warn_of_dropped_state(start, velocities, laplacian.comm)
    problem = EvolutionProblem(equation, start, velocities, stepping, schedule, callback, progress)
    return run_problem(problem, operator, estimate_error=estimate_error, accuracy=accuracy, exact=exact_solution)


def _initial_velocities(space: Space, data: Any, equation: Equation) -> Initial:
    """Each wave's initial velocity, resolved. Data that names no component serves all the waves. Collective."""
    if data is None:
        return {}
    names = list(equation.components)
    waves = [name for name in names if equation.of(name).get("time_order") == 2]
    if is_keyed(data):
        require_components("initial_velocity", data, names)
    for name, value in (data if is_keyed(data) else dict.fromkeys(waves or names, data)).items():
        if name not in waves and not is_zero(value):
            raise InputError(f"{labelled(VELOCITY, name, names)} belongs to a wave, and needs the time order 2")
    shares = shared_out(space, data, VELOCITY, "initial_velocity", names if is_keyed(data) else waves, whole=False)
    return {
        name: share.velocity if isinstance(share, ResultData) and share.velocities else share
        for name, share in shares.items()
    }


def _warn_of_dropped_state(start: Initial, velocities: Initial, comm: Comm) -> None:
    """Warn if a component starts from an evolution whose state is more than its values."""
    for name, data in start.items():
        if not isinstance(data, ResultData) or not data.facts.steps:
            continue
        order = data.facts.parameter("time_order", data.component_names[0]) or 1
        origin = f"{labelled(INITIAL, name, list(start))} comes from a run with the time order {order:g}"
        if order < 1:
            warn(comm, f"{origin}, whose history is dropped; to go on with that run, restart from its checkpoint")
        elif order == 2 and name not in velocities:
            warn(comm, f"{origin}, whose velocity is dropped; give that result as the initial velocity too, or give 0")


class Steps(NamedTuple):
    """The steps that a run has taken: the times at which they end, and the order of their error."""

    times: list[float]
    order: int | None
    """None if they have followed the time tolerance."""

    def halved(self) -> list[float]:
        """The ends of steps that are half as long."""
        middles = (np.array([0, *self.times[:-1]]) + self.times) / 2
        return sorted([*self.times, *middles.tolist()])


@dataclass
class EvolutionProblem(Problem):
    """A time-dependent equation with its initial state, and the settings of `evolve`."""

    equation: Equation
    initial: Initial
    velocities: Initial
    stepping: Stepping
    schedule: Schedule
    callback: Callback | None
    progress: bool
    _accuracy: float | None = field(default=None, init=False)
    _steps: dict[Grid, Steps] = field(default_factory=dict, init=False)
    """The steps of the run on each grid."""

    spare_bytes = 3 * Problem.spare_bytes  # each result also holds its first and last snapshots, and its stepper

    @property
    def is_random(self) -> bool:
        return has_random_data(self.equation, self.initial, self.velocities)

    def run(self, operator: Operator) -> AbstractContextManager[Result]:
        job = self._job(operator, self.schedule)
        running = job.running(self.callback, self.progress)
        self._steps[operator.space.grid] = Steps(job.times, job.order)
        return running

    def rerun(self, operator: Operator, finer: Result) -> Result:
        """Given steps are taken again, so that their error does not show in the difference. Chosen ones are shorter."""
        steps = self._steps[finer.grid]
        self._steps[operator.space.grid] = steps
        if steps.order is None:
            return self._with_tolerance(operator, CHECKING * self.stepping.time_error)
        return self._with_steps(operator, steps.times)

    def time_error(self, operator: Operator, result: Result) -> float:
        """The steps' error, from a run with others. If it is too large for an accuracy, later ones are shorter."""
        steps = self._steps[result.grid]
        if steps.order is not None:
            return self.difference(result, self._with_steps(operator, steps.halved())) / (1 - 0.5**steps.order)
        tolerance = self.stepping.time_error
        if self._accuracy is None:  # the result is a rerun, and so the one that checks
            return self.difference(self._with_tolerance(operator, tolerance), result) / (1 - CHECKING)
        error = self.difference(result, self._with_tolerance(operator, CHECKING * tolerance)) / (1 - CHECKING)
        if error > MOST_TIME_SHARE * self._accuracy:
            self._tighten(max(RENEWED_TIME_SHARE * self._accuracy / error, MOST_TIGHTENING) * tolerance)
        return error

    def noise(self, result: Result) -> float:
        """The error of chosen steps differs from grid to grid."""
        return self.stepping.time_error if self._steps[result.grid].order is None else 0.0

    def aim_at(self, accuracy: float, operator: Operator) -> None:
        options = TsOptions(operator.prefix)
        if self.stepping.dt is not None or options.dt is not None or options.foreign:
            raise InputError("accuracy chooses the steps itself, so give no step and no other stepper of PETSc's")
        self.schedule.require_feasible(operator.space.comm)
        self.stepping.require_valid()
        self.stepping = self.stepping.changed(rtol=rtol_for(accuracy, self.stepping.rtol))
        if accuracy < LEAST_TOLERANCE:
            reason = f"rounding keeps the time steps from aiming below {LEAST_TOLERANCE:g}"
            raise InputError(f"an accuracy of {accuracy:g} is out of reach: {reason}")
        is_given = self.stepping.time_error != TIME_TOLERANCE
        self._tighten(min(TIME_SHARE * accuracy, self.stepping.time_error if is_given else 1))
        self._accuracy = accuracy

    def _tighten(self, tolerance: float) -> None:
        self.stepping = self.stepping.changed(time_tolerance=_attainable(tolerance))

    def trial(self, operator: Operator, coarser: Result | None) -> Result:
        """A run that writes nothing and calls nothing back: no grid is known to be the last until it has been run."""
        schedule = self.schedule.changed(output=None, checkpoint=None, checkpoint_every=None)
        if self._repeats_last_trial:
            schedule.save_every = None
        job = self._job(operator, schedule)
        result = job.run(progress=self.progress)
        self._steps[result.grid] = Steps(job.times, job.order)
        return result

    def accept(self, operator: Operator, trial: Result) -> AbstractContextManager[Result]:
        if not self._repeats_last_trial:
            return self._saving(trial)
        with held_warnings():  # the trial has given them
            job = self._job(operator, self.schedule)
        return _with_estimate_of(trial, job.running(self.callback, self.progress))

    def give_up(self, best: Result) -> None:
        self._save(best).warn(best.space.comm)

    @property
    def _repeats_last_trial(self) -> bool:
        """Whether the user wants something during the run, so that the last grid is run again in full."""
        schedule = self.schedule
        return bool(schedule.checkpoint or self.callback or (schedule.save_every and schedule.archive))

    def _job(self, operator: Operator, schedule: Schedule) -> Job:
        return self._new_job(operator, self.stepping, schedule, calls_back=bool(self.callback))

    def _new_job(self, operator: Operator, stepping: Stepping, schedule: Schedule, **options: Any) -> Job:
        return Job(operator, self.initial, self.equation, stepping, schedule, velocities=self.velocities, **options)

    def _with_steps(self, operator: Operator, times: list[float]) -> Result:
        """A run whose steps end at these times, and which measures and stores nothing."""
        return self._new_job(operator, self.stepping, Schedule(self.schedule.run), steps=times).run()

    def _with_tolerance(self, operator: Operator, tolerance: float) -> Result:
        """A run with this time tolerance, which measures and stores nothing."""
        stepping = self.stepping.changed(time_tolerance=_attainable(tolerance))
        return self._new_job(operator, stepping, Schedule(self.schedule.run)).run()

    def _save(self, result: Result) -> WriteFailures:
        failures = WriteFailures()
        for path in self.schedule.outputs:
            with failures.catching(path):
                result.save(path)
        return failures

    @contextmanager
    def _saving(self, result: Result) -> Iterator[Result]:
        try:
            yield result
        finally:
            failures = self._save(result)
        failures.require_none(result)


def _attainable(tolerance: float) -> float:
    return max(tolerance, LEAST_TOLERANCE)


@contextmanager
def _with_estimate_of(trial: Result, repetition: AbstractContextManager[Result]) -> Iterator[Result]:
    """The repetition of a trial, whose result is given the trial's estimate and accuracy."""
    with repetition as result:
        result.amend(result.facts._replace(estimate=trial.facts.estimate, accuracy=trial.facts.accuracy))
        yield result
