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
from ..data.sampling import is_formula
from ..equation.statement import Equation
from ..errors import ConvergenceError
from ..expressions.function import Formula
from ..fields.gridfunction import Continuation
from ..fields.integration import statistics
from ..fields.smoothness import boundary_kink
from ..operators.matrix import Matrix
from ..parallel.memory import peak_memory
from ..parallel.runtime import MPI, PETSc, stage, warn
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


class Ledger:
    """One problem on one matrix. Every method is collective.

    The report's `parameters` are those of the equation's data and of `settings` that are numbers or expressions.
    """

    def __init__(self, problem: str, matrix: Matrix, equation: Equation, **settings: Any) -> None:
        if matrix.space.comm.size > 1:
            PETSc.garbage_cleanup(matrix.space.comm)  # the solvers of earlier runs that have been dropped
        self._problem, self._matrix, self._arguments = problem, matrix, equation.arguments()
        given = self._arguments | settings
        self._parameters = {name: plain for name, value in given.items() if (plain := _plain(value)) is not None}
        self._seconds = {"Set-up": matrix.setup_seconds, "Solve": 0.0}
        self._started = time.perf_counter() - matrix.setup_seconds
        self._earlier = matrix.applications - matrix.setup_applications
        self._trusts_smoothness = matrix.scheme == "smooth"

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        """Count the body towards "Set-up" or "Solve", here and in `-log_view`."""
        started = time.perf_counter()
        try:
            with stage(name):
                yield
        finally:
            self._seconds[name] += time.perf_counter() - started

    def continuation(self, steps: int | None = None) -> Continuation:
        known = {"problem": self._problem, "scheme": self._matrix.scheme, "parameters": self._parameters}
        return Continuation.of(known | {"steps": steps}, self._arguments.get("exterior"))

    def check_smoothness(self, local: Array, exterior: Formula | None, time: float = 0.0) -> None:
        """Warn, once, if the scheme is the smooth one and this function is not."""
        space = self._matrix.space
        if self._trusts_smoothness and (kink := boundary_kink(space, local, Continuation(exterior=exterior), time)):
            self._trusts_smoothness = False
            warn(
                space.comm,
                f"u is not smooth at the boundary: it bends there by {kink:.1e} of its size within a step, and the "
                "smooth scheme is no more accurate than that; use the corrected scheme, or a larger domain",
            )

    def result(self, local: Array, solver: Any = None, **findings: Any) -> Result:
        """The result with these values on this rank's block, which it takes over."""
        matrix, space = self._matrix, self._matrix.space
        lattice, comm, continuation = space.lattice, space.comm, self.continuation(findings.get("steps"))
        figures = statistics(space, space.compress(local), continuation, findings.get("time", 0.0))
        if self._problem != "apply" and findings.get("steps") != 0:
            self.check_smoothness(local, continuation.exterior, findings.get("time", 0.0))
        seconds = [*self._seconds.values(), time.perf_counter() - self._started]
        seconds.append(matrix.apply_seconds / max(matrix.timed_applications, 1))
        slowest = np.array(seconds)
        comm.Allreduce(MPI.IN_PLACE, slowest, op=MPI.MAX)
        report = {
            "problem": self._problem,
            **matrix.definition.report(),
            "domain": str(space.domain),
            "bounds": lattice.bounds.tolist(),
            "shape": list(lattice.shape),
            "spacing": lattice.spacing,
            "unknowns": space.size,
            "ranks": comm.size,
            "process_grid": list(space.grid.process_grid),
            "parameters": self._parameters,
            "functions": [name for name, value in self._arguments.items() if callable(value) and is_formula(value)],
            "preconditioner": "none",
            "method": None,
            "converged": True,
            "iterations": 0,
            "residual": None,
            **findings,
            **figures,
            "applications": matrix.applications - self._earlier,
            "seconds": dict(zip(("setup", "solve", "total", "apply"), slowest.tolist(), strict=True)),
            "peak_memory_bytes": comm.allreduce(peak_memory()),
            "versions": versions(),
            "command": shlex.join(sys.orig_argv),
        }
        return Result(lattice, space.grid, local, space, report, continuation, solver=solver)


def require_finite_figures(result: Result) -> Result:
    if not np.isfinite([result.minimum, result.maximum, result.integral]).all():
        result.report["converged"] = False
        raise ConvergenceError("the result or its integral is too large for double precision; rescale the data", result)
    return result


def _plain(value: Any) -> Any:
    """The value as JSON can hold it, or None."""
    if isinstance(value, np.number):
        return value.item()
    return value if isinstance(value, int | float | str | dict | list) else None
