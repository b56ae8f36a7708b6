"""F(t, y, ẏ), the whole equation with everything on one side, and its Jacobian, as callbacks for PETSc's TS."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..equation.discrete import DiscreteEquation
from ..operators.matrix import add_product
from ..operators.system import LinearSystem
from ..parallel.runtime import PETSc
from .recycling import Recycler

PROJECTIONS = 4
"""Where the basis knows the Jacobian only roughly, its guess is improved up to this often."""
NEAR = 300
"""From within this factor of the tolerance, one improvement is as good as several."""


class Dynamics:
    """The callbacks. They must not hold the TS: Python cannot free a cycle through C.

    `basis` is the number of vectors that `first_guess` may keep.
    """

    def __init__(self, system: LinearSystem, equation: DiscreteEquation, basis: int) -> None:
        self._system, self._equation = system, equation
        self._recycler = Recycler(equation.matrix, equation.at(0.0).sides.right, basis)
        if self._recycler.memo:
            system.operator.product = self._recycler.memo.multiply
        self._reacted: tuple[float, int, Array] | None = None
        self._residual: PETSc.Vec = system.mat.createVecLeft() if basis else None
        self.shift = math.nan
        """That of the step at hand, for `first_guess`."""
        self.share: float | None = None
        """The part of rtol ‖u‖ that this step may leave as its error. None leaves the tolerances alone."""
        self._built_for = self._diffusivity = math.nan
        self.outgrown = False
        """Whether a step has met growth that is too fast for it."""
        self.target: PETSc.Vec | None = None
        """While this is a vector, every stage is steered to it instead of following the equation."""

    def residual(self, _ts: PETSc.TS, time: float, x: PETSc.Vec, rate: PETSc.Vec, f: PETSc.Vec) -> None:
        equation = self._equation
        if self.target is not None:
            self._system.mat.mult(x - self.target, f)
            return
        load, slope, sides, _ = equation.at(time)
        values = np.multiply(self._recycler.product(x.array_r), sides.left, out=f.array_w)
        values += rate.array_r
        values -= load
        if slope is not None:
            add_product(values, slope, x.array_r)
        if not equation.linear:
            values += self._reaction(time, x)

    def _reaction(self, time: float, x: PETSc.Vec) -> Array:
        """Crank-Nicolson asks for the one that the last step ended with."""
        equation, state = self._equation, self._recycler.state
        if self._reacted is None or self._reacted[:2] != (time, state):
            self._reacted = time, state, equation.weighted(equation.reaction(time, equation.values(x)))
        return self._reacted[2]

    def first_guess(self, snes: PETSc.SNES, x: PETSc.Vec) -> None:
        """Start a step of a one-step method from the recent ones, and fit its tolerance to the step."""
        if self.target is not None:
            return
        recycler, operator, rtol = self._recycler, self._system.operator, self._system.rtol
        size = self.shift * x.norm()
        recycler.product(x.array_r)
        recycler.begin_step(operator.sides.left, operator.potential)
        if self._diffusivity:
            recycler.audit(rtol * (self.share or 1) * size / (30 * self._diffusivity))

        # A constant Jacobian is known exactly in the basis, so one projection is the best, from anywhere.
        constant = operator.potential is None and np.ndim(operator.sides.left) == 0
        unaided, norm = (self._evaluate(snes, x),) * 2 if constant else self._extrapolate(snes, x)
        tolerance = rtol * max(unaided, (self.share or 0) * size)
        for _ in range(PROJECTIONS):
            if norm <= tolerance or not recycler.improve(x.array, self._residual.array_r, self.shift):
                break
            if constant or norm < NEAR * tolerance:
                break
            norm, before = self._evaluate(snes, x), norm
            if not norm < unaided:
                recycler.retreat(x.array)
            if not norm < before / 5:
                break
        if self.share is not None and math.isfinite(tolerance):
            snes.setTolerances(atol=tolerance)
            snes.getKSP().setTolerances(atol=tolerance if self._equation.linear else tolerance / 2)

    def _extrapolate(self, snes: PETSc.SNES, x: PETSc.Vec) -> tuple[float, float]:
        """Move x if that helps. Returns the residual's norm before, roughly, and after."""
        if moved := self._recycler.extrapolate(x.array):
            if (norm := self._evaluate(snes, x)) < self.shift * moved:
                return self.shift * moved, norm
            self._recycler.retreat(x.array)
        norm = self._evaluate(snes, x)
        return norm, norm

    def _evaluate(self, snes: PETSc.SNES, x: PETSc.Vec) -> float:
        snes.computeFunction(x, self._residual)
        return float(self._residual.norm())

    def jacobian(self, ts: PETSc.TS, time: float, x: PETSc.Vec, _rate: PETSc.Vec, shift: float, *_: PETSc.Mat) -> None:
        if self.target is None:
            self.linearize(time, x, shift)
            self._system.choose_method(ts.getSNES().getKSP())
            self.outgrown |= not self._system.definite

    def linearize(self, time: float, x: PETSc.Vec, shift: float) -> None:
        equation = self._equation
        _, slope, sides, _ = equation.at(time)
        if not equation.linear:
            slope = equation.reaction_slope(time, equation.values(x)) + (0 if slope is None else slope)
        # The preconditioner stays until the step changes, or the diffusivity has changed by a tenth.
        diffusivity = equation.space.extremes(sides.product)[1]
        rebuild = not math.isclose(shift, self._built_for, rel_tol=1e-5) or not math.isclose(
            diffusivity, self._diffusivity, rel_tol=0.1
        )
        self._system.update(shift, slope, sides, rebuild)
        if rebuild:
            self._built_for, self._diffusivity = shift, diffusivity
