"""The part of an explicit step's estimated error that stays in the solution, and so adds up from step to step.

With T_k = ‖Δt^k d^k y/dt^k‖, the estimates of the schemes of order 4 are about T₄/400. That is the error of the dense
output, which ends with the step. The error of the step's end is about T₅/600. As in the stretched estimate of DOP853
(Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, section II.10), it is extrapolated:

    error = estimate × z,      z² = T₄ / T₂,

where z is the step in the solution's own scale of time. At a jump z is above 1, and the whole estimate counts.

Where y is an exponential, Merson's estimate is of order 5 already. So the error is at least that of the exponential
with the same T₀ and T₂, and of that with the same T₁ and T₃, which sees past a constant background.

In a stiff step T₃ and the estimate are mostly the errors of stiff modes, which the next steps damp. The part that
counts is then at most the part of the spectrum in which a step damps little, |λ Δt| < 3.1. This is a model.

If only the loads vary, their errors are those of a quadrature, whose sum over smooth data telescopes (Euler and
Maclaurin's formula). Then what adds up is the error of the unforced motion, and that of data which is not resolved.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .ode import Ode
from .schemes.base import Step
from .schemes.runge_kutta import STABLE_RADIUS
from .timetable import STRETCH

ESTIMATE_CONSTANT = 1 / 400
"""About the factor of T₄ in an estimate. It is 1/384 for ROCK4, and 1/540 for Merson's method."""
UNRESOLVED_POWER = 4
"""z to this power is the part of a quadrature's error that counts: all at a jump, and little for smooth data.
With twice the power, the errors at the kinks of |sin t| add up to more than the tolerance."""


def lasting_errors(ode: Ode, step: Step, estimates: Array, error_constant: float) -> Array:
    """The norm of each component's error that adds up, given that of its estimate. Collective.

    Where a derivative is zero, a quotient may not exist. The whole estimate then counts.
    """
    norms = ode.layout.norms
    start_slope = ode.derivative(step.start)
    end_slope = ode.derivative(step.end)
    change = step.end.y - step.start.y
    sizes = norms(step.end.y)
    first = norms(change)
    second = step.dt * norms(end_slope - start_slope)
    third = 6 * norms(step.dt * (start_slope + end_slope) - 2 * change)

    z = np.sqrt(estimates / ESTIMATE_CONSTANT / np.maximum(second, third))  # T₂ alone may pass through zero
    only_loads_vary = ode.equation.constant_jacobian and ode.equation.depends_on_time
    part = z**UNRESOLVED_POWER if only_loads_vary else z
    fifth = sizes * (second / sizes) ** 2.5
    stiffness = step.dt / ode.rates.step_for(STABLE_RADIUS)
    if stiffness > 1 + STRETCH:
        part = np.fmin(part, 1 / stiffness)
    else:
        fifth = np.fmax(fifth, third * (third / first))
    if only_loads_vary:
        unforced_z = step.dt * norms(ode.unforced_derivative(step.end)) / sizes
        fifth = np.fmin(fifth, first * unforced_z**4)
    return np.fmin(np.maximum(estimates * part, error_constant * fifth), estimates)
