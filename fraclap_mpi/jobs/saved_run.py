"""All that defines a time-dependent run and its place, and its passage to and from a checkpoint."""

from __future__ import annotations

import dataclasses
import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..arrays import Array
from ..data.sampling import sample_any
from ..equation.statement import Equation
from ..fields.gridfunction import GridFunction
from ..fields.space import Space
from ..parallel.partition import Field
from ..parallel.runtime import Comm, PETSc
from ..results.result import Result
from ..stepping.position import Position
from ..stepping.settings import Stepping
from .schedule import Schedule

SOLVER_OPTIONS = ("ts_", "snes_", "ksp_", "pc_", "mg_", "fieldsplit_")
NOT_KEPT = ("monitor", "view", "converged_reason", "ts_max_steps", "ts_max_time", "ts_dt", "ts_time_step")
"""Options about one invocation, and those whose effect the checkpoint holds in another form."""
FUNCTION = {"is": "function"}
ARRAY = {"is": "array"}
"""The marks that stand in a record for a Python function, and for data whose values are a dataset."""


@dataclass
class SavedRun:
    """A run at a checkpoint."""

    equation: Equation
    stepping: Stepping
    schedule: Schedule
    state: Result
    position: Position
    petsc_options: dict[str, str | None]
    functions: Sequence[LostFunction] = ()

    def continue_in(self, path: Path) -> None:
        """Let the later checkpoints go to another file than the one that was read."""
        self.schedule = self.schedule.changed(checkpoint=path)

    def write(self, path: Path) -> None:
        """Write the checkpoint atomically. Collective."""
        from ..storage.checkpoint import Stored, write_checkpoint  # h5py is slow to import

        arrays = _Arrays(self.state.space, list(self.equation.components), {})
        position = _position_record(self.position, arrays, list(self.state.velocities))
        records = {
            "equation": _equation_record(self.equation, arrays),
            "stepping": vars(self.stepping),
            "position": position,
            "schedule": _schedule_record(self.schedule, path),
            "petsc_options": self.petsc_options,
        }
        write_checkpoint(path, Stored(self.state, records, arrays.blocks))

    @classmethod
    def read(cls, path: Path, comm: Comm) -> SavedRun:
        """The run in a checkpoint. Collective."""
        from ..storage.checkpoint import read_checkpoint

        stored = read_checkpoint(path, comm, Result)
        records = stored.records
        arrays = _Arrays(stored.state.space, list(records["equation"]["components"]), stored.blocks)
        return cls(
            _read_equation(records["equation"], arrays),
            Stepping(**records["stepping"]),
            _read_schedule(records["schedule"], path),
            stored.state,
            _read_position(records["position"], arrays, list(stored.state.velocities)),
            records["petsc_options"],
            _lost_functions(records),
        )


class LostFunction(NamedTuple):
    """An argument that held a Python function, and must be given again. A record belongs to no component."""

    keyword: str
    component: str | None


@dataclass
class _Arrays:
    """A checkpoint's arrays beside its state. In a system, each component has a dataset of its own at each place."""

    space: Space
    names: list[str]
    blocks: dict[str, Array]

    def put(self, place: str, name: str, values: Array) -> None:
        """Add one component's values at the unknowns."""
        self.blocks[self._dataset(place, name)] = self.space.expand(values)

    def block(self, place: str, name: str) -> Array:
        return self.blocks[self._dataset(place, name)]

    def values(self, place: str, name: str) -> Array:
        return self.space.compress(self.block(place, name))

    def _dataset(self, place: str, name: str) -> str:
        return place if len(self.names) == 1 else f"{place}/{name}"


def _equation_record(equation: Equation, arrays: _Arrays) -> dict[str, Any]:
    """The record of an equation, whose arrays are put in `arrays`."""
    components: dict[str, dict[str, Any]] = {}
    for name, terms in equation.components.items():
        components[name] = {}
        for term in terms:
            if isinstance(term.value, Field):
                arrays.put(f"data/{term.keyword}", name, sample_any(arrays.space, term.value, term.label))
                components[name][term.keyword] = ARRAY
            else:
                components[name][term.keyword] = _formula_record(term.value)
    return {"components": components, "constants": equation.constants, "seed": equation.seed}


def _read_equation(record: dict[str, Any], arrays: _Arrays) -> Equation:
    """The equation in a record, without the terms that were Python functions."""
    terms: dict[str, dict[str, Any]] = {}
    for name, own in record["components"].items():
        for keyword, value in own.items():
            if value == ARRAY:
                block = arrays.block(f"data/{keyword}", name)
                terms.setdefault(keyword, {})[name] = GridFunction.of_block(arrays.space, block)
            elif value != FUNCTION:
                terms.setdefault(keyword, {})[name] = value
    return Equation(components=arrays.names, constants=record["constants"], seed=record.get("seed"), **terms)


def _formula_record(value: Any) -> Any:
    """A formula or a list, as a record can hold it."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value)
    return FUNCTION if callable(value) else value


def _lost_functions(records: dict[str, Any]) -> list[LostFunction]:
    lost = []
    for name, own in records["equation"]["components"].items():
        lost += [LostFunction(keyword, name) for keyword, value in own.items() if value == FUNCTION]
    if FUNCTION in records["schedule"].get("record", {}).values():
        lost.append(LostFunction("record", None))
    return lost


def _history_places(index: int, arrays: _Arrays, waves: Sequence[str]) -> list[tuple[str, str]]:
    """The place and the component of each array in an earlier state."""
    places = [(f"history/{index}", name) for name in arrays.names]
    return places + [(f"velocity_history/{index}", name) for name in waves]


def _position_record(position: Position, arrays: _Arrays, waves: Sequence[str]) -> dict[str, Any]:
    """The record of a position, whose earlier states and modes are put in `arrays`."""
    for index, (_, state) in enumerate(position.history):
        for (place, name), values in zip(_history_places(index, arrays, waves), state, strict=True):
            arrays.put(place, name, values)
    for name, modes in zip(arrays.names, position.modes, strict=False):
        for index, values in enumerate(modes):
            arrays.put(f"memory/{index}", name, values)
    times = [time for time, _ in position.history]
    return vars(position) | {"history": times, "modes": [len(modes) for modes in position.modes]}


def _read_position(record: dict[str, Any], arrays: _Arrays, waves: Sequence[str]) -> Position:
    history = []
    for index, time in enumerate(record["history"]):
        history.append((time, [arrays.values(*place) for place in _history_places(index, arrays, waves)]))
    modes = []
    for name, count in zip(arrays.names, record.get("modes", ()), strict=False):
        modes.append([arrays.values(f"memory/{index}", name) for index in range(count)])
    return dataclasses.replace(Position(**record), history=history, modes=modes)


def _schedule_record(schedule: Schedule, checkpoint: Path) -> dict[str, Any]:
    """The record of a schedule. Its files are relative to the checkpoint, so that they can be moved with it."""
    return vars(schedule) | {
        "outputs": [os.path.relpath(output, checkpoint.parent) for output in schedule.outputs],
        "checkpoint": None,
        "record": {name: _formula_record(formula) for name, formula in schedule.record.items()},
    }


def _read_schedule(record: dict[str, Any], checkpoint: Path) -> Schedule:
    outputs = [Path(os.path.normpath(checkpoint.parent / output)) for output in record["outputs"]]
    return dataclasses.replace(Schedule(**record), outputs=outputs, checkpoint=checkpoint)


def solver_options(prefix: str | None) -> dict[str, str | None]:
    """The PETSc options that a restart needs, without their prefix."""
    # Asked for one prefix, petsc4py takes the option after a flag for the flag's value.
    given = PETSc.Options().getAll().items()
    ours = {name.removeprefix(prefix or ""): value for name, value in given if name.startswith(prefix or "")}
    return {
        name: value
        for name, value in ours.items()
        if name.startswith(SOLVER_OPTIONS) and not any(word in name for word in NOT_KEPT)
    }
