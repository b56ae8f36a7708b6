"""The snapshots of a run, kept so that a crash cannot spoil them.

An HDF5 file that is killed while growing may never open again. So each snapshot is a file of its
own, in a folder beside the output, and until the run ends the output only links to them. Then they
are copied in and the folder goes.
"""

from __future__ import annotations

import shutil
from collections.abc import Callable
from pathlib import Path

from ..errors import InputError
from ..fields.result_data import ResultData
from ..parallel.runtime import Comm, on_root, warn
from . import datasets, hdf5
from .export import is_hdf5
from .result_file import Snapshot, list_snapshots, step_and_time, stored_snapshots, write_result


def warn_of_gap(state: ResultData) -> None:
    warn(
        state.partition.comm,
        f"the snapshots before t = {state.facts.time:g} are in no .h5 output, so they are left out",
    )


class SnapshotFolder:
    """The snapshots of the `.h5` file `output`. Every method is collective."""

    def __init__(self, output: Path, run: str) -> None:
        self._output = output
        self._run = run
        self._folder = output.with_name(f"{output.name}.parts").absolute()
        self._kept: list[Snapshot] = []

    def warn_of_others(self, comm: Comm) -> None:
        """Warn a new run that it will remove the snapshots which an unfinished one has left."""
        if on_root(comm, self._folder.exists):
            warn(
                comm,
                f"{self._folder.name}/ holds the snapshots of an unfinished run, which this one will replace; to keep "
                f"them, stop now and restart that run, or move the folder away with {self._output.name}",
            )

    def add(self, state: ResultData) -> None:
        steps, time = step_and_time(state)
        if self._kept and self._kept[-1].steps == steps:
            return
        try:
            on_root(state.partition.comm, lambda: self._folder.mkdir(exist_ok=True))
        except OSError as error:
            raise InputError(f"cannot write {self._folder}: {error.strerror}") from None
        path = self._folder / f"{self._run}-{steps:08d}.h5"
        labels = {"steps": steps, "time": time}
        place = datasets.state_place(state.all_components)
        fields = datasets.entries(place, state.all_components, lambda: state.blocks)
        hdf5.write(path, state.partition, "snapshot", labels, fields, {})
        self._kept.append(Snapshot(path, place, steps, time))

    def recover(self, earlier: Path | None, state: ResultData, due: Callable[[int, float], bool]) -> None:
        """Take over the snapshots, up to `state`, that the same run left in the output `earlier`.

        If that has gone, it may have been renamed to our own output. `due` tells from a step and
        its time whether the run was to keep it.
        """
        source = earlier if earlier and on_root(state.partition.comm, earlier.exists) else self._output

        def listed() -> tuple[list[Snapshot], int] | None:
            """The output's snapshots, and the step after which it was written."""
            if not is_hdf5(source) or not source.exists():
                return None
            with hdf5.opened(source) as file:
                if hdf5.record(file, "run") != self._run:
                    raise InputError(f"{source} is not from the run that wrote this checkpoint; move it away")
                return list_snapshots(source, file), hdf5.record(file, "report")["steps"]

        found = on_root(state.partition.comm, listed)
        if found is None:
            warn_of_gap(state)
            return
        snapshots, written_after = found
        steps, _ = step_and_time(state)
        if written_after < steps:
            fault = f"{source} was last written after step {written_after}, and the checkpoint after step {steps}"
            warn(state.partition.comm, f"{fault}, so any snapshots between those are left out")
        for snapshot in snapshots:
            # A run that has ended keeps its last state too, which is no snapshot of a longer one.
            if snapshot.steps > steps or (snapshot.steps == steps and not due(snapshot.steps, snapshot.time)):
                continue
            if snapshot.file.parent != self._folder:
                self.add(stored_snapshots(state, [snapshot])[0])
            elif on_root(state.partition.comm, snapshot.file.exists):
                self._kept.append(snapshot)
            else:
                raise InputError(f"the snapshot {snapshot.file} is missing; restore it, or move {source} away")

    def publish(self, state: ResultData) -> None:
        """Make the output show the run so far."""
        write_result(state, self._output, self._kept, self._run)

    def finish(self, state: ResultData) -> None:
        """Make the output stand alone, and give the state its snapshots."""
        state.snapshots = stored_snapshots(state, self._kept)
        self.publish(state)  # if the disk cannot hold the copies, nothing is lost
        write_result(state, self._output, run=self._run)

        def tidy() -> list[Snapshot]:
            shutil.rmtree(self._folder, ignore_errors=True)
            with hdf5.opened(self._output) as file:
                return list_snapshots(self._output, file)

        state.snapshots = stored_snapshots(state, on_root(state.partition.comm, tidy))
