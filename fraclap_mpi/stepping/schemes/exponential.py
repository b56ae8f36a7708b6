"""The exponential Rosenbrock method exprb32, which is exact for a linear equation with constant data.

With L = ∂f/∂y and g = ∂f/∂t at the start of a step, and φ_k at t L,

    y(t) = y₀ + t φ₁ f₀ + t² φ₂ g + t³ φ₃ (2 d / Δt²),

where d is what f has beyond its linear part at the end that the first three terms give. The last term is the error
estimate. A linear equation without data has simply y(t) = φ₀ y₀. See Hochbruck, Ostermann and Schweitzer,
Exponential Rosenbrock-type methods, SIAM J. Numer. Anal. 47 (2009).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ...arrays import Array
from ...linear.jacobian import Jacobian
from ..exponential.linearization import Diagonalized, General, Linearization, Symmetric, symmetric_form
from ..ode import Ode
from .base import State, Step, TimeScheme, Tolerance

KRYLOV_SHARE = 2.5
"""A term's last change may be so many times the step's tolerance. Its error is a tenth of that change, or less."""
GROWTH = 1.12
LEAST_GROWTH = 3
"""A space grows by that factor and so many vectors between two looks. The change then stands for the error."""
SETTLED = 0.02
"""A term that still changes by this part of itself has not begun to converge, however small it is."""
SHORTENING = 0.8
MOST_SHORTENINGS = 200
"""Where a full space does not reach the end of a step, the step is cut by that factor, up to so often."""
UNDERFLOW_SHORTENING = 8
SHORTEST_LOOK = 1e-100
"""A term that has decayed to zero is judged at a time that is earlier by that factor, and so on down to this one."""
TIME_DIFFERENCE = 1e-6
"""The part of the step over which ∂f/∂t is found, by a forward difference."""


class _Term:
    """t^k φ_k(t L) v. Construction and `converge` are collective."""

    def __init__(self, linearization: Linearization, k: int, v: Array) -> None:
        self._linearization = linearization
        self._k = k
        self._length = len(v)
        self._propagator = linearization.propagator(v)
        self._smaller = 0
        """The size of the space at the last look but one."""

    def __call__(self, times: Sequence[float]) -> Array:
        """The term at these times since the start, one a row."""
        if not self._propagator.size:
            return np.zeros((len(times), self._length))
        return self._linearization.vectors(self._propagator, self._coefficients(times, self._propagator.size))

    def _coefficients(self, times: Sequence[float], size: int) -> Array:
        return self._propagator.coefficients(self._k, times, size)

    def _is_within(self, dt: float, allowed: float) -> bool:
        if self._propagator.exact:
            return True
        if not self._smaller:
            return False
        (change,) = self._coefficients([dt], self._propagator.size)
        size = np.linalg.norm(change)
        if size == 0 and dt > SHORTEST_LOOK:  # it has underflowed, which says nothing of the modes still to be found
            return self._is_within(dt / UNDERFLOW_SHORTENING, math.inf)
        change[: self._smaller] -= self._coefficients([dt], self._smaller)[0]
        return bool(np.linalg.norm(change) <= min(allowed, SETTLED * size))

    def converge(self, dt: float, allowed: float) -> bool:
        """Enlarge the space until the term at dt has an error below `allowed`. Returns whether there was room."""
        propagator = self._propagator
        while not self._is_within(dt, allowed):
            if propagator.size == propagator.capacity:
                return False
            size = math.ceil(GROWTH * propagator.size + LEAST_GROWTH)
            self._smaller = min(propagator.size, math.floor((propagator.capacity - LEAST_GROWTH) / GROWTH))
            propagator.grow(size)
        return True


class Exponential(TimeScheme):
    """The scheme for a linear equation with constant data, though it takes any. If `dense`, L is diagonalized."""

    name = "exponential"
    order = 3
    error_constant = 0.0
    interpolates = True

    def __init__(self, ode: Ode, dense: bool) -> None:
        self._ode = ode
        equation = ode.equation
        self._exact = equation.linear and not equation.depends_on_time and not equation.upwinded(0.0)
        layout = equation.layout
        self._homogeneous = self._exact and not layout.norm(np.sign(layout.joined(equation.loads(0.0))))
        self._diagonalized = None
        if dense and (form := symmetric_form(equation.linear_part(0.0))):
            self._diagonalized = Diagonalized(form)

    def _linearization(self, time: float, jacobian: Jacobian) -> Linearization:
        if self._diagonalized:
            return self._diagonalized
        bases = 1 if self._exact else 3
        form = None if self._ode.equation.phase.waves else symmetric_form(jacobian)
        return Symmetric(self._ode, form, bases) if form else General(self._ode, time, jacobian, bases)

    def attempt(self, start: State, dt: float, tolerance: Tolerance) -> Step:
        jacobian = self._ode.equation.jacobian(start.time, start.y)
        linearization = self._linearization(start.time, jacobian)
        if self._homogeneous:  # y₀ is smoother than f₀, so its Krylov space may be smaller
            origin = State(start.time, np.zeros(len(start.y)))
            first = _Term(linearization, 0, start.y)
        else:
            origin = start
            first = _Term(linearization, 1, self._ode.derivative(start))
        dt, y = self._linear_step(first, origin.y, start, dt, tolerance)
        end = State(start.time + dt, y)
        if self._exact:
            return Step(start, end, interpolate=partial(_sum_of, [first], origin))

        allowed = tolerance(y)
        in_time = self._time_derivative(start, dt)
        second = _Term(linearization, 2, in_time)
        converged = second.converge(dt, allowed)
        y += second([dt])[0]
        remainder = np.empty(len(y))
        self._ode.linearized(start.time, jacobian, start.y - y, remainder)
        remainder += self._ode.derivative(end) - self._ode.derivative(start) - dt * in_time
        third = _Term(linearization, 3, 2 / dt**2 * remainder)
        if not (converged and third.converge(dt, allowed)):
            return Step(start, end, failure="the Krylov space is too small for this step")
        (error,) = third([dt])
        return Step(start, State(end.time, y + error), error, 2, partial(_sum_of, [first, second, third], start))

    def _linear_step(
        self, term: _Term, origin: Array, start: State, dt: float, tolerance: Tolerance
    ) -> tuple[float, Array]:
        """The longest step up to dt for which the first term converges, and `origin` plus that term.

        What is allowed depends on the end, which may have grown or decayed, so it is found again until it holds.
        """
        allowed = math.inf
        for _ in range(MOST_SHORTENINGS):
            if not term.converge(dt, allowed):
                dt *= SHORTENING
                continue
            y = origin + term([dt])[0]
            at_the_end = KRYLOV_SHARE * tolerance(y)
            if not at_the_end < allowed / 2:
                return dt, y
            allowed = at_the_end
        return dt, np.full(len(start.y), np.nan)

    def _time_derivative(self, start: State, dt: float) -> Array:
        if not self._ode.equation.depends_on_time:
            return np.zeros(len(start.y))
        later = State(max(start.time + TIME_DIFFERENCE * dt, math.nextafter(start.time, math.inf)), start.y)
        return (self._ode.derivative(later) - self._ode.derivative(start)) / (later.time - start.time)


def _sum_of(terms: Sequence[_Term], start: State, times: Sequence[float]) -> Array:
    since = [time - start.time for time in times]
    return sum((term(since) for term in terms), start=start.y)
