"""The Jacobian J of an equation's components, with its transpose. The row of each component x is

    diag(left) A diag(right) x + drift x + slope x + Σ factor x',

where x' is a component at the same point, or its conjugate. One equation is a system of one row.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..drift.differences import Drift
from ..operators.approximation import Approximation
from ..operators.base import Operator
from ..transforms.embedding import add_product
from .layout import Layout, Product

TRUSTED_SHARE = 0.9
"""The part of the continuous operator's lowest eigenvalue that the discrete one is trusted to have."""
ROUNDING = 1e-14
"""The relative difference up to which two couplings count as the same."""


class Sides(NamedTuple):
    """The diagonal matrices on either side of A, whose product is the diffusivity."""

    left: Any = 1.0
    """A number or an array, which may be complex."""
    right: Array | None = None
    """A real array, or None for the identity."""

    @property
    def product(self) -> Any:
        return self.left if self.right is None else self.left * self.right

    @property
    def symmetric(self) -> bool:
        """Whether they keep a symmetric A symmetric, as a real matrix."""
        return self.left is self.right or (self.right is None and isinstance(self.left, int | float))

    def around(self, approximation: Approximation) -> Sides:
        """These sides, times those that an operator has within itself."""
        if approximation.left is None:
            return self
        right = self.right
        if approximation.right is not None:
            right = approximation.right if right is None else approximation.right * right
        return Sides(approximation.left * self.left, right)

    def divided(self, number: float) -> Sides:
        if self.right is not None and self.symmetric:
            root = self.right / np.sqrt(number)
            return Sides(root, root)
        return Sides(self.left / number, self.right)


class Coupling(NamedTuple):
    """A term of a row: `factor` times component `column`, or its conjugate. A real row takes its real part."""

    column: int
    conjugated: bool
    factor: Array


class Row(NamedTuple):
    """One component's row of the Jacobian. In that of a complex component, the slope may be complex."""

    slope: Array | None = None
    sides: Sides = Sides()
    couplings: Sequence[Coupling] = ()
    drift: Drift | None = None

    def pointwise(self, shift: float) -> Any:
        """The row's own factor at each point, with a shift: a number if it has no slope."""
        return shift if self.slope is None else shift + self.slope

    def margin(self, operator: Operator, shift: float) -> Array | float:
        """A lower bound at each point on the real part of the shifted row, without its couplings and drift."""
        return np.real(self.pointwise(shift + TRUSTED_SHARE * operator.lowest_eigenvalue * self.sides.product))


@dataclass(frozen=True, eq=False)
class Jacobian:
    """J at one time and state, acting on the arrays of a `Layout`. Every method is collective."""

    layout: Layout
    rows: Sequence[Row]
    constant: bool = True
    """Whether J is the same at every time and state."""

    def apply(self, x: Array, y: Array, multiply: Product | None = None) -> None:
        """y = J x. `multiply` may stand in for the layout's products with A."""
        multiply = multiply or self.layout.multiply
        multiply(self.times_right(x), y)
        self.complete(x, y, y)

    def complete(self, x: Array, products: Array, y: Array) -> None:
        """y = J x, given the `products` A diag(right) x. Those may be y itself."""
        layout = self.layout
        sources = layout.split(x)
        for row, source, product, target in zip(
            self.rows, sources, layout.split(products), layout.split(y), strict=True
        ):
            if products is not y or not is_one(row.sides.left):
                np.multiply(product, row.sides.left, out=target)
            if row.slope is not None:
                add_product(target, row.slope, source)
            if row.drift:
                target += row.drift.apply(source)
            for column, conjugated, factor in row.couplings:
                _add_coupled(target, factor, sources[column].conj() if conjugated else sources[column])

    def apply_transposed(self, x: Array, y: Array) -> None:
        """y = Jᵀ x, for J as a real matrix."""
        self.layout.multiply_transposed(self.times_left_transposed(x), y)
        y[:] = self.times_right(y)
        self.add_local_transposed(x, y)

    def add_local_transposed(self, x: Array, y: Array) -> None:
        """y += the transpose of all of J but A, times x."""
        targets = self.layout.split(y)
        for row, source, target in zip(self.rows, self.layout.split(x), targets, strict=True):
            if row.slope is not None:
                add_product(target, row.slope.conj(), source)
            if row.drift:
                target += row.drift.apply_transposed(source)
            for column, conjugated, factor in row.couplings:
                if conjugated:
                    _add_coupled(targets[column], factor, source.conj())
                else:
                    _add_coupled(targets[column], factor.conj(), source)

    def right(self) -> Array | None:
        """The right sides as one factor for every entry, unless they are all the identity. Not collective."""
        if all(row.sides.right is None for row in self.rows):
            return None
        return self.layout.spread([1.0 if row.sides.right is None else row.sides.right for row in self.rows])

    def times_right(self, x: Array) -> Array:
        """diag(right) x; x itself, if that is the identity. Not collective."""
        return self._scaled([1.0 if row.sides.right is None else row.sides.right for row in self.rows], x)

    def times_left_transposed(self, x: Array) -> Array:
        """diag(left)ᵀ x; x itself, if that is the identity. Not collective."""
        return self._scaled([row.sides.left.conjugate() for row in self.rows], x)

    def _scaled(self, factors: Sequence[Any], x: Array) -> Array:
        if all(map(is_one, factors)):
            return x
        scaled = np.empty_like(x)
        for factor, source, target in zip(factors, self.layout.split(x), self.layout.split(scaled), strict=True):
            np.multiply(source, factor, out=target)
        return scaled

    def diagonal(self) -> Array:
        """The diagonal of J as a real matrix."""
        diagonals = []
        for index, (row, operator) in enumerate(zip(self.rows, self.layout.operators, strict=True)):
            direct = np.real(row.pointwise(0.0) + operator.diagonal_entries() * row.sides.product)
            if row.drift:
                direct = direct + row.drift.diagonal()
            own = [coupling.factor.real for coupling in row.couplings if coupling.column == index]
            conjugate = sum(own, start=0.0)  # only the conjugate is coupled to its own row
            if self.layout.dtypes[index] is complex:
                diagonals.append(direct + conjugate + 1j * (direct - conjugate))
            else:
                diagonals.append(direct)
        return self.layout.joined(diagonals)

    @property
    def diffusive(self) -> bool:
        """Whether each row is real, and has only A and a diagonal: no drift and no coupling."""
        return self.layout.real and not any(row.drift or row.couplings for row in self.rows)

    @cached_property
    def symmetric(self) -> bool:
        """Whether J is symmetric, and will not cease to be through its couplings."""
        for row, operator in zip(self.rows, self.layout.operators, strict=True):
            if row.drift or not (operator.symmetric and row.sides.symmetric):
                return False
            if row.slope is not None and np.iscomplexobj(row.slope):
                return False
        if not any(row.couplings for row in self.rows):
            return True
        return self.constant and self.layout.real and self._couplings_match()

    def _couplings_match(self) -> bool:
        factors = {
            (i, coupling.column): coupling.factor for i, row in enumerate(self.rows) for coupling in row.couplings
        }
        match = all(np.allclose(factor, factors.get((j, i), 0), ROUNDING, 0) for (i, j), factor in factors.items())
        return all(self.layout.space.comm.allgather(match))

    def rows_are_definite(self, shift: float) -> bool:
        """Whether each component's own block of shift + J surely has a positive real part."""
        pairs = zip(self.rows, self.layout.operators, strict=True)
        return all(self.layout.space.extremes(row.margin(operator, shift))[0] > 0 for row, operator in pairs)

    def outweighs_couplings(self, shift: float) -> bool:
        """Whether definite rows make all of a symmetric shift + J definite, by Gershgorin's theorem."""
        for row, operator in zip(self.rows, self.layout.operators, strict=True):
            if row.couplings:
                radius = sum(np.abs(coupling.factor) for coupling in row.couplings)
                if self.layout.space.extremes(row.margin(operator, shift) - radius)[0] <= 0:
                    return False
        return True

    def diffusivities(self) -> list[float]:
        """The largest |D| of each component."""
        return [float(self.layout.space.extremes(abs(row.sides.product))[1]) for row in self.rows]


def is_one(factor: Any) -> bool:
    """Whether a number or an array of factors is the number 1."""
    return not isinstance(factor, np.ndarray) and factor == 1


def _add_coupled(target: Array, factor: Array, source: Array) -> None:
    """target += factor source, of which a real target takes the real part."""
    if target.dtype == complex or source.dtype == factor.dtype == float:
        add_product(target, factor, source)
    else:
        target += (factor * source).real
