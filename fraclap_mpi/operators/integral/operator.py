"""The discrete integral fractional Laplacian, after Minden and Ying:

    plain, smooth:   A = M
    corrected:       A = S M S + V,   with S = √w

M is the Toeplitz matrix of a `Kernel`, restricted to the domain; w and V come from `correction`. S is 1 except at the
two points next to the boundary on each grid line.

For a variable order M is a `ToeplitzSum`, which is not symmetric. A `Coefficient` k² makes A into k A k - k (A k).
"""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Callable
from typing import Self

import numpy as np

from ...arrays import Array
from ...expressions.function import Formula
from ...fields.space import Space
from ...parallel.runtime import event
from ...transforms.convolution import single_toeplitz
from ...transforms.direct import reach_on
from ...transforms.embedding import Embedding, Scaling, add_product
from ...transforms.exchange import Workspace
from ..approximation import Approximation, CoefficientParts
from ..base import Operator
from ..definition import Definition
from .coefficient import coefficient_of
from .correction import Correction, find_correction, keep_definite
from .exterior_load import ExteriorSetup, IntegralExteriorLoad
from .toeplitz_sum import SummedToeplitz, ToeplitzSum

CORRECTION_BYTES = 24
"""The memory for each grid point that finding the correction takes, as measured."""
MOST_DIRECT_ENTRIES = 2**14
"""The most entries in a row that are summed directly. Such a product takes some hundred times as long as an FFT."""


class IntegralOperator(Operator):
    """A for functions that are given outside the domain, and vanish there unless exterior data says otherwise."""

    def __init__(self, space: Space, definition: Definition, prefix: str | None) -> None:
        super().__init__(space, definition, prefix)
        self._coefficient, strength = coefficient_of(space, definition.coefficient)
        self._terms = ToeplitzSum(space, definition, strength)
        self.symmetric = space.order.values is None
        self.diagonal = self._terms.scale * self._terms.kernel.diagonal
        self.lowest_eigenvalue = self._terms.lowest_eigenvalue
        self.convolutions = len(self._terms.terms)

        # The correction goes first, so that its buffers are freed before ours are made.
        self._correction = self._find_correction() if self.scheme.corrects_boundary else None
        self._exterior_setup = ExteriorSetup(self._terms, self._correction)
        workspace = Workspace()
        self.toeplitz = self._terms.convolution(workspace)
        self._unscaled = Embedding(space.partition.local_shape, None if space.full else space.inside)
        coefficient = self._coefficient_parts()
        boundary_potential = self._apply_correction(self._correction, coefficient) if self._correction else None
        left, right = self._sides()
        self.approximation = Approximation(
            space,
            kernel=self._terms.kernel,
            scale=self._terms.scale,
            extreme_kernels=self._terms.extreme_kernels,
            strength=strength,
            embedding=self._unscaled,
            workspace=workspace,
            root_weights=self.root_weights,
            boundary_potential=boundary_potential,
            coefficient=coefficient,
            left=left,
            right=right,
        )
        self._embedding = self._whole_embedding()

    @classmethod
    def extra_bytes(cls, definition: Definition) -> float:
        return CORRECTION_BYTES if definition.scheme.corrects_boundary else 0

    @property
    def can_sum_directly(self) -> bool:
        shape = self.space.grid.shape
        for term in self._terms.terms:
            entries = math.prod(2 * reach + 1 for reach in reach_on(shape, term.kernel))
            if entries > MOST_DIRECT_ENTRIES or not term.kernel.is_local_beside(math.hypot(*shape)):
                return False
        return True

    def summed_directly(self) -> Self:
        if not self.can_sum_directly:
            return self
        twin = copy.copy(self)
        vars(twin).pop("dense", None)
        twin._terms = self._terms.summed_directly()
        twin._exterior_setup = ExteriorSetup(twin._terms, self._correction)
        twin.toeplitz = twin._terms.convolution(Workspace())
        return twin

    def _find_correction(self) -> Correction:
        self.usage.products += 1
        with event("FLCorrection"):
            return find_correction(self._terms)

    def _coefficient_parts(self) -> CoefficientParts | None:
        if not self._coefficient:
            return None
        potential, least_factor = self._coefficient.potential(self._terms, self._toeplitz_product)
        self.lowest_eigenvalue *= least_factor
        return CoefficientParts(self._coefficient.root, self._coefficient.least, potential / self._terms.rows)

    def _apply_correction(self, correction: Correction, coefficient: CoefficientParts | None) -> Array:
        """Set S, and return V, raised wherever that is needed to keep A definite."""
        scale = self._terms.scale

        def at_unit_spacing(x: Array) -> Array:
            return self._toeplitz_product(x) / (scale * self._terms.rows)

        other_potential = coefficient.potential[correction.rows] / scale if coefficient else 0.0
        diagonal = self._terms.kernel.diagonal
        keep_definite(correction, at_unit_spacing, diagonal, self._coefficient_root(), other_potential)
        weighted = correction.weights != 1
        self.root_weights = Scaling(correction.rows[weighted], np.sqrt(correction.weights[weighted]))
        potential = np.zeros(self.space.count)
        potential[correction.rows] = scale * correction.potential
        return potential

    def _sides(self) -> tuple[Array | None, Array | None]:
        """The diagonal matrices to the left and the right of a uniform operator that give about this one."""
        rows = None if self.symmetric else np.asarray(self._terms.rows)
        if not self._coefficient:
            return rows, None
        root = self._coefficient.root
        return root if rows is None else root * rows, root

    def _whole_embedding(self) -> Embedding:
        """The diagonal matrices with which one convolution gives A x."""
        if self.approximation.uniform:
            return self._unscaled.scaled(self.root_weights, self.approximation.boundary_potential)
        factors = self.weighted(self._coefficient_root().copy())
        scaling = Scaling(np.arange(len(factors)), factors) if self._coefficient else self.root_weights
        diagonal = np.asarray(self._potential() * self.approximation.local_scale)
        if self._terms.identity is not None:
            diagonal += self._terms.identity * factors**2
        return self._unscaled.scaled(scaling, diagonal)

    def _coefficient_root(self) -> Array:
        return self._coefficient.root if self._coefficient else np.broadcast_to(1.0, self.space.count)

    def _potential(self) -> Array | float:
        """The sum of the boundary's potential and the coefficient's."""
        boundary = self.approximation.boundary_potential
        coefficient = self.approximation.coefficient
        return (0.0 if boundary is None else boundary) + (coefficient.potential if coefficient else 0.0)

    def multiply(self, x: Array, y: Array) -> None:
        self._convolve(self._embedding, x, y)

    def single_precision_product(self) -> Callable[[Array, Array], None] | None:
        terms = self._terms
        if terms.direct or self.space.order.values is not None:
            return None
        matrix = single_toeplitz(self.space.partition, self.approximation.workspace, terms.kernel)
        if matrix is None:
            return None

        def multiply(x: Array, y: Array) -> None:
            with event("FLConvolveSingle"):
                matrix.apply(self._embedding, x, y, terms.scale)
            self.usage.products += 1  # but not timed: the report gives the time of a product in double precision

        return multiply

    def multiply_transposed(self, x: Array, y: Array) -> None:
        if isinstance(self.toeplitz, SummedToeplitz):
            self.toeplitz.apply_transposed(self._embedding, x, y)
            self.usage.products += 1
        else:
            self.multiply(x, y)

    def _toeplitz_product(self, x: Array) -> Array:
        """M x, without the correction or the coefficient."""
        y = np.empty(len(x))
        self._convolve(self._unscaled, x, y)
        if self._terms.identity is not None:
            add_product(y, self._terms.identity, x)
        return y

    def _convolve(self, embedding: Embedding, x: Array, y: Array) -> None:
        started = time.perf_counter()
        with event("FLConvolve"):
            self.toeplitz.apply(embedding, x, y)
        self.usage.products += 1
        self.usage.timed_products += 1
        self.usage.product_seconds += time.perf_counter() - started

    def diagonal_entries(self) -> Array:
        entries = self.weighted(self.weighted(np.full(self.space.count, self.diagonal)))
        return (entries + self._potential()) * self.approximation.local_scale

    def exterior_load(self, formula: Formula, timed: bool) -> IntegralExteriorLoad:
        return IntegralExteriorLoad(
            formula, timed, self._exterior_setup, self._toeplitz_product, self._coefficient, self.usage
        )
