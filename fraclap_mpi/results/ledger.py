"""The clock and counters of one run, from which its results and their reports are made."""

from __future__ import annotations

import platform
import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import mpi4py
import mpi4py_fft
import numpy as np

from .. import __version__
from ..arrays import Array
from ..errors import InputError
from ..expressions.function import Formula
from ..fields.space import Space
from ..operators.inflow import Exterior
from ..operators.laplacian import FractionalLaplacian
from ..parallel.memory import peak_memory
from ..parallel.runtime import MPI, PETSc, stage
from .result import Result


@cache
def versions() -> dict[str, str]:
    vendor, release = MPI.get_vendor()
    return {
        "fraclap_mpi": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": f"{vendor} {'.'.join(map(str, release))}",
        "mpi4py": mpi4py.__version__,
        "mpi4py_fft": mpi4py_fft.__version__,
    }


def statistics(space: Space, values: Array) -> dict[str, float]:
    """Collective. The report's figures of a function, given at the unknowns."""
    comm, lattice = space.comm, space.lattice
    return {
        "integral": float(comm.allreduce(values.sum())) * lattice.spacing**lattice.dim,
        "minimum": float(comm.allreduce(values.min(initial=np.inf), op=MPI.MIN)),
        "maximum": float(comm.allreduce(values.max(initial=-np.inf), op=MPI.MAX)),
    }


class Run:
    """One problem on one operator. Every method is collective.

    Those `parameters` that are numbers or expressions go in the report.
    """

    def __init__(self, problem: str, laplacian: FractionalLaplacian, **parameters: Any) -> None:
        if not isinstance(laplacian, FractionalLaplacian):
            raise InputError(f"{problem} needs a FractionalLaplacian first, not {type(laplacian).__name__}")
        PETSc.garbage_cleanup(laplacian.comm)  # the solvers of earlier runs that have been dropped
        self.problem, self.matrix, self.space = problem, laplacian._matrix, laplacian._matrix.space
        self._parameters = {name: value for name, value in parameters.items() if isinstance(value, int | float | str)}
        self.exterior: Exterior | None = None
        self._seconds = {"Set-up": laplacian._setup_seconds, "Solve": 0.0}
        self._started = time.perf_counter() - laplacian._setup_seconds
        self._earlier = self.matrix.applications - laplacian._setup_applications

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        """Count the body towards "Set-up" or "Solve", here and in `-log_view`."""
        started = time.perf_counter()
        try:
            with stage(name):
                yield
        finally:
            self._seconds[name] += time.perf_counter() - started

    def set_exterior(self, formula: Formula | None, timed: bool = False) -> None:
        if formula is not None and not (isinstance(formula, int | float | str) and formula in (0, "0")):
            self.exterior = Exterior(self.matrix, formula, timed)

    def result(self, values: Array, solver: Any = None, **findings: Any) -> Result:
        """The result with these values at the unknowns, which it takes over."""
        matrix, space, lattice, comm = self.matrix, self.space, self.space.lattice, self.space.comm
        local = space.expand(values)
        if self.exterior and space.size < lattice.size:
            local = np.where(space.inside, local, self.exterior.outside(findings.get("time", 0.0)))
        seconds = [*self._seconds.values(), time.perf_counter() - self._started]
        seconds.append(matrix.apply_seconds / max(matrix.timed_applications, 1))
        slowest = np.array(seconds)
        comm.Allreduce(MPI.IN_PLACE, slowest, op=MPI.MAX)
        report = {
            "problem": self.problem,
            "alpha": space.alpha,
            "domain": str(space.domain),
            "bounds": lattice.bounds.tolist(),
            "shape": list(lattice.shape),
            "spacing": lattice.spacing,
            "unknowns": space.size,
            "ranks": comm.size,
            "process_grid": list(space.grid.process_grid),
            "scheme": matrix.scheme,
            "window": matrix.kernel.window,
            "parameters": self._parameters,
            "preconditioner": "none",
            "method": None,
            "converged": True,
            "iterations": 0,
            "residual": None,
            **findings,
            **statistics(space, values),
            "applications": matrix.applications - self._earlier,
            "seconds": dict(zip(("setup", "solve", "total", "apply"), slowest.tolist(), strict=True)),
            "peak_memory_bytes": comm.allreduce(peak_memory()),
            "versions": versions(),
            "command": shlex.join(sys.orig_argv),
        }
        return Result(lattice, space.grid, local, space, report, solver=solver)
