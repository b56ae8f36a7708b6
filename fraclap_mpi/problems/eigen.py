"""The lowest eigenpairs of (-Δ)^(α/2) + q, with u = 0 outside the domain, on SLEPc's EPS.

Generalized Davidson needs only products with the operator and our preconditioner, and a tenth as
many of them as SLEPc's LOBPCG. It works on blocks, so as to see a multiple eigenvalue in full.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError, InputError, require_count
from ..expressions.function import Formula
from ..fields.space import Data, Space
from ..geometry.region import SKEW
from ..operators.laplacian import FractionalLaplacian
from ..operators.system import LinearSystem
from ..parallel.memory import require_room
from ..parallel.runtime import MPI, warn
from ..results.ledger import Run
from ..results.result import Result, norms
from ..solvers.krylov import EPSILON, reason_of, residual_of
from ..solvers.reaction import Reaction

BLOCK, SPARE_VECTORS, DENSE_BELOW = 3, 16, 100
NO_SLEPC = (
    "eigenvalues need SLEPc, and slepc4py cannot be imported. Run scripts/setup, or install it beside your PETSc: "
    "`apt install python3-slepc4py`, `conda install -c conda-forge slepc4py` or `pip install slepc4py`"
)


def import_slepc() -> Any:
    try:
        from slepc4py import SLEPc
    except ImportError:
        raise InputError(NO_SLEPC) from None
    return SLEPc


def eigen(
    laplacian: FractionalLaplacian,
    count: int = 1,
    *,
    potential: Data | None = None,
    reaction: Formula | None = None,
    preconditioner: str = "auto",
    rtol: float = 1e-9,
) -> Result:
    """Collective. The `count` lowest eigenpairs of (-Δ)^(α/2) + q, to ‖A u - λ u‖ ≤ rtol |λ| ‖u‖.

    q is `potential`, or comes from a `reaction` of the form q u. The result has `eigenvalues`,
    ascending and with multiplicity, and `modes`, each with h^d Σ u² = 1.
    """
    slepc = import_slepc()
    run = Run("eigen", laplacian, reaction=reaction, potential=potential, rtol=rtol)
    matrix, space, comm = run.matrix, run.space, run.space.comm
    require_count("count", count)
    if count > space.size:
        raise InputError(f"count is {count}, but the grid has only {space.size} unknowns")
    require_room(space.lattice, comm, 8 * (5 * count + 2 * SPARE_VECTORS))

    with run.timed("Set-up"):
        terms = Reaction(space, reaction, potential, timed=False)
        offset, slope = terms.affine(0.0)
        if not terms.linear or (offset is not None and norms(space, offset)[1] > 0):
            raise InputError("an eigenproblem's reaction must be a potential times u, such as x^2*u")
        # Shifting the spectrum above zero keeps the relative tolerance meaningful.
        shift = 0.0 if slope is None else -comm.allreduce(slope.min(initial=0), op=MPI.MIN)
        system = LinearSystem(matrix, preconditioner, rtol, exact=True)
        system.update(shift, slope)
        eps = _create_eps(slepc, system, count)
    with run.timed("Solve"):
        eps.solve()

    found = sorted(range(eps.getConverged()), key=lambda i: eps.getEigenvalue(i).real)[:count]
    if len(found) < count:
        message = f"only {len(found)} of {count} eigenpairs converged: {reason_of(eps)}"
        raise ConvergenceError(f"{message} after {eps.getIterationNumber()} iterations")
    x, eigenvalues, vectors, residual = system.mat.createVecRight(), [], [], 0.0
    for i in found:
        value = eps.getEigenpair(i, x).real
        residual = max(residual, residual_of(system.mat, x, value * x).norm() / (value * x.norm()))
        eigenvalues.append(value - shift)
        vectors.append(_normalized(space, matrix.values(x)))
    converged = residual <= 100 * eps.getTolerances()[0]
    if converged and residual > 2 * rtol and not system.options.hasName("eps_tol"):
        warn(comm, f"rounding limits the residual to {residual:.1e} on this grid, above the tolerance {rtol:.1e}")
    findings = {"preconditioner": system.name, "method": eps.getType(), "iterations": eps.getIterationNumber()}
    findings |= {"residual": residual, "converged": converged}
    modes = [run.result(u, eps, eigenvalue=value, **findings) for value, u in zip(eigenvalues, vectors, strict=True)]
    result = dataclasses.replace(modes[0], report={**modes[0].report, "eigenvalues": eigenvalues}, modes=modes)
    if not converged:
        raise ConvergenceError(f"the eigenpairs did not converge: the true residual is {residual:.1e}", result)
    return result


def _create_eps(slepc: Any, system: LinearSystem, count: int) -> Any:
    matrix = system.matrix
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


def _normalized(space: Space, values: Array) -> Array:
    """Unit norm, and a sign that does not depend on the solver's random start."""
    lattice, moment = space.lattice, 0.0
    for run, points in space.chunks():
        tilt = sum(
            k * (x - a) / (b - a) for k, x, a, b in zip(SKEW, points, lattice.lower, lattice.upper, strict=False)
        )
        moment += values[run] @ np.exp(2 * tilt).ravel()
    size = norms(space, values)[0] * lattice.spacing ** (lattice.dim / 2)
    return np.asarray(values / np.copysign(size, space.comm.allreduce(moment)))
