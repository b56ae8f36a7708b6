"""A time-dependent run with its series, snapshots, checkpoints and signals."""

from __future__ import annotations

import copy
import dataclasses
import signal
import time
from collections.abc import Callable, Mapping
from typing import TypeAlias

from ..equation.discrete import DiscreteEquation
from ..errors import ConvergenceError, InputError, Interrupted, require_between
from ..expressions.function import Formula
from ..fields.facts import Evolution
from ..operators.base import Operator
from ..operators.factory import operators_for
from ..parallel.partition import Field
from ..parallel.runtime import MPI, PETSc, default_options, warn
from ..results.diagnostics import Diagnostics
from ..results.result import Result
from ..results.run_log import RunLog
from ..solvers.statistics import SolverStatistics
from ..stepping.stepper import Position, Stepper
from ..storage.atomic import remove_leftovers
from ..storage.snapshots import SnapshotFolder, warn_of_gap
from . import signals
from .progress import Progress
from .recipe import Recipe, SavedRun, solver_options

Callback: TypeAlias = Callable[[Result], object]
Initial: TypeAlias = Mapping[str, Formula | Field]
"""Each component's state, by its name."""

INITIAL = "the initial state"
SMOOTHNESS_EVERY = 16
"""Steps. A wave may meet the boundary and leave it again."""
CHECKPOINT_SECONDS = 600
"""The wall time between checkpoints, when no number of steps is given."""


class Job:
    """Every method is collective. `times` are the ends of the steps that it has taken.

    With `steps`, those are the only times at which a step ends.
    """

    def __init__(
        self,
        operator: Operator,
        initial: Initial,
        recipe: Recipe,
        start: Position | None = None,
        steps: list[float] | None = None,
    ) -> None:
        equation = recipe.equation
        stepping = recipe.stepping
        schedule = recipe.schedule
        space = operator.space
        self._comm = space.comm
        self._resumed = start is not None
        require_between("t_end", stepping.t_end, 0)
        if stepping.dt is not None:
            require_between("dt", stepping.dt, 0)
        schedule.require_feasible(self._comm)
        self._options = solver_options(operator.prefix)
        if schedule.checkpoint and self._options.get("ts_adapt_type") == "dsp":
            raise InputError("-ts_adapt_type dsp has a memory that no checkpoint can hold; use basic")
        operators = operators_for(operator, equation.operators)
        self._log = RunLog(
            "evolve", operators, equation, initial=dict(initial), **vars(stepping) | {"time_error": None}
        )
        with self._log.timed("Set-up"):
            self._diagnostics = Diagnostics(space, schedule.probes, schedule.record, equation, stepping.t_end)
            discrete = DiscreteEquation(equation, operators, initial, INITIAL, stepping.t_end)
            watched = bool(self._diagnostics.points or schedule.record)
            self._stepper = Stepper(discrete, stepping, start, steps or schedule.save_at, bool(steps), watched)
        self._schedule = dataclasses.replace(schedule, probes=self._diagnostics.points)
        self._recipe = Recipe(equation, dataclasses.replace(stepping, t_end=self._stepper.t_end), self._schedule)
        if late := [wanted for wanted in schedule.save_at if wanted > self._stepper.t_end * (1 + 1e-12)]:
            warn(self._comm, f"the run ends at t = {self._stepper.t_end:g}, before the snapshot at t = {late[0]:g}")
        self._series = self._diagnostics.empty_series()
        self._in_memory = list[Result]()
        self._folder = SnapshotFolder(schedule.archive, schedule.run) if schedule.archive else None
        self._saved_at = time.monotonic()
        self.times: list[float] = []

    @classmethod
    def continuing(cls, saved: SavedRun, operator: Operator, recipe: Recipe) -> Job:
        t_end = recipe.stepping.t_end
        earlier = saved.recipe.schedule
        schedule = recipe.schedule
        if t_end < saved.position.time:
            raise InputError(f"the checkpoint is at t = {saved.position.time:g}, past the end time {t_end:g}")
        with default_options(PETSc.Options(operator.prefix), saved.petsc_options):
            job = cls(
                operator, {name: saved.state[name] for name in recipe.equation.components}, recipe, saved.position
            )
        if saved.state.facts.series:
            if job._diagnostics.points != earlier.probes or list(schedule.record) != list(earlier.record):
                raise InputError(
                    f"a restart cannot change the series: the checkpoint has the probes {earlier.probes} "
                    f"and records {list(earlier.record)}"
                )
            job._series = saved.state.facts.series.copy()
        if job._folder:
            job._folder.recover(earlier.archive, saved.state, earlier.keeps)
        elif schedule.save_every or any(wanted < saved.position.time for wanted in schedule.save_at):
            warn_of_gap(saved.state)
        companions = [output.with_suffix(".xdmf") for output in schedule.outputs]
        for path in (schedule.checkpoint, *schedule.outputs, *companions):
            if path and job._comm.rank == 0:
                remove_leftovers(path)
        return job

    def run(self, callback: Callback | None = None, progress: bool = False, conclude: Callback | None = None) -> Result:
        """`conclude` may add to the final state's report before that is saved."""
        stepper = self._stepper
        bar = Progress(stepper.time, stepper.t_end, progress and self._comm.rank == 0)
        with signals.listening(bool(self._schedule.checkpoint or self._folder)):
            try:
                self._begin()
                while not stepper.finished:
                    self._step(callback)
                    bar.update(stepper.steps, stepper.time)
            finally:
                bar.close()
            final = self._concluded()
            try:
                if conclude:
                    conclude(final)
            finally:
                final = self._finish(final)
            return final

    def _begin(self) -> None:
        if not self._series.times:
            self._measure()
        if not self._resumed:
            if self._folder:
                self._folder.warn_of_others(self._comm)
            self._keep(self._state())

    def _step(self, callback: Callback | None) -> None:
        stepper = self._stepper
        try:
            with self._log.timed("Solve"):
                failure = stepper.advance()
        except InputError:  # data that has gone bad on the way
            self._finish(self._state(whole=True, converged=False))
            raise
        if failure:
            raise ConvergenceError(failure, self._finish(self._state(whole=True, converged=False)))
        self.times.append(stepper.time)
        self._measure()
        if self._log.trusts_smoothness and stepper.steps % SMOOTHNESS_EVERY == 0:
            values = stepper.equation.blocks(stepper.values, stepper.time)
            for component, block in zip(self._log.components(values), values, strict=True):
                self._log.check_smoothness(component, block, stepper.time)
        if self._schedule.keeps(stepper.steps, stepper.time):
            self._keep(self._state())
        if callback:
            callback(self._state())
        if (self._schedule.checkpoint or self._folder) and not stepper.finished:
            self._attend()

    def _attend(self) -> None:
        """Write a checkpoint if one is due, and stop if a signal has come."""
        schedule = self._schedule
        if schedule.checkpoint_every:
            due = self._stepper.steps % schedule.checkpoint_every == 0
        else:
            due = bool(schedule.checkpoint) and time.monotonic() - self._saved_at > CHECKPOINT_SECONDS
        # One reduction settles both, as signals are positive.
        verdict = self._comm.allreduce(max(signals.received, default=0 if due else -1), op=MPI.MAX)
        if verdict < 0:
            return
        state = self._state(whole=True)
        if schedule.checkpoint:
            self._save(state)
            kept = f"the checkpoint is {schedule.checkpoint}"
            if schedule.archive:
                kept += f", and {schedule.archive} needs its snapshots in {schedule.archive}.parts/ until the run ends"
        else:
            state = self._finish(state)
            kept = f"{schedule.archive} holds the run so far, but there is no checkpoint"
        if verdict > 0:
            when = f"after step {self._stepper.steps}, at t = {self._stepper.time:g}"
            raise Interrupted(f"stopped by {signal.Signals(verdict).name} {when}; {kept}", state)

    def _measure(self) -> None:
        stepper = self._stepper
        if self._diagnostics:
            # What the steps conserve is the integral with the scheme's own weights, so the start is given those too.
            values = stepper.values
            is_initial = stepper.steps == 0 and not stepper.equation.dispersive
            components = self._log.components(values, is_initial)
            self._series.append(stepper.time, self._diagnostics.measure(components, values, stepper.time))

    def _state(self, whole: bool = False, converged: bool = True, statistics: SolverStatistics | None = None) -> Result:
        """The last good state, as a result of its own; if `whole`, with the series so far."""
        stepper = self._stepper
        return self._log.result(
            stepper.equation.blocks(stepper.values, stepper.time),
            statistics or stepper.statistics(),
            converged=converged,
            data_error=stepper.equation.data_error,
            evolution=Evolution(stepper.steps, stepper.time, stepper.name, stepper.preconditioner_builds),
            measurements=self._diagnostics.latest(self._series),
            series=self._series.copy() if whole and self._diagnostics else None,
        )

    def _concluded(self) -> Result:
        statistics, failure = self._stepper.conclude()
        final = self._state(whole=True, converged=not failure, statistics=statistics)
        if failure:
            raise ConvergenceError(failure, self._finish(final, resumable=False))
        return final

    def _keep(self, state: Result) -> None:
        if self._folder:
            self._folder.add(state)
        elif not self._in_memory or self._in_memory[-1].facts.steps != state.facts.steps:
            self._in_memory.append(state)

    def _save(self, state: Result) -> None:
        assert self._schedule.checkpoint
        # The output goes first, so that it always lists the snapshots up to the checkpoint.
        if self._folder:
            self._folder.publish(state)
        SavedRun(self._recipe, state, self._stepper.position(), self._options).write(self._schedule.checkpoint)
        self._saved_at = time.monotonic()

    def _finish(self, state: Result, resumable: bool = True) -> Result:
        self._keep(copy.copy(state))  # a result among its own snapshots would be a cycle
        if self._schedule.checkpoint and resumable:
            self._save(state)
        if self._folder:
            self._folder.finish(state)
        else:
            state.snapshots = self._in_memory
        for output in self._schedule.outputs:
            if output != self._schedule.archive:
                state.save(output)
        return state
