"""A model of the error that the grid leaves in one component, from the waves in it.

Three errors add up:

    the tail, which is what the grid's shortest waves hold of u. About as much lies beyond them, and is lost;
    the boundary's, which goes like a power of the spacing over the domain's width;
    the scheme's, which on each wave is known from its symbol. The problem may amplify it, or let it pile up in time.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..equation.component import Component
from ..linear.jacobian import Row
from .content import Content, Differences, Wave

RIM_STEPS = 4
"""The points of each grid line that lie too near its ends to be differenced."""
CENTRED_DIFFERENCE = 1 / 6
"""A drift's centred differences carry a wave of θ radians a step too slowly, by this times θ²."""
UPSTREAM_DIFFERENCE = 1 / 12
"""Those that lean upstream damp it, by this times θ³."""
LOST_SHARE = 1.4
"""What lies beyond the grid's shortest wave, in tails. It is that of a jump."""
LOST_ENERGY = 16
"""The same for ⟨u, A u⟩, in the tail's own. It is fitted to the eigenvalues between high walls."""


class Action(NamedTuple):
    """What a term does to a wave, relative to the size of u."""

    rate: float
    error: float
    """The scheme's relative error in that rate."""

    @property
    def defect(self) -> float:
        return self.rate * self.error


class ErrorModel:
    """The relative ℓ² errors of one component. Construction and every method are collective."""

    def __init__(self, component: Component) -> None:
        self._operator = component.operator
        self._space = component.space
        self._differences = Differences(component.space, component.poles)

    def content(self, values: Array, least_size: float = 0.0) -> Content:
        return self._differences.content(values, least_size)

    def of_shape(self, content: Content) -> float:
        """The error that any function with this content has on the grid: its tail's, and its boundary's."""
        return LOST_SHARE * content.tail + content.bulk.share * self.at_boundary(content)

    def at_boundary(self, content: Content) -> float:
        """The error of the boundary's treatment, which is less where u has died away before it."""
        # A function that rises like dist^s has this share of its squares in a rim of that width.
        felt_width = content.rim ** (1 / (1 + 2 * self._space.order.boundary_exponent))
        steps_across = RIM_STEPS / max(min(self._differences.rim_points, felt_width), np.finfo(float).eps)
        return self._operator.scheme.boundary_error(steps_across)

    def diffusivity(self, row: Row, values: Array) -> float:
        """The size of the factor on the operator, where u is."""
        factor = np.abs(row.sides.around(self._operator.approximation).product)
        if np.ndim(factor) == 0:
            return float(factor)
        density = np.abs(values / (self._space.norms(values)[1] or 1)) ** 2
        return self._space.mean(factor * density) / (self._space.mean(density) or 1)

    def diffusion(self, wave: Wave, diffusivity: float) -> Action:
        """What the operator does to a wave."""
        eigenvalue, error = self._operator.on_wave(wave.angle)
        return Action(wave.share * diffusivity * eigenvalue, error)

    def decay(self, wave: Wave, diffusivity: float) -> float:
        """The rate at which a wave would die out under the operator alone."""
        return diffusivity * self._operator.on_wave(wave.angle)[0]

    def drift(self, wave: Wave, row: Row) -> Action:
        """The most that the drift does to a wave."""
        if not row.drift:
            return Action(0.0, 0.0)
        error = UPSTREAM_DIFFERENCE * wave.angle**3 if row.drift.dominates else CENTRED_DIFFERENCE * wave.angle**2
        return Action(wave.share * row.drift.fastest * wave.angle / self._space.grid.spacing, error)

    def lost_rate(self, content: Content, row: Row, diffusivity: float) -> float:
        """The error in the Rayleigh quotient that comes from the waves beyond the grid's, as at a high wall.

        A potential sheds u into those waves as far as its height reaches their eigenvalue.
        """
        if row.slope is None:
            return 0.0
        lowest, highest = self._space.extremes(np.abs(row.slope))
        height = min(highest - lowest, self.decay(Wave(1.0, math.pi), diffusivity))
        return LOST_ENERGY * height * content.tail**2 * content.breadth

    def out_of_phase(self, wave: Wave, row: Row) -> float:
        """The error of a standing wave, as in Helmholtz's equation, which grows as far as the slope is negative."""
        if row.slope is None:
            return 0.0
        space = self._space
        steps = (space.mean(row.slope.real < 0) * space.size) ** (1 / space.grid.dim)
        _, error = self._operator.on_wave(wave.angle)
        return wave.share * min(steps * wave.angle * error / 2, 1)

    def of_solution(self, values: Array, row: Row, gain: Callable[[], float], least_size: float) -> float:
        """The error of a steady solution, for an equation whose inverse has this `gain` on it. That costs a product."""
        content = self.content(values, least_size)
        diffusivity = self.diffusivity(row, values)
        action = self.diffusion(content.bulk, diffusivity)
        unamplified = self.of_shape(content) + content.bulk.share * action.error
        if row.drift:  # which carries the defect out of the domain, unless it has a well
            return unamplified + content.bulk.share * row.drift.escape_error()
        if row.slope is None and not row.couplings:
            return unamplified
        amplified = gain() * (action.defect + self.lost_rate(content, row, diffusivity))
        return self.of_shape(content) + max(amplified, self.out_of_phase(content.finest, row))

    def of_eigenvalue(self, content: Content, values: Array, row: Row, eigenvalue: float) -> float:
        """The error of a mode's eigenvalue, relative to that or to the operator's part of it."""
        diffusivity = self.diffusivity(row, values)
        action = self.diffusion(content.bulk, diffusivity)
        defect = action.defect + self.lost_rate(content, row, diffusivity)
        return defect / (max(abs(eigenvalue), action.rate) or math.inf) + self.at_boundary(content)

    def of_product(self, values: Array, product: Array, row: Row) -> float:
        """The error of the operator's product with u, relative to that or to the product with its bulk wave."""
        content = self.content(values)
        diffusivity = self.diffusivity(row, values)
        lost = self.diffusion(Wave(content.tail, math.pi), diffusivity).rate
        defect = max(self.diffusion(content.finest, diffusivity).defect, lost)
        rate = max(self._space.norms(product)[0] / (content.size or 1), self.diffusion(content.bulk, diffusivity).rate)
        return defect / (rate or math.inf)
