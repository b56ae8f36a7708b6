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
from ...solvers.krylov import EPSILON
from ...solvers.linear_system import LinearSystem
from ..growth import BELOW_SOLVER, Growth, growing_rows, growth_of
from .memory import Memory
from .newmark import Newmark
from .recycling import Recycler

PROJECTIONS = 4
"""Where the basis knows the Jacobian only roughly, its guess is improved up to this often."""
NEAR = 300
"""From within this factor of the tolerance, one improvement is as good as several."""
RESOLVED = 1e-4
"""However little a step changes, its error is at most this part of that. It may be the start of an instability."""


class Dynamics:
    """The callbacks. They must not hold the TS: Python cannot free a cycle through C.

    `basis` is the number of vectors that `first_guess` may keep. A `memory` gives the derivative in place of the TS.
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
        self._recycler = Recycler(equation.linear_part(time), basis)
        if self._recycler.cache:
            system.shell.multiply = self._recycler.cache.multiply
        self._reacted: tuple[float, int, Array] | None = None
        self._owner = Owner()
        self._residual = self._owner.own(equation.layout.new_vector())
        self.shift = math.nan
        """That of the step at hand, for `first_guess`."""
        self.share: float | None = None
        """The part of rtol ‖u‖ that this step may leave as its error. None leaves the tolerances alone."""
        self.growth = Growth()
        """As `survey` last found it."""
        self._built_for = math.nan
        self._largest_entry = math.nan
        self._diffusivities = [math.nan] * len(equation.names)
        self.overshoot: float | None = None
        """1/θ, for a θ method that solves for a stage within the step, and then goes on to its end."""
        self._start: Array | None = None
        self.outgrown = False
        """Whether a step has met growth that is too fast for it."""
        self.target: Array | None = None
        """While this is a vector, every stage is steered to it instead of following the equation."""

    def residual(self, _ts: PETSc.TS, time: float, x: PETSc.Vec, rate: PETSc.Vec, f: PETSc.Vec) -> None:
        equation = self._equation
        if self.target is not None:
            self._residual.array_w[:] = x.array_r - self.target
            self._system.mat.mult(self._residual, f)
            return
        values = f.array_w
        equation.linear_part(time).complete(x.array_r, self._recycler.product(x.array_r), values)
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
        """Crank-Nicolson asks for the one that the last step ended with."""
        equation = self._equation
        state = self._recycler.state
        if self._reacted is None or self._reacted[:2] != (time, state):
            self._reacted = time, state, equation.reactions(time, x.array_r)
        return self._reacted[2]

    def survey(self, x: PETSc.Vec, duration: float) -> None:
        """Before a step from x, with so much of the run left."""
        rows = growing_rows(self._system.jacobian.rows, self._equation.phase.waves)
        self.growth = growth_of(self._equation.layout, rows, x.array_r, duration)

    def first_guess(self, snes: PETSc.SNES, x: PETSc.Vec) -> None:
        """Start a step of a one-step method from the recent ones, and fit its tolerance to the step."""
        if self.target is not None:
            return
        recycler = self._recycler
        rtol = self._system.rtol
        if (
            self.growth.faintness < BELOW_SOLVER
        ):  # a guess that is good in the norm would bury the faint parts in its errors
            self._recycler.forget()
            self._fit(snes, 0.0)
            return
        size = self.shift * x.norm()
        recycler.product(x.array_r)
        recycler.begin_step(self._system.jacobian)
        if diffusivity := max(self._diffusivities):
            recycler.audit(rtol * (self.share or 1) * size / (30 * diffusivity))
        if self.overshoot:
            self._start = recycler.product(x.array_r).copy()

        # A constant Jacobian is known exactly in the basis, so one projection is the best, from anywhere.
        constant = self._system.jacobian.constant and not self._equation.upwinded(0.0)
        unaided, norm = (self._evaluate(snes, x),) * 2 if constant else self._extrapolate(snes, x)
        rounding = 100 * EPSILON * self._largest_entry * size / self.shift
        fitted = min(rtol * (self.share or 0) * size, max(RESOLVED * unaided, rounding))
        tolerance = max(rtol * unaided, fitted)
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
        self._fit(snes, tolerance)

    def _fit(self, snes: PETSc.SNES, tolerance: float) -> None:
        if self.share is not None and math.isfinite(tolerance):
            tolerance = max(tolerance, 1e-300)  # PETSc takes a residual of 0 to miss a tolerance of 0
            snes.setTolerances(atol=tolerance)
            snes.getKSP().setTolerances(atol=tolerance if self._equation.linear else tolerance / 2)

    def follow(self, stage: PETSc.Vec, x: PETSc.Vec) -> None:
        """After a step that overshoots, find the product of its end from that of its stage."""
        if self.overshoot and self._start is not None:
            self._recycler.overshoot(stage.array_r, self._start, self.overshoot, x.array_r)
        self._start = None

    def forget(self) -> None:
        """For when the components' units have changed."""
        self._recycler.forget()
        self._built_for = math.nan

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
            self.outgrown |= not self._system.rows_are_definite

    def linearize(self, time: float, x: PETSc.Vec, shift: float) -> None:
        jacobian = self._equation.jacobian(time, x.array_r)
        diffusivities = jacobian.diffusivities()
        if self._memory:
            shift = min(self._memory.shifts)
            jacobian = _with_own_shifts(jacobian, [own - shift for own in self._memory.shifts])
        elif self._waves:
            shift = self._waves.least_shift
            jacobian = _with_own_shifts(jacobian, [own - shift for own in self._waves.shifts])
        # The preconditioner stays until the step changes, or a diffusivity has changed by a tenth.
        rebuild = not math.isclose(shift, self._built_for, rel_tol=1e-5) or not all(
            math.isclose(new, old, rel_tol=0.1) for new, old in zip(diffusivities, self._diffusivities, strict=True)
        )
        self._system.update(jacobian, shift, rebuild)
        if rebuild:
            self._built_for = shift
            self._largest_entry = self._system.largest_entry()
            self._diffusivities = diffusivities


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
