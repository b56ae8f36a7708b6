"""The clock and counters of one run, from which its results and their reports are made."""

from __future__ import annotations

import platform
import shlex
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import mpi4py
import mpi4py_fft
import numpy as np

from .. import __version__
from ..arrays import Array
from ..data.sampling import is_formula
from ..equation.statement import TERMS, Equation
from ..equation.terms.drift import is_drift
from ..errors import ConvergenceError
from ..expressions.vocabulary import UNKNOWN
from ..fields.gridfunction import Member, members_of
from ..fields.integration import statistics
from ..fields.smoothness import NEGLIGIBLE, boundary_kink
from ..operators.base import Operator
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


class RunLog:
    """One problem on one grid, with the matrix of each component. Every method is collective.

    The report's `parameters` are those of the equation's data and of `settings` that are numbers or expressions.
    A setting may be a dict by the components' names.
    """

    def __init__(self, problem: str, operators: Mapping[str, Operator], equation: Equation, **settings: Any) -> None:
        self._problem = problem
        self._operators = operators
        self._distinct = list(dict.fromkeys(operators.values()))
        if (comm := self._distinct[0].space.comm).size > 1:
            PETSc.garbage_cleanup(comm)  # the solvers of earlier runs that have been dropped
        self._exteriors = {name: equation.of(name).get("exterior") for name in operators}
        self._stated = _statement(operators, equation, settings)
        setup = sum(operator.usage.setup_seconds for operator in self._distinct)
        self._seconds = {"Set-up": setup, "Solve": 0.0}
        self._started = time.perf_counter() - setup
        self._earlier = sum(operator.usage.products - operator.usage.setup_products for operator in self._distinct)
        self._trusted_smooth = {name for name, operator in operators.items() if operator.scheme.high_order}

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        """Count the body towards "Set-up" or "Solve", here and in `-log_view`."""
        started = time.perf_counter()
        try:
            with stage(name):
                yield
        finally:
            self._seconds[name] += time.perf_counter() - started

    def members(self, values: Sequence[Array], steps: int | None = None) -> list[Member]:
        """The components that have these values."""
        complexes = [name for name, u in zip(self._operators, values, strict=True) if np.iscomplexobj(u)]
        known = self._stated | {"problem": self._problem, "steps": steps, "complex": complexes}
        return members_of(known, [operator.space for operator in self._operators.values()], self._exteriors)

    @property
    def trusts_smoothness(self) -> bool:
        return bool(self._trusted_smooth)

    def check_smoothness(self, member: Member, block: Array, time: float = 0.0) -> None:
        """Warn, once, if a component's scheme is the smooth one and its values are not."""
        if member.name not in self._trusted_smooth:
            return
        parts = [(block, member.continuation)]
        if member.dtype is complex:
            parts = list(zip((block.real, block.imag), member.continuation.parts(), strict=True))
        sizes = [member.space.norms(member.space.compress(part))[1] for part, _ in parts]
        kinks = [boundary_kink(member.space, part, continuation, time) for part, continuation in parts]
        if (kink := max(np.multiply(kinks, sizes)) / (max(sizes) or 1)) > NEGLIGIBLE:
            self._trusted_smooth.remove(member.name)
            warn(
                member.space.comm,
                f"{member.name} is not smooth at the boundary: it bends there by {kink:.1e} of its size within a step, "
                "and the smooth scheme is no more accurate than that; use the corrected scheme, or a larger domain",
            )

    def result(self, blocks: Sequence[Array], solver: Any = None, **findings: Any) -> Result:
        """The result with each component's values on this rank's block, which it takes over."""
        operators = self._distinct
        members = self.members(blocks, findings.get("steps"))
        now = findings.get("time", 0.0)
        space = members[0].space
        grid = space.grid
        comm = space.comm
        figures = statistics(members, [space.compress(block) for block in blocks], now)
        if self._problem != "apply" and findings.get("steps") != 0:
            for member, block in zip(members, blocks, strict=True):
                self.check_smoothness(member, block, now)
        seconds = [*self._seconds.values(), time.perf_counter() - self._started]
        seconds.append(
            sum(one.usage.product_seconds for one in operators)
            / max(sum(one.usage.timed_products for one in operators), 1)
        )
        slowest = np.array(seconds)
        comm.Allreduce(MPI.IN_PLACE, slowest, op=MPI.MAX)
        report = {
            "problem": self._problem,
            **self._stated,
            "domain": str(space.domain),
            "bounds": grid.bounds.tolist(),
            "shape": list(grid.shape),
            "spacing": grid.spacing,
            "unknowns": space.size,
            "ranks": comm.size,
            "process_grid": list(space.partition.process_grid),
            "preconditioner": "none",
            "method": None,
            "converged": True,
            "iterations": 0,
            "residual": None,
            **findings,
            **figures,
            "applications": sum(operator.usage.products for operator in operators) - self._earlier,
            "seconds": dict(zip(("setup", "solve", "total", "apply"), slowest.tolist(), strict=True)),
            "peak_memory_bytes": comm.allreduce(peak_memory()),
            "versions": versions(),
            "command": shlex.join(sys.orig_argv),
        }
        if complexes := [member.name for member in members if member.dtype is complex]:
            report["complex"] = complexes
        return Result.of(members, blocks, report, solver)


def _statement(operators: Mapping[str, Operator], equation: Equation, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The report's entries that say what was asked."""
    names = list(operators)
    reports = {name: operator.report() for name, operator in operators.items()}
    given = {key: value for key, value in equation.arguments().items() if key in TERMS or key == "constants"}
    for key, value in settings.items():
        given[key] = value.get(names[0]) if isinstance(value, dict) and len(names) == 1 else value
    parameters = {key: plain for key, value in given.items() if (plain := _plain(value)) is not None}
    functions = [
        term.keyword if len(names) == 1 else f"{term.keyword}.{name}"
        for name, terms in equation.components.items()
        for term in terms
        if callable(term.value) and is_formula(term.value)
    ]
    stated = reports[names[0]] | {"parameters": parameters, "functions": functions}
    if drifting := [name for name, terms in equation.components.items() if any(map(is_drift, terms))]:
        stated["drift"] = drifting
    if names != [UNKNOWN]:
        stated["components"] = names
    if len(names) > 1:
        stated["by_component"] = reports
    return stated


def require_finite_figures(result: Result) -> Result:
    if not np.isfinite([result.minimum, result.maximum, result.integral]).all():
        result.report["converged"] = False
        raise ConvergenceError("the result or its integral is too large for double precision; rescale the data", result)
    return result


def _plain(value: Any) -> Any:
    """The value as JSON can hold it, or None."""
    if isinstance(value, np.number):
        return value.item()
    if isinstance(value, dict):
        return {key: plain for key, item in value.items() if (plain := _plain(item)) is not None} or None
    return value if isinstance(value, int | float | str | list) else None
