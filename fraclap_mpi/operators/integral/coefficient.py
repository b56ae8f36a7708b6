"""A coefficient K = k² under the integral:

    C ∫ k(x) k(y) (u(x) - u(y)) / |x - y|^(d+α) dy = k A (k u) - k u A k.

So it costs one product, and a potential that is found once, with k as its own exterior data.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...arrays import Array, Points
from ...errors import InputError
from ...expressions.function import Formula, Function
from ...fields.space import Space
from ...parallel.runtime import together
from .complement import ComplementIntegral
from .toeplitz_sum import ToeplitzSum

NAME = "the coefficient"
FAINTEST = 1e-9
"""A k outside the domain that is this small, relative to its largest within, counts as zero."""


class Coefficient:
    """`root` is k at the unknowns, for K over its `largest` value there, and `least` is the least k².

    Construction is collective."""

    def __init__(self, space: Space, function: Function) -> None:
        self._space = space
        self._function = function
        with together(space.comm):
            values = space.evaluate(function)
            space.require_finite(NAME, values)
        least, self.largest = space.extremes(values)
        if least <= 0:
            raise InputError(f"{NAME} must be positive, but reaches {least:g}")
        self.root = np.sqrt(values / self.largest)
        self.least = least / self.largest

    def weighted(self, data: Function) -> Function:
        """k times the data, anywhere."""

        def product(*points: Array, t: float) -> Array:
            return np.asarray(self._root_at(points) * data(points, t))

        return self._space.function(product, data.name, "t")

    def potential(self, toeplitz_sum: ToeplitzSum, matrix: Callable[[Array], Array]) -> tuple[Array, float]:
        """Collective. -A k / k, given M as `matrix`; and the least factor that K puts on any part of the operator."""
        space = self._space
        root = space.function(lambda *points: self._root_at(points), f"the square root of {NAME}")
        offset, inflow = ComplementIntegral(toeplitz_sum, root)(0.0)
        leak = matrix(np.ones(space.count))
        inflow += offset * leak
        felt = leak > 1e-3 * space.extremes(leak)[1]
        outside = space.extremes(inflow[felt] / leak[felt])[0]
        if outside < FAINTEST:
            raise InputError(f"{NAME} must be positive outside the domain too, but it vanishes there")
        inside = self.least**0.5
        return (inflow - matrix(self.root)) / self.root, inside * min(inside, outside)

    def _root_at(self, points: Points) -> Array:
        values = self._function(points)
        if (values < 0).any():
            raise InputError(f"{NAME} must be positive outside the domain too, but reaches {np.nanmin(values):g}")
        return np.sqrt(values / self.largest)


def coefficient_of(space: Space, formula: Formula | None) -> tuple[Coefficient | None, float]:
    """Collective. K as a part that varies, if there is one, and a number."""
    if formula is None or isinstance(formula, float):
        return None, formula or 1.0
    coefficient = Coefficient(space, space.function(formula, NAME))
    return coefficient, coefficient.largest
