"""The exterior data: u = g outside the domain, which acts within it as the exterior load."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from ...arrays import Array
from ...data.averaging import Averaging
from ...expressions.complexes import parts_of
from ...expressions.expression import Expression
from ...expressions.function import Formula, Function, is_zero
from ...expressions.separation import separated
from ...fields.gridfunction import EXTERIOR
from ...operators.base import ExteriorLoad
from ...parallel.memory import spare_vectors
from .base import ComponentContext, Contribution, DiscreteTerm, FormulaTerm
from .time_basis import MOST_INTEGRALS, TimeBasis

TRIAL_TIMES = 257
"""At so many times the factors a(t) are measured, which finds all but brief pulses."""
MODERATE = (1e-50, 1e50)
"""The range of sizes of a factor a(t) within which neither it nor its f(x) is likely to overflow."""


class Exterior(FormulaTerm):
    keyword = "exterior"
    label = EXTERIOR
    problems = ("solve", "apply", "evolve")

    def with_stream(self, stream: str) -> Self:
        """The term as it is. It is wanted between and beyond the grid points, so rand() and randn() are refused."""
        return self

    def discretized(self, context: ComponentContext, averaging: Averaging) -> DiscreteTerm | None:
        if is_zero(self.value):
            return None
        if not self.is_complex(context.space, context.unknowns):
            return _real_exterior(self.value, context)
        real, imaginary = parts_of(self.value)
        parts: dict[complex, _RealExterior] = {}
        if not is_zero(real):
            parts[1] = _real_exterior(real, context)
        if not is_zero(imaginary):
            parts[1j] = _real_exterior(imaginary, context)
        return _ComplexExterior(parts) if parts else None


class _TimeFactor(NamedTuple):
    """The a of one product a(t) f(x) in g, with its largest size and its f."""

    function: Function
    largest: float
    in_space: Expression


def _real_exterior(formula: Formula, context: ComponentContext) -> _RealExterior:
    """The cheapest form that real data allows."""
    factors = _time_factors(formula, context)
    if len(factors) == 1:
        return _ScaledExterior(factors[0], context)
    load = context.operator.exterior_load(formula, context.timed)
    if load.varies:
        return _VaryingExterior(load, factors, context)
    return _FixedExterior(load, wants_guess=not context.timed)


def _time_factors(formula: Formula, context: ComponentContext) -> list[_TimeFactor]:
    """The factors of g, if it is written as a short sum of products a(t) f(x) with moderate a; otherwise none."""
    if context.t_end is None or not isinstance(formula, Expression):
        return []
    if "t" not in context.space.function(formula, EXTERIOR, "t").names:
        return []
    times = np.linspace(0, context.t_end, TRIAL_TIMES)
    factors = []
    for in_time, in_space in separated(formula, exponentials=True) or []:
        function = context.space.function(in_time, EXTERIOR, "t")
        largest = float(np.abs(function.unchecked((), times)).max())
        if not MODERATE[0] < largest < MODERATE[1]:
            return []
        factors.append(_TimeFactor(function, largest, in_space))
    return factors


class _RealExterior(DiscreteTerm, ABC):
    """Real data, whose load the operator integrates."""

    def __init__(self, load: ExteriorLoad) -> None:
        self._load = load

    @property
    def error(self) -> float:
        return self._load.error

    @abstractmethod
    def at(self, time: float) -> Contribution: ...

    def outside(self, time: float) -> Array:
        return self._load.outside(time)


class _FixedExterior(_RealExterior):
    """Exterior data g(x), which does not depend on the time."""

    def __init__(self, load: ExteriorLoad, wants_guess: bool) -> None:
        super().__init__(load)
        self._wants_guess = wants_guess

    def at(self, time: float) -> Contribution:
        load, guess = self._load.load(time)
        return Contribution(exterior_load=load, guess=guess if self._wants_guess else None)


class _ScaledExterior(_RealExterior):
    """a(t) f(x), of which f is integrated once."""

    load_varies = True
    exterior_varies = True

    def __init__(self, factor: _TimeFactor, context: ComponentContext) -> None:
        super().__init__(context.operator.exterior_load(factor.in_space, timed=False))
        self._factor = factor.function
        self._unscaled_load, _ = self._load.load(0.0)

    def at(self, time: float) -> Contribution:
        return Contribution(exterior_load=self._factor.finite((), time) * self._unscaled_load)

    def outside(self, time: float) -> Array:
        return self._factor((), time) * self._load.outside(0.0)


class _VaryingExterior(_RealExterior):
    """Any g(x, t), whose integral is combined from those at a few times."""

    load_varies = True
    exterior_varies = True

    def __init__(self, load: ExteriorLoad, factors: Sequence[_TimeFactor], context: ComponentContext) -> None:
        super().__init__(load)
        space = context.space
        # In a sum of products the a(t) stand for all of g, however narrow an f is.
        samples = _relative_values(factors) if factors else load.samples
        room = spare_vectors(space.comm, space.count, MOST_INTEGRALS)
        self._integral = TimeBasis(space.comm, samples, load.linear_part, context.t_end or 0.0, room)

    def at(self, time: float) -> Contribution:
        return Contribution(exterior_load=self._integral(time) + self._load.boundary_part(time))


def _relative_values(factors: Sequence[_TimeFactor]) -> Callable[[float], Array]:
    """The factors as a function of time, each relative to its largest size."""
    largest = np.array([factor.largest for factor in factors])
    return lambda time: np.array([factor.function.unchecked((), time) for factor in factors], dtype=float) / largest


class _ComplexExterior(DiscreteTerm):
    """Complex data, from its real part, its imaginary part or both. Those are keyed by 1 and by i."""

    def __init__(self, parts: Mapping[complex, _RealExterior]) -> None:
        self._parts = parts
        self._fixed = {unit: part.at(0.0) for unit, part in parts.items() if not part.varies}
        self.load_varies = any(part.varies for part in parts.values())
        self.exterior_varies = self.load_varies

    @property
    def error(self) -> float:
        return max(part.error for part in self._parts.values())

    def at(self, time: float) -> Contribution:
        found = {unit: self._fixed.get(unit) or part.at(time) for unit, part in self._parts.items()}
        load = _combined({unit: contribution.exterior_load for unit, contribution in found.items()})
        guess = _combined({unit: contribution.guess for unit, contribution in found.items()})
        return Contribution(exterior_load=load, guess=guess)

    def outside(self, time: float) -> Array | None:
        return _combined({unit: part.outside(time) for unit, part in self._parts.items()})


def _combined(parts: Mapping[complex, Array | None]) -> Array | None:
    """The sum of the parts that there are, each times its key."""
    scaled = [unit * part for unit, part in parts.items() if part is not None]
    return sum(scaled[1:], scaled[0]) if scaled else None
