"""The start of each θ step's solve: a guess from the recent steps, and a tolerance that is fitted to the step."""

from __future__ import annotations

import math

from ...arrays import Array
from ...equation.discrete import DiscreteEquation
from ...parallel.ownership import Owner
from ...parallel.runtime import PETSc
from ...solvers.krylov import EPSILON
from ...solvers.linear_system import LinearSystem
from ..growth import BELOW_SOLVER
from .dynamics import Dynamics

PROJECTIONS = 4
"""Where the basis knows the Jacobian only roughly, its guess is improved up to this often."""
LEAST_GAIN = 5
"""An improvement that lowers the residual by less than this factor is the last."""
NEAR = 300
"""From within this factor of the tolerance, one improvement is as good as several."""
RESOLVED = 1e-4
"""However little a step changes, its error is at most this part of that. It may be the start of an instability."""
ROUNDING = 100 * EPSILON
"""No residual is asked to fall below this part of the matrix's largest entry times ‖x‖."""
DRIFT_MARGIN = 30
"""The error of a recycled product must stay below the step's tolerance by this factor."""
LEAST_TOLERANCE = 1e-300
"""PETSc takes a residual of 0 to miss a tolerance of 0."""


class FirstGuess:
    """The SNES's callback for its initial guess. It must not hold that SNES: Python cannot free a cycle through C.

    Call `begin` before each step and `end` after it. Construction and every method are collective.
    """

    def __init__(self, system: LinearSystem, equation: DiscreteEquation, dynamics: Dynamics) -> None:
        self._system = system
        self._equation = equation
        self._dynamics = dynamics
        self._recycler = dynamics.recycler
        self._owner = Owner()
        self._residual = self._owner.own(equation.layout.new_vector())
        self._shift = math.nan
        self._share: float | None = None
        self._overshoot: float | None = None
        self._first_product: Array | None = None

    def begin(self, shift: float, share: float | None, overshoot: float | None) -> None:
        """Get ready for a step.

        Args:
            shift: the step's matrix is this plus the Jacobian.
            share: the part of rtol ‖u‖ that the step may leave as its error. None leaves the tolerances alone.
            overshoot: 1/θ, for a method that solves for a stage within the step, and then goes on to its end.
        """
        self._shift = shift
        self._share = share
        self._overshoot = overshoot

    def end(self, stage: PETSc.Vec, x: PETSc.Vec) -> None:
        """After a step that overshoots, find the product of its end from that of its stage."""
        if self._overshoot and self._first_product is not None:
            self._recycler.overshoot(stage.array_r, self._first_product, self._overshoot, x.array_r)
        self._first_product = None

    def make(self, snes: PETSc.SNES, x: PETSc.Vec) -> None:
        """Move x from the step's start to the guess, and set the solvers' tolerances."""
        if self._dynamics.target is not None:
            return
        if self._dynamics.growth.faintness < BELOW_SOLVER:
            # A guess that is good in the norm would bury the faint parts in its errors.
            self._recycler.forget()
            self._set_tolerance(snes, 0.0)
            return
        size = self._shift * x.norm()
        self._renew_basis(x, size)

        # A constant Jacobian is known exactly in the basis, so one projection is the best, from anywhere.
        constant = self._system.jacobian.constant and not self._equation.upwinded(0.0)
        if constant:
            unaided = norm = self._residual_norm(snes, x)
        else:
            unaided, norm = self._extrapolate(snes, x)
        tolerance = self._tolerance(size, unaided)
        for _ in range(PROJECTIONS):
            if norm <= tolerance or not self._recycler.improve(x.array, self._residual.array_r, self._shift):
                break
            if constant or norm < NEAR * tolerance:
                break
            before = norm
            norm = self._residual_norm(snes, x)
            if not norm < unaided:
                self._recycler.retreat(x.array)
            if not norm < before / LEAST_GAIN:
                break
        self._set_tolerance(snes, tolerance)

    def _renew_basis(self, x: PETSc.Vec, size: float) -> None:
        """Take the last step, which has ended at x, into the basis."""
        recycler = self._recycler
        recycler.product(x.array_r)
        recycler.begin_step(self._system.jacobian)
        if diffusivity := max(self._dynamics.diffusivities):
            recycler.audit(self._system.rtol * (self._share or 1) * size / (DRIFT_MARGIN * diffusivity))
        if self._overshoot:
            self._first_product = recycler.product(x.array_r).copy()

    def _tolerance(self, size: float, unaided: float) -> float:
        """The residual that a step may leave. Its terms have this `size`, and without a guess it would be `unaided`."""
        rtol = self._system.rtol
        rounding = ROUNDING * self._dynamics.largest_entry * size / self._shift
        fitted = min(rtol * (self._share or 0) * size, max(RESOLVED * unaided, rounding))
        return max(rtol * unaided, fitted)

    def _set_tolerance(self, snes: PETSc.SNES, tolerance: float) -> None:
        if self._share is not None and math.isfinite(tolerance):
            tolerance = max(tolerance, LEAST_TOLERANCE)
            snes.setTolerances(atol=tolerance)
            snes.getKSP().setTolerances(atol=tolerance if self._equation.linear else tolerance / 2)

    def _extrapolate(self, snes: PETSc.SNES, x: PETSc.Vec) -> tuple[float, float]:
        """Move x if that helps. Returns the residual's norm before, roughly, and after."""
        if moved := self._recycler.extrapolate(x.array):
            norm = self._residual_norm(snes, x)
            if norm < self._shift * moved:
                return self._shift * moved, norm
            self._recycler.retreat(x.array)
        norm = self._residual_norm(snes, x)
        return norm, norm

    def _residual_norm(self, snes: PETSc.SNES, x: PETSc.Vec) -> float:
        snes.computeFunction(x, self._residual)
        return float(self._residual.norm())
