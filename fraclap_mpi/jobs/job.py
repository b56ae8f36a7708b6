"""A time-dependent run: its steps, and what is measured, stored or heeded after each."""

from __future__ import annotations

import dataclasses
import signal
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import NoReturn, TypeAlias

from ..equation.discrete import DiscreteEquation
from ..equation.statement import Equation
from ..errors import ConvergenceError, InputError, Interrupted, OutputError
from ..expressions.function import Formula
from ..fields.facts import Evolution
from ..fields.matching import matches_exterior
from ..operators.base import Operator
from ..operators.factory import operators_for
from ..parallel.partition import Field
from ..parallel.runtime import MPI, PETSc, default_options, warn
from ..results.diagnostics import Diagnostics
from ..results.result import Result
from ..results.run_log import RunLog
from ..solvers.statistics import SolverStatistics
from ..stepping.growth import amplifies_rounding
from ..stepping.position import Position
from ..stepping.settings import Stepping
from ..stepping.stepper import Stepper
from . import signals
from .progress import Progress
from .run_files import RunFiles
from .saved_run import SavedRun, solver_options
from .schedule import SAME_TIME, Schedule

Callback: TypeAlias = Callable[[Result], object]
Initial: TypeAlias = Mapping[str, Formula | Field]
"""Each component's state, by its name."""

INITIAL = "the initial state"
SMOOTHNESS_EVERY = 16
"""The steps between checks of the smooth scheme's assumption. A wave may meet the boundary and leave it again."""
NO_REQUEST = -1
NO_STOP = 0
"""A rank's request after a step: nothing, a checkpoint alone, or else the number of a signal, which is positive."""


class Job:
    """A stepper, with all that is measured and stored along its way. Every method is collective.

    A resumed run has a `start`. With `steps`, those are the only times at which a step ends. `calls_back` says
    that it will be run with a callback. `velocities` are those with which the waves start.
    """

    def __init__(
        self,
        operator: Operator,
        initial: Initial,
        equation: Equation,
        stepping: Stepping,
        schedule: Schedule,
        *,
        velocities: Initial | None = None,
        start: Position | None = None,
        steps: list[float] | None = None,
        calls_back: bool = False,
    ) -> None:
        space = operator.space
        self._comm = space.comm
        self._resumed = start is not None
        stepping.require_valid()
        schedule.require_feasible(self._comm)
        options = solver_options(operator.prefix)
        if schedule.checkpoint and options.get("ts_adapt_type") == "dsp":
            raise InputError("-ts_adapt_type dsp has a memory that no checkpoint can hold; use basic")

        operators = operators_for(operator, equation.operators)
        settings = stepping.arguments()
        self._log = RunLog(
            "evolve", operators, equation, initial=dict(initial), initial_velocity=dict(velocities or {}), **settings
        )
        with self._log.timed("Set-up"):
            self._diagnostics = Diagnostics(space, schedule.probes, schedule.record, equation, stepping.t_end)
            discrete = DiscreteEquation(equation, operators, initial, INITIAL, stepping.t_end, velocities)
            may_be_faint = any(one.can_sum_directly for one in operators.values())
            if may_be_faint and amplifies_rounding(discrete, start.time if start else 0.0, stepping.t_end):
                direct = {one: one.summed_directly() for one in dict.fromkeys(operators.values())}
                operators = {name: direct[one] for name, one in operators.items()}
                discrete = DiscreteEquation(equation, operators, initial, INITIAL, stepping.t_end, velocities)
            observed = bool(self._diagnostics or schedule.save_every or schedule.checkpoint_every or calls_back)
            self._stepper = Stepper(discrete, stepping, start, steps or schedule.save_at, bool(steps), observed)
            if not self._resumed:
                self._log.note_initial_matches(self._initial_matches(initial))

        stepping = dataclasses.replace(stepping, t_end=self._stepper.t_end)  # PETSc's options may have moved it
        self._schedule = dataclasses.replace(schedule, probes=self._diagnostics.points)
        self._warn_of_late_snapshots()
        self._series = self._diagnostics.empty_series()
        saved_run = partial(_saved_run, equation, stepping, self._schedule, self._stepper, options)
        self._files = RunFiles(self._schedule, self._comm, saved_run)
        self.times: list[float] = []
        """The ends of the steps that this job has taken."""

    def _initial_matches(self, initial: Initial) -> list[bool]:
        """Whether each component's initial state is to be measured as its later ones are."""
        values = self._stepper.values
        components = self._log.components(values)
        # Dispersive steps conserve the integral with the scheme's own weights, so their start is given those too.
        dispersive = self._stepper.equation.dispersive
        return [
            not component.continuation.edge.free
            and (dispersive or matches_exterior(component, u, initial[component.name]))
            for component, u in zip(components, values, strict=True)
        ]

    def _warn_of_late_snapshots(self) -> None:
        t_end = self._stepper.t_end
        late = [wanted for wanted in self._schedule.save_at if wanted > t_end * (1 + SAME_TIME)]
        if late:
            warn(self._comm, f"the run ends at t = {t_end:g}, before the snapshot at t = {late[0]:g}")

    @classmethod
    def continuing(
        cls,
        saved: SavedRun,
        operator: Operator,
        equation: Equation,
        stepping: Stepping,
        schedule: Schedule,
        calls_back: bool,
    ) -> Job:
        """The job that goes on from a checkpoint, with the series and the snapshots so far."""
        reached = saved.position.time
        if stepping.t_end < reached:
            raise InputError(f"the checkpoint is at t = {reached:g}, past the end time {stepping.t_end:g}")
        initial = {name: saved.state[name] for name in equation.components}
        velocities = {name: saved.state[name].velocity for name in saved.state.velocities}
        with default_options(PETSc.Options(operator.prefix), saved.petsc_options):
            job = cls(
                operator,
                initial,
                equation,
                stepping,
                schedule,
                velocities=velocities,
                start=saved.position,
                calls_back=calls_back,
            )
        job._log.note_initial_matches([own.initial_matches for own in saved.state.facts.components])
        job._recover_series(saved)
        job._files.recover(saved)
        return job

    def _recover_series(self, saved: SavedRun) -> None:
        series = saved.state.facts.series
        if series is None:
            return
        earlier = saved.schedule
        if self._schedule.probes != earlier.probes or list(self._schedule.record) != list(earlier.record):
            raise InputError(
                f"a restart cannot change the series: the checkpoint has the probes {earlier.probes} "
                f"and records {list(earlier.record)}"
            )
        self._series = series.copy()

    @property
    def order(self) -> int | None:
        """The order at which the time error falls with the step; None if the steps follow the time tolerance."""
        return self._stepper.order

    def run(self, progress: bool = False) -> Result:
        """Step to the end, and store the final state."""
        with self.running(None, progress) as final:
            return final

    def running(self, callback: Callback | None, progress: bool) -> AbstractContextManager[Result]:
        """Step to the end. The context gives its body the final state to add to, and stores it whatever happens."""
        # The steps stay out of any generator, which would turn a callback's StopIteration into another error.
        with ExitStack() as listening:
            listening.enter_context(signals.listening(self._files.saves_on_signal))
            self._step_to_end(callback, progress)
            return self._storing(self._concluded(), listening.pop_all())

    @contextmanager
    def _storing(self, final: Result, listening: ExitStack) -> Iterator[Result]:
        with listening:
            try:
                yield final
            finally:
                self._files.finish(final)
        self._files.failures.require_none(final)

    def _step_to_end(self, callback: Callback | None, progress: bool) -> None:
        stepper = self._stepper
        bar = Progress(stepper.steps, stepper.time, stepper.t_end, progress and self._comm.rank == 0)
        try:
            self._begin()
            while not stepper.finished:
                self._step(callback)
                bar.update(stepper.steps, stepper.time)
        finally:
            bar.close()

    def _begin(self) -> None:
        if not self._series.times:
            self._measure()
        if not self._resumed:
            self._files.warn_of_other_runs()
            with self._writing_on_the_way(self._schedule.archive):
                self._files.keep(self._state())

    def _step(self, callback: Callback | None) -> None:
        """Take one step, and do all that is due after it."""
        stepper = self._stepper
        self._advance()
        self.times.append(stepper.time)
        self._measure()
        if self._log.trusts_smoothness and stepper.steps % SMOOTHNESS_EVERY == 0:
            self._check_smoothness()
        if self._schedule.keeps(stepper.steps, stepper.time):
            with self._writing_on_the_way(self._schedule.archive):
                self._files.keep(self._state())
        if callback:
            callback(self._state())
        if self._files.saves_on_signal and not stepper.finished:
            self._save_if_due()

    def _advance(self) -> None:
        """Advance the stepper. If that fails, store the last good state and raise."""
        try:
            with self._log.timed("Solve"):
                failure = self._stepper.advance()
        except InputError:  # data that has gone bad on the way
            self._files.finish_failed(self._state(with_series=True, converged=False))
            raise
        if failure:
            last = self._state(with_series=True, converged=False)
            self._files.finish_failed(last)
            raise ConvergenceError(failure, last)

    def _check_smoothness(self) -> None:
        stepper = self._stepper
        blocks = stepper.equation.blocks(stepper.values, stepper.time)
        for component, block in zip(self._log.components(blocks), blocks, strict=True):
            self._log.check_smoothness(component, block, stepper.time)

    def _save_if_due(self) -> None:
        """Write a checkpoint if one is due on any rank, and stop if any has had a signal."""
        is_due = self._files.checkpoint_is_due(self._stepper.steps)
        requests = [*signals.received, NO_STOP] if is_due else signals.received
        # One reduction settles both questions.
        request = self._comm.allreduce(max(requests, default=NO_REQUEST), op=MPI.MAX)
        if request == NO_REQUEST:
            return
        state = self._state(with_series=True)
        checkpoint = self._schedule.checkpoint
        if checkpoint:
            with self._writing_on_the_way(checkpoint, is_last=request != NO_STOP):
                self._files.checkpoint(state)
        else:
            self._files.finish(state)
            self._files.failures.require_none(state)
        if request != NO_STOP:
            raise Interrupted(
                f"stopped by {signal.Signals(request).name} {self._when()}; {self._files.what_is_kept()}", state
            )

    def _when(self) -> str:
        return f"after step {self._stepper.steps}, at t = {self._stepper.time:g}"

    @contextmanager
    def _writing_on_the_way(self, output: Path | None, is_last: bool = False) -> Iterator[None]:
        """A write before the end. If it fails, a run that has a checkpoint stops, as a restart will leave no gap.

        Any other goes on for the sake of its other outputs, and raises at the end.
        """
        try:
            yield
        except InputError as error:
            is_new = output not in self._files.failures
            self._files.failures.add(output, str(error))
            if self._files.has_checkpoint or is_last:
                self._stop_unfinished()
            if is_new:
                warn(self._comm, f"{error}; the run goes on")

    def _stop_unfinished(self) -> NoReturn:
        """End a run that has failed to write a file. Its last checkpoint stays as it is."""
        state = self._state(with_series=True, converged=False)
        self._files.finish(state, resumable=False)
        raise OutputError(f"{self._files.failures}; the run has stopped {self._when()}", state) from None

    def _measure(self) -> None:
        """Add the present state's probes and records to the series."""
        if not self._diagnostics:
            return
        stepper = self._stepper
        values = stepper.values
        components = self._log.components(values, is_initial=stepper.steps == 0)
        measurements = self._diagnostics.measure(components, values, stepper.time, is_start=stepper.steps == 0)
        self._series.append(stepper.time, measurements)

    def _state(
        self, with_series: bool = False, converged: bool = True, statistics: SolverStatistics | None = None
    ) -> Result:
        """The last good state, as a result of its own."""
        stepper = self._stepper
        state = self._log.result(
            stepper.equation.blocks(stepper.values, stepper.time),
            statistics or stepper.statistics(),
            converged=converged,
            data_error=stepper.equation.data_error,
            evolution=Evolution(stepper.steps, stepper.time, stepper.name, stepper.preconditioner_builds),
            measurements=self._diagnostics.latest(self._series),
            series=self._series.copy() if with_series and self._diagnostics else None,
        )
        state.velocities = {name: state.space.expand(values) for name, values in stepper.velocities.items()}
        return state

    def _concluded(self) -> Result:
        """The final state, once the stepper has confirmed that its steps were truly solved."""
        statistics, failure = self._stepper.conclude()
        final = self._state(with_series=True, converged=not failure, statistics=statistics)
        if failure:
            self._files.finish_failed(final, resumable=False)
            raise ConvergenceError(failure, final)
        return final


def _saved_run(
    equation: Equation,
    stepping: Stepping,
    schedule: Schedule,
    stepper: Stepper,
    options: dict[str, str | None],
    state: Result,
) -> SavedRun:
    """The checkpoint of the stepper's present `state`. As a method it would make a cycle, which frees no TS."""
    return SavedRun(equation, stepping, schedule, state, stepper.position(), options)
