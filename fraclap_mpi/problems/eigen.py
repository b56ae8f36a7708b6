"""The lowest eigenpairs of D (-Δ)^(α/2) + q, with u = 0 outside the domain."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..data.sampling import Data, sample
from ..equation.discrete import DiscreteEquation
from ..equation.statement import Equation, prepared, stated
from ..errors import ConvergenceError, InputError, require_count
from ..expressions.function import Formula
from ..fields.space import Space
from ..geometry.region import SKEW
from ..laplacian import FractionalLaplacian, operator_of
from ..linear.shell import Sides
from ..operators.base import Operator
from ..operators.factory import operators_for
from ..parallel.memory import require_room
from ..parallel.runtime import PETSc, import_slepc, warn
from ..results.diagnostics import Diagnostics, Record
from ..results.result import Result
from ..results.run_log import RunLog
from ..solvers.eigenpairs import create_eps, lowest_pairs, require_feasible_count
from ..solvers.krylov import residual_of
from ..solvers.linear_system import LinearSystem
from .accuracy import refined_until, rtol_for
from .estimate import FEWEST_POINTS, add_estimate, require_coarser_grids

SPARE_VECTORS = 16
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
    if count > space.size:
        raise InputError(f"count is {count}, but the grid has only {space.size} unknowns")
    require_feasible_count(operator, count)
    require_room(space.grid, space.comm, 8 * (5 * count + 2 * SPARE_VECTORS))

    with log.timed("Set-up"):
        discrete = DiscreteEquation(equation, operators, {}, "a mode")
        if not discrete.plain:
            raise InputError("eigen needs a symmetric operator, so its diffusivity and potential must be real")
        load, (row,) = discrete.take()
        slope = row.slope
        sides = row.sides
        if not discrete.linear or load.norm(PETSc.NormType.INFINITY) > 0:
            raise InputError("an eigenproblem's reaction must be a potential times u, such as x^2*u")
        # SLEPc has absolute thresholds, so a spectrum far from 1 is rescaled. Shifting it above
        # zero keeps the relative tolerance meaningful.
        unit = operator.lowest_eigenvalue * space.extremes(sides.product)[1]
        unit = 1.0 if 1e-3 < unit < 1e3 else unit
        shift = 0.0 if slope is None else -min(space.extremes(slope)[0], 0)
        system = LinearSystem(operator, preconditioner, rtol, exact=True)
        system.update(shift / unit, None if slope is None else slope / unit, sides.divided(unit))
        eps = create_eps(system, count)
        if start:
            eps.setInitialSpace([discrete.vector([sample(space, mode, "a mode")]) for mode in start.modes])
    with log.timed("Solve"):
        found = lowest_pairs(system, eps, count)

    eigenvalues = []
    vectors = []
    errors = []
    residual = 0.0
    for value, x in found:
        residual = max(residual, residual_of(system.mat, x, value * x).norm() / (value * x.norm()))
        eigenvalues.append(value * unit - shift)
        errors.append(_dispersion(operator, eigenvalues[-1], x, slope, sides))
        vectors.append(space.expand(_normalized(space, discrete.values(x)[0])))
    converged = residual <= 100 * eps.getTolerances()[0]
    if converged and residual > 2 * rtol and not system.options.hasName("eps_tol"):
        message = f"rounding limits the residual to {residual:.1e} on this grid, above the tolerance {rtol:.1e}"
        warn(space.comm, message)
    findings = {"preconditioner": system.name, "method": eps.getType(), "iterations": eps.getIterationNumber()}
    findings |= {"residual": residual, "converged": converged, "data_error": discrete.data_error}
    modes = [log.result([u], eps, eigenvalue=value, **findings) for value, u in zip(eigenvalues, vectors, strict=True)]
    resolved = next((number for number, error in enumerate(errors) if error > RESOLVED), count)
    report = modes[0].report | {"eigenvalues": eigenvalues, "resolved_modes": resolved}
    result = dataclasses.replace(modes[0], report=report, modes=modes)
    if not converged:
        raise ConvergenceError(f"the eigenpairs did not converge: the true residual is {residual:.1e}", result)
    if resolved < count and max(space.grid.shape) >= FEWEST_POINTS:  # of a smaller grid, nobody expects more
        which = f"only the first {resolved}" if resolved else "none"
        warn(
            space.comm,
            f"the grid resolves {which} of the {count} modes to {RESOLVED:.0%}, and the last "
            f"eigenvalue may be about {min(errors[-1], 1):.0%} too low; use more points",
        )
    return result


def _dispersion(operator: Operator, eigenvalue: float, x: PETSc.Vec, slope: Array | None, sides: Sides) -> float:
    """Collective. The scheme's relative error on a wave along an axis, as short as this mode's."""
    space = operator.space
    density = x.array_r**2 / space.mean(x.array_r**2)
    kinetic = eigenvalue if slope is None else eigenvalue - space.mean(density * slope)
    return operator.dispersion(max(kinetic, 0) * space.mean(density / sides.product), density)


def _normalized(space: Space, values: Array) -> Array:
    """Unit norm, and a sign that does not depend on the solver's random start."""
    grid = space.grid
    moment = 0.0
    for run, points in space.chunks():
        tilt = sum(k * (x - a) / (b - a) for k, x, a, b in zip(SKEW, points, grid.lower, grid.upper, strict=False))
        moment += values[run] @ np.exp(2 * tilt).ravel()
    size = space.norms(values)[0] * grid.spacing ** (grid.dim / 2)
    return np.asarray(values / np.copysign(size, space.comm.allreduce(moment)))
