"""The discrete fractional Laplacian.

    plain, smooth:   A = M
    corrected:       A = S M S + V,   with S = √w

M is the Toeplitz matrix of a `Kernel`, restricted to the domain; w and V come from
`correction`. To keep A symmetric, PETSc's vectors hold S u rather than u. S is 1 except at the two
points next to the boundary on each grid line.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..fields.space import Space
from ..geometry.domains import Domain
from ..lattice import Lattice
from ..parallel.grid import Grid
from ..parallel.memory import require_room
from ..parallel.runtime import Comm, PETSc, event, stage
from ..transforms.convolution import toeplitz
from ..transforms.embedding import IDENTITY, Embedding, Scaling
from ..transforms.embedding import add_product as add_product
from ..transforms.exchange import Workspace
from .definition import Definition

if TYPE_CHECKING:
    from .correction import Correction

CORRECTION_BYTES = 24


class Matrix:
    """A, acting on each rank's unknowns. Construction and products are collective."""

    def __init__(self, space: Space, definition: Definition, prefix: str | None) -> None:
        self.space, self.definition, self.scheme, self.prefix = space, definition, definition.scheme, prefix
        self.kernel = kernel = definition.kernel(space.lattice.dim, space.lattice.spacing)
        self.scale = space.lattice.spacing**-kernel.alpha
        self.diagonal = self.scale * kernel.diagonal
        """The diagonal entry of M."""
        self.applications = 0
        """Products with M, on this grid or one with a margin."""
        self.timed_applications, self.apply_seconds = 0, 0.0
        self.correction: Correction | None = None
        self.potential: Array | None = None
        self.root_weights = IDENTITY
        if self.scheme == "corrected":
            from .correction import find_correction, keep_definite  # SciPy is slow to import

            # This goes first, so that its buffers are freed before ours are made.
            with event("FLCorrection"):
                self.correction = find_correction(space, kernel)
            self.applications += 1
        self.workspace = Workspace()
        self.toeplitz = toeplitz(space.grid, self.workspace, kernel, self.scale)
        self.unscaled = self._embedding = Embedding(space.grid.local_shape, None if space.full else space.inside)
        """Where the unknowns lie in this rank's block."""
        if correction := self.correction:
            keep_definite(correction, space, self.plain, self.scale)
            weighted = correction.weights != 1
            self.root_weights = Scaling(correction.rows[weighted], np.sqrt(correction.weights[weighted]))
            self.potential = np.zeros(space.count)
            self.potential[correction.rows] = self.scale * correction.potential
            self._embedding = self.unscaled.scaled(self.root_weights, self.potential)
        self.setup_seconds, self.setup_applications = 0.0, self.applications

    def on(self, lattice: Lattice) -> Matrix:
        """The same operator on another lattice, and the same process grid."""
        space = self.space
        return build_matrix(space.domain, lattice, self.definition, space.comm, space.grid.process_grid, self.prefix)

    @cached_property
    def lowest_eigenvalue(self) -> float:
        """A lower bound for the continuous operator: half its symbol at the box's lowest mode (Chen and Song)."""
        return self.scale * self.kernel.symbol(self.lowest_angle) / 2

    @property
    def lowest_angle(self) -> float:
        """The wavenumber of the box's lowest mode, at unit spacing."""
        return float(np.linalg.norm(np.pi / (np.array(self.space.lattice.shape) + 1)))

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

    def plain(self, x: Array) -> Array:
        """M x."""
        y = np.empty(len(x))
        self._convolve(self.unscaled, x, y)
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
    lattice: Lattice,
    definition: Definition,
    comm: Comm,
    process_grid: Sequence[int] | None,
    prefix: str | None,
) -> Matrix:
    """Collective."""
    started = time.perf_counter()
    PETSc.garbage_cleanup(comm)  # PETSc frees dropped parallel objects only when told to
    require_room(lattice, comm, CORRECTION_BYTES if definition.scheme == "corrected" else 0)
    with stage("Set-up"):
        space = Space(domain, lattice, Grid(lattice.shape, comm, process_grid), definition.alpha)
        matrix = Matrix(space, definition, prefix)
    matrix.setup_seconds = time.perf_counter() - started
    return matrix
