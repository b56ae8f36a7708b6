"""What the data u = g outside the domain adds to the right-hand side: its integral against the kernel.

The boundary correction is for functions that vanish like dist^(α/2). Here that is u - G, with G a
linear extrapolation of g into the domain, so the correction's effect on G is added back. With a
coefficient k², all this is done for k g, and the outcome is multiplied by k.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...expressions.function import Formula
from ...fields.gridfunction import EXTERIOR
from ...grid import relative, widened
from ...parallel.runtime import event, together
from ...quadrature.extension import Extension, OutsidePoints
from .complement import ComplementIntegral
from .operator import IntegralOperator


class ExteriorLoad:
    """g for one matrix. Every method is collective."""

    def __init__(self, matrix: IntegralOperator, formula: Formula, timed: bool) -> None:
        self._matrix = matrix
        space = matrix.space
        self._given = self._function = space.function(formula, EXTERIOR, "t" if timed else "")
        self.varies = "t" in self._given.names
        if matrix.coefficient:
            self._function = matrix.coefficient.weighted(self._given)
        self._extension = Extension(space.region, matrix.correction.band) if matrix.correction else None
        self._complement = None if self._function.uniform else ComplementIntegral(matrix.toeplitz_sum, self._function)

    @property
    def error(self) -> float:
        """The largest error of the quadrature so far, relative to the data's effect."""
        return self._complement.error if self._complement else 0.0

    def outside(self, time: float) -> Array:
        """g on this rank's block, and zero inside the domain."""
        space = self._matrix.space
        with together(space.comm):
            halo = widened(space.partition.block, 1)
            values = OutsidePoints(space.region, halo)(self._given, time)
        return values[relative(space.partition.block, halo)].copy()

    def source(self, time: float) -> tuple[Array, Array]:
        """The term for the right-hand side, and a guess at u that is right next to the boundary."""
        offset, source = self._integral(time)
        added, guess = self.at_boundary(time, offset)
        return self._with_root(source) + added, guess

    def linear_part(self, time: float) -> Array:
        """The term less `at_boundary`."""
        offset, source = self._integral(time)
        return self._with_root(source + self._matrix.plain(np.full(len(source), offset)) if offset else source)

    def at_boundary(self, time: float, offset: float = 0.0) -> tuple[Array, Array]:
        """The correction's share of the term, with that of the constant `offset`; and the guess."""
        matrix = self._matrix
        space = self._matrix.space
        source = np.zeros(space.count)
        guess = offset / matrix.root
        extended = np.full(space.count, offset)
        with event("FLExterior"):
            if self._extension and (correction := matrix.correction):
                with together(space.comm):
                    continued = self._extension(self._given, time)
                values = continued * matrix.root[correction.rows]
                source[correction.rows] = matrix.scale * correction.potential * values
                source *= matrix.toeplitz_sum.rows
                extended[correction.rows] += (correction.weights - 1) * values
                guess[correction.rows] = np.where(correction.band.depth < 1, continued, guess[correction.rows])
            if self._extension or offset:
                source += matrix.plain(extended)
        return self._with_root(source), guess

    def samples(self, time: float) -> Array:
        """Values of g that stand for all of it."""
        if self._complement:
            return self._complement.samples(time)
        with together(self._matrix.space.comm):
            return np.nan_to_num(self._function.finite((), time).reshape(1))

    def _integral(self, time: float) -> tuple[float, Array]:
        """A constant, and the integral of g less that constant."""
        if not self._complement:
            return float(self._function.finite((), time)), np.zeros(self._matrix.space.count)
        self._matrix.applications += 1
        return self._complement(time)

    def _with_root(self, values: Array) -> Array:
        return values * self._matrix.root if self._matrix.coefficient else values
