"""Rules for the dissipation ν / h, from a drift's rate b / 2h and the operator's tie against the drift."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array

PECLET_RANGE = (1e-8, 1e8)
"""Beyond these cell Péclet numbers, the differences are centred or upwind to rounding."""

Rule = Callable[[Array, Array], Array]


def cell_peclet(rate: Array, tie: Array) -> Array:
    """The rate over the tie, which stays finite where there is no tie."""
    divisor = np.maximum(tie, np.abs(rate) / PECLET_RANGE[1])
    return np.divide(rate, divisor, out=np.zeros(len(rate)), where=divisor > 0)


def bare_shortfall(rate: Array, tie: Array) -> Array:
    """The least that gives a maximum principle. It leaves no tie against the drift."""
    return np.maximum(rate - tie, 0)


def fitted_shortfall(rate: Array, tie: Array) -> Array:
    """Scharfetter and Gummel's, which leaves the exponentially small tie by which diffusion climbs out of a well."""
    peclet = np.maximum(cell_peclet(rate, tie), PECLET_RANGE[0])
    return np.maximum(rate / np.tanh(peclet) - tie, 0)
