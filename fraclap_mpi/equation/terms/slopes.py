"""Difference quotients of a nonlinear term, point by point, for where it has no derivative in closed form."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...expressions.function import State
from ...fields.space import Space

CENTRAL_STEP = 1e-6
FORWARD_STEP = 1e-7
"""Relative steps near the cube root and the square root of the rounding error, which balance it against truncation."""
SMALL = 1e-3
"""A value below this part of the typical one is moved as if it were that large, so that its step outlasts rounding."""
LEAST_SIZE = 1e-100
"""The typical size of an unknown when it and its data are all zero."""


class DifferenceSteps:
    """How far to move each unknown from one state for a difference quotient. A step is found when first asked for.

    `amplitudes` are the sizes to expect of the unknowns, which count where the state is still near zero.
    """

    def __init__(self, space: Space, state: State, amplitudes: Mapping[str, float]) -> None:
        self._space = space
        self._state = state
        self._amplitudes = amplitudes
        self._steps: dict[str, Array] = {}

    @cached_property
    def central(self) -> bool:
        """Whether to take central differences. For one real unknown they cost no more than forward ones."""
        return len(self._state) == 1 and not any(map(np.iscomplexobj, self._state.values()))

    def of(self, name: str) -> Array:
        """The step of one unknown at each point. Collective."""
        if name not in self._steps:
            size = np.abs(self._state[name])
            typical = max(self._space.mean(size), SMALL * self._amplitudes[name]) or LEAST_SIZE
            relative = CENTRAL_STEP if self.central else FORWARD_STEP
            self._steps[name] = relative * np.maximum(size, SMALL * typical)
        return self._steps[name]


class DifferenceQuotients:
    """The derivatives of a function of the unknowns at one state. Every method is collective."""

    def __init__(self, space: Space, function: Callable[[State], Array], state: State, steps: DifferenceSteps) -> None:
        self._space = space
        self._function = function
        self._state = state
        self._steps = steps

    @cached_property
    def _here(self) -> Array:
        return self._function(self._state)

    def along(self, name: str, direction: complex) -> Array:
        """The derivative as one unknown moves along 1 or i. Where one side has no value, the other serves."""
        step = self._steps.of(name)

        def moved(towards: complex) -> Array:
            return self._function({**self._state, name: self._state[name] + towards * step})

        with np.errstate(all="ignore"):
            above = moved(direction)
            below = moved(-direction) if self._steps.central else self._here
            slope = (above - below) / (2 * step if self._steps.central else step)
            if self._space.comm.allreduce(int(not np.isfinite(slope).all())):
                one_sided = np.where(np.isfinite(above), above - self._here, self._here - moved(-direction)) / step
                slope = np.nan_to_num(np.where(np.isfinite(slope), slope, one_sided), posinf=0, neginf=0)
        return np.asarray(slope)
