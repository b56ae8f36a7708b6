"""A linear solve that is checked: PETSc says nothing when one fails, and its residual can drift."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..parallel.runtime import PETSc, warn
from .systems import System

EPSILON = float(np.finfo(float).eps)
REFINEMENTS = 4


class Outcome(NamedTuple):
    iterations: int
    residual: float
    failure: str | None


def reason_of(solver: Any) -> str:
    """The name of a PETSc or SLEPc solver's converged reason."""
    code = solver.getConvergedReason()
    names = vars(solver.ConvergedReason)
    return next((name for name, value in names.items() if name.isupper() and value == code), str(code))


def residual_of(mat: Any, x: Any, b: Any) -> Any:
    residual = b.duplicate()
    mat.mult(x, residual)
    residual.aypx(-1, b)
    return residual


def rounding_level(system: System, x: Any) -> float:
    """The residual that comes of rounding x and its product with the matrix."""
    return float(8 * EPSILON * system.largest_entry * x.norm())


def judge(system: System, residual: float, size: float, target: float, x: Any) -> str | None:
    """Why a residual norm is no good, or None. One at rounding level passes, with a warning."""
    if residual <= target:
        return None
    if residual <= rounding_level(system, x) and target >= EPSILON * size:
        message = f"rounding limits the residual to {residual / size:.1e} on this grid, above the tolerance"
        warn(system.operator.space.comm, f"{message} {target / size:.1e}")
        return None
    return f"the true residual is {residual / size:.1e}, above the tolerance {target / size:.1e}"


def solve_linear(system: System, ksp: Any, b: Any, x: Any, guess: Any = None) -> Outcome:
    """Collective. Solve into x until ‖b - A x‖ meets the KSP's tolerance. Overwrites `guess` and may scale b."""
    largest = b.norm(PETSc.NormType.INFINITY)
    if largest == 0:
        x.set(0)
        return Outcome(0, 0.0, None)
    if not math.isfinite(largest):
        return Outcome(0, math.inf, "the data is too large for double precision")
    unit = 1.0 if 1e-60 < largest < 1e60 else 2.0 ** max(math.frexp(largest)[1] - 1, -1000)
    if unit != 1:  # squares would overflow or vanish
        b.scale(1 / unit)
        guess = None
    rtol, atol, *_ = ksp.getTolerances()
    size = b.norm()
    target = max(rtol * size, atol)
    remainder = b
    if guess is not None:
        # Rows very close to the boundary can swamp ‖b‖. Taking out the guess tames them.
        remainder = residual_of(system.mat, guess, b)
        if remainder.norm() >= size:
            remainder = b
            guess = None

    ksp.solve(remainder, x)
    if guess is not None:
        x.axpy(1, guess)
    iterations = ksp.getIterationNumber()
    previous = math.inf
    for refinements in range(REFINEMENTS + 1):
        remainder = residual_of(system.mat, x, b)
        residual = remainder.norm()
        hopeless = ksp.getConvergedReason() < 0 or ksp.getType() == "preonly" or not residual < previous / 2
        if residual <= target or hopeless or refinements == REFINEMENTS:
            break
        step = x.duplicate()
        previous = residual
        ksp.setTolerances(rtol=0.1 * target / residual)
        ksp.solve(remainder, step)
        ksp.setTolerances(rtol=rtol)
        x.axpy(1, step)
        iterations += ksp.getIterationNumber()
    remainder.destroy()  # or PETSc would keep it until its next collection

    if ksp.getConvergedReason() < 0 and not residual <= target:
        failure: str | None = f"{reason_of(ksp)} after {iterations} iterations, at residual {residual / size:.1e}"
    else:
        failure = judge(system, residual, size, target, x)
    x.scale(unit)
    if not failure and not math.isfinite(x.norm(PETSc.NormType.INFINITY)):
        failure = "the solution overflows"
    return Outcome(iterations, residual / size, failure)
