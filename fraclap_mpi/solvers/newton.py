"""Newton's method on PETSc's SNES, for F(u) = A u + q u + R(u) - b = 0."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..operators.system import LinearSystem
from ..parallel.runtime import PETSc, together
from ..results.result import norms
from .krylov import Outcome, judge, reason_of
from .reaction import NAME, Callbacks, Reaction

INNER_RTOL = 1e-5
"""Each linear solve need only keep up with Newton's own convergence."""


class _Equations:
    """The callbacks. They must not hold the SNES: Python cannot free a cycle through C."""

    def __init__(self, system: LinearSystem, reaction: Reaction, slope: Array | None, b: Any) -> None:
        self.system, self.reaction, self.slope, self.b = system, reaction, slope, b

    def pointwise(self, x: Any) -> Array:
        matrix = self.system.matrix
        u = matrix.values(x)
        return matrix.weighted(self.reaction.rest(0.0, u) + (0 if self.slope is None else self.slope * u))

    def residual(self, _snes: Any, x: Any, f: Any) -> None:
        values = f.array_w
        self.system.matrix.multiply(x.array_r, values)
        values += self.pointwise(x) - self.b.array_r

    def linearize(self, x: Any) -> None:
        slope = self.reaction.rest_slope(0.0, self.system.matrix.values(x))
        self.system.update(0.0, slope if self.slope is None else slope + self.slope)

    def jacobian(self, snes: Any, x: Any, _mat: Any, _pmat: Any) -> None:
        self.linearize(x)
        self.system.choose_method(snes.getKSP())

    def size(self, x: Any) -> float:
        """What the residual is relative to: b, less its stiffest rows, or the reaction if that is larger."""
        matrix, b = self.system.matrix, self.b.array_r
        if matrix.potential is not None:
            b = b / (1 + np.maximum(matrix.potential, 0) / matrix.diagonal)
        return max(norms(matrix.space, values)[0] for values in (b, self.pointwise(x)))


class Newton:
    """`x` holds the first guess, and after `solve` the last iterate. Every method is collective."""

    def __init__(self, system: LinearSystem, reaction: Reaction, slope: Array | None, b: Any, x: Any) -> None:
        self._system, self._x, self.steps = system, x, 0
        self._equations = equations = _Equations(system, reaction, slope, b)
        space, start = system.matrix.space, equations.pointwise(x)
        try:
            with together(space.comm):
                space.require_finite(NAME, start)
        except InputError as error:
            raise InputError(f"{error}, for Newton's first guess; give another as the initial state") from None

        self._callbacks = Callbacks()
        self.snes = snes = system.matrix.create(PETSc.SNES)
        snes.setFunction(self._callbacks.guard(equations.residual, residual=True), b.duplicate())
        snes.setJacobian(self._callbacks.guard(equations.jacobian, residual=False), system.mat, system.pmat)
        snes.setTolerances(rtol=0, stol=1e-13, max_it=100)
        equations.linearize(x)
        system.configure(snes.getKSP(), snes, rtol=max(system.rtol, INNER_RTOL))

    def solve(self) -> Outcome:
        system, snes, x = self._system, self.snes, self._x
        ours = not any(system.options.hasName(f"snes_{name}") for name in ("rtol", "atol", "stol"))
        f, iterations = x.duplicate(), 0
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
                first = first or x.norm() * system.matrix.lowest_eigenvalue
                residual, size = f.norm(), max(self._equations.size(x), system.rtol * first) or 1.0
            if not ours or residual <= system.rtol * size or snes.getConvergedReason() < 0:
                break
        failure = judge(system, residual, size, system.rtol * size, x) if ours else None
        if snes.getConvergedReason() < 0 and (failure or not ours):
            failure = f"{reason_of(snes)} after {self.steps} steps, at residual {residual / size:.1e}"
            failure += "; there may be no solution, or it may need a better initial guess"
        return Outcome(iterations, residual / size, failure)
