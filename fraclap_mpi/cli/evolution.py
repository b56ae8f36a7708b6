"""The command `evolve`, from an initial state or from a checkpoint."""

from __future__ import annotations

from typing import Any

from ..errors import InputError, require_count
from ..jobs.schedule import checked_times
from ..parallel.runtime import Comm, warn
from ..problems.evolve import evolve
from ..problems.resume import resume
from ..results.result import Result
from ..storage.export import is_hdf5
from .inputs import ACCURACY, ANSWERS, SOLVER, TIME, Inputs
from .options import base_name, keywords
from .outputs import checked_laplacian
from .restart import notes_of, read_restart, users_notes


def run_evolution(settings: dict[str, Any], comm: Comm) -> Result:
    """Run the evolution that the options state, which saves itself. Collective."""
    if "restart" in settings:
        return _resume(settings, comm)
    if "initial" not in map(base_name, settings):
        raise InputError("evolve needs --initial, an expression or a file; or --restart")
    inputs = Inputs(settings, comm)
    laplacian = checked_laplacian(inputs)
    arguments = inputs.terms() | inputs.data(
        "initial", "initial-velocity", "checkpoint", *TIME, *SOLVER, *ACCURACY, *ANSWERS
    )
    if "plot" not in settings and not any(map(is_hdf5, settings.get("output", ()))):
        checked_times(arguments.get("save_at"))  # a fault gets its one message, without the warning
        if "save_every" in arguments:
            require_count("save_every", arguments.pop("save_every"))  # the snapshots would only fill the memory
        for name in sorted(settings.keys() & {"save-every", "save-at"}):
            warn(comm, f"--{name} keeps nothing without a .h5 --output or a --plot")
    return evolve(
        laplacian,
        damped_start=not settings.get("no-damped-start"),
        notes=notes_of(settings),
        progress=not settings.get("quiet"),
        **arguments,
    )


def _resume(settings: dict[str, Any], comm: Comm) -> Result:
    saved, inputs = read_restart(settings, comm)
    if "checkpoint" in settings:
        saved.continue_in(settings["checkpoint"])
    return resume(
        saved,
        constants=settings["set"],
        notes=users_notes(saved) | notes_of(settings),
        progress=not settings.get("quiet"),
        **keywords(settings, "process-grid"),
        **inputs.data(*TIME, *SOLVER, *ANSWERS),
    )
