"""(-Δ)^(α/2) u + q u + R(x, u) = f in the domain, u = g outside; and the operator applied alone."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import ConvergenceError
from ..expressions.function import Formula
from ..fields.space import Data
from ..operators.laplacian import FractionalLaplacian
from ..operators.system import LinearSystem
from ..parallel.runtime import PETSc
from ..results.ledger import Run
from ..results.result import Result
from ..solvers.krylov import solve_linear
from ..solvers.newton import Newton
from ..solvers.reaction import Reaction
from .estimate import add_estimate, require_coarser_grids


def solve(
    laplacian: FractionalLaplacian,
    rhs: Data = 1.0,
    *,
    exterior: Formula | None = None,
    reaction: Formula | None = None,
    potential: Data | None = None,
    initial: Data | None = None,
    preconditioner: str = "auto",
    rtol: float = 1e-9,
    estimate_error: bool = False,
) -> Result:
    """Collective. Solve (-Δ)^(α/2) u + q u + R(x, u) = f, to ‖b - A u‖ ≤ rtol ‖b‖.

    Args:
        rhs: f: a number, an expression, a function of the coordinates, an array or a result.
        exterior: g, on the whole complement of the domain; zero by default.
        reaction: R. Unless it is an expression that is linear in u, Newton's method is used.
        potential: q. If it may make the problem indefinite, MINRES takes over from CG.
        initial: Newton's first guess.
        preconditioner: "auto", "tau", "multilevel", "poisson", "multigrid" or "none".
        estimate_error: also solve on two coarser grids, and report `error_estimate`.

    Raises:
        InputError: the problem is not well stated.
        ConvergenceError: the tolerance was not met.
    """
    run = Run("solve", laplacian, rhs=rhs, exterior=exterior, reaction=reaction, potential=potential, rtol=rtol)
    matrix, space = run.matrix, run.space
    if estimate_error:
        require_coarser_grids(laplacian)
    with run.timed("Set-up"):
        system = LinearSystem(matrix, preconditioner, rtol)
        terms = Reaction(space, reaction, potential, timed=False)
        source, guess = space.sample(rhs, "the right-hand side"), None
        offset, slope = terms.affine(0.0)
        if offset is not None:
            source -= offset
        run.set_exterior(exterior)
        if run.exterior:
            from_outside, guess = run.exterior.source(0.0)
            source += from_outside
        if initial is not None and not terms.linear:
            guess = space.sample(initial, "the initial guess")
        b, findings = matrix.vector(source), {}
        del source
        x = b.duplicate() if terms.linear or guess is None else matrix.vector(guess)
        if terms.linear:
            system.update(0.0, slope)
            solver = ksp = system.create_ksp()
        else:
            newton = Newton(system, terms, slope, b, x)
            solver, ksp = newton.snes, newton.snes.getKSP()

    with run.timed("Solve"):
        if terms.linear:
            outcome = solve_linear(system, ksp, b, x, None if guess is None else matrix.vector(guess))
        else:
            outcome = newton.solve()
            findings["newton_iterations"] = newton.steps
    system.hand_over()
    result = run.result(
        matrix.values(x),
        solver,
        preconditioner=system.name,
        method=ksp.getType(),
        converged=not outcome.failure,
        iterations=outcome.iterations,
        residual=outcome.residual,
        **findings,
    )
    if outcome.failure:
        what = "the solve" if terms.linear else "Newton's method"
        raise ConvergenceError(f"{what} did not converge: {outcome.failure}", result)

    if estimate_error:
        options: dict[str, Any] = {"exterior": exterior, "reaction": reaction, "rtol": rtol}
        add_estimate(
            result,
            laplacian,
            lambda coarse, thin: solve(coarse, thin(rhs), potential=thin(potential), initial=thin(result), **options),
        )
    return result


def apply(laplacian: FractionalLaplacian, field: Data, *, exterior: Formula | None = None) -> Result:
    """Collective. (-Δ)^(α/2) u at the grid points of the domain; zero at the others.

    u is `field` inside the domain and `exterior`, by default zero, outside. Give one formula as
    both for the fractional Laplacian of a function on the whole space.
    """
    run = Run("apply", laplacian, field=field, exterior=exterior)
    matrix = run.matrix
    with run.timed("Set-up"):
        x = matrix.vector(run.space.sample(field, "the field"))
        run.set_exterior(exterior)
    with run.timed("Solve"), np.errstate(all="ignore"):
        y = x.duplicate()
        matrix.multiply(x.array_r, y.array_w)
        if run.exterior:
            y.axpy(-1, matrix.vector(run.exterior.source(0.0)[0]))
    if not np.isfinite(y.norm(PETSc.NormType.NORM_1)):
        raise ConvergenceError("the result is not finite: the field is too large for double precision")
    run.exterior = None
    return run.result(matrix.values(y))
