"""The interface of a discrete operator A. The equation, the solvers and the estimates see no more than this.

The solvers' vectors hold S u, for the diagonal S = √w of the scheme's quadrature weights w. That keeps A symmetric,
and the mass matrix the identity.
"""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from ..arrays import Array
from ..data.thin_layers import ThinLayers, thin_layers_of_kernel
from ..expressions.function import Formula
from ..fields.space import Space
from ..geometry.domains import Domain
from ..grid import Grid
from ..parallel.dense import dense_rows
from ..parallel.memory import require_room
from ..parallel.ownership import free_dropped
from ..parallel.partition import Partition
from ..parallel.runtime import Comm, stage
from ..transforms.embedding import IDENTITY, Scaling
from .approximation import Approximation
from .definition import Definition


@dataclass
class Usage:
    """The work that an operator has done so far."""

    setup_seconds: float = 0.0
    setup_products: int = 0
    products: int = 0
    """All of them, with those of the set-up and those on a grid with a margin."""
    timed_products: int = 0
    product_seconds: float = 0.0


class ExteriorLoad(Protocol):
    """What real data u = g outside the domain adds to the right-hand side of A u = f. Every method is collective."""

    @property
    def varies(self) -> bool:
        """Whether g depends on the time."""

    @property
    def error(self) -> float:
        """The largest error of the quadrature so far, relative to the data's effect."""

    def load(self, time: float) -> tuple[Array, Array]:
        """The whole load, and a guess at u that is right next to the boundary."""

    def linear_part(self, time: float) -> Array:
        """The costly part of the load, which is linear in g."""

    def boundary_part(self, time: float) -> Array:
        """The rest of the load, which comes from g at the boundary alone."""

    def samples(self, time: float) -> Array:
        """Some values of g on this rank, of which `linear_part` is close to a linear function."""

    def outside(self, time: float) -> Array:
        """g on this rank's block, and zero inside the domain."""


class Operator(ABC):
    """A fractional Laplacian on the unknowns of one grid. Construction and every method are collective."""

    symmetric: bool
    diagonal: float
    """The largest diagonal entry of A, away from the boundary."""
    lowest_eigenvalue: float
    """About a lower bound on the spectrum of the continuous operator."""
    approximation: Approximation
    """A simpler form of A, from which preconditioners are made."""
    root_weights: Scaling = IDENTITY
    """S, which differs from the identity only next to the boundary."""
    convolutions: int = 1
    """The number of fast transforms, there and back, in one product."""

    def __init__(self, space: Space, definition: Definition, prefix: str | None) -> None:
        self.space = space
        self.definition = definition
        self.scheme = definition.scheme
        self.prefix = prefix
        """The PETSc options prefix of every solver for this operator."""
        self.usage = Usage()

    @classmethod
    def build(
        cls,
        domain: Domain,
        grid: Grid,
        definition: Definition,
        comm: Comm,
        process_grid: Sequence[int] | None,
        prefix: str | None,
    ) -> Self:
        """A new operator, once it is known to fit in memory."""
        started = time.perf_counter()
        free_dropped(comm)
        require_room(grid, comm, cls.extra_bytes(definition))
        with stage("Set-up"):
            space = Space(domain, grid, Partition(grid.shape, comm, process_grid), definition.alpha)
            operator = cls(space, definition, prefix)
        operator.usage.setup_products = operator.usage.products
        operator.usage.setup_seconds = time.perf_counter() - started
        return operator

    @classmethod
    def extra_bytes(cls, definition: Definition) -> float:
        """The memory for each grid point, beyond that of a solve with the paper's scheme."""
        return 0

    @cached_property
    def thin_layers(self) -> list[ThinLayers]:
        """What the grid misses of thin layers in the order and the coefficient. Every run reports them."""
        return thin_layers_of_kernel(self.space, self.scheme, self.definition.alpha, self.definition.coefficient)

    def on(self, grid: Grid) -> Self:
        """The same operator on another grid, and the same process grid."""
        space = self.space
        return self.build(space.domain, grid, self.definition, space.comm, space.partition.process_grid, self.prefix)

    @property
    def can_sum_directly(self) -> bool:
        """Whether solutions may have tails below a product's rounding, which `summed_directly` would keep."""
        return False

    def summed_directly(self) -> Self:
        """The same operator, with slower products and loads that keep the digits of faint values, if it can."""
        return self

    @abstractmethod
    def multiply(self, x: Array, y: Array) -> None:
        """y = A x."""

    def single_precision_product(self) -> Callable[[Array, Array], None] | None:
        """A faster `multiply` that rounds to single precision, if there is one. Its tables live as long as it does."""
        return None

    @abstractmethod
    def multiply_transposed(self, x: Array, y: Array) -> None:
        """y = Aᵀ x."""

    @abstractmethod
    def diagonal_entries(self) -> Array:
        """The diagonal of A at this rank's unknowns."""

    @abstractmethod
    def exterior_load(self, formula: Formula, timed: bool) -> ExteriorLoad:
        """The load of real exterior data, which may use t if `timed`."""

    def on_wave(self, angle: float) -> tuple[float, float]:
        """The eigenvalue of a wave of this many radians a step, and the scheme's relative error in it, roughly.

        Both leave out any variation of the order and the coefficient, which is in the approximation's sides.
        """
        if angle == 0:
            return 0.0, 0.0
        kernel = self.approximation.kernel
        return self.approximation.scale * kernel.symbol(angle), kernel.dispersion(angle)

    @cached_property
    def dense(self) -> Array:
        """This rank's rows of A, at the cost of one product for each unknown."""
        return dense_rows(self.space.comm, self.multiply, self.space.count)

    def multiply_dense(self, x: Array, y: Array) -> None:
        """y = A x for each column, which on a small grid is faster this way. There must be only one rank."""
        for column, image in zip(x.T, y.T, strict=True):
            image[:] = self.dense.dot(column)
            self.usage.products += 1

    @cached_property
    def largest_eigenvalue(self) -> float:
        """The eigenvalue of the grid's finest mode, away from the boundary."""
        return self.diagonal * self._peak_of_symbol * self.space.extremes(self.approximation.local_scale)[1]

    @cached_property
    def diagonal_bound(self) -> Array:
        """A diagonal matrix that is at least A. Next to the boundary it may be far above `largest_eigenvalue`."""
        weights = self.weighted(self.weighted(np.ones(self.space.count)))
        beside_diagonal = (self._peak_of_symbol - 1) * self.diagonal * weights * self.approximation.local_scale
        return np.abs(self.diagonal_entries() + beside_diagonal)

    @cached_property
    def _peak_of_symbol(self) -> float:
        """The largest eigenvalue on an endless grid, over the diagonal."""
        return max(kernel.peak_of_symbol() / kernel.diagonal for kernel in self.approximation.extreme_kernels)

    def weighted(self, values: Array) -> Array:
        """S `values`, in place. Not collective."""
        values[self.root_weights.rows] *= self.root_weights.factors
        return values

    def unweighted(self, values: Array) -> Array:
        """S⁻¹ `values`, in place. Not collective."""
        values[self.root_weights.rows] /= self.root_weights.factors
        return values

    def report(self) -> dict[str, Any]:
        """The entries of a result's report that describe the operator. Not collective."""
        report = self.definition.report()
        if isinstance(report["alpha"], str):
            report["alpha_range"] = [self.space.order.lowest, self.space.order.highest]
            report["alpha_terms"] = self.convolutions
        return report
