"""Preconditioners for a complex row z + D A, each from two solves with a real one."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..linear.jacobian import Row, Sides
from ..linear.layout import apply_to_parts
from ..operators.base import Operator
from .scalar import ScalarPreconditioner

OPPOSED = 1e-8
"""Two unit vectors whose sum is shorter than this have no bisector."""


class RotatedPreconditioner:
    """The real |z| + |D| A, times a phase. Construction adapts `real` to that. Every method is collective.

    The preconditioned spectrum lies on a line from the phase of z to that of D, whatever the grid. A real Krylov
    method sees the mirror image of that line too, so the line is turned until it is its own.
    """

    def __init__(self, real: ScalarPreconditioner, operator: Operator, row: Row, shift: float) -> None:
        self._real = real
        sides = Sides(abs(row.sides.left)) if row.sides.right is None else row.sides
        real.update(abs(row.pointwise(shift)), sides, shift)

        space = operator.space
        pointwise, diffusivity = (
            space.comm.allreduce(np.sum(values)) / space.size if np.ndim(values) else values
            for values in (row.pointwise(shift), row.sides.product)
        )
        ends = pointwise + diffusivity * np.array([operator.lowest_eigenvalue, 2 * operator.diagonal])
        bisector = np.exp(1j * np.angle(ends)).sum()
        self._phase = complex(np.exp(-1j * np.angle(bisector))) if abs(bisector) > OPPOSED else 1.0

    def solve(self, x: Array, y: Array) -> None:
        apply_to_parts(self._real.solve, x, y)
        if self._phase != 1:
            y *= self._phase

    def solve_transposed(self, x: Array, y: Array) -> None:
        apply_to_parts(self._real.solve_transposed, x * self._phase.conjugate(), y)


class PresbPreconditioner:
    """Axelsson's PRESB, for a time step in which D is one complex number. Every method is collective.

    For the row W + i T it solves (W + T) h = Re x + Im x and (W + T) Im y = W h - Re x, and then Re y = h - Im y.
    The preconditioned spectrum lies between ½ and 1. Construction adapts `real` to W + T.
    """

    def __init__(self, real: ScalarPreconditioner, row: Row, shift: float) -> None:
        diffusivity = row.sides.left
        total = diffusivity.real + abs(diffusivity.imag)
        real.update(abs(row.pointwise(shift)), Sides(abs(total)), shift)
        self._real = real
        self._sign = np.sign(diffusivity.imag)
        """-1 if it is the conjugate equation that has a positive T."""
        self._share = diffusivity.real / total
        self._rest = (1 - self._share) * shift
        """With `_share`, this gives W h from what is known: W = share (W + T) + rest."""

    @staticmethod
    def suits(row: Row, shift: float) -> bool:
        return bool(shift and isinstance(row.sides.left, complex) and row.sides.left.imag)

    def solve(self, x: Array, y: Array) -> None:
        both = x.real + self._sign * x.imag
        first, second = np.empty((2, len(x)))
        self._real.solve(both, first)
        self._real.solve(self._rest * first + self._share * both - x.real, second)
        y.real = first - second
        y.imag = self._sign * second

    def solve_transposed(self, x: Array, y: Array) -> None:
        """The steps of `solve`, transposed and in reverse."""
        first, second = np.empty((2, len(x)))
        self._real.solve_transposed(self._sign * x.imag - x.real, second)
        self._real.solve_transposed(x.real + self._rest * second, first)
        both = first + self._share * second
        y.real = both - second
        y.imag = self._sign * both
