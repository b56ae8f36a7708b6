"""The `evolve` command's job, new or from a checkpoint."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..fields.space import Data
from ..geometry.domains import as_bounds
from ..geometry.region import Region
from ..jobs.job import Callback, Job
from ..parallel.runtime import Comm, together, warn
from ..problems.evolve import continued, estimator, new_run
from ..results.result import norms
from ..solvers.stepper import Problem
from ..storage.checkpoint import Checkpoint, Schedule, read_checkpoint
from ..storage.export import is_hdf5
from .inputs import Inputs, as_file, require_outputs
from .options import SHAPES, keywords

SCHEDULING = ("save-every", "output", "checkpoint", "checkpoint-every")
STEPPING = ("t-end", "dt", "preconditioner", "rtol")


def prepare(settings: dict[str, Any], comm: Comm) -> tuple[Job, Data | None, Callback | None]:
    """Collective. The job, the exact solution, and what adds the error estimate."""
    if "restart" in settings:
        return _restarted(settings, comm)
    if "initial" not in settings:
        raise InputError("evolve needs --initial, an expression or a file; or --restart")
    inputs = Inputs(settings, comm)
    laplacian = inputs.laplacian("evolve")
    space = laplacian._matrix.space
    data: dict[str, Any] = inputs.data(space, "initial", "rhs", "potential")
    initial = data.pop("initial")
    problem = Problem(
        **data,
        **keywords(settings, "exterior", "reaction", *STEPPING),
        damped_start=not settings.get("no-damped-start"),
    )
    schedule = Schedule(new_run(comm), **keywords(settings, *SCHEDULING), notes=_notes(settings))
    if not is_hdf5(schedule.output or Path()) and "plot" not in settings and (schedule.save_every or 0) > 0:
        schedule.save_every = None  # they would only fill the memory
    estimate = estimator(laplacian, initial, problem) if settings.get("estimate-error") else None
    return Job(laplacian, initial, problem, schedule), inputs.exact(space, timed=True), estimate


def _notes(settings: dict[str, Any]) -> dict[str, Any]:
    """The options that a checkpoint would not otherwise hold. Files are relative to it."""
    folder = settings.get("checkpoint", settings.get("restart", Path())).parent
    files: dict[str, Path] = {name: settings[name] for name in ("report", "plot") if name in settings}
    if exact := as_file(settings.get("exact")):
        files["exact_file"] = exact
    notes = {name: os.path.relpath(path, folder) for name, path in files.items()}
    return notes if exact else notes | keywords(settings, "exact")


def _restarted(settings: dict[str, Any], comm: Comm) -> tuple[Job, Data | None, None]:
    path = settings["restart"]
    if settings.get("estimate-error"):
        warn(comm, "there is no error estimate after a restart, because it needs the initial state")
    saved = read_checkpoint(path, comm)
    for name, value in saved.schedule.notes.items():
        if name == "exact":
            settings.setdefault(name, value)
        elif name == "exact_file":
            settings.setdefault("exact", os.path.normpath(path.parent / value))
        else:
            settings.setdefault(name, Path(os.path.normpath(path.parent / value)))
    if saved.schedule.output:
        settings.setdefault("output", saved.schedule.output)
    require_outputs(settings, comm)
    # A requeued job repeats its whole command line, and its initial file may be gone by now.
    repeated = {name: value for name, value in settings.items() if name != "initial"}
    inputs = Inputs({"dim": saved.state.lattice.dim} | repeated, comm)
    _require_same_problem(inputs, saved, path)
    changes = keywords(settings, *STEPPING, *SCHEDULING) | {"notes": _notes(settings)}
    job = continued(saved, changes, process_grid=settings.get("process-grid"))
    return job, inputs.exact(saved.state.space, timed=True), None


def _require_same_problem(inputs: Inputs, saved: Checkpoint, path: Path) -> None:
    settings, state, space = inputs.settings, saved.state, saved.state.space

    def refuse(name: str, stored: object) -> None:
        raise InputError(f"--{name} does not match the checkpoint {path}, which has {stored}")

    stored = {"alpha": state.alpha, "points": max(state.shape), "dim": len(state.shape)}
    stored |= {"scheme": state.scheme, "window": state.window}
    for name, value in stored.items():
        if settings.get(name, value) != value:
            refuse(name, f"{name} = {value}")
    if "bounds" in settings and not np.array_equal(as_bounds(settings["bounds"], len(state.shape)), state.bounds):
        refuse("bounds", state.bounds)
    for name in settings.keys() & SHAPES:
        with together(space.comm):
            if not np.array_equal(Region(inputs.domain(state), state.lattice).mask(state.block), state.inside):
                refuse(name, f"another {state.report['domain']} domain")
    for name, given in (inputs.data(space, "rhs", "potential") | keywords(settings, "exterior", "reaction")).items():
        ours = getattr(saved.problem, name) or 0
        if isinstance(given, str) and isinstance(ours, str | int | float):
            if "".join(given.split()) != "".join((ours if isinstance(ours, str) else f"{ours:g}").split()):
                refuse(name, f"{name} = {ours}")
        elif norms(space, space.sample(given, name, state.time) - space.sample(ours, name, state.time))[1] > 0:
            refuse(name, f"other values for {name}")
