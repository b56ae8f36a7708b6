"""A steady equation, F(y) = 0: one checked Krylov solve if it is linear, and Newton's method if it is not."""

from __future__ import annotations

from typing import NamedTuple

from ..arrays import Array
from ..equation.discrete import DiscreteEquation
from ..parallel.ownership import Owner
from .krylov import Outcome, solve_linear
from .linear_system import LinearSystem
from .newton import Newton
from .statistics import SolverStatistics

NOISE = 10
"""Values within this many tolerances of zero may have the wrong sign through the solver's error alone."""


class SteadySolution(NamedTuple):
    """The end of a steady solve, good or not."""

    values: list[Array]
    """Each component at the unknowns. After a failure, this is the last iterate."""
    statistics: SolverStatistics
    failure: str | None
    """A whole message, if the solver did not converge."""


class _LinearSolve:
    """J y = load, for a linear equation. It has the interface of `Newton`. Every method is collective."""

    name = "the solve"

    def __init__(self, system: LinearSystem, equation: DiscreteEquation, guess: Array | None) -> None:
        self._system = system
        self._equation = equation
        self._owner = Owner()
        self._b = self._owner.own(equation.layout.new_vector())
        self._take_loads()
        system.update(equation.linear_part(0.0))
        equation.forget_loads()
        self._ksp = system.new_ksp()
        self._guess = None if guess is None else self._owner.own(equation.layout.new_vector(guess))
        self.x = self._owner.own(equation.layout.new_vector())

    def _take_loads(self) -> None:
        for target, load in zip(self._equation.layout.split(self._b.array_w), self._equation.loads(0.0), strict=True):
            target[:] = load

    def solve(self) -> Outcome:
        return solve_linear(self._system, self._ksp, self._b, self.x, self._guess)

    def solve_again(self) -> Outcome:
        """Solve from the last solution, after the equation has changed a little."""
        self._take_loads()
        self._guess = self._owner.own(self.x.copy())
        return self.solve()

    def statistics(self, iterations: int, residual: float) -> SolverStatistics:
        return SolverStatistics(self._ksp, self._ksp.getType(), self._system.name, iterations, residual)

    def release(self) -> None:
        """Destroy all but the solver, which the user gets."""
        self._owner.destroy()


class SteadySolver:
    """The set-up for one steady equation, and then its solve. Both are collective."""

    def __init__(self, equation: DiscreteEquation, preconditioner: str, rtol: float) -> None:
        self._equation = equation
        self._system = LinearSystem(equation.layout, preconditioner, rtol)
        method = _LinearSolve if equation.linear else Newton
        guess = equation.first_guess()
        self.guess_sizes = [0.0] * len(equation.components)
        """The ℓ² norm of each component's first guess."""
        if guess is not None:
            self.guess_sizes = [equation.space.norms(u)[0] for u in equation.unpack(guess)]
        self._method = method(self._system, equation, guess)

    def solve(self) -> SteadySolution:
        method = self._method
        outcome = method.solve()
        iterations = outcome.iterations
        # A strong drift is made upwind wherever the solution has turned out to be rough.
        while not outcome.failure and self._equation.tighten(method.x.array_r, NOISE * self._system.rtol):
            outcome = method.solve_again()
            iterations += outcome.iterations
        values = self._equation.unpack(method.x.array_r)
        statistics = method.statistics(iterations, outcome.residual)
        method.release()
        self._system.hand_over()
        failure = None
        if outcome.failure:
            failure = f"{method.name} did not converge{outcome.where}: {outcome.failure}"
        return SteadySolution(values, statistics, failure)
