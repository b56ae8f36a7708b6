"""The preconditioner of one component's own row, without its couplings to the others."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from ..arrays import Array
from ..linear.jacobian import Row
from ..linear.layout import Layout, apply_to_parts
from ..operators.base import Operator
from .aggregation import AggregationCycle, has_strong_drift
from .complexes import PresbPreconditioner, RotatedPreconditioner
from .scalar import ScalarPreconditioner

LEAST_PIVOT = 0.1
"""Jacobi's method divides by no less than this part of the shift, which a growing reaction could cancel."""


class Inverse(Protocol):
    """An approximate inverse of one row. Both methods are collective."""

    def solve(self, x: Array, y: Array) -> None: ...

    def solve_transposed(self, x: Array, y: Array) -> None: ...


class _Jacobi:
    """The inverse of a row that has no diffusion."""

    def __init__(self, row: Row, shift: float) -> None:
        pivots = row.pointwise(shift)
        self._factors = 1 / np.where(np.abs(pivots) > LEAST_PIVOT * shift, pivots, shift)

    def solve(self, x: Array, y: Array) -> None:
        np.multiply(x, self._factors, out=y)

    def solve_transposed(self, x: Array, y: Array) -> None:
        np.multiply(x, self._factors.conj(), out=y)


class _Upwind:
    """The aggregation V-cycle, for a row with a strong drift."""

    def __init__(self, operator: Operator, row: Row) -> None:
        self._cycle = AggregationCycle([operator], row.drift)

    def update(self, row: Row, pointwise: Any) -> None:
        self._cycle.update([Row(pointwise, row.sides, (), row.drift)], 0.0)

    def solve(self, x: Array, y: Array) -> None:
        apply_to_parts(lambda source, target: self._cycle.solve([source], [target]), x, y)

    def solve_transposed(self, x: Array, y: Array) -> None:
        apply_to_parts(lambda source, target: self._cycle.solve_transposed([source], [target]), x, y)


class ComponentPreconditioner:
    """The inverse that suits one component of a layout. Every method is collective."""

    def __init__(self, layout: Layout, index: int, name: str) -> None:
        self._operator = layout.operators[index]
        self._dtype = layout.dtypes[index]
        self._immobile = layout.immobile[index]
        self._automatic = name == "auto"
        self._scalar = ScalarPreconditioner(self._operator, name)
        self.inverse: Inverse = self._scalar

    @property
    def name(self) -> str:
        if isinstance(self.inverse, _Upwind):
            return "aggregation"
        return "jacobi" if self._immobile else self._scalar.name

    @property
    def symmetric(self) -> bool:
        """Whether it is symmetric and definite for a symmetric row, as CG and MINRES need."""
        return self.inverse is self._scalar

    def rebuild(self, row: Row, shift: float) -> None:
        is_complex = self._dtype is complex
        if self._automatic and has_strong_drift(self._operator, row, shift):
            upwind = self.inverse if isinstance(self.inverse, _Upwind) else _Upwind(self._operator, row)
            upwind.update(row, abs(row.pointwise(shift)) if is_complex else row.pointwise(shift))
            self.inverse = upwind
        elif self._immobile:
            self.inverse = _Jacobi(row, shift)
        elif not is_complex:
            self._scalar.update(row.pointwise(shift), row.sides, shift)
            self.inverse = self._scalar
        elif PresbPreconditioner.suits(row, shift):
            self.inverse = PresbPreconditioner(self._scalar, row, shift)
        else:
            self.inverse = RotatedPreconditioner(self._scalar, self._operator, row, shift)

    def refresh(self, row: Row, shift: float) -> None:
        """Follow a small change of the row, where that costs next to nothing."""
        if isinstance(self.inverse, _Jacobi):
            self.inverse = _Jacobi(row, shift)

    def make_exact(self) -> None:
        self._scalar.make_exact()
