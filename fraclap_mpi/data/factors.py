"""An expression in the unknowns, as Σ b(x, t) F(u), so that each b can be integrated where it is rough."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from ..arrays import Array
from ..expressions.function import Function, State
from ..expressions.separation import with_coefficients
from ..fields.space import Space
from ..parallel.runtime import together
from .averaging import Averaging, Role

Evaluator: TypeAlias = Callable[[float, State], Array]


def evaluator(space: Space, averaging: Averaging, function: Function, unknowns: Mapping[str, type]) -> Evaluator:
    """Collective, as is what it returns: the function at the unknowns, from the time and their values."""

    def sampled(part: Function, time: float, state: State) -> Array:
        with together(space.comm):
            return space.evaluate(part, time, {name: state[name] for name in unknowns if name in part.names})

    expression = function.expression
    pairs = with_coefficients(expression, unknowns) if expression and not function.uniform else None
    if not pairs:
        return lambda time, state: sampled(function, time, state)
    samplers = [averaging.sampler(coefficient, function.name, Role.FACTOR) for coefficient, _ in pairs]
    remembered = [lru_cache(1)(sampler) for sampler in samplers]
    rests = [space.function(rest, function.name, "t", unknowns) for _, rest in pairs]

    def evaluate(time: float, state: State) -> Array:
        with np.errstate(all="ignore"):
            first, *others = (
                coefficient(time if sampler.varies else 0.0) * sampled(rest, time, state)
                for sampler, coefficient, rest in zip(samplers, remembered, rests, strict=True)
            )
            return sum(others, first)

    return evaluate
