"""The dissipation ν / h that a drift needs, from its rate b / 2h and the operator's tie against it.

A tie is minus the operator's entry between two neighbours.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..fields.halo import Halo
from ..operators.base import Operator
from .field import DriftField
from .stencils import at_neighbours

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


def ties_of(operator: Operator, diffusivity: Array | float, halo: Halo) -> Array:
    """Minus the entry of D A between each point and its neighbours, or a little less; padded. Collective."""
    approximation = operator.approximation
    ties = diffusivity * approximation.nearest_coupling()
    if approximation.coefficient:  # the entry has the neighbour's root of it, which may be the smaller
        ties = ties * _least_ratio(halo, approximation.coefficient.root)
    return halo.padded(ties)


def _least_ratio(halo: Halo, values: Array) -> Array:
    """The least ratio, either way up, of a positive value to its neighbours' in the domain. Collective."""
    around = at_neighbours(halo, values)
    ratios = np.minimum(around, values[:, None]) / np.maximum(around, values[:, None])
    return np.asarray(ratios.min(axis=1, initial=1, where=around > 0))


def find_shortfalls(field: DriftField, ties: Array, scheme_weights: Array, rule: Rule) -> dict[int, Array]:
    """The shortfall along each axis that has one. Collective."""
    halo = field.halo
    shares = np.where(halo.inside, halo.padded(scheme_weights), 1)
    shortfalls = {axis: _shortfall(field, axis, ties, shares, rule) for axis in field.rates}
    return {axis: nu for axis, nu in shortfalls.items() if halo.space.extremes(halo.unknowns(nu))[1] > 0}


def _shortfall(field: DriftField, axis: int, ties: Array, shares: Array, rule: Rule) -> Array:
    """ν / h along one axis. The operator's entry from one point to another is one's tie times the other's share."""
    halo = field.halo
    if not field.conservative:
        rate = field.rates[axis]
        downstream = np.where(rate > 0, halo.shifted(shares, axis, 1), halo.shifted(shares, axis, -1))
        return rule(np.abs(rate), ties * downstream)
    here, there = field.on_both_sides(axis)
    next_ties = halo.shifted(ties, axis, 1)
    next_inside = halo.shifted(halo.inside, axis, 1)
    forward = rule(there, np.where(halo.inside, ties, next_ties) * halo.shifted(shares, axis, 1))
    backward = rule(-here, np.where(next_inside, next_ties, ties) * shares)
    return np.maximum(forward, backward)
