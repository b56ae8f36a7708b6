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


def likely_sizes(parts: Sequence[Component], values: Sequence[Array | None]) -> list[float]:
    """Collective. For a system that starts from `values`. What starts from nothing is raised by the rest."""
    if len(parts) == 1:
        return [_extreme_size(parts[0], values[0])]
    space = parts[0].space
    given = [np.zeros(space.count) if u is None else u for u in values]
    sizes = []
    for part, u in zip(parts, given, strict=True):
        size = space.mean(np.abs(u))
        with naming_component(part.context):
            part.at(0.0)
        sizes.append(size if size and part.context.timed else max(size, part.amplitude))
    for _ in parts:
        state: State = {
            part.name: (u if space.mean(np.abs(u)) else u + size).astype(part.context.unknowns[part.name])
            for part, u, size in zip(parts, given, sizes, strict=True)
        }
        sizes = [size or _raised(part, state) for part, size in zip(parts, sizes, strict=True)]
    usable = [size if 1e-140 < size < 1e140 else 0.0 for size in sizes]
    return [size or max(usable) or 1.0 for size in usable]


def shared_if_alike(sizes: list[float]) -> list[float]:
    """One unit for components of like size, which keeps a symmetric coupling symmetric."""
    return [max(sizes)] * len(sizes) if max(sizes) < OUTGROWN * min(sizes) else sizes


def _raised(part: Component, state: State) -> float:
    """How far the others push a component from zero, before its own terms hold it back."""
    space = part.space
    names = list(state)

    def push(own: float) -> float:
        moved = {**state, part.name: state[part.name] + own}
        found = part.at(0.0)
        total = np.zeros(space.count) if part.linear else np.abs(part.reaction(0.0, moved))
        for column, _, factor in found.couplings:
            total += np.abs(factor * moved[names[column]])
        return space.mean(total if found.slope is None else total + np.abs(found.slope) * own)

    at_rest = push(0.0)
    size = at_rest / part.least_rate
    with np.errstate(all="ignore"):
        while 1e-140 < size < 1e140 and not push(size) < 3 * at_rest:
            size /= 4
    return size


def unit_factors(
    parts: Sequence[Component],
    rows: Sequence[Row],
    earlier: Sequence[Array],
    state: Sequence[Array],
    time: float,
) -> list[float]:
    """Collective. By how much to change each unit after a step, so that no component comes to hide another."""
    space = parts[0].space
    factors = []
    sizes = [space.mean(np.abs(y)) for y in state]
    for part, row, before, size in zip(parts, rows, earlier, sizes, strict=True):
        factor = size if size > OUTGROWN and part.unit < 1e140 else 1.0
        if 0 < size < max(sizes) / OUTGROWN and part.unit > 1e-140 and size <= space.mean(np.abs(before)):
            # One that the others drive carries their errors, however small it happens to be.
            behind = max(max(size, _driven(part, row, state, time)) / max(sizes), 1e-6)
            factor = behind if behind < 1 / OUTGROWN else factor
        factors.append(factor)
    return factors


def _driven(part: Component, row: Row, state: Sequence[Array], time: float) -> float:
    """How far its load and the others could move a component, if none offset another."""
    push = np.abs(part.at(time).load)
    own = list(part.context.unknowns).index(part.name)
    for column, _, factor in row.couplings:
        if column != own:
            push += np.abs(factor * state[column])
    return part.space.mean(push / (part.least_rate + (0 if row.slope is None else np.abs(row.slope))))


def _extreme_size(part: Component, initial: Array | None) -> float:
    """A lone component has a unit only if the squares of its values would vanish or overflow."""
    if not part.context.timed or initial is None or part.varies or not part.linear:  # which may change at will
        return 1.0
    size = max(part.space.mean(np.abs(initial)), part.amplitude)
    return size if 1e-300 < size < 1e-100 or 1e100 < size < 1e300 else 1.0
