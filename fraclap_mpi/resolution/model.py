"""A model of the error that the grid leaves in one component, from the waves in it.

Three errors add up:

    the tail, which is what the grid's shortest waves hold of u. About as much lies beyond them, and is lost;
    the boundary's, which goes like a power of the spacing over the width of the domain, or of a layer;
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
from .content import REACH, Content, Differences, Wave

RIM_STEPS = 2 * REACH
"""The points of each grid line that lie too near its ends to be differenced."""
CENTRED_DIFFERENCE = 1 / 6
"""A drift's centred differences carry a wave of θ radians a step too slowly, by this times θ²."""
UPSTREAM_DIFFERENCE = 1 / 12
"""Those that lean upstream damp it, by this times θ³."""
LOST_SHARE = 1.4
"""What lies beyond the grid's shortest wave, in tails. It is that of a jump."""
LOST_ENERGY = 16
"""The same for ⟨u, A u⟩, in the tail's own. It is fitted to the eigenvalues between high walls."""
LAYER_ERROR = 0.2
"""The error of a boundary layer in which u falls by a factor e each step. It is fitted to screened exterior data."""
SCREENED_ERROR = 0.35
"""The error of a u that lies wholly in the rim, if a potential screens it within a step. It is fitted likewise."""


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
        self._of_coefficient = self._error_of_coefficient()

    def _error_of_coefficient(self) -> float:
        """Two neighbours are tied by the product of their roots of it, where the harmonic mean would be right."""
        coefficient = self._operator.approximation.coefficient
        if not coefficient:
            return 0.0
        wave = self.content(1 / coefficient.root).finest
        return 2 * (wave.share * math.sin(wave.angle / 2)) ** 2

    def content(self, values: Array, least_size: float = 0.0) -> Content:
        return self._differences.content(values, least_size)

    def of_shape(self, content: Content) -> float:
        """The error that any function with this content has: its tail's, and the operator's."""
        return LOST_SHARE * content.tail + content.bulk.share * self._of_operator(content)

    def _of_operator(self, content: Content) -> float:
        return self._at_boundary(content) + self._in_layer(content) + self._of_coefficient

    def _at_boundary(self, content: Content) -> float:
        """The error of the boundary's treatment, which is less where u has died away before it."""
        # A function that rises like dist^s has this share of its squares in a rim of that width.
        felt_width = content.rim ** (1 / (1 + 2 * self._space.order.boundary_exponent))
        steps_across = RIM_STEPS / max(min(content.rim_points, felt_width), np.finfo(float).eps)
        return self._operator.scheme.boundary_error(steps_across)

    def _in_layer(self, content: Content) -> float:
        """The error of a function that crowds into the rim, where no difference sees it."""
        further_in = max(1 - content.crowding, np.finfo(float).eps)
        foldings_a_step = -math.log(further_in) / (2 * REACH)
        return LAYER_ERROR * foldings_a_step**2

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
        error = self.of_shape(content) + self._screened(content, row, diffusivity)
        scheme_error = content.bulk.share * action.error
        if row.drift and row.drift.may_trap:  # whose gain is that of the escape, which has a model of its own
            error += content.bulk.share * row.drift.escape_error() * row.drift.share_in_wells(values)
        elif row.slope is not None or row.couplings:
            scheme_error = gain() * (action.defect + self.lost_rate(content, row, diffusivity))
        return error + max(scheme_error, self.out_of_phase(content.finest, row))

    def _screened(self, content: Content, row: Row, diffusivity: float) -> float:
        """The error of a boundary layer that a high potential makes thinner than a step, whatever tail u has."""
        if row.slope is None:
            return 0.0
        _, height = self._space.extremes(np.abs(row.slope))
        at_one_radian = self.decay(Wave(1.0, 1.0), diffusivity)
        thinness = (height / at_one_radian) ** (2 / self._space.alpha) if height < at_one_radian else 1.0
        return SCREENED_ERROR * content.bulk.share * content.crowding * thinness

    def of_eigenvalue(self, content: Content, values: Array, row: Row, eigenvalue: float) -> float:
        """The error of a mode's eigenvalue, relative to that or to the operator's part of it."""
        diffusivity = self.diffusivity(row, values)
        action = self.diffusion(content.bulk, diffusivity)
        defect = action.defect + self.lost_rate(content, row, diffusivity)
        return defect / (max(abs(eigenvalue), action.rate) or math.inf) + self._of_operator(content)

    def of_product(self, values: Array, product: Array, row: Row) -> float:
        """The error of the operator's product with u, relative to that or to the product with its bulk wave."""
        content = self.content(values)
        diffusivity = self.diffusivity(row, values)
        lost = self.diffusion(Wave(content.tail, math.pi), diffusivity).rate
        defect = max(self.diffusion(content.finest, diffusivity).defect, lost)
        rate = max(self._space.norms(product)[0] / (content.size or 1), self.diffusion(content.bulk, diffusivity).rate)
        return defect / (rate or math.inf)
