"""The lowest eigenpairs of a symmetric system, on SLEPc's EPS.

Generalized Davidson needs only products with the operator and our preconditioner, and a tenth as
many of them as SLEPc's LOBPCG. It works on blocks, so as to see a multiple eigenvalue in full.
"""

from __future__ import annotations

from typing import Any

from ..errors import ConvergenceError
from ..operators.system import LinearSystem
from ..parallel.runtime import import_slepc
from .krylov import EPSILON, reason_of

BLOCK, DENSE_BELOW = 3, 100


def create_eps(system: LinearSystem, count: int) -> Any:
    """Collective."""
    matrix, slepc = system.matrix, import_slepc()
    eps = matrix.create(slepc.EPS)
    eps.setOperators(system.mat)
    eps.setProblemType(slepc.EPS.ProblemType.HEP)
    eps.setWhichEigenpairs(slepc.EPS.Which.SMALLEST_REAL)
    rounding = 20 * EPSILON * matrix.diagonal / matrix.lowest_eigenvalue
    eps.setTolerances(tol=max(system.rtol, rounding), max_it=1000 + 200 * count)
    # A problem too small for a search space is solved as a dense one.
    method = system.options.getString("eps_type", "gd" if matrix.space.size > DENSE_BELOW + 3 * count else "lapack")
    eps.setType(method)
    eps.setDimensions(nev=count)
    if method == "gd":
        eps.setGDBlockSize(min(count, BLOCK))
    if method in ("lobpcg", "gd", "jd", "rqcg"):
        st = eps.getST()
        st.setType("precond")
        st.setPreconditionerMat(system.pmat)
        st.getKSP().setPC(system.create_ksp().getPC())
    eps.setFromOptions()
    return eps


def lowest_pairs(eps: Any, count: int) -> list[int]:
    """Collective. Solve, and give the numbers of the lowest pairs, in ascending order."""
    eps.solve()
    found = sorted(range(eps.getConverged()), key=lambda i: eps.getEigenvalue(i).real)[:count]
    if len(found) < count:
        message = f"only {len(found)} of {count} eigenpairs converged: {reason_of(eps)}"
        raise ConvergenceError(f"{message} after {eps.getIterationNumber()} iterations")
    return found
