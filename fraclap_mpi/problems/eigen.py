"""The lowest eigenpairs of D (-Δ)^(α/2) + q, with u = 0 outside the domain."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.sampling import Data, sample
from ..equation.discrete import DiscreteEquation
from ..equation.statement import Equation, equation_of_call, resolved_equation
from ..errors import ConvergenceError, InputError, require_count
from ..expressions.function import Formula
from ..fields.facts import Spectrum
from ..laplacian import FractionalLaplacian, operator_of
from ..operators.base import Operator
from ..operators.factory import operators_for
from ..parallel.runtime import import_slepc
from ..resolution.modes import ModeErrors
from ..results.diagnostics import Diagnostics, Record
from ..results.exact import ExactSolution
from ..results.result import Result
from ..results.run_log import RunLog
from ..solvers.eigenpairs import EigenSolver, require_feasible_count
from .accuracy import rtol_for
from .base import Problem
from .driver import run_problem
from .estimate import FEWEST_POINTS

LEAST_SIZE = 1e-6
"""An eigenvalue may be zero, so its error is relative to no less than this share of the largest one."""


def eigen(
    laplacian: FractionalLaplacian,
    count: int = 1,
    *,
    potential: Data | None = None,
    reaction: Formula | None = None,
    equation: Equation | None = None,
    preconditioner: str = "auto",
    rtol: float = 1e-9,
    estimate_error: bool = False,
    accuracy: float | None = None,
    exact: Data | None = None,
    probes: ArrayLike | None = None,
    record: Record | None = None,
    **terms: Any,
) -> Result:
    """The `count` lowest eigenpairs of D (-Δ)^(α/2) + q, to ‖A u - λ u‖ ≤ rtol |λ| ‖u‖. Collective.

    q is `potential`, or comes from a `reaction` of the form q u. The other arguments are those of `solve`.
    The result has `eigenvalues`, ascending and with multiplicity, and `modes`, each with h^d Σ u² = 1.
    `resolved_modes` counts those that the grid resolves. `error_estimate` and `accuracy` are about the largest
    relative error of an eigenvalue, and `exact` is the first mode.
    """
    import_slepc()
    operator = operator_of(laplacian, "eigen")
    require_count("count", count)
    given = equation_of_call(equation, {}, reaction=reaction, potential=potential, **terms)
    equation = resolved_equation(given, "eigen", operator.space)
    if len(equation.components) > 1:
        raise InputError("eigen takes one component; systems belong to solve and evolve")
    exact_solution = ExactSolution(operator.space, exact, equation)
    problem = EigenProblem(equation, count, preconditioner, rtol, probes, record)
    return run_problem(problem, operator, estimate_error=estimate_error, accuracy=accuracy, exact=exact_solution)


@dataclass
class EigenProblem(Problem):
    """An equation's lowest eigenpairs, with the settings of `eigen`."""

    equation: Equation
    count: int
    preconditioner: str
    rtol: float
    probes: ArrayLike | None
    record: Record | None

    def run(self, operator: Operator) -> AbstractContextManager[Result]:
        return nullcontext(self.trial(operator, None))

    def rerun(self, operator: Operator, finer: Result) -> Result:
        return self._solve(operator, finer.modes, "auto")

    def difference(self, coarse: Result, fine: Result) -> float:
        """The largest relative difference between the eigenvalues of two grids."""
        on_fine = np.array(fine.facts.eigenvalues)
        on_coarse = np.array(coarse.facts.eigenvalues)
        sizes = np.maximum(np.abs(on_fine), LEAST_SIZE * np.abs(on_fine).max()) if on_fine.any() else math.inf
        return float((np.abs(on_fine - on_coarse) / sizes).max())

    def aim_at(self, accuracy: float, operator: Operator) -> None:
        self.rtol = rtol_for(accuracy, self.rtol)

    def trial(self, operator: Operator, coarser: Result | None) -> Result:
        diagnostics = Diagnostics(operator.space, self.probes, self.record, self.equation)
        result = self._solve(operator, coarser.modes if coarser else (), self.preconditioner)
        diagnostics.add_to(result)
        return result

    def _solve(self, operator: Operator, earlier_modes: Sequence[Result], preconditioner: str) -> Result:
        operators = operators_for(operator, self.equation.operators)
        (operator,) = operators.values()
        log = RunLog("eigen", operators, self.equation, rtol=self.rtol)
        space = operator.space
        require_feasible_count(operator, self.count)
        with log.timed("Set-up"):
            discrete = DiscreteEquation(self.equation, operators, {}, "a mode")
            guesses = [sample(space, mode, "a mode") for mode in earlier_modes]
            solver = EigenSolver(discrete, self.count, preconditioner, self.rtol, guesses)
        with log.timed("Solve"):
            eigenvalues, vectors, statistics, failure = solver.solve()
            errors = ModeErrors(discrete, eigenvalues, vectors)

        modes = [
            log.result(
                [space.expand(u)],
                statistics,
                converged=not failure,
                data_error=discrete.data_error,
                spectrum=Spectrum(value),
            )
            for value, u in zip(eigenvalues, vectors, strict=True)
        ]
        result = _first_with_all(modes, Spectrum(eigenvalues[0], eigenvalues, errors.resolved))
        if failure:
            raise ConvergenceError(failure, result)
        if max(space.grid.shape) >= FEWEST_POINTS:  # of a smaller grid, nobody expects more
            errors.judge()
        return result


def _first_with_all(modes: list[Result], spectrum: Spectrum) -> Result:
    """The result of `eigen`: the first mode, with all the modes and their spectrum."""
    first = modes[0]
    result = Result(first.all_components, first.blocks, first.facts._replace(spectrum=spectrum), first.solver)
    result.modes = modes
    return result
