"""An evolution that goes on from its checkpoint."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..data.sampling import Data
from ..data.selection import Each
from ..equation.statement import TERMS, Equation, resolved_equation
from ..errors import InputError, suggestion
from ..geometry.domains import Domain
from ..jobs.job import Callback, Job
from ..jobs.saved_run import SavedRun
from ..jobs.schedule import KEYWORDS, FileName
from ..laplacian import FractionalLaplacian, operator_of
from ..parallel.runtime import communicator
from ..results.exact import ExactSolution
from ..results.result import Result, has_lost_domain

EQUATION = (*TERMS, "drift", "constants", "seed")
STEPPING = ("t_end", "dt", "damped_start", "stepper", "time_tolerance", "preconditioner", "rtol")
"""The arguments that may change the equation and the stepping. Those of the schedule are its `KEYWORDS`."""


def resume(
    checkpoint: FileName | SavedRun,
    *,
    domain: Domain | None = None,
    comm: Any = None,
    process_grid: Sequence[int] | None = None,
    prefix: str | None = None,
    exact: Each[Data] | Sequence[Data] | None = None,
    callback: Callback | None = None,
    progress: bool = True,
    **changes: Any,
) -> Result:
    """Go on with a run from its checkpoint, on any number of ranks. Collective.

    `changes` are arguments of `evolve`, such as a later `t_end`. Whatever was a Python function
    must be given again, and so must a `domain` that is made from one. `comm`, `process_grid` and `prefix`
    are those of `FractionalLaplacian`.
    """
    # The command line has read the checkpoint already, to hold its options against it.
    saved = checkpoint if isinstance(checkpoint, SavedRun) else SavedRun.read(Path(checkpoint), communicator(comm))
    equation = _changed_equation(saved, changes)
    _require_functions(saved, equation, changes, domain)
    laplacian = _laplacian(saved, equation, domain, process_grid, prefix)
    operator = operator_of(laplacian, "resume")

    schedule = saved.schedule.changed(**_among(changes, KEYWORDS))
    schedule.require_own_files(equation.arguments(), laplacian.comm)
    equation = resolved_equation(equation, "evolve", operator.space)
    exact_solution = ExactSolution(operator.space, exact, equation, timed=True)
    stepping = saved.stepping.changed(**_among(changes, STEPPING))
    if stepping.dt != saved.stepping.dt:
        saved.position.next_dt = None
    if stepping != saved.stepping or _may_differ(equation, saved.equation, changes):
        saved.position.forget_masses()

    job = Job.continuing(saved, operator, equation, stepping, schedule, calls_back=bool(callback))
    with job.running(callback, progress) as result:
        exact_solution.add_errors_to(result)
    return result


def _may_differ(equation: Equation, earlier: Equation, changes: dict[str, Any]) -> bool:
    """Whether the equation may be another than the checkpoint's. A term that is given again counts as changed."""
    if changes.keys() & {"equation", *TERMS, "drift"}:
        return True
    return equation.constants != earlier.constants or equation.seed != earlier.seed


def _among(changes: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return {name: changes[name] for name in names if name in changes}


def _changed_equation(saved: SavedRun, changes: dict[str, Any]) -> Equation:
    """The equation with which the run goes on, with the operator of each component."""
    facts = saved.state.facts
    lost = sorted(facts.lost_arguments())
    known = [*EQUATION, *STEPPING, *KEYWORDS]
    for name in changes:
        if name not in (*known, *lost, "equation"):
            raise InputError(f"resume cannot change {name!r}{suggestion(name, known)}")

    equation: Equation = changes.get("equation") or saved.equation
    names = list(saved.equation.components)
    if list(equation.components) != names:
        raise InputError(f"the checkpoint has the components {', '.join(names)}, not {', '.join(equation.components)}")
    equation = equation.changed(seed=equation.seed or saved.equation.seed)
    equation = equation.changed(**_among(changes, EQUATION), **facts.differing_arguments())
    equation = equation.changed(**_among(changes, lost))
    for name in names:
        if equation.of(name).get("time_order", 1) != saved.equation.of(name).get("time_order", 1):
            raise InputError("resume cannot change the time order, as the run's past belongs to it")
    return equation


def _require_functions(saved: SavedRun, equation: Equation, changes: dict[str, Any], domain: Domain | None) -> None:
    """Refuse to go on unless each Python function of the run has been given again, or removed."""
    missing = []
    for keyword, component in saved.functions:
        is_given = keyword in (equation.of(component) if component else changes)
        is_removed = keyword in changes and changes[keyword] is None
        if not is_given and not is_removed:
            missing.append(f"{keyword} for {component}" if component and saved.state.is_system else keyword)
    if domain is None and has_lost_domain(saved.state):
        missing.append("domain")
    if missing:
        raise InputError(f"a checkpoint cannot hold Python functions; give {' and '.join(missing)} to resume() again")


def _laplacian(
    saved: SavedRun, equation: Equation, domain: Domain | None, process_grid: Sequence[int] | None, prefix: str | None
) -> FractionalLaplacian:
    """The first component's operator, on the checkpoint's grid."""
    state = saved.state
    arguments = state.facts.operator.arguments() | equation.operators[state.component_names[0]]
    laplacian = FractionalLaplacian(
        domain or state.domain,
        **arguments,
        points=max(state.grid.shape),
        bounds=state.grid.bounds,
        comm=state.partition.comm,
        process_grid=process_grid,
        prefix=prefix,
    )
    unknowns = state.facts.grid.unknowns
    if laplacian.unknowns != unknowns:
        raise InputError(f"the checkpoint has {unknowns} unknowns, but this domain has {laplacian.unknowns}")
    return laplacian
