"""Each command, as a call of the Python API."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

from ..errors import ConvergenceError, InputError, Interrupted
from ..fields.space import Data
from ..parallel.memory import peak_memory
from ..parallel.runtime import Comm, warn
from ..pictures.drawing import MOVIES
from ..problems.eigen import eigen, import_slepc
from ..problems.solve import apply, solve
from ..results.result import Result
from ..storage.atomic import write_text
from ..storage.export import is_hdf5, load
from .inputs import Inputs, require_outputs
from .options import keywords


def run(command: str, settings: dict[str, Any], comm: Comm) -> None:
    """Collective."""
    if command == "doctor":
        from .doctor import doctor

        return doctor(comm)
    if command == "plot":
        return _plot(settings, comm)
    require_outputs(settings, comm)
    try:
        result = _evolve(settings, comm) if command == "evolve" else _stationary(command, settings, comm)
    except (ConvergenceError, Interrupted) as error:
        if error.result:
            # The iterate of a failed linear solve is of no use, and must not replace a good file.
            if "newton_iterations" in error.result.report and "output" in settings:
                error.result.save(settings["output"])
            _report(error.result, settings)
        raise
    if command != "evolve" and "output" in settings:
        result.save(settings["output"])
    _report(result, settings)
    if "plot" in settings:
        result.plot(settings["plot"])


def _stationary(command: str, settings: dict[str, Any], comm: Comm) -> Result:
    if command == "apply" and "field" not in settings:
        raise InputError("apply needs --field, an expression or a file")
    if command == "eigen":
        import_slepc()
    inputs = Inputs(settings, comm)
    laplacian = inputs.laplacian(command)
    space = laplacian._matrix.space
    exact = inputs.exact(space, timed=False)
    arguments = inputs.data(space, "field", "rhs", "initial", "potential") | keywords(settings, "exterior")
    if command == "apply":
        arguments = inputs.saved_exterior() | arguments
    else:
        arguments |= keywords(settings, "reaction", "preconditioner", "rtol", "estimate-error", "count")
    solver: Any = {"solve": solve, "apply": apply, "eigen": eigen}[command]
    result: Result = solver(laplacian, **arguments)
    add_errors(result, exact)
    return result


def _evolve(settings: dict[str, Any], comm: Comm) -> Result:
    from .restart import prepare  # h5py is slow to import

    job, exact, estimate = prepare(settings, comm)

    def conclude(final: Result) -> None:
        add_errors(final, exact)
        if estimate:
            estimate(final)

    kept = is_hdf5(settings.get("output", Path())) or "plot" in settings
    if "save-every" in settings and not kept:
        warn(comm, "--save-every keeps nothing without a .h5 --output or a --plot")
    return job.run(None, not settings.get("quiet"), conclude)


def add_errors(result: Result, exact: Data | None) -> None:
    if exact is not None:
        result.report["error_l2"], result.report["error_max"] = result.error(exact)


def _report(result: Result, settings: dict[str, Any]) -> None:
    comm = result.grid.comm
    result.report["peak_memory_bytes"] = comm.allreduce(peak_memory())
    if "report" in settings:
        # JSON has no NaN or infinity.
        finite = {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in result.report.items()}
        write_text(settings["report"], comm, json.dumps(finite, indent=2) + "\n")
    if comm.rank == 0 and not settings.get("quiet"):
        print(result, flush=True)


def _plot(settings: dict[str, Any], comm: Comm) -> None:
    if "file" not in settings:
        raise InputError("plot needs a saved result: plot FILE.h5 [--plot PICTURE]")
    source = settings["file"]
    if source.suffix.lower() in (".npy", ".csv"):
        raise InputError(f"{source} does not record its grid or domain; plot needs a result saved as .h5")
    result = load(source.with_suffix(".h5") if source.suffix == ".xdmf" else source, comm=comm)
    default = source.with_suffix(next(iter(MOVIES)) if len(result.snapshots) > 2 else ".png")
    picture = settings.get("plot", settings.get("output", default))
    result.plot(picture)
    if comm.rank == 0 and not settings.get("quiet"):
        print(f"wrote {picture}")
