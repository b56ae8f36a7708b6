"""An evolution that goes on from its checkpoint."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

from ..equation.statement import TERMS, prepared
from ..errors import InputError, suggestion
from ..fields.scheme import scheme_named
from ..geometry.domains import Domain
from ..jobs.job import Callback, Job
from ..jobs.recipe import Recipe, SavedRun
from ..jobs.schedule import KEYWORDS, FileName
from ..laplacian import FractionalLaplacian, operator_of
from ..parallel.runtime import communicator
from ..results.result import Result
from .evolve import require_own_files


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
    state = saved.state
    changes = dict(changes)
    equation = changes.pop("equation", None) or saved.recipe.equation
    again = {name: changes.pop(name) for name in state.facts.lost_arguments() if name in changes}
    groups = (
        [*TERMS, "drift", "constants"],
        ["t_end", "dt", "damped_start", "preconditioner", "rtol"],
        [*KEYWORDS, "notes"],
    )
    known = [name for group in groups for name in group]
    for name in changes.keys() - known:
        raise InputError(f"resume cannot change {name!r}{suggestion(name, known)}")
    terms, stepping, scheduling = ({name: changes[name] for name in group if name in changes} for group in groups)
    names = list(saved.recipe.equation.components)
    if list(equation.components) != names:
        raise InputError(f"the checkpoint has the components {', '.join(names)}, not {', '.join(equation.components)}")
    equation = equation.changed(**terms, **state.facts.differing_arguments()).changed(**again)
    if any(
        equation.of(name).get("time_order", 1) != saved.recipe.equation.of(name).get("time_order", 1) for name in names
    ):
        raise InputError("resume cannot change the time order, as the run's past belongs to it")
    missing = [
        keyword if name is None or len(names) == 1 else f"{keyword} for {name}"
        for keyword, name in saved.functions
        if keyword not in (equation.of(name) if name else changes) and changes.get(keyword, 0) is not None
    ]
    if domain is None and state.domain.staircase and scheme_named(state.scheme).corrects_boundary:
        missing.append("domain")
    if missing:
        raise InputError(f"a checkpoint cannot hold Python functions; give {' and '.join(missing)} to resume() again")
    laplacian = FractionalLaplacian(
        domain or state.domain,
        **state.facts.operator.arguments() | equation.operators[names[0]],
        points=max(state.shape),
        bounds=state.bounds,
        comm=state.partition.comm,
        **placement,
    )
    if laplacian.unknowns != state.unknowns:
        raise InputError(f"the checkpoint has {state.unknowns} unknowns, but this domain has {laplacian.unknowns}")

    operator = operator_of(laplacian, "resume")
    schedule = saved.recipe.schedule.changed(**scheduling)
    require_own_files(schedule, equation.arguments(), laplacian.comm)
    recipe = Recipe(
        prepared(equation, "evolve", operator.space), dataclasses.replace(saved.recipe.stepping, **stepping), schedule
    )
    if recipe.stepping.dt != saved.recipe.stepping.dt:
        saved.position.next_dt = None
    return Job.continuing(saved, operator, recipe)
