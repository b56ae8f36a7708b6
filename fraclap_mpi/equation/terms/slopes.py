"""The derivatives of a reaction with respect to the unknowns, point by point."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from ...arrays import Array
from ...expressions.function import State
from ...fields.space import Space


class DifferenceSteps:
    """How far to move each unknown from one state for a difference quotient. A step is found when first asked for.

    `amplitudes` are the sizes to expect of the unknowns, which count where the state is still near zero.
    """

    def __init__(self, space: Space, state: State, amplitudes: Mapping[str, float]) -> None:
        self._space = space
        self._state = state
        self._amplitudes = amplitudes
        self._steps: dict[str, Array] = {}
        self.central = len(state) == 1 and not any(map(np.iscomplexobj, state.values()))
        """Whether to take central differences. For one real unknown they cost no more than forward ones."""

    def of(self, name: str) -> Array:
        """The step of one unknown at each point. Collective."""
        if name not in self._steps:
            size = np.abs(self._state[name])
            typical = max(self._space.mean(size), 1e-3 * self._amplitudes[name]) or 1e-100
            self._steps[name] = (1e-6 if self.central else 1e-7) * np.maximum(size, 1e-3 * typical)
        return self._steps[name]


def quotient(space: Space, moved: Callable[[Array | float], Array], step: Array, here: Array | None) -> Array:
    """Collective. The derivative of `moved` at 0: by a central difference, or a forward one from its value `here`.

    Where it is undefined on one side, the other is used.
    """
    with np.errstate(all="ignore"):
        above = moved(step)
        slope = (above - moved(-step)) / (2 * step) if here is None else (above - here) / step
        if space.comm.allreduce(int(np.count_nonzero(~np.isfinite(slope)))):
            here = moved(0.0)
            one_sided = np.where(np.isfinite(above), above - here, here - moved(-step)) / step
            slope = np.nan_to_num(np.where(np.isfinite(slope), slope, one_sided), posinf=0, neginf=0)
    return np.asarray(slope)


def by_conjugates(along_real: Array, along_imaginary: Array) -> tuple[Array, Array]:
    """The derivatives with respect to a complex u and its conjugate, from those along its two parts."""
    turned = 1j * along_imaginary
    return (along_real - turned) / 2, (along_real + turned) / 2
