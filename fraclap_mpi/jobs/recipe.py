"""All that defines a time-dependent run and its place, and its passage to and from a checkpoint."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..arrays import Array
from ..data.sampling import sample_any
from ..equation.statement import Equation
from ..fields.gridfunction import GridFunction
from ..parallel.partition import Field
from ..parallel.runtime import Comm, PETSc
from ..results.result import Result
from ..stepping.stepper import Position, Stepping
from .schedule import Schedule

SOLVER_OPTIONS = ("ts_", "snes_", "ksp_", "pc_", "mg_", "fieldsplit_")
NOT_KEPT = ("monitor", "view", "converged_reason", "ts_max_steps", "ts_max_time", "ts_dt", "ts_time_step")
"""Options about one invocation, and those whose effect the checkpoint holds in another form."""


@dataclass
class Recipe:
    equation: Equation
    stepping: Stepping
    schedule: Schedule


@dataclass
class SavedRun:
    """A run at a checkpoint."""

    recipe: Recipe
    state: Result
    position: Position
    petsc_options: dict[str, str | None]
    functions: tuple[tuple[str, str | None], ...] = ()
    """The arguments that held Python functions, and must be given again, each with its component."""

    def write(self, path: Path) -> None:
        """Collective and atomic."""
        from ..storage.checkpoint import ARRAY, Stored, as_record, write_checkpoint  # h5py is slow to import

        space = self.state.space
        equation = self.recipe.equation
        schedule = self.recipe.schedule
        names = list(equation.components)
        blocks = dict[str, Array]()
        for i, (_, values) in enumerate(self.position.history):
            blocks |= {
                _place(f"history/{i}", name, names): space.expand(u) for name, u in zip(names, values, strict=True)
            }
        for name, modes in zip(names, self.position.modes, strict=False):
            blocks |= {_place(f"memory/{k}", name, names): space.expand(values) for k, values in enumerate(modes)}
        counts = {"history": [time for time, _ in self.position.history], "modes": [*map(len, self.position.modes)]}
        terms: dict[str, dict[str, Any]] = {name: {} for name in names}
        for name in names:
            for term in equation.components[name]:
                terms[name][term.keyword] = ARRAY if isinstance(term.value, Field) else as_record(term.value)
                if isinstance(term.value, Field):
                    blocks[_place(f"data/{term.keyword}", name, names)] = space.expand(
                        sample_any(space, term.value, term.label)
                    )
        where = {
            "outputs": [os.path.relpath(output, path.parent) for output in schedule.outputs],
            "checkpoint": None,
            "record": {name: as_record(formula) for name, formula in schedule.record.items()},
        }
        records = {
            "equation": {"components": terms, "constants": equation.constants},
            "stepping": vars(self.recipe.stepping),
            "position": vars(self.position) | counts,
            "schedule": vars(schedule) | where,
            "petsc_options": self.petsc_options,
        }
        write_checkpoint(path, Stored(self.state, records, blocks))

    @classmethod
    def read(cls, path: Path, comm: Comm) -> SavedRun:
        """Collective."""
        from ..storage.checkpoint import ARRAY, FUNCTION, read_checkpoint

        stored = read_checkpoint(path, comm, Result)
        records = stored.records
        space = stored.state.space
        names = list(records["equation"]["components"])
        terms: dict[str, dict[str, Any]] = {}
        functions: list[tuple[str, str | None]] = []
        for name, own in records["equation"]["components"].items():
            for keyword, value in own.items():
                if value == FUNCTION:
                    functions.append((keyword, name))
                elif value == ARRAY:
                    block = stored.blocks[_place(f"data/{keyword}", name, names)]
                    terms.setdefault(keyword, {})[name] = GridFunction.of_block(space, block)
                else:
                    terms.setdefault(keyword, {})[name] = value
        schedule = Schedule(**records["schedule"])
        schedule.outputs = [Path(os.path.normpath(path.parent / output)) for output in schedule.outputs]
        schedule.checkpoint = path
        if FUNCTION in records["schedule"].get("record", {}).values():
            functions.append(("record", None))
        times = records["position"]["history"]
        history = [
            (time, [space.compress(stored.blocks[_place(f"history/{i}", name, names)]) for name in names])
            for i, time in enumerate(times)
        ]
        modes = [
            [space.compress(stored.blocks[_place(f"memory/{k}", name, names)]) for k in range(count)]
            for name, count in zip(names, records["position"].get("modes", ()), strict=False)
        ]
        equation = Equation(components=names, constants=records["equation"]["constants"], **terms)
        return cls(
            Recipe(equation, Stepping(**records["stepping"]), schedule),
            stored.state,
            Position(**records["position"] | {"history": history, "modes": modes}),
            records["petsc_options"],
            tuple(functions),
        )


def _place(place: str, name: str, names: list[str]) -> str:
    """In a system, each component has a dataset of its own there."""
    return place if len(names) == 1 else f"{place}/{name}"


def solver_options(prefix: str | None) -> dict[str, str | None]:
    """Those of PETSc's options that a restart needs, without their prefix."""
    # Asked for one prefix, petsc4py takes the option after a flag for the flag's value.
    given = PETSc.Options().getAll().items()
    ours = {name.removeprefix(prefix or ""): value for name, value in given if name.startswith(prefix or "")}
    return {
        name: value
        for name, value in ours.items()
        if name.startswith(SOLVER_OPTIONS) and not any(word in name for word in NOT_KEPT)
    }
