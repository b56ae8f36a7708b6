"""The lowest eigenpairs of a linear equation's Jacobian, on SLEPc's EPS.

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
from ..linear.jacobian import Jacobian, Row
from ..operators.base import Operator
from ..parallel.memory import require_room
from ..parallel.ownership import Owner
from ..parallel.runtime import PETSc, import_slepc, warn
from .krylov import EPSILON, reason_of
from .linear_system import LinearSystem
from .polishing import polished
from .statistics import SolverStatistics

BLOCK = 3
"""Davidson's block, which holds a triple eigenvalue such as a ball's."""
DENSE_BELOW = 100
"""Unknowns, beyond three for each mode. A smaller problem has no room for a search space."""
DENSE_AT_MOST = 5000
DENSE_UNKNOWNS_PER_MODE = 20
"""Up to the last size, a dense solver is faster where there are no more unknowns for each mode than this."""
MOST_MODES = 500
"""Davidson's work grows like the third power of the count and more. Beyond this it takes hours."""
VECTORS_PER_MODE = 5
SPARE_VECTORS = 32
"""The vectors that the search space, its products and the modes take: so many a mode, and so many more."""
ITERATIONS_PER_MODE = 200
SPARE_ITERATIONS = 1000
"""The limit on Davidson's iterations: so many a mode, and so many more. It is far above the usual number."""
KEPT_AT_RESTART = 24
"""Vectors beyond the modes, where the matrix is not symmetric. Close eigenvalues stall it in SLEPc's usual space."""
ROUNDING = 20 * EPSILON
"""The least relative residual that can be reached, over the condition number."""
RESIDUAL_SLACK = 100
"""A true residual of more than this many tolerances is a failure."""
ORDINARY_EIGENVALUES = (1e-3, 1e3)
"""SLEPc has absolute thresholds, so a spectrum that starts outside this range is scaled."""
PRECONDITIONED_METHODS = ("lobpcg", "gd", "jd", "rqcg")


def require_feasible_count(operator: Operator, count: int) -> None:
    """Refuse more modes than the grid has, or than time and memory allow. Collective."""
    space = operator.space
    if count > space.size:
        raise InputError(f"count is {count}, but the grid has only {space.size} unknowns")
    if count > MOST_MODES and space.size > DENSE_AT_MOST and not PETSc.Options(operator.prefix).hasName("eps_type"):
        raise InputError(
            f"{count:,} modes would take hours or days: the limit is {MOST_MODES}, or all of them on up to "
            f"{DENSE_AT_MOST:,} unknowns. To try all the same, name a method, such as -eps_type gd"
        )
    require_room(space.grid, space.comm, 8 * (VECTORS_PER_MODE * count + SPARE_VECTORS))


class Spectrum(NamedTuple):
    """The lowest eigenpairs, in ascending order."""

    eigenvalues: list[float]
    modes: list[Array]
    """The eigenfunctions at the unknowns, each with h^d Σ u² = 1."""
    statistics: SolverStatistics
    failure: str | None
    """A whole message, if the true residual is too large."""


class EigenSolver:
    """The set-up for one eigenproblem, from any `guesses` at its modes, and then its solve. Both are collective.

    SLEPc sees (J + shift) / unit. The shift lifts the spectrum above zero, which keeps a relative tolerance meaningful.
    """

    def __init__(
        self, equation: DiscreteEquation, count: int, preconditioner: str, rtol: float, guesses: Sequence[Array]
    ) -> None:
        self._equation = equation
        self._count = count
        row = _only_row(equation)
        self._row = row
        space = equation.space
        lowest = equation.operator.lowest_eigenvalue * space.extremes(row.sides.product)[1]
        self._unit = 1.0 if ORDINARY_EIGENVALUES[0] < lowest < ORDINARY_EIGENVALUES[1] else lowest
        self._shift = 0.0 if row.slope is None else -min(space.extremes(row.slope)[0], 0)
        scaled = Row(None if row.slope is None else row.slope / self._unit, row.sides.divided(self._unit))
        self._system = LinearSystem(equation.layout, preconditioner, rtol, exact=True)
        self._system.update(Jacobian(equation.layout, [scaled]), self._shift / self._unit)
        self._eps = self._new_eps()
        if guesses:
            with Owner() as scratch:
                vectors = [scratch.own(equation.layout.new_vector(equation.pack([guess]))) for guess in guesses]
                self._eps.setInitialSpace(vectors)

    def _new_eps(self) -> Any:
        system = self._system
        operator = self._equation.operator
        count = self._count
        slepc = import_slepc()
        eps = system.layout.new_solver(slepc.EPS)
        eps.setOperators(system.mat)
        eps.setProblemType(slepc.EPS.ProblemType.HEP if operator.symmetric else slepc.EPS.ProblemType.NHEP)
        eps.setWhichEigenpairs(slepc.EPS.Which.SMALLEST_REAL)
        rounding = ROUNDING * operator.diagonal / operator.lowest_eigenvalue
        eps.setTolerances(tol=max(system.rtol, rounding), max_it=SPARE_ITERATIONS + ITERATIONS_PER_MODE * count)
        method = system.options.getString("eps_type", "lapack" if _is_dense(operator.space.size, count) else "gd")
        eps.setType(method)
        eps.setDimensions(nev=count)
        if method == "gd":
            eps.setGDBlockSize(min(count, BLOCK))
            if not operator.symmetric:
                kept = min(KEPT_AT_RESTART + count, operator.space.size // 4)
                eps.setDimensions(nev=count, ncv=2 * kept + count)
                eps.setGDRestart(kept, 0)
        if method in PRECONDITIONED_METHODS:
            transform = eps.getST()
            transform.setType("precond")
            transform.setPreconditionerMat(system.pmat)
            with Owner() as scratch:
                transform.getKSP().setPC(scratch.own(system.new_ksp()).getPC())
        eps.setFromOptions()
        return eps

    def solve(self) -> Spectrum:
        equation = self._equation
        eps = self._eps
        eigenvalues = []
        modes = []
        residual = 0.0
        for value, y in self._lowest_pairs():
            residual = max(residual, self._residual(value, y))
            eigenvalues.append(value * self._unit - self._shift)
            modes.append(_normalized(equation.space, equation.unpack(y)[0]))

        rtol = self._system.rtol
        failure = None
        if not residual <= RESIDUAL_SLACK * eps.getTolerances()[0]:
            failure = f"the eigenpairs did not converge: the true residual is {residual:.1e}"
        elif residual > 2 * rtol and not self._system.options.hasName("eps_tol"):
            message = f"rounding limits the residual to {residual:.1e} on this grid, above the tolerance {rtol:.1e}"
            warn(equation.space.comm, message)
        statistics = SolverStatistics(eps, eps.getType(), self._system.name, eps.getIterationNumber(), residual)
        return Spectrum(eigenvalues, modes, statistics, failure)

    def _lowest_pairs(self) -> Iterator[tuple[float, Array]]:
        """Solve, and give the lowest pairs of the matrix that SLEPc sees, in ascending order."""
        eps = self._eps
        eps.solve()
        found = sorted(range(eps.getConverged()), key=lambda number: eps.getEigenvalue(number).real)[: self._count]
        if len(found) < self._count:
            message = f"only {len(found)} of {self._count} eigenpairs converged: {reason_of(eps)}"
            hint = "try a larger -eps_ncv"
            if self._row.slope is not None:
                hint = "if the potential has a very high wall, lower it or leave it out of the domain"
            raise ConvergenceError(f"{message} after {eps.getIterationNumber()} iterations; {hint}")
        pairs = map(self._real_pair, found)
        if self._equation.operator.symmetric:
            return pairs
        return polished(self._system, (vector for _, vector in pairs), self._count, eps.getTolerances()[0])

    def _real_pair(self, number: int) -> tuple[float, Array]:
        """One of SLEPc's pairs. Of two conjugate ones, the first gives its real part and the second its imaginary."""
        with Owner() as scratch:
            real, imaginary = map(scratch.own, self._system.mat.createVecs())
            value = complex(self._eps.getEigenpair(number, real, imaginary))
            vector = (imaginary if value.imag < 0 else real).array_r.copy()
        return value.real, vector

    def _residual(self, value: float, y: Array) -> float:
        system = self._system
        image = np.empty(len(y))
        system.jacobian.apply(y, image)
        return system.layout.norm(image + (system.shift - value) * y) / (value * system.layout.norm(y))


def _only_row(equation: DiscreteEquation) -> Row:
    """The Jacobian's row, once the equation is known to be a real eigenproblem. Collective."""
    if not equation.layout.real:
        raise InputError("eigen needs a symmetric operator, so its diffusivity and potential must be real")
    (load,) = equation.loads(0.0)
    if not equation.linear or equation.space.norms(load)[1] > 0:
        raise InputError("an eigenproblem's reaction must be a potential times u, such as x^2*u")
    (row,) = equation.linear_part(0.0).rows
    equation.forget_loads()
    return row


def _is_dense(size: int, count: int) -> bool:
    """Whether a problem is too small for a search space, or has too many modes for one to pay."""
    return size <= DENSE_BELOW + 3 * count or size <= min(DENSE_AT_MOST, DENSE_UNKNOWNS_PER_MODE * count)


def _normalized(space: Space, values: Array) -> Array:
    """A mode with unit norm, and a sign that does not depend on the solver's random start. Collective."""
    grid = space.grid
    moment = 0.0
    for run, points in space.chunks():
        tilt = sum(k * (x - a) / (b - a) for k, x, a, b in zip(SKEW, points, grid.lower, grid.upper, strict=False))
        moment += values[run] @ np.exp(2 * tilt).ravel()
    size = space.norms(values)[0] * grid.spacing ** (grid.dim / 2)
    return np.asarray(values / np.copysign(size, space.comm.allreduce(moment)))
