"""`evolve --restart`: the options that a checkpoint brings back, and those that must match it."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from ..data.files import as_file
from ..data.sampling import sample_any
from ..data.selection import share_of
from ..equation.statement import Equation, bound_data
from ..errors import InputError
from ..geometry.domains import as_bounds
from ..geometry.region import Region
from ..jobs.saved_run import SavedRun
from ..operators.definition import Definition
from ..parallel.runtime import Comm, together, warn
from ..results.result import Result
from .inputs import Inputs
from .options import OPERATOR, OPTIONS, PICTURES, SHAPES, TERMS, base_name, keyword_of, keywords
from .outputs import require_outputs, require_style
from .values import FILE

SAME_VALUES = 1e-12
"""The relative difference up to which two arrays are the same data, but for rounding."""
DEFAULT_TERMS = {"diffusivity": 1, "time-order": 1}
"""The value of a term that a checkpoint leaves out, where that is not zero."""
INITIAL = ("initial", "initial-velocity")
NOTED = ("report", "exact", *PICTURES)
"""The options that a checkpoint would not otherwise hold."""


def notes_of(settings: dict[str, Any]) -> dict[str, Any]:
    """The `NOTED` options, as notes for the checkpoint. Files are relative to it."""
    folder = settings.get("checkpoint", settings.get("restart", Path())).parent
    notes: dict[str, Any] = {}
    for name, value in settings.items():
        option = base_name(name)
        if option not in NOTED:
            continue
        exact_file = as_file(value) if option == "exact" else None
        if exact_file:
            notes[name.replace("exact", "exact_file", 1)] = os.path.relpath(exact_file, folder)
        elif OPTIONS[option].kind is FILE:
            notes[name] = [os.path.relpath(path, folder) for path in value]
        else:
            notes[name] = value
    return notes


def _noted(notes: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The options in a checkpoint's notes: the inverse of `notes_of`. Any other note is a Python user's own."""
    settings: dict[str, Any] = {}
    for name, value in notes.items():
        option = base_name(name)
        if option == "exact_file":
            settings[name.replace("_file", "", 1)] = os.path.normpath(folder / value)
        elif option in NOTED and OPTIONS[option].kind is FILE:
            files = [value] if isinstance(value, str) else value  # format version 1 has one file to an option
            settings[name] = [Path(os.path.normpath(folder / file)) for file in files]
        elif option in NOTED:
            settings[name] = value
    return settings


def users_notes(saved: SavedRun) -> dict[str, Any]:
    """The checkpoint's notes that are not options."""
    options = (*NOTED, "exact_file")
    return {name: value for name, value in saved.schedule.notes.items() if base_name(name) not in options}


def read_restart(settings: dict[str, Any], comm: Comm) -> tuple[SavedRun, Inputs]:
    """The checkpoint, and the inputs, which must match it. Its own options are added to `settings`. Collective."""
    path = settings["restart"]
    if settings.get("estimate-error"):
        warn(comm, "there is no error estimate after a restart, because it needs the initial state")
    saved = SavedRun.read(path, comm)
    _adopt_options(settings, saved)
    require_outputs(settings, comm)
    # A requeued job repeats its whole command line, and its initial files may be gone by now.
    repeated = {name: value for name, value in settings.items() if base_name(name) not in INITIAL}
    inputs = Inputs({"dim": saved.state.grid.dim} | repeated, comm)
    _require_same_grid(inputs, saved.state)
    _require_same_equation(inputs, saved)
    require_style(settings, saved.state.space)
    return saved, inputs


def _refuse(settings: dict[str, Any], option: str, stored: object) -> NoReturn:
    raise InputError(f"--{option} does not match the checkpoint {settings['restart']}, which has {stored}")


def _adopt_options(settings: dict[str, Any], saved: SavedRun) -> None:
    """Add the checkpoint's options to those that were given."""
    for name, value in _noted(saved.schedule.notes, settings["restart"].parent).items():
        settings.setdefault(name, value)
    if saved.schedule.outputs:
        settings.setdefault("output", list(saved.schedule.outputs))
    constants = saved.equation.constants
    for name, value in settings["set"].items():
        if constants.get(name, value) != value:
            _refuse(settings, "set", f"{name} = {constants[name]}")
    settings["set"] = constants | settings["set"]
    if settings.setdefault("seed", saved.equation.seed) != saved.equation.seed:
        _refuse(settings, "seed", f"seed = {saved.equation.seed}")
    names = list(saved.equation.components)
    if settings.setdefault("components", names) != names:
        _refuse(settings, "components", ",".join(names))


def _require_same_grid(inputs: Inputs, state: Result) -> None:
    settings = inputs.settings
    grid = state.grid
    stored = {"dim": grid.dim}
    if "accuracy" not in settings:
        stored["points"] = max(grid.shape)
    for name, value in stored.items():
        if settings.get(name, value) != value:
            _refuse(settings, name, f"{name} = {value}")
    if "bounds" in settings and not np.array_equal(as_bounds(settings["bounds"], grid.dim), grid.bounds):
        _refuse(settings, "bounds", grid.bounds.tolist())
    for name in settings.keys() & SHAPES:
        with together(state.space.comm):
            if not np.array_equal(Region(inputs.domain_like(state), grid).mask(state.block), state.inside):
                _refuse(settings, name, f"another {state.facts.grid.domain} domain")


def _require_same_equation(inputs: Inputs, saved: SavedRun) -> None:
    settings = inputs.settings
    options_equation = Equation(**inputs.terms() | keywords(settings, *OPERATOR))
    for component in saved.state.facts.components:
        suffix = f".{component.name}" if saved.state.is_system else ""
        stored = component.operator.arguments()
        wanted = Definition.checked(**stored | options_equation.operators[component.name]).report()
        for name, value in stored.items():
            if wanted[name] != value:
                _refuse(settings, name + suffix, f"{name} = {value}")
        for name in TERMS:
            if name in settings or f"{name}.{component.name}" in settings:
                difference = _term_difference(inputs, saved, options_equation, name, component.name)
                if difference:
                    _refuse(settings, name + suffix, difference)


def _term_difference(
    inputs: Inputs, saved: SavedRun, options_equation: Equation, option: str, component: str
) -> str | None:
    """The checkpoint's term in words, if it is not the one that an option states."""
    keyword = keyword_of(option)
    given = options_equation.of(component)[keyword]
    kept = saved.equation.of(component).get(keyword, DEFAULT_TERMS.get(option, 0))
    if isinstance(given, str | list | int | float) and isinstance(kept, str | list | int | float):
        return None if _spelling(given) == _spelling(kept) else f"{option} = {kept}"

    space = saved.state.space
    samples = []
    for data in (given, kept):
        share = share_of(space, data, option, keyword, component, inputs.names)
        samples.append(
            sample_any(space, bound_data(options_equation, share, keyword, component), option, saved.position.time)
        )
    given_values, kept_values = samples
    _, difference = space.norms(given_values - kept_values)
    _, size = space.norms(kept_values)
    return f"other values for {option}" if difference > SAME_VALUES * size else None


def _spelling(value: object) -> object:
    """The form that two statements of the same number or expression have in common."""
    text = "".join(str(value).split())
    try:
        return float(text)
    except ValueError:
        return text
