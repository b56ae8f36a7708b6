"""Each command, as a call of the Python API."""

from __future__ import annotations

from functools import partial
from typing import Any

from ..data.sampling import Data
from ..equation.statement import stated
from ..errors import ConvergenceError, InputError, Interrupted
from ..fields.facts import Errors
from ..jobs.recipe import Recipe
from ..jobs.schedule import Schedule
from ..laplacian import operator_of
from ..parallel.runtime import Comm, import_slepc, warn
from ..problems.apply import apply
from ..problems.eigen import eigen
from ..problems.evolve import Wishes, run_recipe
from ..problems.solve import solve
from ..results.result import Result, load
from ..stepping.stepper import Stepping
from ..storage.clashes import require_distinct
from .inputs import Inputs
from .options import keywords, plain_name
from .outputs import draw, require_outputs, require_style, write_report
from .restart import SCHEDULING, STEPPING, notes_of, restarted
from .scheme import smoother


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
            facts = error.result.facts
            if command != "evolve" and (facts.solver.newton_iterations is not None or facts.accuracy is not None):
                _save(error.result, settings)
            write_report(error.result, settings)
        raise
    if command != "evolve":
        _save(result, settings)
    write_report(result, settings)
    draw(result, settings)


def _save(result: Result, settings: dict[str, Any]) -> None:
    for path in settings.get("output", ()):
        result.save(path)


def _stationary(command: str, settings: dict[str, Any], comm: Comm) -> Result:
    if command == "apply" and "field" not in settings:
        raise InputError("apply needs --field, an expression or a file")
    if command == "eigen":
        import_slepc()
    inputs = Inputs(settings, comm)
    laplacian = inputs.laplacian(scheme="plain") if command == "apply" else inputs.laplacian()
    require_style(settings, operator_of(laplacian, command).space)
    exact = inputs.exact(operator_of(laplacian, command).space, timed=False)
    arguments = inputs.terms() | inputs.data("field", "initial", "probe", "record")
    if command == "apply":
        arguments = inputs.saved_exterior() | arguments
        result = apply(laplacian, **arguments)
        if inputs.scheme_is_open(laplacian.domain):
            result = smoother(result, lambda: apply(inputs.laplacian(scheme="corrected"), **arguments))
    else:
        arguments |= keywords(settings, "preconditioner", "rtol", "estimate-error", "accuracy", "count")
        result = solve(laplacian, **arguments) if command == "solve" else eigen(laplacian, **arguments)
    _add_errors(exact, result)
    return result


def _evolve(settings: dict[str, Any], comm: Comm) -> Result:
    progress = not settings.get("quiet")
    if "restart" in settings:
        job, exact = restarted(settings, comm)
        return job.run(None, progress, partial(_add_errors, exact))
    if "initial" not in map(plain_name, settings):
        raise InputError("evolve needs --initial, an expression or a file; or --restart")
    inputs = Inputs(settings, comm)
    operator = operator_of(inputs.laplacian(), "evolve")
    require_style(settings, operator.space)
    schedule = Schedule.new(comm, **keywords(settings, *SCHEDULING), notes=notes_of(settings))
    schedule.require_feasible(comm)
    if not schedule.archive and "plot" not in settings:
        for name in sorted(settings.keys() & {"save-every", "save-at"}):
            warn(comm, f"--{name} keeps nothing without a .h5 --output or a --plot")
        schedule.save_every = None  # they would only fill the memory
    stepping = Stepping(**keywords(settings, *STEPPING), damped_start=not settings.get("no-damped-start"))
    recipe = Recipe(stated(None, {"rhs": 0.0}, **inputs.terms()), stepping, schedule)
    conclude = partial(_add_errors, inputs.exact(operator.space, timed=True))
    initial = inputs.data("initial")["initial"]
    wishes = Wishes(bool(settings.get("estimate-error")), settings.get("accuracy"), progress, conclude=conclude)
    return run_recipe(operator, initial, recipe, wishes)


def _add_errors(exact: dict[str, Data], result: Result) -> None:
    """A system's are the largest of its components'."""
    errors = {name: Errors(*result.error({name: data})) for name, data in exact.items()}
    if errors:
        components = tuple(own._replace(errors=errors.get(own.name)) for own in result.facts.components)
        largest = Errors(*map(max, zip(*errors.values(), strict=True)))
        result.amend(result.facts._replace(components=components, errors=largest))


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
    draw(result, settings | {"plot": pictures})
    if comm.rank == 0 and not settings.get("quiet"):
        print(f"wrote {', '.join(map(str, pictures + series))}")
