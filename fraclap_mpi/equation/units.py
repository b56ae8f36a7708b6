"""The units in which the solvers measure a system's components, so that no norm overlooks a small one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..expressions.function import State
from ..linear.jacobian import Row
from .component import Component
from .terms.base import naming_component

OUTGROWN = 8.0
"""A component gets a new unit when it has grown to this many, or fallen as far behind the others."""
LARGEST_UNIT = 1e140
"""Beyond this, or its reciprocal, a square would overflow or vanish."""
EXTREME_SIZES = (1e100, 1e300)
"""A lone component has a unit only if its size, or the reciprocal of that, lies between these."""
LEAST_FACTOR = 1e-6
"""The most that a unit falls after one step."""
HELD_BACK = 3.0
"""A driven component has passed its balance where its own terms make its rate this many times that at rest."""
SEARCH_FACTOR = 4.0
"""The ratio of one size that is tried for that balance to the next."""


def likely_sizes(components: Sequence[Component], values: Sequence[Array | None]) -> list[float]:
    """The size of each component of a run from `values`. What starts from nothing is driven by the rest. Collective."""
    if len(components) == 1:
        return [_extreme_size(components[0], values[0])]
    space = components[0].space
    starts = [np.zeros(space.count) if u is None else u for u in values]
    sizes = []
    for component, u in zip(components, starts, strict=True):
        size = space.mean(np.abs(u))
        with naming_component(component.context):
            component.at(0.0)
        sizes.append(size if size and component.context.timed else max(size, component.amplitude))
    for _ in components:  # each round reaches one component further down a chain
        state: dict[str, Array] = {}
        for component, u, size in zip(components, starts, sizes, strict=True):
            typical = u if space.mean(np.abs(u)) else u + size
            state[component.name] = typical.astype(component.context.unknowns[component.name])
        sizes = [size or _driven_size(component, state) for component, size in zip(components, sizes, strict=True)]
    usable = [size if _is_usable(size) else 0.0 for size in sizes]
    return [size or max(usable) or 1.0 for size in usable]


def shared_if_alike(sizes: list[float]) -> list[float]:
    """One unit for components of like size, which keeps a symmetric coupling symmetric."""
    return [max(sizes)] * len(sizes) if max(sizes) < OUTGROWN * min(sizes) else sizes


def _is_usable(unit: float) -> bool:
    return 1 / LARGEST_UNIT < unit < LARGEST_UNIT


def _driven_size(component: Component, state: State) -> float:
    """How far the others push a component from zero, before its own terms hold it back."""
    at_rest = _rate_of_change(component, state, 0.0)
    size = at_rest / component.least_rate
    with np.errstate(all="ignore"):
        while _is_usable(size) and not _rate_of_change(component, state, size) < HELD_BACK * at_rest:
            size /= SEARCH_FACTOR
    return size


def _rate_of_change(component: Component, state: State, raised_by: float) -> float:
    """The mean size of a component's local terms, if none offset another, with its own values raised so far."""
    moved = {**state, component.name: state[component.name] + raised_by}
    coefficients = component.at(0.0)
    total = np.zeros(component.space.count) if component.linear else np.abs(component.reaction(0.0, moved))
    names = list(state)
    for column, _, factor in coefficients.couplings:
        total += np.abs(factor * moved[names[column]])
    if coefficients.slope is not None:
        total += np.abs(coefficients.slope) * raised_by
    return component.space.mean(total)


def unit_factors(
    components: Sequence[Component], rows: Sequence[Row], before: Sequence[Array], after: Sequence[Array], time: float
) -> list[float]:
    """The factor on each unit after a step, so that no component comes to hide another. Collective."""
    space = components[0].space
    sizes = [space.mean(np.abs(y)) for y in after]
    factors = []
    for component, row, earlier, size in zip(components, rows, before, sizes, strict=True):
        factor = size if size > OUTGROWN and component.unit < LARGEST_UNIT else 1.0
        lags = 0 < size < max(sizes) / OUTGROWN and component.unit > 1 / LARGEST_UNIT
        if lags and size <= space.mean(np.abs(earlier)):
            # One that the others drive carries their errors, however small it happens to be.
            share = max(size, _reach_of_others(component, row, after, time)) / max(sizes)
            if share < 1 / OUTGROWN:
                factor = max(share, LEAST_FACTOR)
        factors.append(factor)
    return factors


def _reach_of_others(component: Component, row: Row, state: Sequence[Array], time: float) -> float:
    """How far its load and the other components could move a component, if none offset another."""
    push = np.abs(component.at(time).load)
    for column, _, factor in row.couplings:
        if column != component.context.column(component.name):
            push += np.abs(factor * state[column])
    return component.space.mean(push / (component.least_rate + abs(row.pointwise(0.0))))


def _extreme_size(component: Component, initial: Array | None) -> float:
    """A lone component's unit, which is 1 unless the squares of its values would vanish or overflow."""
    may_change_size = component.varies or not component.linear
    if not component.context.timed or initial is None or may_change_size:
        return 1.0
    size = max(component.space.mean(np.abs(initial)), component.amplitude)
    low, high = EXTREME_SIZES
    return size if low < size < high or 1 / high < size < 1 / low else 1.0
