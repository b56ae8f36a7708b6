"""D (-Δ)^(α/2) u + q u + R(x, u) = f in the domain, and u = g outside."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from ..data.sampling import Data
from ..data.selection import Each, shared_out
from ..equation.discrete import DiscreteEquation
from ..equation.statement import Equation, equation_of_call, resolved_equation
from ..errors import ConvergenceError
from ..expressions.function import Formula
from ..fields.evaluation import sketched
from ..laplacian import FractionalLaplacian, operator_of
from ..operators.base import Operator
from ..operators.factory import operators_for
from ..resolution.steady import error_of_solution
from ..resolution.verdict import judge
from ..results.diagnostics import Diagnostics, Record
from ..results.exact import ExactSolution
from ..results.result import Result
from ..results.run_log import RunLog, require_finite_figures
from ..solvers.steady import SteadySolver
from .accuracy import rtol_for
from .base import Problem
from .driver import run_problem

GUESS = "the initial guess"


def solve(
    laplacian: FractionalLaplacian,
    rhs: Each[Data] | None = None,
    *,
    exterior: Each[Formula] | None = None,
    reaction: Each[Formula] | None = None,
    potential: Each[Data] | None = None,
    equation: Equation | None = None,
    initial: Each[Data] | Sequence[Data] | None = None,
    preconditioner: str = "auto",
    rtol: float = 1e-9,
    estimate_error: bool = False,
    accuracy: float | None = None,
    exact: Each[Data] | Sequence[Data] | None = None,
    probes: ArrayLike | None = None,
    record: Record | None = None,
    **terms: Any,
) -> Result:
    """Solve D (-Δ)^(α/2) u + q u + R(x, u) = f, to ‖b - A u‖ ≤ rtol ‖b‖. Collective.

    Give an `equation`, or any arguments of `Equation`, or both to change it. Without one, and
    without `sources`, f is 1 by default.

    Args:
        initial: a first guess, for Newton's method or the linear solve.
        preconditioner: "auto", "tau", "multilevel", "poisson", "multigrid" or "none".
        estimate_error: also solve on two coarser grids, and report `error_estimate`.
        accuracy: choose the grid so that the relative ℓ² error is below this. The operator's own grid
            then only places arrays.
        exact: the exact solution, against which the report gives `error_l2` and `error_max`.
        probes: points, at which the report gives u.
        record: expressions in u, whose integrals over the domain the report gives.

    Raises:
        InputError: the problem is not well stated.
        ConvergenceError: the tolerance was not met.
    """
    operator = operator_of(laplacian, "solve")
    defaults = {"rhs": 1.0} if terms.get("sources") is None else {}
    given = equation_of_call(
        equation, defaults, initial, rhs=rhs, exterior=exterior, reaction=reaction, potential=potential, **terms
    )
    equation = resolved_equation(given, "solve", operator.space)
    exact_solution = ExactSolution(operator.space, exact, equation)
    guesses = _guesses(operator, equation, initial)
    problem = SteadyProblem(equation, guesses, preconditioner, rtol, probes, record)
    return run_problem(problem, operator, estimate_error=estimate_error, accuracy=accuracy, exact=exact_solution)


def _guesses(operator: Operator, equation: Equation, initial: Any) -> dict[str, Any]:
    """The first guess of each component that has one, by its name. Collective."""
    if initial is None:
        return {}
    return shared_out(operator.space, initial, GUESS, "initial", list(equation.components), whole=False)


@dataclass
class SteadyProblem(Problem):
    """A steady equation with the settings of `solve`."""

    equation: Equation
    guesses: dict[str, Any]
    preconditioner: str
    rtol: float
    probes: ArrayLike | None
    record: Record | None

    def run(self, operator: Operator) -> AbstractContextManager[Result]:
        return nullcontext(self.trial(operator, None))

    def rerun(self, operator: Operator, finer: Result) -> Result:
        return self._solve(operator, _guesses(operator, self.equation, finer), "auto")

    def aim_at(self, accuracy: float, operator: Operator) -> None:
        self.rtol = rtol_for(accuracy, self.rtol)

    def trial(self, operator: Operator, coarser: Result | None) -> Result:
        diagnostics = Diagnostics(operator.space, self.probes, self.record, self.equation)
        result = self._solve(operator, self._guesses_from(coarser, operator), self.preconditioner)
        diagnostics.add_to(result)
        return result

    def _guesses_from(self, coarser: Result | None, operator: Operator) -> dict[str, Any]:
        if coarser is None:
            return self.guesses
        # A linear solve gains less from the values next to the boundary than they cost. Newton may need them.
        if coarser.facts.solver.newton_iterations is None:
            return sketched(coarser, operator.space)
        return _guesses(operator, self.equation, coarser)

    def _solve(self, operator: Operator, guesses: dict[str, Any], preconditioner: str) -> Result:
        operators = operators_for(operator, self.equation.operators)
        log = RunLog("solve", operators, self.equation, rtol=self.rtol)
        with log.timed("Set-up"):
            discrete = DiscreteEquation(self.equation, operators, guesses, GUESS)
            solver = SteadySolver(discrete, preconditioner, self.rtol)
        with log.timed("Solve"):
            values, statistics, failure = solver.solve()
            if not failure and not discrete.has_random_terms:
                judge(operator.space, error_of_solution(discrete, values, solver.guess_sizes))
        blocks = discrete.blocks(values, 0.0)
        result = log.result(blocks, statistics, converged=not failure, data_error=discrete.data_error)
        if failure:
            raise ConvergenceError(failure, result)
        require_finite_figures(result)
        return result
