"""F(t, y, ẏ), the whole equation with everything on one side, and its Jacobian, as callbacks for PETSc's TS."""

from __future__ import annotations

import math

import numpy as np

from ..equation.discrete import DiscreteEquation
from ..operators.matrix import add_product
from ..operators.shell import scaled_product
from ..operators.system import LinearSystem
from ..parallel.runtime import MPI, PETSc


class Dynamics:
    """The callbacks. They must not hold the TS: Python cannot free a cycle through C."""

    def __init__(self, system: LinearSystem, equation: DiscreteEquation) -> None:
        self._system, self._equation = system, equation
        self._operand, self._product = np.zeros(equation.space.count), np.zeros(equation.space.count)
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
        # Crank-Nicolson asks twice running for the same product.
        if equation.space.comm.allreduce(not np.array_equal(x.array_r, self._operand), op=MPI.LOR):
            self._operand[:] = x.array_r
            scaled_product(equation.matrix, None, sides.right, self._operand, self._product)
        values = np.multiply(self._product, sides.left, out=f.array_w)
        values += rate.array_r
        values -= load
        if slope is not None:
            add_product(values, slope, self._operand)
        if not equation.linear:
            values += equation.weighted(equation.reaction(time, equation.values(x)))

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
