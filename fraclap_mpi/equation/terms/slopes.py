"""The derivatives of a reaction with respect to the unknowns, point by point."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...fields.space import Space


def steps_for(space: Space, u: Array, amplitude: float, central: bool) -> Array:
    """Collective. How far to move u for a difference quotient."""
    typical = max(space.mean(np.abs(u)), 1e-3 * amplitude) or 1e-100
    return (1e-6 if central else 1e-7) * np.maximum(np.abs(u), 1e-3 * typical)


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
