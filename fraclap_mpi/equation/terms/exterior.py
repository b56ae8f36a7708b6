"""u = g outside the domain."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Array
from ...expressions.complexes import parts_of
from ...expressions.function import Formula, Function, is_zero
from ...expressions.parser import Expression
from ...expressions.separation import separated
from ...fields.gridfunction import EXTERIOR
from ...operators.base import ExteriorLoad
from ...parallel.memory import spare_vectors
from .base import ComponentContext, Contribution, FormulaTerm, Part
from .time_basis import MOST_PARTS, TimeBasis


class Exterior(FormulaTerm):
    keyword = "exterior"
    label = EXTERIOR
    problems = ("solve", "apply", "evolve")

    def discretized(self, context: ComponentContext) -> Part | None:
        if not self.is_complex(context.space, {}):
            return _real(self.value, context)
        found = zip((1, 1j), (_real(formula, context) for formula in parts_of(self.value)), strict=True)
        parts = {unit: part for unit, part in found if part}
        return _combined(parts) if parts else None


def _real(formula: Formula, context: ComponentContext) -> Part | None:
    if is_zero(formula):
        return None
    if product := _single_product(formula, context):
        return _scaled(*product, context)
    inflow = context.operator.exterior_load(formula, context.timed)
    if inflow.varies:
        return _varying(inflow, formula, context)

    def at(time: float) -> Contribution:
        source, guess = inflow.load(time)
        return Contribution(inflow=source, guess=None if context.timed else guess)

    return Part(at, outside=inflow.outside, error=lambda: inflow.error)


def _combined(parts: dict[complex, Part]) -> Part:
    """The real and the imaginary part, each by its factor."""
    fixed = {unit: part.at(0.0) for unit, part in parts.items() if not part.varies}

    def total(arrays: list[Any]) -> Any:
        return None if arrays[0] is None else sum(unit * array for unit, array in zip(parts, arrays, strict=True))

    def at(time: float) -> Contribution:
        found = [fixed.get(unit) or part.at(time) for unit, part in parts.items()]
        return Contribution(inflow=total([one.inflow for one in found]), guess=total([one.guess for one in found]))

    return Part(
        at,
        varies=len(fixed) < len(parts),
        outside=lambda time: total([part.outside(time) for part in parts.values() if part.outside]),
        error=lambda: max(part.error() for part in parts.values() if part.error),
    )


def _single_product(formula: Formula, context: ComponentContext) -> tuple[Function, Expression] | None:
    """a and f, if g is written as a(t) f(x) with an a of moderate size."""
    if not context.t_end or not isinstance(formula, Expression):
        return None
    if "t" not in context.space.function(formula, EXTERIOR, "t").names:
        return None
    products = separated(formula, exponentials=True)
    if not products or len(products) > 1:
        return None
    factor = context.space.function(products[0][0], EXTERIOR, "t")
    largest = np.abs([factor.unchecked((), time) for time in np.linspace(0, context.t_end, 17)]).max()
    return (factor, products[0][1]) if 1e-50 < largest < 1e50 else None


def _scaled(factor: Function, in_space: Expression, context: ComponentContext) -> Part:
    inflow = context.operator.exterior_load(in_space, timed=False)
    source, _ = inflow.load(0.0)

    def at(time: float) -> Contribution:
        return Contribution(inflow=factor.finite((), time) * source)

    def outside(time: float) -> Array:
        return factor((), time) * inflow.outside(0.0)

    return Part(at, varies=True, outside=outside, error=lambda: inflow.error)


def _samples(inflow: ExteriorLoad, formula: Formula, context: ComponentContext) -> Callable[[float], Array]:
    """Values that stand for all of g at a time. In a sum of products a(t) f(x) the a do, however narrow an f is."""
    products = separated(formula, exponentials=True) if isinstance(formula, Expression) else None
    if not products:
        return inflow.samples
    factors = [context.space.function(in_time, EXTERIOR, "t") for in_time, _ in products]

    def of_factors(time: float) -> Array:
        with np.errstate(all="ignore"):
            return np.array([factor.unchecked((), time) for factor in factors], dtype=float)

    largest = np.abs([of_factors(time) for time in np.linspace(0, context.t_end or 0, 257)]).max(axis=0)
    if not ((largest > 1e-50) & (largest < 1e50)).all():
        return inflow.samples
    return lambda time: of_factors(time) / largest


def _varying(inflow: ExteriorLoad, formula: Formula, context: ComponentContext) -> Part:
    space = context.space
    room = spare_vectors(space.comm, space.count, MOST_PARTS)
    integral = TimeBasis(space.comm, _samples(inflow, formula, context), inflow.linear_part, context.t_end or 0.0, room)

    def at(time: float) -> Contribution:
        return Contribution(inflow=integral(time) + inflow.boundary_part(time))

    return Part(at, varies=True, outside=inflow.outside, error=lambda: inflow.error)
