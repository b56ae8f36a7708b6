"""The reaction R(x, t, u, …). A linear expression is split as offset + Σ slope u, and needs no Newton's method."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...data.averaging import Averaging
from ...data.cell_averages import Role
from ...data.factors import FactoredFormula
from ...data.sampling import Remembered, Sampler
from ...expressions.analysis import is_analytic, may_be_abrupt, may_have_poles
from ...expressions.derivatives import NoDerivativeError
from ...expressions.function import Formula, Function, State, is_zero
from ...expressions.intervals import Interval, enclosure
from ...fields.space import Space
from ...linear.jacobian import Coupling
from .base import ComponentContext, Contribution, DiscreteTerm, FormulaTerm, NonlinearTerm
from .slopes import DifferenceQuotients, DifferenceSteps


class Reaction(FormulaTerm):
    keyword = "reaction"
    label = "the reaction"
    problems = ("solve", "evolve", "eigen")

    def is_complex(self, space: Space, unknowns: Mapping[str, type]) -> bool:
        return space.function(self.value, self.label, "t", unknowns).dtype is complex

    def discretized(self, context: ComponentContext, averaging: Averaging) -> DiscreteTerm:
        function = context.space.function(self.value, self.label, "t" if context.timed else "", context.unknowns)
        if function.linear:
            return LinearReaction(self.value, function, context, averaging)
        return NonlinearReaction(function, context, averaging)


class LinearReaction(DiscreteTerm):
    """offset + Σ slope u. A Python function is linear only if it takes no unknown, and is then all offset."""

    def __init__(self, formula: Formula, function: Function, context: ComponentContext, averaging: Averaging) -> None:
        self._context = context
        self._directions = _directions(function, context)
        expression = function.expression
        offset = expression.at_zero(context.unknowns) if expression else formula
        offsets = None if is_zero(offset) else averaging.sampler(offset, function.name, Role.LOAD)
        # What one component loses to another must be the same number in both equations.
        role = Role.POTENTIAL if len(context.unknowns) == 1 else Role.FACTOR
        slopes: dict[tuple[str, complex], Sampler] = {}
        for name, directions in self._directions.items():
            assert expression is not None
            for direction in directions:
                slopes[name, direction] = averaging.sampler(expression.derivative(name, direction), function.name, role)
        self.load_varies = offsets is not None and offsets.varies
        self.slope_varies = any(slope.varies for slope in slopes.values())
        self._offset = None if offsets is None else self._found_once(offsets)
        self._slopes = {key: self._found_once(slope) for key, slope in slopes.items()}

    def _found_once(self, sampler: Sampler) -> Callable[[float], Array]:
        """The sampler, with its values kept if they are fixed though the term is wanted at many times."""
        return Remembered(sampler) if self.varies and not sampler.varies else sampler

    def at(self, time: float) -> Contribution:
        load = None if self._offset is None else -self._offset(time)
        jacobian = _jacobian(self._context, self._directions, lambda name, way: self._slopes[name, way](time))
        return jacobian._replace(load=load)


class _ClosedForm(NamedTuple):
    """The derivative of a reaction as one unknown moves in one direction."""

    values: FactoredFormula
    abrupt: bool
    """Whether the reaction may jump, or have a vertical tangent."""


class NonlinearReaction(NonlinearTerm):
    """Any other reaction. Its Jacobian comes from its tree where that gives one, and otherwise from differences."""

    def __init__(self, function: Function, context: ComponentContext, averaging: Averaging) -> None:
        self._context = context
        self._space = context.space
        self._function = function
        self._formula = FactoredFormula.of(context.space, averaging, function, context.unknowns)
        self._directions = _directions(function, context)
        expression = function.expression
        self.uses_time = "t" in function.names
        self.may_have_poles = expression is None or may_have_poles(expression.tree, context.unknowns)

    def values(self, time: float, state: State) -> Array:
        return self._formula(time, state)

    def derivatives(self, time: float, state: State, steps: DifferenceSteps) -> Contribution:
        quotients = DifferenceQuotients(self._space, partial(self._formula, time), state, steps)

        def along(name: str, direction: complex) -> Array:
            closed_form = self._closed_forms.get((name, direction))
            if closed_form is None:
                return quotients.along(name, direction)
            slope = closed_form.values(time, state)
            # Newton's method is at a loss with the tangent of sqrt(u) or sign(u) at 0, but not with a secant.
            useless = ~np.isfinite(slope)
            if closed_form.abrupt:
                useless |= np.abs(state[name]) <= steps.of(name)
            if self._space.comm.allreduce(int(useless.any())):
                return np.where(useless, quotients.along(name, direction), slope)
            return slope

        return _jacobian(self._context, self._directions, along)

    @cached_property
    def _closed_forms(self) -> dict[tuple[str, complex], _ClosedForm]:
        """The derivatives that the tree gives, by unknown and direction."""
        found: dict[tuple[str, complex], _ClosedForm] = {}
        expression = self._function.expression
        if expression is None:
            return found
        for name, directions in self._directions.items():
            abrupt = may_be_abrupt(expression.tree, name)
            for direction in directions:
                with suppress(NoDerivativeError):
                    found[name, direction] = _ClosedForm(self._formula.derivative(name, direction), abrupt)
        return found

    def crosses_pole(self, first: State, second: State, time: float) -> bool:
        if any(map(np.iscomplexobj, first.values())) or not self._may_be_infinite(first, second, time):
            return False
        for run, points in self._space.chunks():
            places = np.array(np.broadcast_arrays(*points)).reshape(len(points), -1)
            spans: dict[str, Any] = {}
            for name in first:
                ends = (first[name][run], second[name][run])
                spans[name] = Interval(np.minimum(*ends), np.maximum(*ends))
            bounds = enclosure(self._function, places, places, time, spans)
            if bounds is None:
                return False
            if np.isinf(bounds).any():
                return True
        return False

    def _may_be_infinite(self, first: State, second: State, time: float) -> bool:
        """Whether one enclosure, for the whole box and the whole range of the values, leaves room for a pole."""
        if not self._space.count:
            return False
        spans: dict[str, Any] = {}
        for name in first:
            extremes = np.array([[ends[name].min(), ends[name].max()] for ends in (first, second)])
            spans[name] = Interval(extremes.min().reshape(1), extremes.max().reshape(1))
        box = self._space.grid.bounds
        bounds = enclosure(self._function, box[:, :1], box[:, 1:], time, spans)
        return bounds is not None and not np.isfinite(bounds).all()


def _directions(function: Function, context: ComponentContext) -> dict[str, Sequence[complex]]:
    """The unknowns that a reaction uses, each with the directions in which its derivative must be known.

    One is enough, unless the unknown is complex and the reaction may depend on its conjugate too.
    """
    directions: dict[str, Sequence[complex]] = {}
    for name, dtype in context.unknowns.items():
        if name not in function.names:
            continue
        analytic = function.expression is not None and is_analytic(function.expression.tree, name)
        directions[name] = (1.0,) if dtype is float or analytic else (1.0, 1j)
    return directions


def _jacobian(
    context: ComponentContext, directions: Mapping[str, Sequence[complex]], along: Callable[[str, complex], Array]
) -> Contribution:
    """A slope and couplings, from the derivative `along` each direction of each unknown."""
    slope = None
    couplings = []
    for name, own_directions in directions.items():
        factor = along(name, 1.0)
        if 1j in own_directions:  # Wirtinger's derivatives, with respect to u and to its conjugate
            turned = 1j * along(name, 1j)
            couplings.append(Coupling(context.column(name), True, (factor + turned) / 2))
            factor = (factor - turned) / 2
        if name == context.name:
            slope = factor
        else:
            couplings.append(Coupling(context.column(name), False, factor))
    return Contribution(slope=slope, couplings=couplings)
