"""What a time-dependent run stores: its snapshots, its checkpoint and its outputs."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable

from ..parallel.runtime import Comm
from ..results.result import Result
from ..storage.atomic import remove_leftovers
from ..storage.failures import WriteFailures
from ..storage.snapshots import SnapshotFolder, warn_of_gap
from .saved_run import SavedRun
from .schedule import Schedule

CHECKPOINT_SECONDS = 600
"""The wall time between checkpoints, when no number of steps is given."""


class RunFiles:
    """The files of one run. Snapshots stay in memory if no file takes them. The methods that write are collective.

    `saved_run` gives what a checkpoint must hold beside a state.
    """

    def __init__(self, schedule: Schedule, comm: Comm, saved_run: Callable[[Result], SavedRun]) -> None:
        self._schedule = schedule
        self._comm = comm
        self._saved_run = saved_run
        self._snapshots_in_memory = list[Result]()
        self._folder = SnapshotFolder(schedule.archive, schedule.run) if schedule.archive else None
        self._saved_at = time.monotonic()
        self.saves_on_signal = bool(schedule.checkpoint or self._folder)
        self.has_checkpoint = False
        """Whether there is one from which the run could be restarted."""
        self.failures = WriteFailures()

    def warn_of_other_runs(self) -> None:
        if self._folder:
            self._folder.warn_of_others(self._comm)

    def recover(self, saved: SavedRun) -> None:
        """Take over the snapshots of the run that wrote a checkpoint. Collective."""
        schedule = self._schedule
        self.has_checkpoint = True
        if self._folder:
            self._folder.recover(saved.schedule.archive, saved.state, saved.schedule.keeps)
        elif schedule.save_every or any(wanted < saved.position.time for wanted in schedule.save_at):
            warn_of_gap(saved.state)
        self._remove_leftovers()

    def _remove_leftovers(self) -> None:
        """Remove the temporary files that a killed run has left."""
        if self._comm.rank != 0:
            return
        if self._schedule.checkpoint:
            remove_leftovers(self._schedule.checkpoint)
        for output in self._schedule.outputs:
            remove_leftovers(output)
            remove_leftovers(output.with_suffix(".xdmf"))

    def checkpoint_is_due(self, steps: int) -> bool:
        """Whether one is due after so many steps, by this rank's clock."""
        schedule = self._schedule
        if schedule.checkpoint_every:
            return steps % schedule.checkpoint_every == 0
        return bool(schedule.checkpoint) and time.monotonic() - self._saved_at > CHECKPOINT_SECONDS

    def what_is_kept(self) -> str:
        """The files that an interrupted run has left, in words."""
        checkpoint = self._schedule.checkpoint
        archive = self._schedule.archive
        if not checkpoint:
            return f"{archive} holds the run so far, but there is no checkpoint"
        if not archive:
            return f"the checkpoint is {checkpoint}"
        return (
            f"the checkpoint is {checkpoint}, and {archive} needs its snapshots in {archive}.parts/ until the run ends"
        )

    def keep(self, state: Result) -> None:
        """Keep a state as a snapshot, unless its step has one."""
        kept = self._snapshots_in_memory
        if self._folder:
            self._folder.add(state)
        elif not kept or kept[-1].facts.steps != state.facts.steps:
            kept.append(state)

    def checkpoint(self, state: Result) -> None:
        """Write a checkpoint on the run's way."""
        self._saved_at = time.monotonic()  # one that fails is not tried again at once
        self._publish(state)
        self._write_checkpoint(state)

    def _publish(self, state: Result) -> None:
        """Make the output list the snapshots so far. It goes before the checkpoint, whose restart needs that list."""
        if self._folder:
            self._folder.publish(state)

    def _write_checkpoint(self, state: Result) -> None:
        assert self._schedule.checkpoint
        self._saved_run(state).write(self._schedule.checkpoint)
        self.has_checkpoint = True
        self._saved_at = time.monotonic()

    def finish(self, state: Result, resumable: bool = True) -> None:
        """Give the run's last state its snapshots, and write every file that can be written."""
        schedule = self._schedule
        failures = self.failures
        with failures.catching(schedule.archive):
            self.keep(copy.copy(state))  # a result among its own snapshots would be a cycle
        if schedule.checkpoint and resumable:
            with failures.catching(schedule.archive):
                self._publish(state)
            with failures.catching(schedule.checkpoint):
                self._write_checkpoint(state)
        if self._folder:
            with failures.catching(schedule.archive):
                self._folder.finish(state)
        else:
            state.snapshots = self._snapshots_in_memory
        for output in schedule.outputs:
            if output != schedule.archive:
                with failures.catching(output):
                    state.save(output)

    def finish_failed(self, state: Result, resumable: bool = True) -> None:
        """Store the state of a run that has failed. A file that cannot be written must not hide the cause."""
        self.finish(state, resumable)
        self.failures.warn(self._comm)
