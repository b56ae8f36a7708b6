"""A linear solve that is checked: PETSc says nothing when one fails, and its residual can drift."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..parallel.ownership import Owner
from ..parallel.runtime import PETSc, warn
from .linear_system import LinearSystem
from .mixed_precision import solve_mixed

EPSILON = float(np.finfo(float).eps)
ROUNDING = 8 * EPSILON
"""The residual that rounding leaves, over the sizes of x and of the matrix's entries."""
MOST_REFINEMENTS = 4
"""Further solves for what the true residual has left. Each must at least halve it."""
REFINEMENT_MARGIN = 0.1
"""A refinement aims this far below the tolerance, so that one is usually enough."""
SAFE_SIZES = (1e-60, 1e60)
"""A right-hand side beyond these is scaled, or the squares within the Krylov method would vanish or overflow."""
LEAST_EXPONENT = -1000
"""The exponent of the smallest power of 2 to scale by, whose reciprocal must exist."""


class Outcome(NamedTuple):
    """How a solve has ended."""

    iterations: int
    residual: float
    """The true relative residual."""
    failure: str | None
    where: str = ""
    """A message's words for the component with the largest residual, in a system that has failed."""


def reason_of(solver: Any) -> str:
    """The name of a PETSc or SLEPc solver's converged reason."""
    code = solver.getConvergedReason()
    names = vars(solver.ConvergedReason)
    return next((name for name, value in names.items() if name.isupper() and value == code), str(code))


def find_residual(mat: PETSc.Mat, x: PETSc.Vec, b: PETSc.Vec, residual: PETSc.Vec) -> float:
    """Write b - A x into `residual`, and return its norm. Collective."""
    mat.mult(x, residual)
    residual.aypx(-1, b)
    return float(residual.norm())


def rounding_level(system: LinearSystem, x: PETSc.Vec) -> float:
    """The residual that comes of rounding x and its product with the matrix. Collective."""
    return float(ROUNDING * system.largest_entry() * x.norm())


def judge(system: LinearSystem, residual: float, size: float, target: float, x: PETSc.Vec) -> str | None:
    """The fault in a residual's norm, or None. One at the rounding's level passes, with a warning. Collective."""
    if residual <= target:
        return None
    if residual <= rounding_level(system, x) and target >= EPSILON * size:
        message = f"rounding limits the residual to {residual / size:.1e} on this grid, above the tolerance"
        warn(system.layout.space.comm, f"{message} {target / size:.1e}")
        return None
    return f"the true residual is {residual / size:.1e}, above the tolerance {target / size:.1e}"


def solve_linear(
    system: LinearSystem, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, guess: PETSc.Vec | None = None
) -> Outcome:
    """Solve into x until ‖b - A x‖ meets the KSP's tolerance. It may scale b. Collective."""
    largest = b.norm(PETSc.NormType.INFINITY)
    if largest == 0:
        x.set(0)
        return Outcome(0, 0.0, None)
    if not math.isfinite(largest):
        return Outcome(0, math.inf, "the data is too large for double precision")
    if SAFE_SIZES[0] < largest < SAFE_SIZES[1]:
        outcome = _solve_and_refine(system, ksp, b, x, guess)
    else:
        unit = 2.0 ** max(math.frexp(largest)[1] - 1, LEAST_EXPONENT)
        b.scale(1 / unit)
        outcome = _solve_and_refine(system, ksp, b, x, None)
        x.scale(unit)
    if not outcome.failure and not math.isfinite(x.norm(PETSc.NormType.INFINITY)):
        return outcome._replace(failure="the solution overflows")
    return outcome


def _solve_once(system: LinearSystem, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, guess: PETSc.Vec | None) -> None:
    """Rows very close to the boundary can swamp ‖b‖. Taking out the guess tames them."""
    if guess is not None:
        with Owner() as scratch:
            remainder = scratch.own(b.duplicate())
            if find_residual(system.mat, guess, b, remainder) < b.norm():
                solve_mixed(system, ksp, remainder, x)
                x.axpy(1, guess)
                return
    solve_mixed(system, ksp, b, x)


def _solve_and_refine(
    system: LinearSystem, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, guess: PETSc.Vec | None
) -> Outcome:
    rtol, atol, *_ = ksp.getTolerances()
    size = b.norm()
    target = max(rtol * size, atol)
    _solve_once(system, ksp, b, x, guess)
    with Owner() as scratch:
        remainder = scratch.own(b.duplicate())
        iterations = ksp.getIterationNumber()
        residual = find_residual(system.mat, x, b, remainder)

        previous = math.inf
        for _ in range(MOST_REFINEMENTS):
            hopeless = ksp.getConvergedReason() < 0 or ksp.getType() == "preonly" or not residual < previous / 2
            if residual <= target or hopeless:
                break
            step = scratch.own(x.duplicate())
            ksp.setTolerances(rtol=REFINEMENT_MARGIN * target / residual)
            ksp.solve(remainder, step)
            ksp.setTolerances(rtol=rtol)
            x.axpy(1, step)
            iterations += ksp.getIterationNumber()
            previous = residual
            residual = find_residual(system.mat, x, b, remainder)
        where = "" if residual <= target else system.layout.blame(remainder.array_r)

    if ksp.getConvergedReason() < 0 and not residual <= target:
        failure: str | None = f"{reason_of(ksp)} after {iterations} iterations, at residual {residual / size:.1e}"
    elif residual > target and rounding_level(system, x) > size:
        failure = "the problem is singular, or so nearly that double precision leaves no digit of its solution"
    else:
        failure = judge(system, residual, size, target, x)
    return Outcome(iterations, residual / size, failure, where)
