"""Newton's method on PETSc's SNES, for a steady equation F(y) = 0.

Its steps have a line search, and stop at a fence short of the reaction's poles, beyond which lie other roots.
`Newton._attempts` lists what is tried if that fails.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..data.selection import labelled
from ..equation.discrete import DiscreteEquation
from ..errors import InputError
from ..parallel.ownership import Owner
from ..parallel.runtime import PETSc, default_options, together
from .callbacks import CallbackGuard
from .krylov import Outcome, judge, reason_of
from .linear_system import LinearSystem
from .mixed_precision import relax_products, restore_products
from .petsc_defaults import full_newton_steps
from .statistics import SolverStatistics

MOST_STEPS = 100
"""The limit on steps with a line search, which may be short for long before they converge."""
MOST_FULL_STEPS = 25
"""The limit on steps without a line search. Those either converge soon or wander."""
CREEPING = 1e-3
"""If a step takes less than this part off the residual, the line search will not get far in `MOST_STEPS`."""
INNER_RTOL = 1e-5
"""The tolerance of each linear solve, which need only keep up with Newton's own convergence."""
SMALLEST_CHANGE = 1e-13
"""A relative change of the iterate at which Newton's method has met the rounding."""
MOST_ROUNDS = 4
"""The most runs of the SNES in one attempt. The size to which the residual is relative moves with the iterate."""


class Attempt(NamedTuple):
    """One way to run Newton's method."""

    fenced: bool = True
    """Whether steps stop short of a pole of the reaction."""
    full_steps: bool = False
    """Whether to do without the line search."""
    stops_if_creeping: bool = False
    restarts: bool = True
    """Whether to start from the first guess, and not from where the last line search ended."""


class _SnesCallbacks:
    """F and its Jacobian. They must not hold the SNES: Python cannot free a cycle through C."""

    def __init__(self, system: LinearSystem, equation: DiscreteEquation) -> None:
        self._system = system
        self._equation = equation
        self._mixed_precision = False
        self.met_fence = False
        self.begin(Attempt())

    @contextmanager
    def in_mixed_precision(self) -> Iterator[None]:
        """Allow products in single precision for a while. A user who goes on with the SNES gets none."""
        self._mixed_precision = True
        try:
            yield
        finally:
            self._mixed_precision = False
            restore_products(self._system)

    def begin(self, attempt: Attempt) -> None:
        self._attempt = attempt
        self._origin: Array | None = None
        """The iterate that a step starts from."""
        self._residual = np.inf
        self.stopped_creeping = False

    def function(self, _snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        restore_products(self._system)  # the linear solve is over, and the reaction may need the memory
        if self.stopped_creeping:
            f.set(np.inf)  # the line search then fails
        elif self._is_beyond_fence(x.array_r):
            self.met_fence = True
            f.set(np.inf)  # the line search then shortens the step
        else:
            self._equation.evaluate(0.0, x.array_r, f.array_w)

    def jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, _mat: PETSc.Mat, _pmat: PETSc.Mat) -> None:
        self._origin = x.array_r.copy()
        residual = snes.getFunctionNorm()
        if self._attempt.stops_if_creeping and snes.getIterationNumber() > 0:
            self.stopped_creeping = residual > (1 - CREEPING) * self._residual
        self._residual = residual
        self._system.update(self._equation.jacobian(0.0, self._origin))
        self._system.choose_method(snes.getKSP())
        if self._mixed_precision and not snes.getUseEW():  # Eisenstat and Walker's method sets the tolerance later
            relax_products(self._system, snes.getKSP(), residual)

    def _is_beyond_fence(self, y: Array) -> bool:
        return self._attempt.fenced and self._origin is not None and self._equation.crosses_pole(self._origin, y)


class Newton:
    """The iteration for one equation. `x` holds the guess, and then the last iterate. Every method is collective."""

    name = "Newton's method"

    def __init__(self, system: LinearSystem, equation: DiscreteEquation, guess: Array | None) -> None:
        self._system = system
        self._equation = equation
        self._owner = Owner()
        self.x = self._owner.own(equation.layout.new_vector(0.0 if guess is None else guess))
        self._require_finite_reactions()
        self._callbacks = _SnesCallbacks(system, equation)
        self._guard = CallbackGuard()
        self._snes = self._new_snes(MOST_STEPS)
        self._steps = 0

    def _require_finite_reactions(self) -> None:
        equation = self._equation
        reactions = equation.layout.split(equation.reactions(0.0, self.x.array_r))
        try:
            with together(equation.space.comm):
                for name, reaction in zip(equation.names, reactions, strict=True):
                    equation.space.require_finite(labelled("the reaction", name, equation.names), reaction)
        except InputError as error:
            raise InputError(f"{error}, for Newton's first guess; give another as the initial state") from None

    def _new_snes(self, most_steps: int) -> PETSc.SNES:
        system = self._system
        snes = system.layout.new_solver(PETSc.SNES)
        snes.setFunction(self._guard.function(self._callbacks.function), self._owner.own(self.x.duplicate()))
        snes.setJacobian(self._guard.procedure(self._callbacks.jacobian), system.mat, system.pmat)
        snes.setTolerances(rtol=0, stol=SMALLEST_CHANGE, max_it=most_steps)
        system.update(self._equation.jacobian(0.0, self.x.array_r))
        system.configure(snes.getKSP(), snes, rtol=max(system.rtol, INNER_RTOL))
        return snes

    def solve(self) -> Outcome:
        start = self.x.array_r.copy()
        iterations = 0
        for attempt in self._attempts():
            self._callbacks.begin(attempt)
            if attempt.full_steps:
                outcome = self._iterate_in_full_steps(start)
            else:
                if attempt.restarts:
                    self.x.array_w[:] = start
                outcome = self._iterate()
                last_search = outcome
            iterations += outcome.iterations
            if not outcome.failure:
                return outcome._replace(iterations=iterations)
        return last_search._replace(iterations=iterations)

    def solve_again(self) -> Outcome:
        """Solve from the last solution, after the equation has changed a little."""
        return self.solve()

    def _attempts(self) -> Iterator[Attempt]:
        """The ways to try, each after those before it have failed."""
        callbacks = self._callbacks
        # A line search only creeps along the narrow valley of a stiff coupling, which full steps cut across.
        may_take_full_steps = len(self._equation.names) > 1 and not self._system.options.hasName("snes_linesearch_type")
        yield Attempt(stops_if_creeping=may_take_full_steps)
        crept = callbacks.stopped_creeping
        if crept:
            yield Attempt(full_steps=True)
            yield Attempt(restarts=False)
        if callbacks.met_fence:  # the only root may lie beyond it, or the pole be none
            yield Attempt(fenced=False)
        if may_take_full_steps and (callbacks.met_fence or not crept):
            yield Attempt(fenced=False, full_steps=True)

    def _iterate_in_full_steps(self, start: Array) -> Outcome:
        """Iterate from `start` on a SNES without a line search. If that fails, all is put back as it was."""
        searching = self._snes
        last = self.x.array_r.copy()
        self.x.array_w[:] = start
        with default_options(self._system.options, full_newton_steps()):
            self._snes = self._new_snes(MOST_FULL_STEPS)
        outcome = self._iterate()
        if not outcome.failure:
            self._owner.own(searching)
            return outcome
        self._owner.own(self._snes)
        self._snes = searching
        self.x.array_w[:] = last
        return outcome

    def _iterate(self) -> Outcome:
        """Run the SNES until the true residual is small beside the equation's terms, or it fails."""
        system = self._system
        snes = self._snes
        x = self.x
        our_tolerance = not any(system.options.hasName(f"snes_{name}") for name in ("rtol", "atol", "stol"))
        start = x.array_r.copy()
        f = np.empty(len(start))
        iterations = 0
        size = self._size_of_terms()
        first_size = size
        for _ in range(MOST_ROUNDS):
            if our_tolerance:
                snes.setTolerances(atol=system.rtol * size)
            with self._guard.running(), self._callbacks.in_mixed_precision():
                snes.solve(None, x)
            iterations += snes.getLinearSolveIterations()
            self._steps += snes.getIterationNumber()
            if not np.isfinite(x.norm()):
                x.array_w[:] = start
            with np.errstate(all="ignore"):
                self._equation.evaluate(0.0, x.array_r, f)
                residual = system.layout.norm(f)
                first_size = first_size or self._size_of_diffusion()
                size = max(self._size_of_terms(), system.rtol * first_size) or 1.0
            if not our_tolerance or residual <= system.rtol * size or snes.getConvergedReason() < 0:
                break

        failure = judge(system, residual, size, system.rtol * size, x) if our_tolerance else None
        if snes.getConvergedReason() < 0 and (failure or not our_tolerance):
            failure = f"{reason_of(snes)} after {self._steps} steps, at residual {residual / size:.1e}"
            failure += system.layout.blame(f)
            failure += "; there may be no solution, or it may need a better initial guess or more points"
        return Outcome(iterations, residual / size, failure)

    def _size_of_terms(self) -> float:
        """The norm of the load, less its stiffest rows, or that of the terms beside A if it is larger."""
        equation = self._equation
        y = self.x.array_r
        beside = np.zeros(len(y))
        equation.linear_part(0.0).complete(y, beside, beside)
        arrays = [beside + equation.reactions(0.0, y)]
        for operator, load in zip(equation.layout.operators, equation.loads(0.0), strict=True):
            arrays.append(load / operator.approximation.boundary_stiffness())
        return max(equation.space.norms(values)[0] for values in arrays)

    def _size_of_diffusion(self) -> float:
        """The least norm of D A y, which stands in where all the other terms vanish."""
        operator = self._equation.operator
        return float(self.x.norm() * self._system.largest_entry() * operator.lowest_eigenvalue / operator.diagonal)

    def statistics(self, iterations: int, residual: float) -> SolverStatistics:
        method = self._snes.getKSP().getType()
        return SolverStatistics(self._snes, method, self._system.name, iterations, residual, self._steps)

    def release(self) -> None:
        """Destroy all but the solver, which the user gets."""
        self._owner.destroy()
