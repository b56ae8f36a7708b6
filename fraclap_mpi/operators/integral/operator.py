"""The discrete fractional Laplacian.

    plain, smooth:   A = M
    corrected:       A = S M S + V,   with S = √w

M is the Toeplitz matrix of a `Kernel`, restricted to the domain; w and V come from
`correction`. To keep A symmetric, PETSc's vectors hold S u rather than u. S is 1 except at the two
points next to the boundary on each grid line.

For a variable order M is a `ToeplitzSum`, which is not symmetric. A `Coefficient` k² makes A into k A k - k (A k).
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Array
from ...fields.space import Space
from ...geometry.domains import Domain
from ...grid import Grid
from ...parallel.memory import require_room
from ...parallel.partition import Partition
from ...parallel.runtime import Comm, PETSc, event, stage
from ...transforms.embedding import IDENTITY, Embedding, Scaling
from ...transforms.embedding import add_product as add_product
from ...transforms.exchange import Workspace
from ..definition import Definition
from .coefficient import Coefficient, coefficient_of
from .toeplitz_sum import SummedToeplitz, ToeplitzSum

if TYPE_CHECKING:
    from .correction import Correction

CORRECTION_BYTES = 24


class IntegralOperator:
    """A, acting on each rank's unknowns. Construction and products are collective.

    Preconditioners see A as diag(left) (S M S + `potential` + `bulk`) diag(right), for `scale` times the matrix M
    of `kernel`. The `sides` are None unless the order or the coefficient varies, and their product is at most 1.
    """

    def __init__(self, space: Space, definition: Definition, prefix: str | None) -> None:
        self.space = space
        self.definition = definition
        self.scheme = definition.scheme
        self.prefix = prefix
        self.coefficient, strength = coefficient_of(space, definition.coefficient)
        self.toeplitz_sum = toeplitz_sum = ToeplitzSum(space, definition, strength)
        self.kernel = toeplitz_sum.kernel
        self.scale = toeplitz_sum.scale
        self.symmetric = space.order.values is None
        self.diagonal = self.scale * self.kernel.diagonal
        """The largest diagonal entry of M."""
        self.lowest_eigenvalue = toeplitz_sum.lowest_eigenvalue
        """About a lower bound, for the continuous operator."""
        self.applications = 0
        """Products with M, on this grid or one with a margin."""
        self.timed_applications = 0
        self.apply_seconds = 0.0
        self.correction: Correction | None = None
        if self.scheme.corrects_boundary:
            from .correction import find_correction  # SciPy is slow to import

            # This goes first, so that its buffers are freed before ours are made.
            with event("FLCorrection"):
                self.correction = find_correction(toeplitz_sum)
            self.applications += 1
        self.workspace = Workspace()
        self.toeplitz = toeplitz_sum.convolution(self.workspace)
        self.unscaled = Embedding(space.partition.local_shape, None if space.full else space.inside)
        """Where the unknowns lie in this rank's block."""
        self.sides: tuple[Array, Array | None] | None = (
            None if self.symmetric else (np.asarray(toeplitz_sum.rows), None)
        )
        self.bulk: Array | None = None
        if self.coefficient:
            self._take_coefficient(self.coefficient)
        self.potential: Array | None = None
        self.root_weights = IDENTITY
        if self.correction:
            self._take_correction(self.correction)
        self._embedding = self._whole_embedding()
        self.setup_seconds = 0.0
        self.setup_applications = self.applications

    def _take_coefficient(self, coefficient: Coefficient) -> None:
        potential, least = coefficient.potential(self.toeplitz_sum, self.plain)
        self.bulk = potential / self.toeplitz_sum.rows
        root = coefficient.root
        self.sides = root if self.symmetric else root * self.toeplitz_sum.rows, root
        self.lowest_eigenvalue *= least

    def _take_correction(self, correction: Correction) -> None:
        from .correction import keep_definite

        bulk = 0.0 if self.bulk is None else self.bulk[correction.rows] / self.scale
        keep_definite(correction, lambda x: self.plain(x) / (self.scale * self.toeplitz_sum.rows), self.root, bulk)
        weighted = correction.weights != 1
        self.root_weights = Scaling(correction.rows[weighted], np.sqrt(correction.weights[weighted]))
        self.potential = np.zeros(self.space.count)
        self.potential[correction.rows] = self.scale * correction.potential

    def _whole_embedding(self) -> Embedding:
        if self.sides is None:
            return self.unscaled.scaled(self.root_weights, self.potential)
        both = self.weighted(self.root.copy())
        scaling = Scaling(np.arange(len(both)), both) if self.coefficient else self.root_weights
        diagonal = np.asarray(self._added() * self.local_scale)
        if self.toeplitz_sum.identity is not None:
            diagonal += self.toeplitz_sum.identity * both**2
        return self.unscaled.scaled(scaling, diagonal)

    @property
    def root(self) -> Array:
        """That of the coefficient, or ones."""
        return self.coefficient.root if self.coefficient else np.broadcast_to(1.0, self.space.count)

    def _added(self) -> Array | float:
        return sum((part for part in (self.potential, self.bulk) if part is not None), start=0.0)

    @property
    def local_scale(self) -> Array | float:
        """The product of the `sides`."""
        if self.sides is None:
            return 1.0
        left, right = self.sides
        return left if right is None else left * right

    @property
    def pace(self) -> float:
        """Collective. The diffusivity with which the plain operator would move long waves about as fast."""
        angle = self.toeplitz_sum.lowest_angle
        mean = self.space.mean(self.root**2) if self.coefficient else 1.0
        return mean * self.toeplitz_sum.strength * (self.kernel.symbol(angle) / self.kernel.pure.symbol(angle))

    def diagonal_entries(self) -> Array:
        entries = self.weighted(self.weighted(np.full(self.space.count, self.diagonal)))
        return (entries + self._added()) * self.local_scale

    def dispersion(self, eigenvalue: float, density: Array) -> float:
        """Collective. The scheme's relative error, roughly, on a wave of this eigenvalue that has this mean square."""
        space = self.space
        kernel = self.kernel
        strength = self.toeplitz_sum.strength
        if space.order.values is not None:
            kernel = self.toeplitz_sum.kernel_of(min(space.mean(density * space.order.values), 2))
        if self.coefficient:
            strength /= space.mean(density / self.coefficient.root**2)
        return kernel.dispersion(eigenvalue / strength * space.grid.spacing**kernel.alpha)

    def report(self) -> dict[str, Any]:
        """What a result's report says of the operator."""
        report = self.definition.report()
        order = self.space.order
        if isinstance(report["alpha"], str):
            report |= {"alpha_range": [order.lowest, order.highest], "alpha_terms": len(self.toeplitz_sum.terms)}
        return report

    def on(self, grid: Grid) -> IntegralOperator:
        """The same operator on another lattice, and the same process grid."""
        space = self.space
        return build_matrix(space.domain, grid, self.definition, space.comm, space.partition.process_grid, self.prefix)

    def create(self, kind: Any) -> Any:
        """A new PETSc solver of the class `kind`, on our communicator and with our options prefix."""
        solver = kind().create(comm=self.space.comm)
        solver.setOptionsPrefix(self.prefix)
        return solver

    def vector(self, values: Array) -> Any:
        """A new `Vec` that holds S `values`."""
        vector = self.bare_vector(values)
        self.weighted(vector.array_w)
        return vector

    def bare_vector(self, values: Array) -> Any:
        """A new `Vec` that holds `values` as they are."""
        # Not createWithArray: on PETSc 3.18 such a vector starts with stale norms in its cache.
        vector = PETSc.Vec().createMPI((self.space.count, self.space.size), comm=self.space.comm)
        vector.array_w[:] = values
        return vector

    def weighted(self, values: Array) -> Array:
        """S `values`, in place."""
        values[self.root_weights.rows] *= self.root_weights.factors
        return values

    def weights_to(self, power: float) -> Scaling:
        return Scaling(self.root_weights.rows, self.root_weights.factors ** (2 * power))

    def values(self, vector: Any) -> Array:
        """S^-1 `vector`, as a new array."""
        values = np.array(vector.array_r)
        values[self.root_weights.rows] /= self.root_weights.factors
        return values

    def multiply(self, x: Array, y: Array) -> None:
        """y = A x."""
        self._convolve(self._embedding, x, y)

    def multiply_transposed(self, x: Array, y: Array) -> None:
        if isinstance(self.toeplitz, SummedToeplitz):
            self.toeplitz.apply_transposed(self._embedding, x, y)
            self.applications += 1
        else:
            self.multiply(x, y)

    def plain(self, x: Array) -> Array:
        """M x."""
        y = np.empty(len(x))
        self._convolve(self.unscaled, x, y)
        if self.toeplitz_sum.identity is not None:
            add_product(y, self.toeplitz_sum.identity, x)
        return y

    def _convolve(self, embedding: Embedding, x: Array, y: Array) -> None:
        started = time.perf_counter()
        with event("FLConvolve"):
            self.toeplitz.apply(embedding, x, y)
        self.applications += 1
        self.timed_applications += 1
        self.apply_seconds += time.perf_counter() - started


def build_matrix(
    domain: Domain,
    grid: Grid,
    definition: Definition,
    comm: Comm,
    process_grid: Sequence[int] | None,
    prefix: str | None,
) -> IntegralOperator:
    """Collective."""
    started = time.perf_counter()
    PETSc.garbage_cleanup(comm)  # PETSc frees dropped parallel objects only when told to
    require_room(grid, comm, CORRECTION_BYTES if definition.scheme.corrects_boundary else 0)
    with stage("Set-up"):
        space = Space(domain, grid, Partition(grid.shape, comm, process_grid), definition.alpha)
        matrix = IntegralOperator(space, definition, prefix)
    matrix.setup_seconds = time.perf_counter() - started
    return matrix
