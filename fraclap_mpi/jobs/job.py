"""A time-dependent run with its snapshots, checkpoints and signals."""

from __future__ import annotations

import dataclasses
import signal
import time
from collections.abc import Callable
from typing import TypeAlias

from ..errors import ConvergenceError, InputError, Interrupted, require_count
from ..fields.space import Data
from ..operators.laplacian import FractionalLaplacian
from ..parallel.runtime import MPI, PETSc, default_options
from ..results.result import Result
from ..solvers.stepper import Evolution, Position, Problem
from ..storage.atomic import remove_leftovers, require_writable
from ..storage.checkpoint import Checkpoint, Schedule, solver_options, write_checkpoint
from ..storage.export import is_hdf5, require_savable
from ..storage.snapshots import SnapshotFolder, warn_of_gap
from . import signals
from .progress import Progress

Callback: TypeAlias = Callable[[Result], object]

CHECKPOINT_SECONDS = 600
"""The wall time between checkpoints, when no number of steps is given."""


def require_feasible(schedule: Schedule, comm: MPI.Intracomm) -> None:
    """Collective."""
    for name in ("save_every", "checkpoint_every"):
        if getattr(schedule, name) is not None:
            require_count(name, getattr(schedule, name))
    if schedule.checkpoint_every and not schedule.checkpoint:
        raise InputError("checkpoint_every needs a checkpoint file")
    if schedule.output:
        require_savable(schedule.output, comm)
    if schedule.checkpoint:
        require_writable(schedule.checkpoint, comm)
        if schedule.output and schedule.output.resolve() == schedule.checkpoint.resolve():
            raise InputError(f"the output and the checkpoint must be different files, but both are {schedule.output}")


class Job:
    """Every method is collective."""

    def __init__(
        self,
        laplacian: FractionalLaplacian,
        initial: Data,
        problem: Problem,
        schedule: Schedule,
        start: Position | None = None,
    ) -> None:
        self._comm, self._schedule, self._resumed = laplacian.comm, schedule, start is not None
        require_feasible(schedule, self._comm)
        self._options = solver_options(laplacian._matrix.prefix)
        self._evolution = Evolution(laplacian, initial, problem, start or Position())
        self._problem = dataclasses.replace(problem, t_end=self._evolution.t_end)
        self._in_memory: list[Result] = []
        output = schedule.output
        self._folder = SnapshotFolder(output, schedule.run) if output and is_hdf5(output) else None
        self._saved_at = time.monotonic()

    @classmethod
    def continuing(cls, saved: Checkpoint, laplacian: FractionalLaplacian, problem: Problem, schedule: Schedule) -> Job:
        if problem.t_end < saved.position.time:
            raise InputError(f"the checkpoint is at t = {saved.position.time:g}, past the end time {problem.t_end:g}")
        with default_options(PETSc.Options(laplacian._matrix.prefix), saved.petsc_options):
            job = cls(laplacian, saved.state, problem, schedule, saved.position)
        if job._folder:
            job._folder.recover(saved.schedule.output, saved.state, saved.schedule.save_every)
        elif schedule.save_every:
            warn_of_gap(saved.state)
        for path in (schedule.checkpoint, schedule.output, schedule.output and schedule.output.with_suffix(".xdmf")):
            if path and job._comm.rank == 0:
                remove_leftovers(path)
        return job

    def run(self, callback: Callback | None, progress: bool, conclude: Callback | None = None) -> Result:
        """`conclude` may add to the final state's report before that is saved."""
        evolution = self._evolution
        bar = Progress(evolution.time, evolution.t_end, progress and self._comm.rank == 0)
        with signals.listening(bool(self._schedule.checkpoint)):
            try:
                if not self._resumed:
                    self._keep(evolution.state())
                while not evolution.finished:
                    self._step(callback)
                    bar.update(evolution.steps, evolution.time)
                final = evolution.conclude()
            except ConvergenceError as error:
                # A run that reached its end with unsolved steps is not to be resumed from there.
                error.result = self._finish(error.result, resumable=not evolution.finished)
                raise
            finally:
                bar.close()
            try:
                if conclude:
                    conclude(final)
            finally:
                final = self._finish(final)
            return final

    def _step(self, callback: Callback | None) -> None:
        evolution, schedule = self._evolution, self._schedule
        try:
            evolution.advance()
        except InputError:  # data that has gone bad on the way
            self._finish(evolution.state(converged=False))
            raise
        if schedule.save_every and evolution.steps % schedule.save_every == 0:
            self._keep(evolution.state())
        if callback:
            callback(evolution.state())
        if not schedule.checkpoint or evolution.finished:
            return
        if schedule.checkpoint_every:
            due = evolution.steps % schedule.checkpoint_every == 0
        else:
            due = time.monotonic() - self._saved_at > CHECKPOINT_SECONDS
        # One reduction settles both, as signals are positive.
        verdict = self._comm.allreduce(max(signals.received, default=0 if due else -1), op=MPI.MAX)
        if verdict >= 0:
            self._save(state := evolution.state())
        if verdict > 0:
            raise Interrupted(
                f"stopped by {signal.Signals(verdict).name} after step {state.steps}, at t = {state.time:g}; "
                f"the checkpoint is {schedule.checkpoint}",
                state,
            )

    def _keep(self, state: Result) -> None:
        if self._folder:
            self._folder.add(state)
        elif not self._in_memory or self._in_memory[-1].steps != state.steps:
            self._in_memory.append(state)

    def _save(self, state: Result) -> None:
        # The output goes first, so that it always lists the snapshots up to the checkpoint.
        if self._folder:
            self._folder.publish(state)
        write_checkpoint(state, self._problem, self._evolution.position(), self._schedule, self._options)
        self._saved_at = time.monotonic()

    def _finish(self, state: Result, resumable: bool = True) -> Result:
        self._keep(state)
        if self._schedule.checkpoint and resumable:
            self._save(state)
        if self._folder:
            return self._folder.finish(state)
        state = dataclasses.replace(state, snapshots=self._in_memory)
        if self._schedule.output:
            state.save(self._schedule.output)
        return state
