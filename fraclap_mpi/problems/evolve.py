"""∂u/∂t + D (-Δ)^(α/2) u + q u + R(x, t, u) = f from an initial state."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..data.files import file_on_disk
from ..data.sampling import Data, named_file
from ..data.selection import Each, is_keyed, shared_out
from ..equation.statement import Equation, prepared, stated
from ..errors import ConvergenceError, InputError
from ..expressions.function import Formula
from ..jobs.job import INITIAL, Callback, Initial, Job
from ..jobs.recipe import Recipe
from ..jobs.schedule import FileName, Schedule
from ..laplacian import FractionalLaplacian, operator_of
from ..operators.base import Operator
from ..parallel.runtime import Comm, PETSc
from ..results.diagnostics import Record
from ..results.result import Result
from ..stepping.stepper import Stepping
from ..storage.clashes import require_distinct
from .accuracy import refined_until, rtol_for
from .estimate import add_estimate, require_coarser_grids, unheard


def evolve(
    laplacian: FractionalLaplacian,
    initial: Each[Data] | Sequence[Data],
    *,
    rhs: Each[Data] | None = None,
    exterior: Each[Formula] | None = None,
    reaction: Each[Formula] | None = None,
    potential: Each[Data] | None = None,
    equation: Equation | None = None,
    t_end: float = 0.25,
    dt: float | None = None,
    damped_start: bool = True,
    preconditioner: str = "auto",
    rtol: float = 1e-9,
    estimate_error: bool = False,
    accuracy: float | None = None,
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
        initial: for a system, a dict by name, which also names the components if nothing else does.
        t_end: the run ends exactly here.
        dt: the step. By default the steps are chosen to leave a relative time error below about 2e-4.
        accuracy: choose the grid and the steps so that the last state's relative ℓ² error is below this.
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
    operator = operator_of(laplacian, "evolve")
    given = stated(
        equation, {"rhs": 0.0}, initial, rhs=rhs, exterior=exterior, reaction=reaction, potential=potential, **terms
    )
    schedule = Schedule.new(laplacian.comm, probes=probes, record=record, save_every=save_every, save_at=save_at)
    schedule = schedule.changed(output=output, checkpoint=checkpoint, checkpoint_every=checkpoint_every)
    require_own_files(schedule, given.arguments(), laplacian.comm)
    recipe = Recipe(given, Stepping(t_end, dt, damped_start, preconditioner, rtol), schedule)
    return run_recipe(operator, initial, recipe, Wishes(estimate_error, accuracy, progress, callback))


class Wishes(NamedTuple):
    """What a caller wants of a new run, beyond its recipe."""

    estimate_error: bool
    accuracy: float | None
    progress: bool
    callback: Callback | None = None
    conclude: Callback | None = None
    """May add to the final state's report before that is saved."""


def run_recipe(operator: Operator, initial: Each[Data] | Sequence[Data], recipe: Recipe, wishes: Wishes) -> Result:
    """Collective."""
    recipe = dataclasses.replace(recipe, equation=prepared(recipe.equation, "evolve", operator.space))
    start = shared_out(operator.space, initial, INITIAL, "initial", list(recipe.equation.components))
    if wishes.accuracy is not None:
        return _to_accuracy(wishes.accuracy, operator, start, recipe, wishes)
    if wishes.estimate_error:
        require_coarser_grids(operator)
    job = Job(operator, start, recipe)

    def conclude(final: Result) -> None:
        if wishes.conclude:
            wishes.conclude(final)
        if wishes.estimate_error:
            same = start, recipe, job.times
            add_estimate(final, operator, partial(_retraced, *same), partial(_time_error, *same))

    return job.run(wishes.callback, wishes.progress, conclude)


def _retraced(initial: Initial, recipe: Recipe, times: list[float], operator: Operator) -> Result:
    """The same run on another grid, with steps that end at `times`, and nothing stored."""
    bare = dataclasses.replace(recipe, schedule=Schedule(recipe.schedule.run))
    return Job(operator, initial, bare, steps=times).run()


def _time_error(initial: Initial, recipe: Recipe, times: list[float], operator: Operator, run: Result) -> float:
    """The relative error of a run with steps that end at `times`, from another that halves them."""
    middles = (np.array([0, *times[:-1]]) + times) / 2
    order = 1 if run.stepper in ("beuler", "theta") else 2
    return run.error(_retraced(initial, recipe, sorted([*times, *middles.tolist()]), operator))[0] / (1 - 0.5**order)


def _to_accuracy(tolerance: float, operator: Operator, initial: Initial, recipe: Recipe, wishes: Wishes) -> Result:
    """No grid is known to be the last until it has been run, so until then nothing is written or called back."""
    stepping = recipe.stepping
    schedule = recipe.schedule
    options = PETSc.Options(operator.prefix)
    chosen = [name for name in ("ts_dt", "ts_time_step", "ts_adapt_type") if options.hasName(name)]
    if stepping.dt is not None or chosen or options.getString("ts_type", "cn") != "cn":
        raise InputError("accuracy chooses the Crank-Nicolson steps itself, so give no step and no other stepper")
    schedule.require_feasible(operator.space.comm)
    stepping = dataclasses.replace(stepping, rtol=rtol_for(tolerance, stepping.rtol), time_error=tolerance / 3)
    unstored = schedule.changed(output=None, checkpoint=None, checkpoint_every=None)
    if schedule.checkpoint or wishes.callback or (schedule.save_every and schedule.archive):
        unstored.save_every = None  # the last run is then made again, in full
    trial = Recipe(recipe.equation, stepping, unstored)
    times = dict[float, list[float]]()

    def run(finer: Operator, _last: Result | None) -> Result:
        job = Job(finer, initial, trial)
        times[finer.space.grid.spacing] = job.times
        return job.run(None, wishes.progress)

    def in_time(coarse: Operator, result: Result) -> float:
        error = _time_error(initial, trial, times[result.spacing], coarse, result)
        if error > tolerance / 2:  # the equation amplifies the steps' errors
            stepping.time_error *= max(tolerance / 4 / error, 1e-3)
        return error

    def save(result: Result) -> None:
        for path in schedule.outputs:
            result.save(path)

    try:
        final_operator, result = refined_until(tolerance, operator, run, in_time)
    except ConvergenceError as error:
        if error.result:
            save(error.result)
        raise

    def conclude(final: Result) -> None:
        final.amend(final.facts._replace(estimate=result.facts.estimate, accuracy=tolerance))
        if wishes.conclude:
            wishes.conclude(final)

    if schedule.checkpoint or wishes.callback or unstored.save_every != schedule.save_every:
        with unheard():
            job = Job(final_operator, initial, Recipe(recipe.equation, stepping, schedule))
        return job.run(wishes.callback, wishes.progress, conclude)
    try:
        conclude(result)
    finally:
        save(result)
    return result


def require_own_files(schedule: Schedule, data: Mapping[str, Any], comm: Comm) -> None:
    outputs = {"the output": schedule.outputs, "the checkpoint": [schedule.checkpoint] if schedule.checkpoint else []}
    if any(outputs.values()):
        each = {name: value.values() if is_keyed(value) else [value] for name, value in data.items()}
        inputs = {
            name: [file_on_disk(path) for value in values if (path := named_file(value, comm))]
            for name, values in each.items()
        }
        require_distinct(outputs, inputs, comm)
