"""R(x, t, u, …). A linear expression is split as offset + Σ slope u, and needs no Newton's method."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...data.averaging import Role
from ...data.factors import evaluator
from ...data.sampling import Sampler
from ...expressions.analysis import is_analytic, may_have_poles
from ...expressions.function import Function, State
from ...expressions.intervals import Interval, enclosure
from ...fields.space import Space
from ...linear.jacobian import Coupling
from .base import ComponentContext, Contribution, FormulaTerm, Part
from .slopes import by_conjugates


class Reaction(FormulaTerm):
    keyword = "reaction"
    label = "the reaction"
    problems = ("solve", "evolve", "eigen")

    def is_complex(self, space: Space, unknowns: Mapping[str, type]) -> bool:
        return space.function(self.value, self.label, "t", unknowns).dtype is complex

    def discretized(self, context: ComponentContext) -> Part:
        space = context.space
        unknowns = context.unknowns
        function = space.function(self.value, self.label, "t" if context.timed else "", unknowns)
        used = [name for name in unknowns if name in function.names]

        expression = function.expression
        if not function.linear:
            values = evaluator(space, context.averaging, function, unknowns)
            divides = expression is None or may_have_poles(expression.tree, unknowns)
            crossing = partial(_crosses_pole, space, function) if divides else None
            return Part(lambda _: Contribution(), nonlinear=values, reads=used, crosses_pole=crossing)
        at_zero = expression.at_zero(used) if expression else self.value
        offset = context.averaging.sampler(at_zero, self.label, Role.LOAD)
        if not used:
            return Part(lambda time: Contribution(load=-offset(time)), offset.varies)

        def along(name: str, direction: complex) -> Sampler:
            assert expression is not None
            slope = expression.derivative(name, direction)
            # What one component loses to another must be the same number in both equations.
            return context.averaging.sampler(slope, self.label, Role.POTENTIAL if len(unknowns) == 1 else Role.FACTOR)

        slopes = {name: [along(name, 1.0)] for name in used}
        for name in used:
            if unknowns[name] is complex and expression and not is_analytic(expression.tree, name):
                slopes[name].append(along(name, 1j))
        return Part(_linear(context, offset, slopes), "t" in function.names)


def _crosses_pole(space: Space, function: Function, first: State, second: State) -> bool:
    if any(map(np.iscomplexobj, first.values())):
        return False
    for run, points in space.chunks():
        places = np.array(np.broadcast_arrays(*points)).reshape(len(points), -1)
        ends = {name: (first[name][run], second[name][run]) for name in first}
        spans: Any = {name: Interval(np.minimum(*pair), np.maximum(*pair)) for name, pair in ends.items()}
        if (bounds := enclosure(function, places, places, 0.0, spans)) is None:
            return False
        if np.isinf(bounds).any():
            return True
    return False


def _linear(
    context: ComponentContext, offset: Sampler, slopes: Mapping[str, list[Sampler]]
) -> Callable[[float], Contribution]:
    """Each unknown has one slope, or those along its real and imaginary parts."""

    def at(time: float) -> Contribution:
        own = None
        couplings = []
        for name, samplers in slopes.items():
            column = list(context.unknowns).index(name)
            factors = [values(time) for values in samplers]
            if len(factors) == 2:
                factors = list(by_conjugates(*factors))
                couplings.append(Coupling(column, True, factors[1]))
            if name == context.name:
                own = factors[0]
            else:
                couplings.append(Coupling(column, False, factors[0]))
        return Contribution(load=-offset(time), slope=own, couplings=couplings)

    return at
