"""F(t, u, u̇) = u̇ + A u + q u + R(u) - b(t) and its Jacobian, as callbacks for PETSc's TS."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..fields.space import Sampler
from ..operators.inflow import Exterior
from ..operators.matrix import add_product
from ..operators.system import LinearSystem
from ..parallel.runtime import MPI, warn
from .reaction import Reaction


class _Recent:
    """A function of time that remembers its last two values: a step needs both its ends."""

    def __init__(self, function: Callable[[float], Any], varies: bool) -> None:
        self._function, self._varies = function, varies
        self._values: dict[float, Any] = {}

    def __call__(self, time: float) -> Any:
        time = time if self._varies else 0.0
        if time not in self._values:
            self._values = {**dict(list(self._values.items())[-1:]), time: self._function(time)}
        return self._values[time]


class Dynamics:
    """The callbacks. They must not hold the TS: Python cannot free a cycle through C."""

    def __init__(self, system: LinearSystem, rhs: Sampler, exterior: Exterior | None, reaction: Reaction) -> None:
        self._system, self._reaction = system, reaction
        matrix = system.matrix
        affine = self._affine = _Recent(reaction.affine, reaction.varies)
        outside = _Recent(lambda t: exterior.source(t)[0] if exterior else 0, bool(exterior and exterior.varies))

        def source(time: float) -> Array:
            offset, _ = affine(time)
            return matrix.weighted(rhs(time) + outside(time) - (0 if offset is None else offset))

        self._source = _Recent(source, rhs.varies or reaction.varies or bool(exterior and exterior.varies))
        self._operand, self._product = np.zeros(matrix.space.count), np.zeros(matrix.space.count)
        self._built_for, self._warned = math.nan, False
        self.target: Any = None
        """While this is a vector, every stage is steered to it instead of following the equation."""

    def prepare(self, time: float, x: Any, shift: float) -> None:
        """Evaluate all the data once, so that a fault in it is found before the first step."""
        self._source(time)
        self._linearize(time, x, shift)

    def residual(self, _ts: Any, time: float, x: Any, rate: Any, f: Any) -> None:
        matrix = self._system.matrix
        if self.target is not None:
            self._system.mat.mult(x - self.target, f)
            return
        # Crank-Nicolson asks twice running for the same product.
        if matrix.space.comm.allreduce(not np.array_equal(x.array_r, self._operand), op=MPI.LOR):
            self._operand[:] = x.array_r
            matrix.multiply(self._operand, self._product)
        source, (_, slope) = self._source(time), self._affine(time)
        values = np.add(self._product, rate.array_r, out=f.array_w)
        values -= source
        if slope is not None:
            add_product(values, slope, self._operand)
        if not self._reaction.linear:
            values += matrix.weighted(self._reaction.rest(time, matrix.values(x)))

    def jacobian(self, ts: Any, time: float, x: Any, _rate: Any, shift: float, _mat: Any, _pmat: Any) -> None:
        if self.target is not None:
            return
        system = self._system
        self._linearize(time, x, shift)
        system.choose_method(ts.getSNES().getKSP())
        if not system.definite and not self._warned:
            self._warned = True
            message = f"at t = {time:g} the reaction grows faster than the time step can follow; use a smaller step"
            warn(system.matrix.space.comm, message)

    def _linearize(self, time: float, x: Any, shift: float) -> None:
        _, slope = self._affine(time)
        if not self._reaction.linear:
            slope = self._reaction.rest_slope(time, self._system.matrix.values(x)) + (0 if slope is None else slope)
        rebuild = not math.isclose(shift, self._built_for, rel_tol=1e-5)
        self._system.update(shift, slope, rebuild=rebuild)
        if rebuild:
            self._built_for = shift
