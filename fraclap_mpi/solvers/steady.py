"""A steady equation, F(u) = 0: one checked Krylov solve if it is linear, and Newton's method if it is not."""

from __future__ import annotations

from typing import NamedTuple

from ..arrays import Array
from ..equation.discrete import DiscreteEquation
from .krylov import residual_of, solve_linear
from .newton import Newton
from .statistics import SolverStatistics
from .systems import create_system


class SteadySolution(NamedTuple):
    values: list[Array]
    """Each component at the unknowns. After a failure, this is the last iterate."""
    statistics: SolverStatistics
    failure: str | None
    """A whole message, if the solver did not converge."""


class SteadySolver:
    """The set-up for one steady equation. Construction and `solve` are collective."""

    def __init__(self, equation: DiscreteEquation, preconditioner: str, rtol: float) -> None:
        self._equation = equation
        self._system = create_system(equation, preconditioner, rtol)
        self._start = equation.first_guess()
        self._x = equation.layout.vector() if equation.linear or self._start is None else self._start
        self._newton = None
        if equation.linear:
            self._b, rows = equation.take()
            self._system.linearize(0.0, rows)
            self._ksp = self._system.create_ksp()
        else:
            self._newton = Newton(self._system, equation, self._x)
            self._ksp = self._newton.snes.getKSP()

    def solve(self) -> SteadySolution:
        equation, system, newton, ksp, x = self._equation, self._system, self._newton, self._ksp, self._x
        outcome = newton.solve() if newton else solve_linear(system, ksp, self._b, x, self._start)
        iterations = outcome.iterations
        # A strong drift is made upwind wherever the solution has turned out to be rough.
        while not outcome.failure and equation.tighten(x, 10 * system.rtol):
            if not newton:
                self._b = equation.take()[0]
            outcome = newton.solve() if newton else solve_linear(system, ksp, self._b, x, x.copy())
            iterations += outcome.iterations
        system.hand_over()
        failure = None
        if outcome.failure:
            what = "Newton's method" if newton else "the solve"
            where = "" if newton or equation.plain else equation.layout.blame(residual_of(system.mat, x, self._b))
            failure = f"{what} did not converge{where}: {outcome.failure}"
        solver = newton.snes if newton else ksp
        steps = newton.steps if newton else None
        statistics = SolverStatistics(solver, ksp.getType(), system.name, iterations, outcome.residual, steps)
        return SteadySolution(equation.values(x), statistics, failure)
