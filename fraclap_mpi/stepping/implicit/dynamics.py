"""F(t, y, ẏ), the whole equation with everything on one side, and its Jacobian, as callbacks for PETSc's TS."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...equation.discrete import DiscreteEquation
from ...linear.jacobian import Jacobian, Row
from ...parallel.ownership import Owner
from ...parallel.runtime import PETSc
from ...solvers.linear_system import LinearSystem
from ..growth import Growth, growing_rows, growth_of
from .memory import Memory
from .newmark import Newmark
from .recycling import Recycler

SAME_SHIFT = 1e-5
SAME_DIFFUSIVITY = 0.1
"""The preconditioner is kept until the shift, or a diffusivity, has changed by such a part of itself."""


class Dynamics:
    """The TS's residual and Jacobian. They must not hold the TS: Python cannot free a cycle through C.

    `basis` is the number of vectors that the `recycler` may keep. A `memory` gives the derivative in place of the TS.
    `waves` make their own derivatives from the TS's.
    """

    def __init__(
        self,
        system: LinearSystem,
        equation: DiscreteEquation,
        time: float,
        basis: int,
        memory: Memory | None,
        waves: Newmark | None,
    ) -> None:
        self._system = system
        self._equation = equation
        self._memory = memory
        self._waves = waves
        self.recycler = Recycler(equation.linear_part(time), basis)
        if self.recycler.cache:
            system.shell.multiply = self.recycler.cache.multiply
        self._last_reaction: tuple[tuple[float, int], Array] | None = None
        """The last reaction that was found, after its time and the recycler's version."""
        self.growth = Growth()
        """The growth of faint values, as `survey` last found it."""
        self._built_shift = math.nan
        self.largest_entry = math.nan
        self.diffusivities = [math.nan] * len(equation.names)
        """The shift, the matrix's largest entry and the diffusivities for which the preconditioner was built."""
        self.outgrown = False
        """Whether a step has met growth that is too fast for it."""
        self.target: Array | None = None
        """While this is a vector, every stage is steered to it instead of following the equation."""

    def residual(self, _ts: PETSc.TS, time: float, x: PETSc.Vec, rate: PETSc.Vec, f: PETSc.Vec) -> None:
        equation = self._equation
        if self.target is not None:
            with Owner() as scratch:
                miss = scratch.own(equation.layout.new_vector(x.array_r - self.target))
                self._system.mat.mult(miss, f)
            return
        values = f.array_w
        equation.linear_part(time).complete(x.array_r, self.recycler.product(x.array_r), values)
        equation.subtract_loads(time, values)
        if self._memory:
            self._memory.add_derivative(x.array_r, values)
        elif self._waves:
            self._waves.add_derivative(rate.array_r, values)
        else:
            values += rate.array_r
        if not equation.linear:
            values += self._reaction(time, x)

    def _reaction(self, time: float, x: PETSc.Vec) -> Array:
        """R(t, x). The last is remembered, as Crank-Nicolson asks again for the one that the last step ended with."""
        key = time, self.recycler.version
        if self._last_reaction is None or self._last_reaction[0] != key:
            self._last_reaction = key, self._equation.reactions(time, x.array_r)
        return self._last_reaction[1]

    def survey(self, x: PETSc.Vec, duration: float) -> None:
        """Renew `growth` before a step from x, with so much of the run left."""
        rows = growing_rows(self._system.jacobian.rows, self._equation.phase.waves)
        self.growth = growth_of(self._equation.layout, rows, x.array_r, duration)

    def forget(self) -> None:
        """Drop the products and the preconditioner, as the components' units have changed."""
        self.recycler.forget()
        self._built_shift = math.nan

    def jacobian(self, ts: PETSc.TS, time: float, x: PETSc.Vec, _rate: PETSc.Vec, shift: float, *_: PETSc.Mat) -> None:
        if self.target is None:
            self.linearize(time, x, shift)
            self._system.choose_method(ts.getSNES().getKSP())
            self.outgrown |= not self._system.rows_are_definite

    def linearize(self, time: float, x: PETSc.Vec, shift: float) -> None:
        """Give the linear system the matrix shift + ∂F/∂y at x, and a new preconditioner if it needs one."""
        jacobian = self._equation.jacobian(time, x.array_r)
        diffusivities = jacobian.diffusivities()
        if self._memory:
            shift = min(self._memory.shifts)
            jacobian = _with_own_shifts(jacobian, [own - shift for own in self._memory.shifts])
        elif self._waves:
            shift = self._waves.least_shift
            jacobian = _with_own_shifts(jacobian, [own - shift for own in self._waves.shifts])
        rebuild = not self._preconditioner_serves(shift, diffusivities)
        self._system.update(jacobian, shift, rebuild)
        if rebuild:
            self._built_shift = shift
            self.largest_entry = self._system.largest_entry()
            self.diffusivities = diffusivities

    def _preconditioner_serves(self, shift: float, diffusivities: Sequence[float]) -> bool:
        if not math.isclose(shift, self._built_shift, rel_tol=SAME_SHIFT):
            return False
        pairs = zip(diffusivities, self.diffusivities, strict=True)
        return all(math.isclose(new, old, rel_tol=SAME_DIFFUSIVITY) for new, old in pairs)


def _with_own_shifts(jacobian: Jacobian, shifts: Sequence[Array | float]) -> Jacobian:
    """The Jacobian with a further shift in each row, as components of different orders in time have."""
    space = jacobian.layout.space
    is_shifted = [space.extremes(shift)[1] > 0 for shift in shifts]
    if not any(is_shifted):
        return jacobian
    rows: list[Row] = []
    for row, shift, shifted in zip(jacobian.rows, shifts, is_shifted, strict=True):
        rows.append(row._replace(slope=np.broadcast_to(row.pointwise(0.0) + shift, space.count)) if shifted else row)
    return Jacobian(jacobian.layout, rows, constant=False)
