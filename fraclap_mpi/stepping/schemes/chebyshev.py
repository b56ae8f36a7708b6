"""The Runge-Kutta-Chebyshev method of order 2, for a spectrum near the real axis.

With s stages it is stable for λ Δt down to -0.65 s², so its work grows only like the root of the stiffness. See
Sommeijer, Shampine and Verwer, RKC: an explicit solver for parabolic PDEs, J. Comput. Appl. Math. 88 (1998). The stages
follow the recurrence of the Chebyshev polynomials T_j, whose argument is w₀ + w₁ λ Δt.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..ode import Ode
from ..spectrum import Rates
from .base import State, Step, TimeScheme, Tolerance
from .hermite import HermiteCubic

DAMPING = 2 / 13
"""The method's own ε, which keeps the stability polynomial below about 0.95."""
STABLE_LENGTH = 0.65
"""Over s² - 1."""
MOST_STAGES = 1000
"""The rounding within a step grows like the square of its stages."""
STABLE_HEIGHT = 1.0
"""The largest |Im λ Δt|. The region of stability is only a narrow strip."""


def stages_for(dt: float, rates: Rates) -> int:
    """The fewest stages that make a step stable."""
    return max(math.ceil(math.sqrt(1 + dt * rates.largest / STABLE_LENGTH)), 2)


class _Recurrence(NamedTuple):
    """The coefficients of a step with some number of stages."""

    first: float
    """The first stage is an Euler step of this part of Δt."""
    weights: Array
    """For each later stage, the factors of y₀, Δt f₀, the stage before last, the last one, and Δt f there."""
    times: Array
    """The part of Δt at which that last one lies."""


@cache
def _recurrence(stages: int) -> _Recurrence:
    w0 = 1 + DAMPING / stages**2
    value, slope, bend = np.zeros((3, stages + 1))  # T_j and its derivatives, at w₀
    value[:2] = 1, w0
    slope[1] = 1
    for j in range(2, stages + 1):
        value[j] = 2 * w0 * value[j - 1] - value[j - 2]
        slope[j] = 2 * w0 * slope[j - 1] - slope[j - 2] + 2 * value[j - 1]
        bend[j] = 2 * w0 * bend[j - 1] - bend[j - 2] + 4 * slope[j - 1]
    w1 = slope[-1] / bend[-1]
    b = np.pad(bend[2:] / slope[2:] ** 2, (2, 0), mode="edge")
    last = 2 * w0 * b[2:] / b[1:-1]
    before_last = -b[2:] / b[:-2]
    kick = 2 * w1 * b[2:] / b[1:-1]
    first_kick = -(1 - b[1:-1] * value[1:-1]) * kick
    weights = np.column_stack([1 - last - before_last, first_kick, before_last, last, kick])
    return _Recurrence(b[1] * w1, weights, w1 * b[1:-1] * slope[1:-1])


class Chebyshev(TimeScheme):
    """The scheme for a stiff equation without oscillation."""

    name = "stabilized"
    order = 2
    error_constant = 1 / 15
    interpolates = True

    def __init__(self, ode: Ode) -> None:
        self._ode = ode
        self._terms = np.empty((5, ode.layout.length))
        """The five arrays of the recurrence, side by side so that one pass sums them."""

    @staticmethod
    def stable_step(rates: Rates) -> float:
        within_strip = STABLE_HEIGHT / rates.imaginary if rates.imaginary else math.inf
        return min(rates.step_for(STABLE_LENGTH * MOST_STAGES**2), within_strip)

    def attempt(self, start: State, dt: float, _tolerance: Tolerance) -> Step:
        recurrence = _recurrence(stages_for(dt, self._ode.rates))
        y0, f0, before_last, last, f = self._terms
        y0[:] = before_last[:] = start.y
        f0[:] = self._ode.derivative(start)
        y = start.y + recurrence.first * dt * f0
        for weights, part in zip(recurrence.weights * [1, dt, 1, 1, dt], recurrence.times, strict=True):
            last[:] = y
            self._ode.evaluate(start.time + part * dt, last, f)
            np.dot(weights, self._terms, out=y)
            before_last[:] = last
        end = State(start.time + dt, y)
        self._ode.derivative(end)
        cubic = HermiteCubic(start, end)
        return Step(start, end, self.error_constant * cubic.third_derivative(), self.order, cubic)
