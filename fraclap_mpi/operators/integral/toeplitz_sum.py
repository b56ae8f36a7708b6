"""The sum M = Σ diag(f_q) M_q: Toeplitz matrices of fixed orders, mixed row by row to give the order α(x).

A multiple of the identity may be added. A constant order has one term, whose factor is a number.
"""

from __future__ import annotations

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...fields.space import Space
from ...kernel.entries import Kernel
from ...kernel.mixing import fitted, interpolated
from ...parallel.memory import require_room
from ...parallel.partition import Partition
from ...transforms.convolution import Toeplitz, toeplitz
from ...transforms.direct import DirectToeplitz
from ...transforms.embedding import Embedding, add_product
from ...transforms.exchange import Workspace
from ..definition import Definition

BYTES_PER_TERM = 16
"""The memory that is reckoned for each term, per grid point."""
WORKING_TERMS = 3
"""The arrays that the terms share are reckoned as so many more terms."""
FIT_ORDER = 2
"""The order of convergence that the fit of the terms must not spoil."""
HIGH_FIT_ORDER = 10
"""The order that the fit keeps for the smooth scheme."""
DISTANT_TERMS = 3
"""The fewest orders between which the far field of a variable order is interpolated."""
HIGH_ORDER_DISTANT_TERMS = 6
"""The fewest such orders for the smooth scheme."""
MOST_LAYERS = 4
"""An order that takes no more values than this gets one exact term for each."""


class Summand(NamedTuple):
    """One term: the Toeplitz matrix of a kernel, and the factor on each of its rows."""

    kernel: Kernel
    factor: Array | float


class ToeplitzSum:
    """The terms of `strength` M. Construction is collective.

    `kernel` has the middle order. The diagonal of M is that kernel's, times `scale` and `rows`, which is at most 1.
    """

    def __init__(self, space: Space, definition: Definition, strength: float) -> None:
        self.space = space
        self.definition = definition
        self.strength = strength
        self.kernel = self.kernel_of(space.alpha)
        spacing = space.grid.spacing
        orders = space.order.values
        self.scale = strength * spacing**-space.alpha
        self.rows: Array | float = 1.0
        self.terms = [Summand(self.kernel, self.scale)]
        self.identity: Array | None = None
        """The factor of the identity, which is not among the terms."""
        self.layered = False
        """Whether each point has just one of several terms."""
        self.direct = False
        """Whether its products are plain sums, and not FFTs."""
        if orders is None:
            return
        nodes, factors = self._mixture(orders)
        require_room(space.grid, space.comm, BYTES_PER_TERM * (len(nodes) + WORKING_TERMS))
        factors *= strength * spacing**-orders
        if nodes[0] == 0:
            self.identity = factors[0]
            nodes = nodes[1:]
            factors = factors[1:]
        self.terms = [Summand(self.kernel_of(alpha), factor) for alpha, factor in zip(nodes, factors, strict=True)]
        diagonal = np.array([term.kernel.diagonal for term in self.terms]) @ factors
        if self.identity is not None:
            diagonal += self.identity
        largest = space.extremes(diagonal)[1]
        self.scale = largest / self.kernel.diagonal
        self.rows = diagonal / largest

    def _mixture(self, orders: Array) -> tuple[Array, Array]:
        """The terms' orders, and a row of factors at the unknowns for each. Order 0 is the identity. Collective."""
        space = self.space
        accuracy = HIGH_FIT_ORDER if self.definition.scheme.high_order else FIT_ORDER
        layers = np.unique(np.concatenate(space.comm.allgather(np.unique(orders)[: MOST_LAYERS + 1])))
        self.layered = len(layers) <= MOST_LAYERS
        if self.layered:
            return layers, 1.0 * (orders == layers[:, None])
        # Of a kernel with a short reach, the identity is not the order 0.
        identity = not (self.definition.tempering or self.definition.horizon)
        return fitted(orders, space.order.lowest, space.order.highest, space.grid.lowest_angle, accuracy, identity)

    def kernel_of(self, alpha: float) -> Kernel:
        return self.definition.kernel(self.space.grid.dim, float(alpha), self.space.grid.spacing)

    @cached_property
    def extreme_kernels(self) -> list[Kernel]:
        """The kernels of the lowest and the highest order; or the one, if the order is constant."""
        order = self.space.order
        return [self.kernel] if order.values is None else [*map(self.kernel_of, (order.lowest, order.highest))]

    @cached_property
    def lowest_eigenvalue(self) -> float:
        """Half the symbol at the box's lowest mode. For a constant order that is a lower bound (Chen and Song)."""
        grid = self.space.grid
        symbols = (grid.spacing**-kernel.alpha * kernel.symbol(grid.lowest_angle) for kernel in self.extreme_kernels)
        return float(self.strength * min(symbols)) / 2

    def distant_terms(self) -> list[Summand]:
        """The terms for points far outside the domain, in the user's units. `terms` is not fitted to those."""
        order = self.space.order
        grid = self.space.grid
        if order.values is None:
            return [Summand(self.definition.kernel(grid.dim, order.middle, 1.0), self.strength)]
        least = HIGH_ORDER_DISTANT_TERMS if self.definition.scheme.high_order else DISTANT_TERMS
        length = grid.spacing * max(grid.shape)
        nodes, weights = interpolated(order.values, order.lowest, order.highest, least)
        factors = self.strength * weights * length ** (nodes[:, None] - order.values)
        kernels = [self.definition.kernel(grid.dim, alpha, 1.0) for alpha in nodes.tolist()]
        return [*map(Summand, kernels, factors)]

    def summed_directly(self) -> ToeplitzSum:
        twin = copy.copy(self)
        twin.direct = True
        return twin

    def matrix(
        self, partition: Partition, workspace: Workspace, kernel: Kernel, scale: float
    ) -> Toeplitz | DirectToeplitz:
        """The object that multiplies by one kernel's matrix, on any grid. Collective."""
        return (DirectToeplitz if self.direct else toeplitz)(partition, workspace, kernel, scale)

    def convolution(self, workspace: Workspace) -> Toeplitz | DirectToeplitz | SummedToeplitz:
        """The object that multiplies by the sum of the terms. Collective."""
        if self.space.order.values is None:
            return self.matrix(self.space.partition, workspace, self.kernel, self.scale)
        return SummedToeplitz(self, workspace)


class SummedToeplitz:
    """The product y = D T D x + diagonal x, for the sum T of the terms and an `Embedding`.

    Every method is collective.
    """

    def __init__(self, toeplitz_sum: ToeplitzSum, workspace: Workspace) -> None:
        partition = toeplitz_sum.space.partition
        self._matrices = [toeplitz_sum.matrix(partition, workspace, term.kernel, 1.0) for term in toeplitz_sum.terms]
        self._factors = [np.asarray(term.factor) for term in toeplitz_sum.terms]
        self._part = np.empty(toeplitz_sum.space.count)

    def apply(self, embedding: Embedding, x: Array, y: Array) -> None:
        bare = embedding.start_with_diagonal(x, y)
        for matrix, factor in zip(self._matrices, self._factors, strict=True):
            matrix.apply(bare, x, self._part)
            add_product(y, factor, self._part)

    def apply_transposed(self, embedding: Embedding, x: Array, y: Array) -> None:
        bare = embedding.start_with_diagonal(x, y)
        for matrix, factor in zip(self._matrices, self._factors, strict=True):
            matrix.apply(bare, factor * x, self._part)
            y += self._part
