"""`evolve --restart`: the options that a checkpoint brings back, and those that must match it."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..data.files import as_file
from ..data.sampling import Data, sample_any
from ..data.selection import share_of
from ..equation.statement import Equation
from ..errors import InputError
from ..expressions.constants import substituted
from ..geometry.domains import as_bounds
from ..geometry.region import Region
from ..jobs.job import Job
from ..jobs.recipe import SavedRun
from ..operators.definition import Definition
from ..parallel.runtime import Comm, together, warn
from ..problems.resume import continued
from .inputs import Inputs
from .options import OPERATOR, OPTIONS, PICTURES, SHAPES, TERMS, keywords, plain_name
from .outputs import require_outputs, require_style
from .values import FILE

SCHEDULING = ("save-every", "save-at", "output", "checkpoint", "checkpoint-every", "probe", "record")
STEPPING = ("t-end", "dt", "preconditioner", "rtol")


def notes_of(settings: dict[str, Any]) -> dict[str, Any]:
    """The options that a checkpoint would not otherwise hold. Files are relative to it."""
    folder = settings.get("checkpoint", settings.get("restart", Path())).parent
    notes: dict[str, Any] = {}
    for name, value in settings.items():
        if plain_name(name) == "exact" and (file := as_file(value)):
            notes[name.replace("exact", "exact_file", 1)] = os.path.relpath(file, folder)
        elif plain_name(name) in ("report", "exact", *PICTURES):
            are_files = OPTIONS[plain_name(name)].kind is FILE
            notes[name] = [os.path.relpath(path, folder) for path in value] if are_files else value
    return notes


def _noted(notes: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The inverse of `notes_of`. Format version 1 has one file to an option, not a list."""
    settings: dict[str, Any] = {}
    for name, value in notes.items():
        if plain_name(name) == "exact_file":
            settings[name.replace("_file", "", 1)] = os.path.normpath(folder / value)
        elif OPTIONS[plain_name(name)].kind is FILE:
            files = [value] if isinstance(value, str) else value
            settings[name] = [Path(os.path.normpath(folder / file)) for file in files]
        else:
            settings[name] = value
    return settings


def restarted(settings: dict[str, Any], comm: Comm) -> tuple[Job, dict[str, Data]]:
    """Collective. The job and the exact solution. The checkpoint's own options are added to `settings`."""
    path = settings["restart"]
    if settings.get("estimate-error"):
        warn(comm, "there is no error estimate after a restart, because it needs the initial state")
    saved = SavedRun.read(path, comm)
    schedule = saved.recipe.schedule
    constants = saved.recipe.equation.constants
    settings |= _noted(schedule.notes, path.parent) | settings
    if schedule.outputs:
        settings.setdefault("output", list(schedule.outputs))
    for name, value in settings["set"].items():
        if constants.get(name, value) != value:
            raise InputError(f"--set does not match the checkpoint {path}, which has {name} = {constants[name]}")
    settings["set"] = constants | settings["set"]
    names = list(saved.recipe.equation.components)
    if settings.setdefault("components", names) != names:
        raise InputError(f"--components does not match the checkpoint {path}, which has {','.join(names)}")
    require_outputs(settings, comm)
    # A requeued job repeats its whole command line, and its initial file may be gone by now.
    repeated = {name: value for name, value in settings.items() if plain_name(name) != "initial"}
    inputs = Inputs({"dim": saved.state.grid.dim} | repeated, comm)
    _require_same_problem(inputs, saved, path)
    require_style(settings, saved.state.space)
    changes = keywords(settings, *STEPPING, *SCHEDULING) | {"notes": notes_of(settings), "constants": settings["set"]}
    job = continued(saved, changes, process_grid=settings.get("process-grid"))
    return job, inputs.exact(saved.state.space, timed=True)


def _require_same_problem(inputs: Inputs, saved: SavedRun, path: Path) -> None:
    settings = inputs.settings
    state = saved.state
    space = saved.state.space

    def refuse(name: str, stored: object) -> None:
        raise InputError(f"--{name} does not match the checkpoint {path}, which has {stored}")

    stored: dict[str, object] = {"dim": len(state.shape)}
    if "accuracy" not in settings:
        stored["points"] = max(state.shape)
    for name, value in stored.items():
        if settings.get(name, value) != value:
            refuse(name, f"{name} = {value}")
    if "bounds" in settings and not np.array_equal(as_bounds(settings["bounds"], len(state.shape)), state.bounds):
        refuse("bounds", state.bounds)
    for name in settings.keys() & SHAPES:
        with together(space.comm):
            if not np.array_equal(Region(inputs.domain_like(state), state.grid).mask(state.block), state.inside):
                refuse(name, f"another {state.facts.grid.domain} domain")

    stated = Equation(**inputs.terms() | keywords(settings, *OPERATOR))
    for component in inputs.names:
        suffix = f".{component}" if state.is_system else ""
        operator = state.facts.components[inputs.names.index(component)].operator.arguments()
        wanted = Definition.checked(**operator | stated.operators[component]).report()
        for name in (name for name, value in operator.items() if wanted[name] != value):
            refuse(name + suffix, f"{name} = {operator[name]}")
        ours = saved.recipe.equation.of(component)
        theirs = stated.of(component)
        for name in (name for name in TERMS if name in settings or f"{name}.{component}" in settings):
            keyword = OPTIONS[name].keyword or name.replace("-", "_")
            given = theirs[keyword]
            kept = ours.get(keyword, 1 if name in ("diffusivity", "time-order") else 0)
            if isinstance(given, str | list | int | float) and isinstance(kept, str | list | int | float):
                if _spelling(given) != _spelling(kept):
                    refuse(name + suffix, f"{name} = {kept}")
                continue
            both = (share_of(space, data, name, keyword, component, inputs.names) for data in (given, kept))
            values = [sample_any(space, substituted(data, settings["set"]), name, state.time) for data in both]
            if space.norms(values[0] - values[1])[1] > 1e-12 * space.norms(values[1])[1]:
                refuse(name + suffix, f"other values for {name}")


def _spelling(value: object) -> object:
    """What two statements of the same number or expression have in common."""
    text = "".join(str(value).split())
    try:
        return float(text)
    except ValueError:
        return text
