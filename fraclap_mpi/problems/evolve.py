"""∂u/∂t + D (-Δ)^(α/2) u + q u + R(x, t, u) = f from an initial state, or from a checkpoint."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ..data.files import file_on_disk
from ..data.sampling import Data, named_file, resolved
from ..equation.statement import TERMS, Equation, prepared, stated
from ..errors import InputError, suggestion
from ..expressions.function import Formula
from ..geometry.domains import Domain
from ..jobs.job import Callback, Job
from ..jobs.recipe import Recipe, SavedRun
from ..jobs.schedule import KEYWORDS, FileName, Schedule
from ..operators.laplacian import FractionalLaplacian, matrix_of
from ..operators.matrix import Matrix
from ..parallel.grid import Field
from ..parallel.runtime import Comm, communicator
from ..results.gauges import Record
from ..results.result import Result
from ..solvers.stepper import Stepping
from ..storage.clashes import require_distinct
from .estimate import add_estimate, require_coarser_grids


def evolve(
    laplacian: FractionalLaplacian,
    initial: Data,
    *,
    rhs: Data | None = None,
    exterior: Formula | None = None,
    reaction: Formula | None = None,
    potential: Data | None = None,
    equation: Equation | None = None,
    t_end: float = 0.25,
    dt: float | None = None,
    damped_start: bool = True,
    preconditioner: str = "auto",
    rtol: float = 1e-9,
    estimate_error: bool = False,
    probes: ArrayLike | None = None,
    record: Record | None = None,
    save_every: int | None = None,
    save_at: ArrayLike | None = None,
    output: FileName | Sequence[FileName] | None = None,
    checkpoint: FileName | None = None,
    checkpoint_every: int | None = None,
    callback: Callback | None = None,
    progress: bool = True,
    **terms: Any,
) -> Result:
    """Collective. Solve ∂u/∂t + D (-Δ)^(α/2) u + q u + R(x, t, u) = f from `initial` at t = 0.

    The equation and the solver's arguments are those of `solve`, but formulas may use t, and f is zero by
    default. Steps are Crank-Nicolson unless `-ts_type` says otherwise.

    Args:
        t_end: the run ends exactly here.
        dt: the step. By default the steps are chosen to leave a relative time error below about 2e-4.
        damped_start: begin with backward-Euler half steps, so that rough data does not ring.
        probes, record: as for `solve`, and the report's `series` has them after every step.
        save_every: keep a snapshot every so many steps, besides the two ends.
        save_at: keep snapshots at exactly these times too.
        output: one or more files. A `.h5` takes the snapshots as they come; otherwise they stay in memory.
        checkpoint: a file for `resume`. It is written every `checkpoint_every` steps or else every
            ten minutes, at the end, and on SIGUSR1, SIGTERM or Ctrl-C.
        callback: called on every rank after each step, with the state as a `Result`.

    Raises:
        ConvergenceError: a step failed. The last good state is saved, and is the error's `result`.
        Interrupted: a signal came, and the checkpoint or the `.h5` output has been written.
    """
    matrix = matrix_of(laplacian, "evolve")
    given = stated(equation, {"rhs": 0.0}, rhs=rhs, exterior=exterior, reaction=reaction, potential=potential, **terms)
    schedule = Schedule.new(laplacian.comm, probes=probes, record=record, save_every=save_every, save_at=save_at)
    schedule = schedule.changed(output=output, checkpoint=checkpoint, checkpoint_every=checkpoint_every)
    _require_own_files(schedule, given.arguments(), laplacian.comm)
    recipe = Recipe(given, Stepping(t_end, dt, damped_start, preconditioner, rtol), schedule)
    return run_recipe(matrix, initial, recipe, estimate_error, callback, progress)


def run_recipe(
    matrix: Matrix,
    initial: Data,
    recipe: Recipe,
    estimate_error: bool,
    callback: Callback | None,
    progress: bool,
    conclude: Callback | None = None,
) -> Result:
    """Collective. `conclude` may add to the final state's report before that is saved."""
    recipe = dataclasses.replace(recipe, equation=prepared(recipe.equation, "evolve", matrix.space))
    start = resolved(matrix.space, initial, "the initial state", "initial")
    if estimate_error:
        require_coarser_grids(matrix)
    job = Job(matrix, start, recipe)

    def finish(final: Result) -> None:
        if conclude:
            conclude(final)
        if estimate_error:
            add_estimate(final, matrix, partial(_retraced, start, recipe, job.times))

    return job.run(callback, progress, finish)


def _retraced(initial: Formula | Field, recipe: Recipe, times: list[float], matrix: Matrix) -> Result:
    """The same run on another grid, with steps that end at `times`, and nothing stored."""
    bare = dataclasses.replace(recipe, schedule=Schedule(recipe.schedule.run))
    return Job(matrix, initial, bare, steps=times).run()


def resume(
    checkpoint: FileName,
    *,
    domain: Domain | None = None,
    comm: Any = None,
    prefix: str | None = None,
    callback: Callback | None = None,
    progress: bool = True,
    **changes: Any,
) -> Result:
    """Collective. Go on with a run from its checkpoint, on any number of ranks.

    `changes` are arguments of `evolve`, such as a later `t_end`. Whatever was a Python function
    must be given again, and so must a `domain` that is made from one.
    """
    saved = SavedRun.read(Path(checkpoint), communicator(comm))
    return continued(saved, changes, domain=domain, prefix=prefix).run(callback, progress)


def continued(saved: SavedRun, changes: dict[str, Any], domain: Domain | None = None, **placement: Any) -> Job:
    """Collective. The job that goes on from a checkpoint. `placement` goes to the operator."""
    state, changes = saved.state, dict(changes)
    equation = changes.pop("equation", None) or saved.recipe.equation
    groups = ([*TERMS, "constants"], [*vars(saved.recipe.stepping)], [*KEYWORDS, "notes"])
    known = [name for group in groups for name in group]
    for name in changes.keys() - known:
        raise InputError(f"resume cannot change {name!r}{suggestion(name, known)}")
    missing = [name for name in saved.functions if name not in changes | equation.arguments()]
    if domain is None and state.domain.staircase and state.scheme != "plain":
        missing.append("domain")
    if missing:
        raise InputError(f"a checkpoint cannot hold Python functions; give {' and '.join(missing)} to resume() again")
    laplacian = FractionalLaplacian(
        domain or state.domain,
        alpha=state.alpha,
        points=max(state.shape),
        scheme=state.scheme,
        window=state.window,
        bounds=state.bounds,
        comm=state.grid.comm,
        **placement,
    )
    if laplacian.unknowns != state.unknowns:
        raise InputError(f"the checkpoint has {state.unknowns} unknowns, but this domain has {laplacian.unknowns}")

    terms, stepping, scheduling = ({name: changes[name] for name in group if name in changes} for group in groups)
    matrix, equation = matrix_of(laplacian, "resume"), equation.changed(**terms)
    schedule = saved.recipe.schedule.changed(**scheduling)
    _require_own_files(schedule, equation.arguments(), laplacian.comm)
    recipe = Recipe(
        prepared(equation, "evolve", matrix.space), dataclasses.replace(saved.recipe.stepping, **stepping), schedule
    )
    if recipe.stepping.dt != saved.recipe.stepping.dt:
        saved.position.next_dt = None
    return Job.continuing(saved, matrix, recipe)


def _require_own_files(schedule: Schedule, data: Mapping[str, Any], comm: Comm) -> None:
    outputs = {"the output": schedule.outputs, "the checkpoint": [schedule.checkpoint] if schedule.checkpoint else []}
    if any(outputs.values()):
        inputs = {name: [file_on_disk(path)] for name, value in data.items() if (path := named_file(value, comm))}
        require_distinct(outputs, inputs, comm)
