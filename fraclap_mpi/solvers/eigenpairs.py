"""The lowest eigenpairs of a system, on SLEPc's EPS.

Generalized Davidson needs only products with the operator and our preconditioner, and a tenth as
many of them as SLEPc's LOBPCG. It works on blocks, so as to see a multiple eigenvalue in full.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..equation.discrete import DiscreteEquation
from ..errors import ConvergenceError, InputError
from ..fields.space import Space
from ..geometry.region import SKEW
from ..linear.shell import Sides
from ..operators.base import Operator
from ..parallel.memory import require_room
from ..parallel.runtime import PETSc, import_slepc, warn
from .krylov import EPSILON, reason_of, residual_of
from .linear_system import LinearSystem
from .petsc_objects import new_solver, new_vector
from .polishing import polished
from .statistics import SolverStatistics

BLOCK = 3
DENSE_BELOW = 100
DENSE_AT_MOST = 5000
MOST_MODES = 500
"""Davidson's work grows like the third power of the count and more. Beyond this it takes hours."""


def _dense(size: int, count: int) -> bool:
    """Whether a problem is too small for a search space, or has too many modes for one to pay."""
    return size <= DENSE_BELOW + 3 * count or size <= min(DENSE_AT_MOST, 20 * count)


def require_feasible_count(operator: Operator, count: int) -> None:
    space = operator.space
    if count > space.size:
        raise InputError(f"count is {count}, but the grid has only {space.size} unknowns")
    if (
        count > MOST_MODES
        and operator.space.size > DENSE_AT_MOST
        and not PETSc.Options(operator.prefix).hasName("eps_type")
    ):
        raise InputError(
            f"{count:,} modes would take hours or days: the limit is {MOST_MODES}, or all of them on up to "
            f"{DENSE_AT_MOST:,} unknowns. To try all the same, name a method, such as -eps_type gd"
        )
    require_room(space.grid, space.comm, 8 * (5 * count + 32))


class Spectrum(NamedTuple):
    """The lowest eigenpairs, in ascending order."""

    eigenvalues: list[float]
    modes: list[Array]
    """The eigenfunctions at the unknowns, each with h^d Σ u² = 1."""
    errors: list[float]
    """The scheme's relative error in each eigenvalue, roughly, from the wavelength of its mode."""
    statistics: SolverStatistics
    failure: str | None
    """A whole message, if the true residual is too large."""


class EigenSolver:
    """The set-up for one eigenproblem, from any `guesses` at its modes. Construction and `solve` are collective."""

    def __init__(
        self, equation: DiscreteEquation, count: int, preconditioner: str, rtol: float, guesses: Sequence[Array]
    ) -> None:
        operator, space = equation.operator, equation.space
        if not equation.plain:
            raise InputError("eigen needs a symmetric operator, so its diffusivity and potential must be real")
        load, (row,) = equation.take()
        slope, sides = row.slope, row.sides
        if not equation.linear or load.norm(PETSc.NormType.INFINITY) > 0:
            raise InputError("an eigenproblem's reaction must be a potential times u, such as x^2*u")
        # SLEPc has absolute thresholds, so a spectrum far from 1 is rescaled. Shifting it above
        # zero keeps the relative tolerance meaningful.
        unit = operator.lowest_eigenvalue * space.extremes(sides.product)[1]
        unit = 1.0 if 1e-3 < unit < 1e3 else unit
        shift = 0.0 if slope is None else -min(space.extremes(slope)[0], 0)
        system = LinearSystem(operator, preconditioner, rtol, exact=True)
        system.update(shift / unit, None if slope is None else slope / unit, sides.divided(unit))
        eps = create_eps(system, count)
        if guesses:
            eps.setInitialSpace([equation.vector([guess]) for guess in guesses])
        self._parts = equation, system, eps, row, unit, shift, count

    def solve(self) -> Spectrum:
        equation, system, eps, row, unit, shift, count = self._parts
        eigenvalues, modes, errors, residual = [], [], [], 0.0
        for value, x in lowest_pairs(system, eps, count):
            residual = max(residual, residual_of(system.mat, x, value * x).norm() / (value * x.norm()))
            eigenvalues.append(value * unit - shift)
            errors.append(_dispersion(equation.operator, eigenvalues[-1], x, row.slope, row.sides))
            modes.append(_normalized(equation.space, equation.values(x)[0]))
        failure = None
        if not residual <= 100 * eps.getTolerances()[0]:
            failure = f"the eigenpairs did not converge: the true residual is {residual:.1e}"
        elif residual > 2 * system.rtol and not system.options.hasName("eps_tol"):
            message = f"rounding limits the residual to {residual:.1e} on this grid, above the tolerance"
            warn(equation.space.comm, f"{message} {system.rtol:.1e}")
        statistics = SolverStatistics(eps, eps.getType(), system.name, eps.getIterationNumber(), residual)
        return Spectrum(eigenvalues, modes, errors, statistics, failure)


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
