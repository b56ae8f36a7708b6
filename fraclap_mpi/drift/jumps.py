"""An operator without its boundary correction, as a process that jumps between the unknowns or out of the domain.

With the scheme's weights w, the rates C of the jumps, and the correction's share e of the diagonal d + e,

    A u = (d + e) u - C (w u).

Without the correction that is d u - C u, whose row sums are the rates of killing.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..operators.base import Operator

ROUNDING = 1e-13
"""A row sum below this share of the diagonal is only the rounding of a product."""


class Jumps:
    """Those parts of an operator, at this rank's unknowns. They act on real values of u. Every method is collective."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._roots = operator.weighted(np.ones(operator.space.count))
        self._diagonal = operator.diagonal_entries()
        self.weights = self._roots**2
        """w."""

    @property
    def correction(self) -> Array:
        """e."""
        approximation = self._operator.approximation
        potential = 0.0 if approximation.boundary_potential is None else approximation.boundary_potential
        return ((self.weights - 1) * self._operator.diagonal + potential) * approximation.local_scale

    @cached_property
    def killing(self) -> Array:
        """The rate at which the process jumps from each unknown to the grid's points outside the domain."""
        staying = self.apply(np.ones(len(self.weights)))
        leaving = self._diagonal - self.correction - staying
        return np.where(leaving > ROUNDING * self._diagonal, leaving, 0)

    def apply(self, u: Array) -> Array:
        """C u."""
        return self._off_diagonal(self._operator.multiply, u)

    def apply_transposed(self, u: Array) -> Array:
        """Cᵀ u."""
        return self._off_diagonal(self._operator.multiply_transposed, u)

    def _off_diagonal(self, multiply: Callable[[Array, Array], None], u: Array) -> Array:
        x = u / self._roots
        product = np.empty(len(x))
        multiply(x, product)
        return (self._diagonal * x - product) / self._roots
