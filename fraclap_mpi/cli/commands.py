"""Each command, as a call of the Python API."""

from __future__ import annotations

from typing import Any

from ..errors import ConvergenceError, InputError, Interrupted, OutputError
from ..parallel.runtime import Comm, import_slepc
from ..problems.apply import apply
from ..problems.eigen import eigen
from ..problems.scheme_choice import FIRST_SCHEME
from ..problems.solve import solve
from ..results.result import Result, load
from ..storage.clashes import require_distinct
from .inputs import ACCURACY, ANSWERS, SOLVER, Inputs
from .outputs import Outputs, checked_laplacian, require_outputs


def run(command: str, settings: dict[str, Any], comm: Comm) -> None:
    """Run a command, and write all that its options ask for. Collective."""
    if command == "doctor":
        from .doctor import doctor

        return doctor(comm)
    if command == "plot":
        return _plot(settings, comm)
    require_outputs(settings, comm)
    compute = {"solve": _solve, "apply": _apply, "eigen": _eigen, "evolve": _evolve}[command]
    saves_itself = command == "evolve"
    outputs = Outputs(settings)
    try:
        result = compute(settings, comm)
    except OutputError as error:
        result = error.result
        outputs.failures.add(command, str(error))
    except (ConvergenceError, Interrupted) as error:
        if error.result is not None:
            if not saves_itself and _is_worth_saving(error.result):
                outputs.save(error.result)
            outputs.report(error.result)
            outputs.failures.warn(comm)
        raise
    if not saves_itself:
        outputs.save(result)
    try:
        outputs.report(result)
    finally:  # even if standard output was closed
        outputs.draw(result)
    outputs.failures.require_none(result)


def _is_worth_saving(failed: Result) -> bool:
    """Whether a failed run's result is of use. The iterate of a linear solve is not, and must not replace a file."""
    return failed.facts.solver.newton_iterations is not None or failed.facts.accuracy is not None


def _solve(settings: dict[str, Any], comm: Comm) -> Result:
    inputs = Inputs(settings, comm)
    return solve(checked_laplacian(inputs), **inputs.terms(), **inputs.data("initial", *SOLVER, *ACCURACY, *ANSWERS))


def _eigen(settings: dict[str, Any], comm: Comm) -> Result:
    import_slepc()
    inputs = Inputs(settings, comm)
    return eigen(checked_laplacian(inputs), **inputs.terms(), **inputs.data("count", *SOLVER, *ACCURACY, *ANSWERS))


def _apply(settings: dict[str, Any], comm: Comm) -> Result:
    if "field" not in settings:
        raise InputError("apply needs --field, an expression or a file")
    inputs = Inputs(settings, comm)
    laplacian = checked_laplacian(inputs, scheme=FIRST_SCHEME.name)
    arguments = inputs.saved_exterior() | inputs.terms() | inputs.data("field", *ANSWERS)
    return apply(laplacian, choose_scheme=not inputs.states_scheme, **arguments)


def _evolve(settings: dict[str, Any], comm: Comm) -> Result:
    from .evolution import run_evolution  # the time steppers are slow to import

    return run_evolution(settings, comm)


def _plot(settings: dict[str, Any], comm: Comm) -> None:
    if "file" not in settings:
        raise InputError("plot needs a saved result: plot FILE.h5 [--plot PICTURE]")
    source = settings["file"]
    if source.suffix.lower() in (".npy", ".csv"):
        raise InputError(f"{source} does not record its grid or domain; plot needs a result saved as .h5")
    result = load(source.with_suffix(".h5") if source.suffix == ".xdmf" else source, comm=comm)
    default = source.with_suffix(".gif" if len(result.snapshots) > 2 else ".png")
    series = settings.get("plot-series", [])
    pictures = settings.get("plot", settings.get("output", [] if series else [default]))
    require_distinct({"--plot": pictures, "--plot-series": series}, {"the result": [source]}, comm)
    outputs = Outputs(settings | {"plot": pictures})
    outputs.draw(result)
    outputs.failures.require_none(result)
    if comm.rank == 0 and not settings.get("quiet"):
        print(f"wrote {', '.join(map(str, pictures + series))}")
