"""The projection that makes a scheme keep ∫|u|² wherever the equation does.

See Hairer, Lubich and Wanner, Geometric Numerical Integration, section IV.4. The equation keeps a component's norm if
y·F(y) vanishes at both ends of a step. Components that only exchange theirs keep the sum.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from .ode import Ode
from .schemes.base import State, Step

ROUNDING = 1e-11
"""y·F counts as zero below this part of ‖y‖ ‖F‖."""


def conserving(ode: Ode, step: Step, tolerance: float) -> Step:
    """The step with its kept norms restored, at its end and within. Collective.

    No state is moved by more than `tolerance`, so a loss that happens to vanish at both ends is not undone.
    """
    groups = _groups_that_keep_their_norm(ode, step)
    if not groups:
        return step
    projection = _Projection(ode, groups, step.start.y, tolerance)
    factors = projection.factors(step.end.y)
    end = State(step.end.time, factors * step.end.y, factors * ode.derivative(step.end))
    within = step.interpolate
    assert within

    def interpolate(times: Sequence[float]) -> Array:
        return np.array([projection.factors(y) * y for y in within(times)])

    return dataclasses.replace(step, end=end, interpolate=interpolate)


def _groups_that_keep_their_norm(ode: Ode, step: Step) -> list[list[int]]:
    """The groups of components whose joint norm the equation keeps, each as a list of their numbers."""
    dispersive = [index for index, component in enumerate(ode.equation.components) if component.dispersive]
    if not dispersive:
        return []
    changes, sizes = np.array([_rates_of_change(ode, state) for state in (step.start, step.end)]).transpose(1, 2, 0)

    def keeps(group: list[int]) -> bool:
        return bool((np.abs(changes[group].sum(axis=0)) <= ROUNDING * sizes[group].sum(axis=0)).all())

    alone = [[index] for index in dispersive if keeps([index])]
    others = [index for index in dispersive if [index] not in alone]
    return [*alone, others] if others and keeps(others) else alone


def _rates_of_change(ode: Ode, state: State) -> tuple[Array, Array]:
    """y·F and ‖y‖ ‖F‖ of each component, in the user's units."""
    layout = ode.layout
    force = ode.derivative(state).copy()
    force[ode.mass.rows] *= ode.mass.values
    squares = np.square(ode.equation.phase.units)
    return squares * layout.dots(state.y, force), squares * layout.norms(state.y) * layout.norms(force)


class _Projection:
    """The scaling that gives each group of components the norm that it has in `start`."""

    def __init__(self, ode: Ode, groups: list[list[int]], start: Array, tolerance: float) -> None:
        self._layout = ode.layout
        self._units = np.array(ode.equation.phase.units)
        self._groups = groups
        self._tolerance = tolerance
        self._wanted = self._norms(start)

    def _norms(self, y: Array) -> list[float]:
        norms = self._units * self._layout.norms(y)
        return [float(np.linalg.norm(norms[group])) for group in self._groups]

    def factors(self, y: Array) -> Array | float:
        """The factor of each entry of y. Collective."""
        factors = np.ones(len(self._units))
        for group, wanted, norm in zip(self._groups, self._wanted, self._norms(y), strict=True):
            if abs(wanted - norm) < self._tolerance * norm:
                factors[group] = wanted / norm
        return float(factors[0]) if len(factors) == 1 else self._layout.spread(factors.tolist())
