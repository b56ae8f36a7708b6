"""Starting and resuming a time-dependent run."""

from __future__ import annotations

import dataclasses
import os
import secrets
from pathlib import Path
from typing import Any, TypeAlias

from ..errors import InputError, suggestion
from ..expressions.function import Formula
from ..fields.space import Data
from ..geometry.domains import Domain
from ..jobs.job import Callback, Job
from ..operators.laplacian import FractionalLaplacian
from ..parallel.runtime import Comm, communicator
from ..results.result import Result
from ..solvers.stepper import Problem
from ..storage.checkpoint import Checkpoint, Schedule, read_checkpoint
from .estimate import add_estimate, require_coarser_grids

FileName: TypeAlias = str | os.PathLike[str] | None


def evolve(
    laplacian: FractionalLaplacian,
    initial: Data,
    *,
    rhs: Data = 0.0,
    exterior: Formula | None = None,
    reaction: Formula | None = None,
    potential: Data | None = None,
    t_end: float = 0.25,
    dt: float | None = None,
    damped_start: bool = True,
    preconditioner: str = "auto",
    rtol: float = 1e-9,
    estimate_error: bool = False,
    save_every: int | None = None,
    output: FileName = None,
    checkpoint: FileName = None,
    checkpoint_every: int | None = None,
    callback: Callback | None = None,
    progress: bool = True,
) -> Result:
    """Collective. Solve ∂u/∂t + (-Δ)^(α/2) u + q u + R(x, t, u) = f from `initial` at t = 0.

    The data and the solver's arguments are those of `solve`, and formulas may use t. Steps are
    Crank-Nicolson unless `-ts_type` says otherwise.

    Args:
        t_end: the run ends exactly here.
        dt: the step; by default the grid spacing.
        damped_start: begin with backward-Euler half steps, so that rough data does not ring.
        save_every: keep a snapshot every so many steps, besides the two ends.
        output: a file for the result. A `.h5` takes the snapshots as they come; otherwise they stay in memory.
        checkpoint: a file for `resume`. It is written every `checkpoint_every` steps or else every
            ten minutes, at the end, and on SIGUSR1 or SIGTERM.
        callback: called on every rank after each step, with the state as a `Result`.

    Raises:
        ConvergenceError: a step failed. The last good state is saved, and is the error's `result`.
        Interrupted: a signal came, and the checkpoint has been written.
    """
    if not isinstance(laplacian, FractionalLaplacian):
        raise InputError(f"evolve needs a FractionalLaplacian first, not {type(laplacian).__name__}")
    problem = Problem(rhs, exterior, reaction, potential, t_end, dt, damped_start, preconditioner, rtol)
    schedule = Schedule(new_run(laplacian.comm), save_every, _path(output), _path(checkpoint), checkpoint_every)
    conclude = estimator(laplacian, initial, problem) if estimate_error else None
    return Job(laplacian, initial, problem, schedule).run(callback, progress, conclude)


def resume(
    checkpoint: str | os.PathLike[str],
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
    saved = read_checkpoint(Path(checkpoint), communicator(comm))
    return continued(saved, changes, domain=domain, prefix=prefix).run(callback, progress)


def new_run(comm: Comm) -> str:
    return str(comm.bcast(secrets.token_hex(4)))


def estimator(laplacian: FractionalLaplacian, initial: Data, problem: Problem) -> Callback:
    """What adds the error estimate to a final state. The time step is coarsened with the grid."""
    require_coarser_grids(laplacian)

    def rerun(coarse: FractionalLaplacian, thin: Any) -> Result:
        dt = problem.dt and problem.dt * coarse.spacing / laplacian.spacing
        thinned = dataclasses.replace(problem, rhs=thin(problem.rhs), potential=thin(problem.potential), dt=dt)
        return evolve(coarse, thin(initial), progress=False, **vars(thinned))

    return lambda final: add_estimate(final, laplacian, rerun)


def continued(saved: Checkpoint, changes: dict[str, Any], domain: Domain | None = None, **placement: Any) -> Job:
    """Collective. The job that goes on from a checkpoint. `placement` goes to the operator."""
    state, scheduling = saved.state, ("save_every", "output", "checkpoint", "checkpoint_every", "notes")
    for name in changes.keys() - {*vars(saved.problem), *scheduling}:
        raise InputError(f"resume cannot change {name!r}{suggestion(name, [*vars(saved.problem), *scheduling])}")
    missing = [name for name in saved.functions if name not in changes]
    missing += ["domain"] * (domain is None and state.domain.staircase and state.scheme != "plain")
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
    problem = dataclasses.replace(saved.problem, **{k: v for k, v in changes.items() if k not in scheduling})
    timing: dict[str, Any] = {
        k: _path(v) if k in ("output", "checkpoint") else v for k, v in changes.items() if k in scheduling
    }
    if problem.dt != saved.problem.dt:
        saved.position.next_dt = None
    return Job.continuing(saved, laplacian, problem, dataclasses.replace(saved.schedule, **timing))


def _path(name: FileName) -> Path | None:
    return None if name is None else Path(name)
