"""Newton's method on PETSc's SNES, for F(u) = A u + q u + R(u) - b = 0."""

from __future__ import annotations

import numpy as np

from ..data.selection import labelled
from ..equation.discrete import DiscreteEquation
from ..errors import InputError
from ..linear.jacobian import apply_rows
from ..parallel.runtime import PETSc, default_options, together
from .callbacks import Callbacks
from .krylov import Outcome, judge, reason_of
from .petsc_defaults import full_newton_steps
from .petsc_objects import new_solver
from .systems import System

MOST_STEPS = 100
MOST_FULL_STEPS = 25
INNER_RTOL = 1e-5
"""Each linear solve need only keep up with Newton's own convergence."""


class _Residual:
    """F and its Jacobian. They must not hold the SNES: Python cannot free a cycle through C."""

    def __init__(self, system: System, equation: DiscreteEquation) -> None:
        self.system = system
        self.equation = equation
        self.origin: PETSc.Vec | None = None
        """The iterate that a step starts from."""
        self.fenced = True
        self.held_back = False
        """Whether steps stop short of a pole of the reaction, beyond which lie other roots; and whether one has."""

    def trial(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        if self.fenced and self.origin is not None and self.equation.crosses_pole(self.origin, x):
            self.held_back = True
            f.set(np.inf)  # the line search then shortens the step
        else:
            self.residual(snes, x, f)

    def residual(self, _snes: PETSc.SNES | None, x: PETSc.Vec, f: PETSc.Vec) -> None:
        f.array_w[:] = self.equation.whole(0.0, x)

    def linearize(self, x: PETSc.Vec) -> None:
        self.system.linearize(0.0, self.equation.jacobian(0.0, x))

    def jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, _mat: PETSc.Mat, _pmat: PETSc.Mat) -> None:
        self.linearize(x)
        self.origin = x.copy(self.origin)
        self.system.choose_method(snes.getKSP())

    def size(self, x: PETSc.Vec) -> float:
        """What the residual is relative to: b, less its stiffest rows, or the terms beside A if they are larger."""
        equation = self.equation
        layout = self.equation.layout
        loads, rows = equation.at(0.0)
        others = np.zeros(layout.length)
        apply_rows(layout, rows, x.array_r, others, others)
        arrays = [others + equation.reactions(0.0, x)]
        for operator, b in zip(layout.operators, loads, strict=True):
            arrays.append(
                b
                if operator.approximation.boundary_potential is None
                else b / (1 + np.maximum(operator.approximation.boundary_potential, 0) / operator.diagonal)
            )
        return max(equation.space.norms(values)[0] for values in arrays)


class Newton:
    """`x` holds the first guess, and after `solve` the last iterate. Every method is collective."""

    def __init__(self, system: System, equation: DiscreteEquation, x: PETSc.Vec) -> None:
        self._system = system
        self._x = x
        self.steps = 0
        self._equations = _Residual(system, equation)
        space = equation.space
        starts = equation.layout.split(equation.reactions(0.0, x))
        try:
            with together(space.comm):
                for name, start in zip(equation.names, starts, strict=True):
                    space.require_finite(labelled("the reaction", name, equation.names), start)
        except InputError as error:
            raise InputError(f"{error}, for Newton's first guess; give another as the initial state") from None

        self._callbacks = Callbacks()
        self.snes = self._create_snes(MOST_STEPS)

    def _create_snes(self, most_steps: int) -> PETSc.SNES:
        system = self._system
        equations = self._equations
        snes = new_solver(system.operator, PETSc.SNES)
        snes.setFunction(self._callbacks.guard(equations.trial, residual=True), self._x.duplicate())
        snes.setJacobian(self._callbacks.guard(equations.jacobian, residual=False), system.mat, system.pmat)
        snes.setTolerances(rtol=0, stol=1e-13, max_it=most_steps)
        equations.linearize(self._x)
        system.configure(snes.getKSP(), snes, rtol=max(system.rtol, INNER_RTOL))
        return snes

    def solve(self) -> Outcome:
        start = self._x.copy()
        equations = self._equations
        outcome = self._iterate()
        equations.fenced = False
        if outcome.failure and equations.held_back:  # the only root may lie beyond, or the pole be none
            start.copy(self._x)
            outcome = self._iterate()
        stalled = outcome.failure and not self._system.options.hasName("snes_linesearch_type")
        return self._in_full_steps(start, outcome) if stalled and len(equations.equation.names) > 1 else outcome

    def _in_full_steps(self, start: PETSc.Vec, failed: Outcome) -> Outcome:
        """A stiff coupling leaves a narrow, curved valley of small residuals, along which a line search only creeps."""
        searching = self.snes
        last = self._x.copy()
        start.copy(self._x)
        with default_options(self._system.options, full_newton_steps()):
            self.snes = self._create_snes(MOST_FULL_STEPS)
        outcome = self._iterate()
        if outcome.failure:
            self.snes = searching
            outcome = failed._replace(iterations=outcome.iterations)
            last.copy(self._x)
        return outcome._replace(iterations=failed.iterations + outcome.iterations)

    def _iterate(self) -> Outcome:
        system = self._system
        snes = self.snes
        x = self._x
        ours = not any(system.options.hasName(f"snes_{name}") for name in ("rtol", "atol", "stol"))
        f = x.duplicate()
        iterations = 0
        first = size = self._equations.size(x)
        good = x.copy()
        for _ in range(4):  # the measure of the residual moves with the iterate
            if ours:
                snes.setTolerances(atol=system.rtol * size)
            with self._callbacks.running():
                snes.solve(None, x)
            iterations += snes.getLinearSolveIterations()
            self.steps += snes.getIterationNumber()
            if not np.isfinite(x.norm()):
                good.copy(x)
            with np.errstate(all="ignore"):
                self._equations.residual(None, x, f)
                first = (
                    first
                    or x.norm() * system.largest_entry * system.operator.lowest_eigenvalue / system.operator.diagonal
                )
                residual = f.norm()
                size = max(self._equations.size(x), system.rtol * first) or 1.0
            if not ours or residual <= system.rtol * size or snes.getConvergedReason() < 0:
                break
        failure = judge(system, residual, size, system.rtol * size, x) if ours else None
        if snes.getConvergedReason() < 0 and (failure or not ours):
            failure = f"{reason_of(snes)} after {self.steps} steps, at residual {residual / size:.1e}"
            failure += self._equations.equation.layout.blame(f)
            failure += "; there may be no solution, or it may need a better initial guess"
        return Outcome(iterations, residual / size, failure)
