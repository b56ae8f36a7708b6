"""The clock and counters of one run, from which its results and their facts are made."""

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
from ..equation.statement import TERMS, Equation, has_random_data
from ..equation.terms.drift import is_drift
from ..errors import ConvergenceError
from ..expressions.vocabulary import UNKNOWN
from ..fields.facts import (
    ComponentFacts,
    Cost,
    Evolution,
    Facts,
    GridFacts,
    Measurements,
    OperatorFacts,
    Origin,
    Series,
    SolverFacts,
    Spectrum,
)
from ..fields.gridfunction import Continuation, FieldComponent, dtype_of
from ..fields.integration import figures_of
from ..fields.smoothness import NEGLIGIBLE, boundary_kink
from ..fields.space import Space
from ..operators.base import Operator
from ..parallel.memory import peak_memory
from ..parallel.ownership import free_dropped
from ..parallel.runtime import MPI, PETSc, stage, warn
from ..solvers.statistics import SolverStatistics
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
    """The log of one problem on one grid, with the operator of each component. Every method is collective.

    The report's `parameters` are those of the equation's data and of `settings` that are numbers or expressions.
    A setting may be a dict by the components' names.
    """

    def __init__(self, problem: str, operators: Mapping[str, Operator], equation: Equation, **settings: Any) -> None:
        self._problem = problem
        self._operators = operators
        self._distinct = list(dict.fromkeys(operators.values()))
        self._space = self._distinct[0].space
        free_dropped(self._space.comm)  # the solvers of earlier runs
        self._equation = equation
        self._parameters = _parameters(equation, settings)
        self._component_facts = [_component_facts(name, operator, equation) for name, operator in operators.items()]
        self._continuations: dict[bool, list[Continuation]] = {}
        setup = sum(operator.usage.setup_seconds for operator in self._distinct)
        self._seconds = {"Set-up": setup, "Solve": 0.0}
        self._started = time.perf_counter() - setup
        self._earlier_products = sum(
            operator.usage.products - operator.usage.setup_products for operator in self._distinct
        )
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

    def components(self, values: Sequence[Array], is_initial: bool = False) -> list[FieldComponent]:
        """The components of a state that has these values. Not collective."""
        if is_initial not in self._continuations:
            self._continuations[is_initial] = [self._continuation(own, is_initial) for own in self._component_facts]
        rows = zip(self._operators.items(), self._continuations[is_initial], values, strict=True)
        return [
            FieldComponent(name, operator.space, continuation, dtype_of(u))
            for (name, operator), continuation, u in rows
        ]

    def _continuation(self, own: ComponentFacts, is_initial: bool) -> Continuation:
        if self._problem == "apply":
            return Continuation()
        exterior = self._equation.of(own.name).get("exterior")
        may_jump = is_initial and not own.initial_matches
        return Continuation.of_solution(self._operators[own.name].scheme, exterior, self._equation.constants, may_jump)

    def note_initial_matches(self, matches: Sequence[bool]) -> None:
        """Note which components' initial states meet the exterior data as solutions do, before any is measured."""
        pairs = zip(self._component_facts, matches, strict=True)
        self._component_facts = [own._replace(initial_matches=match) for own, match in pairs]

    @property
    def trusts_smoothness(self) -> bool:
        return bool(self._trusted_smooth)

    def check_smoothness(self, component: FieldComponent, block: Array, time: float = 0.0) -> None:
        """Warn, once, if a component's scheme is the smooth one and its values are not."""
        if component.name not in self._trusted_smooth:
            return
        parts = [(block, component.continuation)]
        if component.dtype is complex:
            parts = list(zip((block.real, block.imag), component.continuation.parts(), strict=True))
        sizes = [component.space.norms(component.space.compress(part))[1] for part, _ in parts]
        kinks = [boundary_kink(component.space, part, continuation, time) for part, continuation in parts]
        kink = max(np.multiply(kinks, sizes)) / (max(sizes) or 1)
        if kink > NEGLIGIBLE:
            self._trusted_smooth.remove(component.name)
            warn(
                component.space.comm,
                f"{component.name} is not smooth at the boundary: it bends there by {kink:.1e} of its size "
                "within a step, and the smooth scheme is no more accurate than that; "
                "use the corrected scheme, or a larger domain",
            )

    def result(
        self,
        blocks: Sequence[Array],
        statistics: SolverStatistics | None = None,
        *,
        converged: bool = True,
        data_error: float | None = None,
        evolution: Evolution | None = None,
        spectrum: Spectrum | None = None,
        measurements: Measurements | None = None,
        series: Series | None = None,
    ) -> Result:
        """The result with each component's values on this rank's block, which it takes over."""
        now = evolution.time if evolution else 0.0
        is_initial = evolution is not None and evolution.steps == 0
        components = self.components(blocks, is_initial)
        figures = figures_of(components, [self._space.compress(block) for block in blocks], now)
        if self._problem != "apply" and not is_initial:
            for component, block in zip(components, blocks, strict=True):
                self.check_smoothness(component, block, now)
        pairs = zip(self._component_facts, components, strict=True)
        facts = Facts(
            problem=self._problem,
            components=tuple(own._replace(is_complex=component.dtype is complex) for own, component in pairs),
            lists_components=list(self._operators) != [UNKNOWN],
            parameters=self._parameters,
            grid=_grid_facts(self._space),
            solver=_solver_facts(statistics, data_error),
            converged=converged,
            figures=figures,
            cost=self._cost(),
            origin=Origin(versions(), shlex.join(sys.orig_argv)),
            evolution=evolution,
            spectrum=spectrum,
            measurements=measurements,
            series=series,
        )
        return Result(components, blocks, facts, statistics.solver if statistics else None)

    def _cost(self) -> Cost:
        """The cost so far. Each time is that of the slowest rank."""
        comm = self._space.comm
        usages = [operator.usage for operator in self._distinct]
        timed_products = sum(usage.timed_products for usage in usages)
        one_product = sum(usage.product_seconds for usage in usages) / max(timed_products, 1)
        total = time.perf_counter() - self._started
        slowest = np.array([self._seconds["Set-up"], self._seconds["Solve"], total, one_product])
        comm.Allreduce(MPI.IN_PLACE, slowest, op=MPI.MAX)
        return Cost(
            applications=sum(usage.products for usage in usages) - self._earlier_products,
            seconds=dict(zip(("setup", "solve", "total", "apply"), slowest.tolist(), strict=True)),
            peak_memory_bytes=comm.allreduce(peak_memory()),
        )


def _grid_facts(space: Space) -> GridFacts:
    grid = space.grid
    return GridFacts(
        domain=str(space.domain),
        bounds=grid.bounds.tolist(),
        shape=list(grid.shape),
        spacing=grid.spacing,
        unknowns=space.size,
        ranks=space.comm.size,
        process_grid=list(space.partition.process_grid),
    )


def _solver_facts(statistics: SolverStatistics | None, data_error: float | None) -> SolverFacts:
    if statistics is None:
        return SolverFacts(data_error=data_error)
    return SolverFacts(
        preconditioner=statistics.preconditioner,
        method=statistics.method,
        iterations=statistics.iterations,
        residual=statistics.residual,
        newton_iterations=statistics.newton_iterations,
        data_error=data_error,
    )


def _component_facts(name: str, operator: Operator, equation: Equation) -> ComponentFacts:
    terms = equation.components[name]
    functions = tuple(term.keyword for term in terms if callable(term.value) and is_formula(term.value))
    return ComponentFacts(name, OperatorFacts(**operator.report()), functions, has_drift=any(map(is_drift, terms)))


def _parameters(equation: Equation, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The equation's terms, constants and seed, and the settings, as far as JSON can hold them."""
    names = list(equation.components)
    given = {key: value for key, value in equation.arguments().items() if key in TERMS or key == "constants"}
    for key, value in settings.items():
        given[key] = value.get(names[0]) if isinstance(value, dict) and len(names) == 1 else value
    if equation.seed or has_random_data(equation, *(value for value in settings.values() if isinstance(value, dict))):
        given["seed"] = equation.seed
    return _storable(given) or {}


def _storable(value: Any) -> Any:
    """The value as JSON can hold it, or None."""
    if isinstance(value, np.number):
        return value.item()
    if isinstance(value, dict):
        items = {key: _storable(item) for key, item in value.items()}
        return {key: item for key, item in items.items() if item is not None} or None
    return value if isinstance(value, int | float | str | list) else None


def require_finite_figures(result: Result) -> None:
    if not np.isfinite(result.facts.figures).all():
        result.amend(result.facts._replace(converged=False))
        raise ConvergenceError("the result or its integral is too large for double precision; rescale the data", result)
