"""What the data u = g outside the domain adds to the right-hand side: its integral against the kernel.

The boundary correction is for functions that vanish like dist^(α/2). Here that is u - G, with G a
linear extrapolation of g into the domain, so the correction's effect on G is added back. With a
coefficient k², all this is done for k g, and the outcome is multiplied by k.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...expressions.function import Formula
from ...fields.gridfunction import EXTERIOR
from ...grid import relative, widened
from ...parallel.runtime import event, together
from ...quadrature.extension import Extension, OutsidePoints
from ..base import Usage
from .coefficient import Coefficient
from .complement import ComplementIntegral
from .complement_rule import ComplementRule
from .correction import Correction
from .toeplitz_sum import ToeplitzSum


class ExteriorSetup:
    """What the loads of all exterior data share on one operator. Each part is made when it is first needed."""

    def __init__(self, terms: ToeplitzSum, correction: Correction | None) -> None:
        self.terms = terms
        self.correction = correction
        self._rule: ComplementRule | None = None

    @cached_property
    def extension(self) -> Extension | None:
        return Extension(self.terms.space.region, self.correction.band) if self.correction else None

    def rule(self, name: str) -> ComplementRule:
        """The rule for the data that messages call `name`. Collective."""
        if self._rule is None:
            self._rule = ComplementRule(self.terms, name)
        return self._rule


class IntegralExteriorLoad:
    """The `ExteriorLoad` of the integral operator. `toeplitz_product` gives M x."""

    def __init__(
        self,
        formula: Formula,
        timed: bool,
        setup: ExteriorSetup,
        toeplitz_product: Callable[[Array], Array],
        coefficient: Coefficient | None,
        usage: Usage,
    ) -> None:
        self._space = setup.terms.space
        self._terms = setup.terms
        self._toeplitz_product = toeplitz_product
        self._correction = setup.correction
        self._coefficient = coefficient
        self._usage = usage
        self._data = self._space.function(formula, EXTERIOR, "t" if timed else "")
        self._integrand = coefficient.weighted(self._data) if coefficient else self._data
        self.varies = "t" in self._data.names
        self._extension = setup.extension
        self._complement: ComplementIntegral | None = None
        is_offset_alone = self._integrand.uniform and not setup.terms.direct
        if not is_offset_alone:
            self._complement = ComplementIntegral(setup.rule(self._integrand.name), self._integrand)

    @property
    def error(self) -> float:
        return self._complement.error if self._complement else 0.0

    def outside(self, time: float) -> Array:
        space = self._space
        with together(space.comm):
            halo = widened(space.partition.block, 1)
            values = OutsidePoints(space.region, halo)(self._data, time)
        return values[relative(space.partition.block, halo)].copy()

    def load(self, time: float) -> tuple[Array, Array]:
        offset, integral = self._integral(time)
        at_boundary, guess = self._at_boundary(time, offset)
        return self._times_root(integral) + at_boundary, guess

    def linear_part(self, time: float) -> Array:
        offset, integral = self._integral(time)
        if offset:
            integral = integral + self._toeplitz_product(np.full(len(integral), offset))
        return self._times_root(integral)

    def boundary_part(self, time: float) -> Array:
        return self._at_boundary(time, offset=0.0)[0]

    def samples(self, time: float) -> Array:
        if self._complement:
            return self._complement.samples(time)
        with together(self._space.comm):
            return np.nan_to_num(self._integrand.finite((), time).reshape(1))

    def _at_boundary(self, time: float, offset: float) -> tuple[Array, Array]:
        """The correction's share of the load, with that of the constant `offset`; and the guess at u."""
        space = self._space
        root = self._coefficient.root if self._coefficient else np.broadcast_to(1.0, space.count)
        load = np.zeros(space.count)
        guess = offset / root
        extended = np.full(space.count, offset)
        with event("FLExterior"):
            if self._extension and self._correction:
                correction = self._correction
                with together(space.comm):
                    continued = self._extension(self._data, time)
                values = continued * root[correction.rows]
                load[correction.rows] = self._terms.scale * correction.potential * values
                load *= self._terms.rows
                extended[correction.rows] += (correction.weights - 1) * values
                guess[correction.rows] = np.where(correction.band.depth < 1, continued, guess[correction.rows])
            if self._extension or offset:
                load += self._toeplitz_product(extended)
        return self._times_root(load), guess

    def _integral(self, time: float) -> tuple[float, Array]:
        """A constant, and the integral of g less that constant."""
        if not self._complement:
            return float(self._integrand.finite((), time)), np.zeros(self._space.count)
        self._usage.products += 1
        return self._complement(time)

    def _times_root(self, values: Array) -> Array:
        return values * self._coefficient.root if self._coefficient else values
