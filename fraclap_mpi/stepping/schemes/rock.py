"""Abdulle's orthogonal Runge-Kutta-Chebyshev method of order 4, ROCK4, for a spectrum near the real axis.

With s stages it is stable for λ Δt down to about -s²/3, so its work grows only like the root of the stiffness. The
method is defined in `rock_coefficients`.
"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ..ode import Ode
from ..spectrum import Rates
from .base import State, Step, TimeScheme, Tolerance
from .hermite import HermiteCubic
from .rock_coefficients import FINISHING_STAGES, Coefficients, coefficients, stable_length

STAGE_COUNTS = (5, 6, 7, 8, 9, 10, 12, 14, 16, 18, 20, 22, 25, 28, 32)
"""Few, since each needs its coefficients. The finish multiplies rounding by (λ Δt)⁴ / 100, which is 2e8 at the last."""
STABLE_HEIGHT = 1.0
"""The largest |Im λ Δt|. The region of stability is only a narrow strip."""
ESTIMATE_CONSTANT = 1 / 384
"""The factor on Δt⁴ d⁴y/dt⁴ in the dense output's error. That of the step's end is smaller while |λ Δt| < 1."""


def stages_for(dt: float, rates: Rates) -> int:
    """The fewest stages that make a step stable, or else the most that there are."""
    return next((count for count in STAGE_COUNTS if dt <= rates.step_for(stable_length(count))), STAGE_COUNTS[-1])


class Rock(TimeScheme):
    """The scheme for a stiff equation without oscillation."""

    name = "stabilized"
    order = 4
    error_constant = 1 / 500
    interpolates = True
    estimates_dense_output = True

    def __init__(self, ode: Ode, t_end: float) -> None:
        self._ode = ode
        self._t_end = t_end
        self._terms = np.empty((FINISHING_STAGES + 2, ode.layout.length))
        """The arrays that a stage is made of, side by side so that one pass sums them."""

    @staticmethod
    def stable_step(rates: Rates) -> float:
        within_strip = STABLE_HEIGHT / rates.imaginary if rates.imaginary else math.inf
        return min(rates.step_for(stable_length(STAGE_COUNTS[-1])), within_strip)

    def attempt(self, start: State, dt: float, _tolerance: Tolerance) -> Step:
        dt = min(dt, self._ode.rates.step_for(stable_length(STAGE_COUNTS[-1])))
        method = coefficients(stages_for(dt, self._ode.rates))
        y, third_derivative = self._recur(method, start, dt)
        end = State(start.time + dt, self._finish(method, start.time, dt, y))
        slopes = self._terms
        slopes[0] = self._ode.derivative(start)
        slopes[-1] = self._ode.derivative(end)
        error = ESTIMATE_CONSTANT * dt * method.fourth_derivative @ slopes
        return Step(start, end, error, self.order, HermiteCubic(start, end), third_derivative=third_derivative)

    def _recur(self, method: Coefficients, start: State, dt: float) -> tuple[Array, Array | None]:
        """The last stage of the three-term recurrence, and Δt³ d³y/dt³ if its slopes tell that.

        The dense output cannot tell it: the errors that the finish leaves in stiff modes would pass for fast change.
        """
        third_derivative = np.zeros_like(start.y) if method.third_derivative else None
        terms = self._terms[:3]  # the last even stage, the last odd one, and f at the later of them
        terms[:2] = start.y
        terms[2] = self._ode.derivative(start)
        weights = method.recurrence * [1, 1, dt]
        weights[::2, :2] = weights[::2, 1::-1]
        y = weights[0] @ terms
        for stage in range(1, len(weights)):
            terms[stage % 2] = y
            self._ode.evaluate(start.time + method.times[stage] * dt, y, terms[2])
            np.dot(weights[stage], terms, out=y)
            if third_derivative is not None and stage in method.third_derivative:
                third_derivative += dt * method.third_derivative[stage] * terms[2]
        return y, third_derivative

    def _finish(self, method: Coefficients, time: float, dt: float, y: Array) -> Array:
        """The end of the step from `time`, in place of the recurrence's y. The slopes stay in `_terms`, from row 1."""
        terms = self._terms
        terms[0] = y
        weights = np.column_stack([np.ones(FINISHING_STAGES), dt * method.finish])
        for stage, part in enumerate(method.times[-FINISHING_STAGES:]):
            self._evaluate(time + part * dt, y, terms[stage + 1])
            np.dot(weights[stage, : stage + 2], terms[: stage + 2], out=y)
        return y

    def _evaluate(self, time: float, y: Array, f: Array) -> None:
        """Write f(t, y) into f. The last stage lies just past its step, so past the run's end data is extrapolated."""
        if time <= self._t_end or not self._ode.equation.depends_on_time:
            self._ode.evaluate(time, y, f)
            return
        mirrored = np.empty_like(f)
        self._ode.evaluate(2 * self._t_end - time, y, mirrored)
        self._ode.evaluate(self._t_end, y, f)
        f += f - mirrored
