"""The lowest eigenpairs of D (-Δ)^(α/2) + q, with u = 0 outside the domain."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from ..data.sampling import Data, sample
from ..equation.discrete import DiscreteEquation
from ..equation.statement import Equation, prepared, stated
from ..errors import CoarseGridWarning, ConvergenceError, InputError, require_count
from ..expressions.function import Formula
from ..fields.facts import Spectrum
from ..laplacian import FractionalLaplacian, operator_of
from ..operators.base import Operator
from ..operators.factory import operators_for
from ..parallel.runtime import import_slepc, warn
from ..results.diagnostics import Diagnostics, Record
from ..results.result import Result
from ..results.run_log import RunLog
from ..solvers.eigenpairs import EigenSolver, require_feasible_count
from .accuracy import refined_until, rtol_for
from .estimate import FEWEST_POINTS, add_estimate, require_coarser_grids

RESOLVED = 0.01
"""The relative error of an eigenvalue up to which its mode counts as resolved."""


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
    probes: ArrayLike | None = None,
    record: Record | None = None,
    **terms: Any,
) -> Result:
    """Collective. The `count` lowest eigenpairs of D (-Δ)^(α/2) + q, to ‖A u - λ u‖ ≤ rtol |λ| ‖u‖.

    q is `potential`, or comes from a `reaction` of the form q u. The other arguments are those of `solve`.
    The result has `eigenvalues`, ascending and with multiplicity, and `modes`, each with h^d Σ u² = 1.
    `resolved_modes` counts those that the grid resolves. `error_estimate` and `accuracy` are about the largest
    relative error of an eigenvalue.
    """
    import_slepc()
    operator = operator_of(laplacian, "eigen")
    require_count("count", count)
    whole = prepared(stated(equation, {}, reaction=reaction, potential=potential, **terms), "eigen", operator.space)
    if len(whole.components) > 1:
        raise InputError("eigen takes one component; systems belong to solve and evolve")

    def run(operator: Operator, start: Result | None = None) -> Result:
        diagnostics = Diagnostics(operator.space, probes, record, whole)
        result = _eigen(operator, whole, count, preconditioner, rtol, start)
        diagnostics.add_to(result)
        return result

    if accuracy is not None:
        rtol = rtol_for(accuracy, rtol)
        return refined_until(accuracy, operator, run)[1]
    if estimate_error:
        require_coarser_grids(operator)
    result = run(operator)
    if estimate_error:
        add_estimate(result, operator, lambda coarse: _eigen(coarse, whole, count, "auto", rtol, result))
    return result


def _eigen(
    operator: Operator, equation: Equation, count: int, preconditioner: str, rtol: float, start: Result | None
) -> Result:
    operators = operators_for(operator, equation.operators)
    (operator,) = operators.values()
    log = RunLog("eigen", operators, equation, rtol=rtol)
    space = operator.space
    require_feasible_count(operator, count)
    with log.timed("Set-up"):
        discrete = DiscreteEquation(equation, operators, {}, "a mode")
        guesses = [sample(space, mode, "a mode") for mode in start.modes] if start else []
        solver = EigenSolver(discrete, count, preconditioner, rtol, guesses)
    with log.timed("Solve"):
        eigenvalues, vectors, errors, statistics, failure = solver.solve()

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
    resolved = next((number for number, error in enumerate(errors) if error > RESOLVED), count)
    first = modes[0]
    facts = first.facts._replace(spectrum=Spectrum(eigenvalues[0], eigenvalues, resolved))
    result = Result(first.all_components, first.blocks, facts, first.solver)
    result.modes = modes
    if failure:
        raise ConvergenceError(failure, result)
    if resolved < count and max(space.grid.shape) >= FEWEST_POINTS:  # of a smaller grid, nobody expects more
        which = f"only the first {resolved}" if resolved else "none"
        warn(
            space.comm,
            f"the grid resolves {which} of the {count} modes to {RESOLVED:.0%}, and the last "
            f"eigenvalue may be about {min(errors[-1], 1):.0%} too low; use more points",
            CoarseGridWarning,
        )
    return result
