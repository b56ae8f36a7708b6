"""The cubic through both ends of a step and their derivatives, which is a dense output."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from .base import State


class HermiteCubic:
    """The cubic for two states that have their derivatives. Nothing here is collective."""

    def __init__(self, start: State, end: State) -> None:
        self._start = start
        self._end = end
        self._dt = end.time - start.time

    def __call__(self, times: Sequence[float]) -> Array:
        """y at these times, one a row."""
        s = (np.array(times) - self._start.time) / self._dt
        rise = s * s * (3 - 2 * s)
        weights = np.column_stack([1 - rise, rise, self._dt * s * (1 - s) ** 2, self._dt * s * s * (s - 1)])
        return weights @ np.array([self._start.y, self._end.y, self._start.derivative, self._end.derivative])
