"""The lowest eigenpairs of a system, on SLEPc's EPS.

Generalized Davidson needs only products with the operator and our preconditioner, and a tenth as
many of them as SLEPc's LOBPCG. It works on blocks, so as to see a multiple eigenvalue in full.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import ConvergenceError, InputError
from ..operators.base import Operator
from ..parallel.runtime import PETSc, import_slepc
from .krylov import EPSILON, reason_of
from .linear_system import LinearSystem
from .petsc_objects import new_solver, new_vector
from .polishing import polished

BLOCK = 3
DENSE_BELOW = 100
DENSE_AT_MOST = 5000
MOST_MODES = 500
"""Davidson's work grows like the third power of the count and more. Beyond this it takes hours."""


def _dense(size: int, count: int) -> bool:
    """Whether a problem is too small for a search space, or has too many modes for one to pay."""
    return size <= DENSE_BELOW + 3 * count or size <= min(DENSE_AT_MOST, 20 * count)


def require_feasible_count(operator: Operator, count: int) -> None:
    if (
        count > MOST_MODES
        and operator.space.size > DENSE_AT_MOST
        and not PETSc.Options(operator.prefix).hasName("eps_type")
    ):
        raise InputError(
            f"{count:,} modes would take hours or days: the limit is {MOST_MODES}, or all of them on up to "
            f"{DENSE_AT_MOST:,} unknowns. To try all the same, name a method, such as -eps_type gd"
        )


def create_eps(system: LinearSystem, count: int) -> Any:
    """Collective."""
    operator = system.operator
    slepc = import_slepc()
    eps = new_solver(operator, slepc.EPS)
    eps.setOperators(system.mat)
    eps.setProblemType(slepc.EPS.ProblemType.HEP if operator.symmetric else slepc.EPS.ProblemType.NHEP)
    eps.setWhichEigenpairs(slepc.EPS.Which.SMALLEST_REAL)
    rounding = 20 * EPSILON * operator.diagonal / operator.lowest_eigenvalue
    eps.setTolerances(tol=max(system.rtol, rounding), max_it=1000 + 200 * count)
    method = system.options.getString("eps_type", "lapack" if _dense(operator.space.size, count) else "gd")
    eps.setType(method)
    eps.setDimensions(nev=count)
    if method == "gd":
        eps.setGDBlockSize(min(count, BLOCK))
        if not operator.symmetric:  # close eigenvalues stall it in the usual search space
            kept = min(24 + count, operator.space.size // 4)
            eps.setDimensions(nev=count, ncv=2 * kept + count)
            eps.setGDRestart(kept, 0)
    if method in ("lobpcg", "gd", "jd", "rqcg"):
        st = eps.getST()
        st.setType("precond")
        st.setPreconditionerMat(system.pmat)
        st.getKSP().setPC(system.create_ksp().getPC())
    eps.setFromOptions()
    return eps


def lowest_pairs(system: LinearSystem, eps: Any, count: int) -> Iterator[tuple[float, PETSc.Vec]]:
    """Collective. Solve, and give the lowest pairs in ascending order. Each vector may overwrite the last."""
    eps.solve()
    found = sorted(range(eps.getConverged()), key=lambda i: eps.getEigenvalue(i).real)[:count]
    if len(found) < count:
        message = f"only {len(found)} of {count} eigenpairs converged: {reason_of(eps)}"
        hint = "try a larger -eps_ncv"
        if system.shell.potential is not None:
            hint = "if the potential has a very high wall, lower it or leave it out of the domain"
        raise ConvergenceError(f"{message} after {eps.getIterationNumber()} iterations; {hint}")
    real, imaginary = system.mat.createVecs()
    if system.operator.symmetric:
        return ((eps.getEigenpair(i, real).real, real) for i in found)
    parts = (imaginary if eps.getEigenpair(i, real, imaginary).imag < 0 else real for i in found)
    pairs = polished(system, (np.array(part.array_r) for part in parts), count, eps.getTolerances()[0])
    return ((value, new_vector(system.operator, vector)) for value, vector in pairs)
