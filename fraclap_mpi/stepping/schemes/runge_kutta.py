"""Merson's explicit Runge-Kutta method, of order 4 in five stages, with its embedded error estimate.

See Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, section II.4. Our steps are mostly limited by
stability, and for its work this method is stable 1.3 times as far as Dormand and Prince's along the real axis, and
more than twice as far along the imaginary one.
"""

from __future__ import annotations

import numpy as np

from ..ode import Ode
from ..spectrum import Rates
from .base import State, Step, TimeScheme, Tolerance
from .hermite import HermiteCubic

STAGES = np.array(
    [
        [1 / 3, 0, 0, 0],
        [1 / 6, 1 / 6, 0, 0],
        [1 / 8, 0, 3 / 8, 0],
        [1 / 2, 0, -3 / 2, 2],
    ]
)
"""The Butcher tableau, from its second row on."""
WEIGHTS = np.array([1, 0, 0, 4, 1]) / 6
ERROR_WEIGHTS = np.array([2, 0, -9, 8, -1]) / 30
STABLE_RADIUS = 3.1
"""The method is stable for |λ Δt| up to this, throughout the left half-plane."""


class RungeKutta(TimeScheme):
    """The scheme for an equation that is not stiff, or that oscillates."""

    name = "rk"
    order = 4
    error_constant = 1 / 720
    interpolates = True
    estimates_dense_output = True

    def __init__(self, ode: Ode) -> None:
        self._ode = ode
        self._slopes = np.empty((len(WEIGHTS), ode.layout.length))

    @staticmethod
    def stable_step(rates: Rates) -> float:
        return rates.step_for(STABLE_RADIUS)

    def attempt(self, start: State, dt: float, _tolerance: Tolerance) -> Step:
        slopes = self._slopes
        slopes[0] = self._ode.derivative(start)
        for stage, row in enumerate(STAGES, start=1):
            y = dt * row[:stage] @ slopes[:stage]
            y += start.y
            self._ode.evaluate(start.time + dt * row.sum(), y, slopes[stage])
        end = State(start.time + dt, start.y + dt * WEIGHTS @ slopes)
        self._ode.derivative(end)
        return Step(start, end, dt * ERROR_WEIGHTS @ slopes, self.order, HermiteCubic(start, end))
