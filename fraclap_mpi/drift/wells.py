"""Models of the grid's relative error in the rate of escape from a well.

At weak noise the process sits at the bottom of a well until one jump takes it out. At a depth of k steps the rate of
such jumps is κ ∝ k^-α, whose second difference is α (α + 1) / k² times its size. The grid spreads the bottom over a
cell, which errs by up to 1/8 of that, and sums the jumps by the trapezoidal rule, which errs by 1/12.

At α = 2 it climbs out instead, and each cell on the way lowers the rate by exp(-2 Pe). Centred differences add
2 Pe³ / 3 to that exponent. In a parabolic well Pe grows by Pe' a step, and the sum is Pe⁴ / 6 Pe' with Pe at the exit.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..fields.halo import Halo
from .field import DriftField
from .layer import inward_peclet, last_unknowns
from .shortfall import cell_peclet
from .stencils import at_neighbours

JUMP_ERROR = 1 / 8 + 1 / 12
"""The errors of the bottom's spread and of the trapezoidal rule, in second differences of κ."""


def error_of_jumping(halo: Halo, killing: Array, bottoms: Array) -> float:
    """The largest relative error at the unknowns marked as `bottoms`. Collective.

    The depth is read from the fall of `killing` to a neighbour, which holds for any domain and any kernel.
    """
    alpha = halo.space.alpha
    around = at_neighbours(halo, killing)
    least = np.where(around > 0, around, np.inf).min(axis=1)
    falls = bottoms & (killing > least)
    depths = alpha / np.log(killing[falls] / least[falls]) + 0.5  # `killing` has its boundary half a step further in
    errors = JUMP_ERROR * alpha * (alpha + 1) / depths**2
    return max(halo.space.extremes(errors)[1], 0.0)


def misplaced_killing(halo: Halo, killing: Array, diffusivity: Array | float, bottoms: Array) -> float:
    """The error in the rate of escape itself, if the boundary is misplaced by half a step. Collective."""
    change = at_neighbours(halo, killing).max(axis=1) - killing
    return max(halo.space.extremes(np.abs(diffusivity * change)[bottoms] / 2)[1], 0.0)


def error_of_climbing(field: DriftField, ties: Array) -> float:
    """The relative error, from the Péclet number at the last unknowns and its growth at the bottoms. Collective."""
    halo = field.halo
    growth = cell_peclet(field.contraction() / (2 * len(field.rates)), halo.unknowns(ties))
    at_exit, _ = halo.space.extremes(inward_peclet(field, ties)[last_unknowns(halo)])
    _, steepest = halo.space.extremes(growth[field.bottoms()])
    if at_exit <= 0 or steepest <= 0:  # the way out is not uphill to the end, or there is no bottom
        return 0.0
    return at_exit**4 / (6 * steepest)
