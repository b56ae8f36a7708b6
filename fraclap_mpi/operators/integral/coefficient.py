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
from .complement_rule import ComplementRule
from .toeplitz_sum import ToeplitzSum

NAME = "the coefficient"
NEGLIGIBLE = 1e-9
"""A k outside the domain that is this small, relative to its largest within, counts as zero."""
LEAST_ROW_SUM = 1e-3
"""A row whose sum is below this share of the largest sees too little of the outside to give a mean of k there."""


class Coefficient:
    """A coefficient that varies, divided by its `largest` value at the unknowns. Construction is collective.

    `root` is k at the unknowns, and `least` is the least k².
    """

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
        """The function k times `data`, which is defined outside the domain too."""

        def product(*points: Array, t: float) -> Array:
            return np.asarray(self._root_at(points) * data(points, t))

        return self._space.function(product, data.name, "t")

    def potential(self, toeplitz_sum: ToeplitzSum, matrix: Callable[[Array], Array]) -> tuple[Array, float]:
        """The potential -A k / k, and the least factor that K puts on any part of the operator. Collective.

        `matrix` applies M.
        """
        space = self._space
        root = space.function(lambda *points: self._root_at(points), f"the square root of {NAME}")
        offset, exterior_load = ComplementIntegral(ComplementRule(toeplitz_sum, root.name), root)(0.0)
        row_sums = matrix(np.ones(space.count))
        exterior_load += offset * row_sums
        coupled = row_sums > LEAST_ROW_SUM * space.extremes(row_sums)[1]
        outside = space.extremes(exterior_load[coupled] / row_sums[coupled])[0]
        if outside < NEGLIGIBLE:
            raise InputError(f"{NAME} must be positive outside the domain too, but it vanishes there")
        inside = self.least**0.5
        return (exterior_load - matrix(self.root)) / self.root, inside * min(inside, outside)

    def _root_at(self, points: Points) -> Array:
        values = self._function(points)
        if (values < 0).any():
            raise InputError(f"{NAME} must be positive outside the domain too, but reaches {np.nanmin(values):g}")
        return np.sqrt(values / self.largest)


def coefficient_of(space: Space, formula: Formula | None) -> tuple[Coefficient | None, float]:
    """The coefficient as a part that varies, if there is one, and a constant factor. Collective."""
    if formula is None or isinstance(formula, float):
        return None, formula or 1.0
    coefficient = Coefficient(space, space.function(formula, NAME))
    return coefficient, coefficient.largest
