"""The exact step of undamped linear waves with constant data,  d²y/dt² = -Ω² y + load.

With the velocity v₀ and the acceleration a₀ at its start,

    y(t) = y₀ + sin(t Ω) / Ω v₀ + (1 - cos(t Ω)) / Ω² a₀.

Both functions of Ω² come from Lanczos's method, which takes about one product for every two radians of the fastest
mode. See Hochbruck and Lubich, A Gautschi-type method for oscillatory second-order differential equations,
Numer. Math. 83 (1999).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ...arrays import Array
from ...equation.discrete import DiscreteEquation
from ..exponential.linearization import Symmetric, SymmetricForm
from ..exponential.propagators import Lanczos, phi
from ..ode import Ode
from .base import State, Step, TimeScheme, Tolerance

MOST_VECTORS = 160
"""A step's products grow in proportion to its length, so more would save few, and their projection costs their cube."""
GROWTH = 1.15
LAST_VECTORS = 4
"""A space grows by that factor and so many vectors between two looks. What the last ones add stands for the error."""
SHORTENING = 0.9
"""The factor on a step whose end a full space does not reach."""
ROUNDING = 1e-13
"""A relative change that no further vector would lessen."""


def is_exact_for(equation: DiscreteEquation) -> bool:
    """Whether the equation is of this form, with a symmetric Ω². Collective."""
    only_free_waves = all(component.is_wave and not component.is_damped for component in equation.components)
    return only_free_waves and equation.linear and not equation.depends_on_time and equation.linear_part(0.0).symmetric


def _integrated_cosine(k: int, times: Sequence[float], eigenvalues: Array) -> Array:
    """cos(t ω) integrated k times from 0, for the eigenvalues -ω², with a row for each time."""
    t = np.array(times)[:, None]
    z = t * np.sqrt(eigenvalues.astype(complex))
    return np.asarray(t**k * (phi(k, z) + phi(k, -z)).real / 2)


class _Response:
    """What the first velocity (k = 1) or acceleration (k = 2) adds to y. Construction and `reach` are collective."""

    def __init__(self, linearization: Symmetric, k: int, v: Array) -> None:
        self._linearization = linearization
        self._k = k
        self._length = len(v)
        space = linearization.propagator(v)
        assert isinstance(space, Lanczos)
        self._space = space

    def __call__(self, times: Sequence[float]) -> Array:
        """What it adds to y and then to the velocity, with a row for each time."""
        if not self._space.size:
            return np.zeros((len(times), 2 * self._length))
        parts = self._coefficients(times, self._space.size)
        return np.hstack([self._linearization.vectors(self._space, part) for part in parts])

    def _coefficients(self, times: Sequence[float], size: int) -> list[Array]:
        return [self._space.applied(partial(_integrated_cosine, k, times), size) for k in (self._k, self._k - 1)]

    def _is_within(self, dt: float, allowed: float) -> bool:
        size = self._space.size
        if self._space.exact:
            return True
        if size <= LAST_VECTORS:
            return False
        for (now,), (before,) in zip(*(self._coefficients([dt], n) for n in (size, size - LAST_VECTORS)), strict=True):
            change = np.linalg.norm(now - np.pad(before, (0, LAST_VECTORS)))
            if not change <= max(allowed, ROUNDING * float(np.linalg.norm(now))) < math.inf:
                return False
        return True

    def reach(self, dt: float, allowed: float) -> float:
        """The longest step up to dt whose error is below `allowed`, once the space has grown as far as it needs."""
        space = self._space
        most = min(space.capacity, MOST_VECTORS)
        while dt and not self._is_within(dt, allowed):
            if space.size < most:
                space.grow(min(math.ceil(GROWTH * space.size + LAST_VECTORS), most))
            else:
                dt *= SHORTENING
        return dt


class Trigonometric(TimeScheme):
    """The exponential scheme for an equation that it `is_exact_for`."""

    name = "exponential"
    order = 3
    error_constant = 0.0
    interpolates = True

    def __init__(self, ode: Ode) -> None:
        self._ode = ode

    def attempt(self, start: State, dt: float, tolerance: Tolerance) -> Step:
        form = SymmetricForm(1.0, self._ode.equation.linear_part(0.0))
        linearization = Symmetric(self._ode, form, bases=2)
        allowed = tolerance(start.y)
        responses = []
        for k, v in enumerate(np.split(self._ode.derivative(start), 2), start=1):
            responses.append(_Response(linearization, k, v))
            dt = responses[-1].reach(dt, allowed)
        interpolate = partial(_states, responses, start)
        return Step(start, State(start.time + dt, interpolate([start.time + dt])[0]), interpolate=interpolate)


def _states(responses: Sequence[_Response], start: State, times: Sequence[float]) -> Array:
    since = [time - start.time for time in times]
    origin = start.y.copy()
    origin[len(origin) // 2 :] = 0  # the first response holds the velocity itself
    return sum((response(since) for response in responses), start=origin)
