"""The derivatives of waves within an implicit step, from which the velocity v is eliminated.

A θ method has the rate r = s (x - y₀) at its stage x, for the shift s = 1 / (θ Δt). Applied to dy/dt = v as well, it
turns  d²y/dt² + c dy/dt  into  s (r - v₀) + c r.  For θ = ½ this is Newmark's average acceleration, which keeps the
energy of a linear equation exactly. See Hughes, The Finite Element Method, section 9.1.
"""

from __future__ import annotations

from ...arrays import Array
from ...equation.discrete import DiscreteEquation
from ..schemes.base import State


class Newmark:
    """The waves of an equation. Call `begin`, solve for the end with `add_derivative`, and call `end`."""

    def __init__(self, equation: DiscreteEquation, start: State, dt: float) -> None:
        self._equation = equation
        self._phase = equation.phase
        self.begin(start, dt, 0.5)

    def begin(self, start: State, dt: float, theta: float) -> None:
        """Get ready for a step. Collective."""
        equation = self._equation
        self._start = start.y
        self._dt = dt
        self._theta = theta
        self._shift = shift = 1 / (theta * dt)
        self._dampings = equation.dampings(start.time + theta * dt)
        self.shifts: list[Array | float] = [shift] * len(equation.names)
        """The factor of each component in its derivatives."""
        for wave, damping in zip(self._phase.waves, self._dampings, strict=True):
            self.shifts[wave] = shift * (shift if damping is None else shift + damping)
        self.least_shift = min(equation.space.extremes(own)[0] for own in self.shifts)

    def add_derivative(self, rate: Array, f: Array) -> None:
        """Add every component's time derivatives to f."""
        layout = self._equation.layout
        terms = layout.split(rate)
        starts = self._phase.split_waves(self._start)
        for wave, (_, velocity), damping in zip(self._phase.waves, starts, self._dampings, strict=True):
            friction = 0.0 if damping is None else damping * terms[wave]
            terms[wave] = self._shift * (terms[wave] - velocity) + friction
        for target, term in zip(layout.split(f), terms, strict=True):
            target += term

    def end(self, x: Array) -> Array:
        """The whole state at the end of the step, whose components are x."""
        y = self._start.copy()
        y[: len(x)] = x
        starts = self._phase.split_waves(self._start)
        for (before, _), (after, velocity) in zip(starts, self._phase.split_waves(y), strict=True):
            velocity += ((after - before) / self._dt - velocity) / self._theta
        return y
