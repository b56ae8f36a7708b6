"""D (-Δ)^(α/2) u + q u + R(x, u) = f in the domain, and u = g outside."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from ..data.sampling import Data
from ..data.selection import Each, shared_out
from ..equation.discrete import DiscreteEquation
from ..equation.statement import Equation, prepared, stated
from ..errors import ConvergenceError
from ..expressions.function import Formula
from ..fields.evaluation import sketched
from ..laplacian import FractionalLaplacian, operator_of
from ..operators.base import Operator
from ..operators.factory import operators_for
from ..results.diagnostics import Diagnostics, Record
from ..results.result import Result
from ..results.run_log import RunLog, require_finite_figures
from ..solvers.steady import SteadySolver
from .accuracy import refined_until, rtol_for
from .estimate import add_estimate, require_coarser_grids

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
    probes: ArrayLike | None = None,
    record: Record | None = None,
    **terms: Any,
) -> Result:
    """Collective. Solve D (-Δ)^(α/2) u + q u + R(x, u) = f, to ‖b - A u‖ ≤ rtol ‖b‖.

    Give an `equation`, or any arguments of `Equation`, or both to change it. Without one, and
    without `sources`, f is 1 by default.

    Args:
        initial: a first guess, for Newton's method or the linear solve.
        preconditioner: "auto", "tau", "multilevel", "poisson", "multigrid" or "none".
        estimate_error: also solve on two coarser grids, and report `error_estimate`.
        accuracy: choose the grid so that the relative ℓ² error is below this. The operator's own grid
            then only places arrays.
        probes: points, at which the report gives u.
        record: expressions in u, whose integrals over the domain the report gives.

    Raises:
        InputError: the problem is not well stated.
        ConvergenceError: the tolerance was not met.
    """
    operator = operator_of(laplacian, "solve")
    defaults = {"rhs": 1.0} if terms.get("sources") is None else {}
    given = stated(
        equation, defaults, initial, rhs=rhs, exterior=exterior, reaction=reaction, potential=potential, **terms
    )
    whole = prepared(given, "solve", operator.space)
    first = _guesses(operator, whole, initial)

    def run(operator: Operator, guess: Any) -> Result:
        diagnostics = Diagnostics(operator.space, probes, record, whole)
        result = _solve(operator, whole, guess, preconditioner, rtol)
        diagnostics.add_to(result)
        return result

    def from_the_last(finer: Operator, last: Result | None) -> Result:
        if last is None:
            return run(finer, first)
        # A linear solve gains less from the values next to the boundary than they cost. Newton may need them.
        return run(finer, last if last.facts.solver.newton_iterations is not None else sketched(last, finer.space))

    if accuracy is not None:
        rtol = rtol_for(accuracy, rtol)
        return refined_until(accuracy, operator, from_the_last)[1]
    if estimate_error:
        require_coarser_grids(operator)
    result = run(operator, first)
    if estimate_error:
        add_estimate(result, operator, lambda coarse: _solve(coarse, whole, result, "auto", rtol))
    return result


def _guesses(operator: Operator, equation: Equation, initial: Any) -> dict[str, Any] | None:
    if initial is None:
        return None
    return shared_out(operator.space, initial, GUESS, "initial", list(equation.components), whole=False)


def _solve(operator: Operator, equation: Equation, initial: Any, preconditioner: str, rtol: float) -> Result:
    operators = operators_for(operator, equation.operators)
    log = RunLog("solve", operators, equation, rtol=rtol)
    with log.timed("Set-up"):
        discrete = DiscreteEquation(equation, operators, _guesses(operator, equation, initial) or {}, GUESS)
        solver = SteadySolver(discrete, preconditioner, rtol)
    with log.timed("Solve"):
        values, statistics, failure = solver.solve()
    result = log.result(discrete.blocks(values, 0.0), statistics, converged=not failure, data_error=discrete.data_error)
    if failure:
        raise ConvergenceError(failure, result)
    require_finite_figures(result)
    return result
