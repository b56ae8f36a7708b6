"""Checkpoints: a result file that also holds the problem and all that is needed to go on."""

from __future__ import annotations

import dataclasses
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..parallel.grid import Field
from ..parallel.runtime import Comm, PETSc, together
from ..results.result import Result
from ..solvers.stepper import Position, Problem
from . import hdf5
from .result_file import common_parts, read_result

SOLVER_OPTIONS = ("ts_", "snes_", "ksp_", "pc_", "mg_")
NOT_KEPT = ("monitor", "view", "converged_reason", "ts_max_steps", "ts_max_time", "ts_dt", "ts_time_step")
"""Options about one invocation, and those whose effect the checkpoint holds in another form."""
FUNCTION, ARRAY = {"is": "function"}, {"is": "array"}


@dataclass
class Schedule:
    """What a run stores, and where."""

    run: str
    """A random name that ties a run's checkpoints to its output."""
    save_every: int | None = None
    output: Path | None = None
    checkpoint: Path | None = None
    checkpoint_every: int | None = None
    notes: dict[str, Any] = dataclasses.field(default_factory=dict)
    """What the command line wants back on a restart."""


@dataclass
class Checkpoint:
    state: Result
    problem: Problem
    position: Position
    schedule: Schedule
    petsc_options: dict[str, str | None]
    functions: list[str]
    """The parts of the problem that were Python functions, and must be given again."""


def solver_options(prefix: str | None) -> dict[str, str | None]:
    return {
        name: value
        for name, value in PETSc.Options(prefix).getAll().items()
        if name.startswith(SOLVER_OPTIONS) and not any(word in name for word in NOT_KEPT)
    }


def write_checkpoint(
    state: Result, problem: Problem, position: Position, schedule: Schedule, options: Mapping[str, str | None]
) -> None:
    """Collective and atomic."""
    assert schedule.checkpoint
    space = state.space
    records, fields, small = common_parts(state)
    blocks = {"u": state.local} | {f"history/{i}": past.local for i, (_, past) in enumerate(position.history)}
    stated: dict[str, Any] = {}
    for name, value in vars(problem).items():
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            value = float(value)
        if value is None or isinstance(value, bool | float | str):
            stated[name] = value
        elif callable(value):
            stated[name] = FUNCTION
        else:
            stated[name], blocks[f"data/{name}"] = ARRAY, space.expand(space.sample(value, name))
    fields |= {name: hdf5.Entry(partial(blocks.get, name)) for name in blocks}
    output = schedule.output and os.path.relpath(schedule.output, schedule.checkpoint.parent)
    records |= {
        "problem": stated,
        "position": vars(position) | {"history": [time for time, _ in position.history]},
        "schedule": vars(schedule) | {"output": output, "checkpoint": None},
        "petsc_options": options,
        "checksums": {name: hdf5.checksum(space.grid, block) for name, block in blocks.items()},
    }
    hdf5.write(schedule.checkpoint, space.grid, "checkpoint", records, fields, small)


def read_checkpoint(path: Path, comm: Comm) -> Checkpoint:
    """Collective."""
    with together(comm), hdf5.opened(path) as file:
        if file.attrs["format"] != "fraclap_mpi checkpoint":
            raise InputError(f"{path} is a result, not a checkpoint; a new run can take it as its initial state")
        stated, position, schedule, options, checksums = (
            hdf5.record(file, name) for name in ("problem", "position", "schedule", "petsc_options", "checksums")
        )
    state = read_result(path, comm)
    fields = {}
    for name, expected in checksums.items():
        block = state.local if name == "u" else hdf5.read_block(path, name, state.grid)
        if hdf5.checksum(state.grid, block) != expected:
            raise InputError(f"{path} is damaged: the checksum of {name} is wrong")
        fields[name] = Field(state.lattice, state.grid, block)
    arrays = {name: fields[f"data/{name}"] for name, value in stated.items() if value == ARRAY}
    history = [(time, fields[f"history/{i}"]) for i, time in enumerate(position["history"])]
    output = schedule["output"] and Path(os.path.normpath(path.parent / schedule["output"]))
    return Checkpoint(
        state,
        Problem(**stated | arrays),
        Position(**position | {"history": history}),
        Schedule(**schedule | {"output": output, "checkpoint": path}),
        options,
        [name for name, value in stated.items() if value == FUNCTION],
    )
