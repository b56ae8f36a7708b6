"""The operator of any order in a range, as a combination of those of a few fixed orders.

At unit spacing a wave of θ radians a step sees θ^α. So factors c(α) are wanted with Σ c_q θ^(α_q) ≈ θ^α. They come from
a least-squares fit that allows each wave an error like the scheme's own: little for long waves, and much for short
ones. That takes fewer terms than interpolation in α would. Two more orders come cheap: 0 is the identity, and 2
needs no padding.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..arrays import Array, lagrange
from .separable import chebyshev_interpolation, chebyshev_points

ALLOWED = 0.025
"""The relative error that a wave may have, over θ to the scheme's order, for a long wave. Fitted to exact solutions."""
LEAST_ERROR = 1e-10
"""The least relative error that is asked of any wave."""
MOST_ERROR = 0.02
"""The largest relative error that is allowed to any wave."""
MOST_TERMS = 14
"""The most Chebyshev orders that are tried."""
FITTED = 49
"""The number of orders at which the fit is made."""
TABULATED = 2**16
"""The number of orders at which the fit is stored, to be read linearly, if the unknowns are as many."""
ORDERS_PER_UNIT = 4
"""The further orders that interpolation takes for each unit of the range of α."""
WAVES = 64
"""The number of waves at which the fit is made, several for each of its `MOST_TERMS`."""
OVERREACH = 4
"""The fit's longest wave over the grid's. A function on a bounded domain has longer waves in it too."""
LARGEST_FIRST_ANGLE = 0.5
"""The most radians a step that the grid's longest wave is taken to have, so that a tiny grid has a range to fit."""


def chebyshev_orders(lowest: float, highest: float, count: int) -> Array:
    """The Chebyshev points of a range of orders, ascending."""
    return (highest + lowest) / 2 - (highest - lowest) / 2 * chebyshev_points(count)


def interpolated(orders: Array, lowest: float, highest: float, least: int) -> tuple[Array, Array]:
    """A few orders, and a row of weights for each, for what is smooth in α. A wide range takes more than `least`."""
    nodes = chebyshev_orders(
        lowest, highest, math.ceil(least + ORDERS_PER_UNIT * (highest - lowest)) if highest > lowest else 1
    )
    return nodes, lagrange(nodes, orders).T


def fitted(
    orders: Array, lowest: float, highest: float, angle: float, accuracy: int, identity: bool
) -> tuple[Array, Array]:
    """The fewest α_q, and a row c_q(`orders`) for each. With `identity`, the first is 0.

    `angle` is that of the longest wave that fits the grid, and `accuracy` is the scheme's order.
    """
    angles = np.geomspace(min(angle, LARGEST_FIRST_ANGLE) / OVERREACH, np.pi, WAVES)
    allowed = np.clip(ALLOWED * (angle * np.maximum(angles, 2 * angle)) ** (accuracy / 2), LEAST_ERROR, MOST_ERROR)
    trust = np.minimum(angles / angle, 1) ** 2 / allowed
    targets = chebyshev_orders(lowest, highest, FITTED)
    for count, local in itertools.product(range(1, MOST_TERMS + 1), ([], [2.0])):
        nodes = np.concatenate([[0.0] if identity else [], chebyshev_orders(lowest, highest, count), local])
        symbols = trust[:, None] * angles[:, None] ** (nodes - targets[:, None, None])
        basis, triangle = np.linalg.qr(symbols)
        factors = np.linalg.solve(triangle, (trust @ basis)[..., None])
        if np.abs((symbols @ factors)[..., 0] - trust).max() <= 1:
            break
    if len(orders) < TABULATED:
        places = (highest + lowest - 2 * orders) / (highest - lowest)
        return nodes, factors[..., 0].T @ chebyshev_interpolation(FITTED, places).T
    table = chebyshev_interpolation(FITTED, np.linspace(1, -1, TABULATED)) @ factors[..., 0]
    steps = np.linspace(lowest, highest, TABULATED)
    return nodes, np.array([np.interp(orders, steps, column) for column in table.T])
