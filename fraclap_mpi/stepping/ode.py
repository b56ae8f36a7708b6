"""The equation as the explicit schemes see it:  dy/dt = f(t, y) = -M⁻¹ F(t, y).

A wave is a pair of first order,  dy/dt = v  and  dv/dt = -M⁻¹ (F(t, y) + c v).
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..equation.discrete import DiscreteEquation
from ..linear.jacobian import Jacobian
from ..linear.layout import Product
from .growth import Growth, growing_rows, growth_of
from .mass import Mass
from .schemes.base import State
from .spectrum import Rates, rates_of

DENSE_UP_TO = 350
"""Unknowns. Up to here a product with the dense matrix is faster than one by FFT."""


class Ode:
    """f and its derivatives. Every method is collective."""

    def __init__(self, equation: DiscreteEquation, mass: Mass) -> None:
        self.equation = equation
        self.layout = equation.phase.layout
        """The layout of a whole state, with any velocities."""
        self.mass = mass
        self.evaluations = 0
        """The number of times that f, or its linear part, has been found."""
        self.rates = Rates(0.0, 0.0)
        """Bounds on the spectrum of ∂f/∂y, as `survey` last found them."""
        self.growth = Growth()
        self._coefficients_vary = any(component.coefficients_vary for component in equation.components)
        space = equation.space
        self._may_be_dense = space.size <= DENSE_UP_TO and space.comm.size == 1

    def _multiply(self) -> Product:
        """The products with A. A small one is made dense, once as much has been spent as that costs."""
        self.evaluations += 1
        if self._may_be_dense and self.evaluations > self.layout.space.size:
            return self.equation.layout.multiply_dense
        return self.equation.layout.multiply

    def evaluate(self, time: float, y: Array, f: Array) -> None:
        """Write f(t, y) into f. The upwinding is fitted to y, so that an error estimate sees it change."""
        if self.equation.upwinded(time):
            self.equation.follow_fronts(time, y)
        self.equation.evaluate(time, y, f, self._multiply())
        self._to_rates(time, y, f)

    def _to_rates(self, time: float, y: Array, f: Array) -> None:
        """Turn the F in f into the rate of change of each part of y."""
        forces = f[: self.equation.layout.length]
        np.negative(forces, out=forces)
        forces[self.mass.rows] /= self.mass.values

    def derivative(self, state: State) -> Array:
        """f at a state, which keeps it for the next time."""
        if state.derivative is None:
            derivative = np.empty(len(state.y))
            self.evaluate(state.time, state.y, derivative)
            state.derivative = derivative
        return state.derivative

    def unforced_derivative(self, state: State) -> Array:
        """f at a state, less the part that the loads give. It costs no product."""
        forced = np.zeros(len(state.y))
        self.equation.subtract_loads(state.time, forced)
        self._to_rates(state.time, state.y, forced)
        return self.derivative(state) - forced

    def follow_fronts(self, state: State) -> State:
        """The state from which a step starts, once the drifts' upwinding has been fitted to it."""
        if not self.equation.upwinded(state.time):
            return state
        self.equation.follow_fronts(state.time, state.y)
        return State(state.time, state.y)

    def linearized(self, time: float, jacobian: Jacobian, x: Array, image: Array) -> None:
        """Write ∂f/∂y x into `image`, for the equation's Jacobian at that y."""
        length = jacobian.layout.length
        jacobian.apply(x[:length], image[:length], self._multiply())
        self._to_rates(time, x, image)

    def survey(self, state: State, t_end: float) -> None:
        """Renew `rates` and `growth`, from the Jacobian at a state."""
        jacobian = self.equation.jacobian(state.time, state.y)
        self.rates = self._rates(state.time, jacobian)
        rows = growing_rows(jacobian.rows, self.equation.phase.waves)
        self.growth = growth_of(jacobian.layout, rows, state.y, t_end - state.time)

    def _rates(self, time: float, jacobian: Jacobian) -> Rates:
        return rates_of(jacobian, self.mass.operator_bounds, self._coefficients_vary)


class WaveOde(Ode):
    """The same for an equation with waves."""

    def _to_rates(self, time: float, y: Array, f: Array) -> None:
        phase = self.equation.phase
        velocities = [velocity for _, velocity in phase.split_waves(y)]
        targets = phase.split_waves(f)
        for velocity, (force, _), damping in zip(velocities, targets, self.equation.dampings(time), strict=True):
            if damping is not None:
                force += damping * velocity
        super()._to_rates(time, y, f)
        for velocity, (rate, acceleration) in zip(velocities, targets, strict=True):
            acceleration[:] = rate
            rate[:] = velocity

    def _rates(self, time: float, jacobian: Jacobian) -> Rates:
        space = self.layout.space
        dampings = [0.0 if damping is None else space.extremes(damping)[1] for damping in self.equation.dampings(time)]
        waves = dict(zip(self.equation.phase.waves, dampings, strict=True))
        return rates_of(jacobian, self.mass.operator_bounds, self._coefficients_vary, waves)


def ode_of(equation: DiscreteEquation, mass: Mass) -> Ode:
    return WaveOde(equation, mass) if equation.phase.waves else Ode(equation, mass)
