"""A formula in the unknowns, as Σ b(x, t) F(u), so that each b can be integrated where it is rough."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Array
from ..expressions.analysis import may_refuse_values
from ..expressions.derivatives import NoDerivativeError
from ..expressions.function import Function, State, is_zero
from ..expressions.separation import with_coefficients
from ..fields.space import Space
from ..grid import CHUNK
from ..parallel.runtime import together
from .averaging import Averaging
from .cell_averages import Role
from .sampling import Remembered


class _Sampled:
    """A function of the unknowns, taken point by point. Calls are collective and give new arrays."""

    def __init__(self, space: Space, function: Function, unknowns: Mapping[str, type]) -> None:
        self._space = space
        self._function = function
        self._unknowns = unknowns
        self._used = [name for name in unknowns if name in function.names]
        expression = function.expression
        self._fails_alike = expression is not None and not may_refuse_values(expression.tree)
        """Whether any error is the same on all ranks, so that they need not compare."""
        self._at_once = self._fails_alike and function.uniform and bool(self._used) and space.count <= CHUNK
        """Whether it needs no coordinates, and the arrays fit in the cache whole."""

    def __call__(self, time: float, state: State) -> Array:
        if self._at_once:
            return self._of_whole_arrays(time, state)
        used = {name: state[name] for name in self._used}
        if self._fails_alike and self._function.uniform:
            return self._space.evaluate(self._function, time, used)
        with together(self._space.comm):
            return self._space.evaluate(self._function, time, used)

    def _of_whole_arrays(self, time: float, state: State) -> Array:
        """The short way, for time steps that evaluate a small reaction thousands of times."""
        values: Array = self._function.unchecked((), time, state)
        is_new = isinstance(values, np.ndarray) and values.base is None and values.ndim == 1
        for name in self._used:
            is_new = is_new and values is not state[name]
        if is_new and values.dtype == self._function.dtype:
            return values
        return np.full(self._space.count, values, self._function.dtype)

    @property
    def is_zero(self) -> bool:
        return self._function.expression is not None and is_zero(self._function.expression)

    def derivative(self, name: str, direction: complex) -> _Sampled:
        if self._function.expression is None:
            raise NoDerivativeError(f"{self._function.name} is a Python function, which cannot be differentiated")
        expression = self._function.expression.derivative(name, direction)
        function = self._space.function(expression, self._function.name, "t", self._unknowns)
        return _Sampled(self._space, function, self._unknowns)


class _Product(NamedTuple):
    """b F, where a b of None is 1."""

    coefficient: Remembered | None
    rest: _Sampled

    def at(self, time: float, state: State) -> Array:
        if self.coefficient is None:
            return self.rest(time, state)
        return self.coefficient(time) * self.rest(time, state)


class FactoredFormula:
    """A formula at the unknowns, from the time and their values. Calls are collective and give new arrays."""

    def __init__(self, products: Sequence[_Product]) -> None:
        self._products = products
        self._whole = products[0].rest if len(products) == 1 and products[0].coefficient is None else None

    @classmethod
    def of(cls, space: Space, averaging: Averaging, function: Function, unknowns: Mapping[str, type]) -> Self:
        """Find the factors of a function. Collective."""
        expression = function.expression
        factored = with_coefficients(expression, unknowns) if expression and not function.uniform else None
        if not factored:
            return cls([_Product(None, _Sampled(space, function, unknowns))])
        products = []
        for coefficient, rest in factored:
            sampler = averaging.sampler(coefficient, function.name, Role.FACTOR)
            sampled = _Sampled(space, space.function(rest, function.name, "t", unknowns), unknowns)
            products.append(_Product(Remembered(sampler), sampled))
        return cls(products)

    def __call__(self, time: float, state: State) -> Array:
        if self._whole:
            return self._whole(time, state)
        with np.errstate(all="ignore"):
            total = self._products[0].at(time, state)
            for product in self._products[1:]:
                total = total + product.at(time, state)
        return total

    def derivative(self, unknown: str, direction: complex = 1.0) -> FactoredFormula:
        """Σ b ∂F/∂u, with the very same b. It may raise `NoDerivativeError`. Not collective."""
        products = [_Product(coefficient, rest.derivative(unknown, direction)) for coefficient, rest in self._products]
        return FactoredFormula([product for product in products if not product.rest.is_zero] or products[:1])
