"""The operator as users hold it."""

from __future__ import annotations

import time
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .data.sampling import Data, sample
from .errors import InputError
from .expressions.function import Formula
from .expressions.vocabulary import UNKNOWN
from .fields.scheme import CORRECTED, PLAIN
from .geometry.domains import Domain, Mask, as_bounds
from .grid import Grid, default_points
from .linear.jacobian import Jacobian, Row
from .linear.layout import Layout, Product, apply_to_parts
from .linear.shell import JacobianShell
from .operators.base import Operator
from .operators.definition import Definition, described
from .operators.factory import build_operator
from .parallel.ownership import free_dropped
from .parallel.runtime import communicator
from .solvers.linear_system import LinearSystem

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class FractionalLaplacian:
    """(-Δ)^(α/2) on a domain, for functions that vanish outside it. Construction is collective.

    Args:
        domain: where the unknowns are.
        alpha: the order, above 0 and at most 2, which gives the ordinary -Δ. It may be an expression or a
            function of the coordinates.
        coefficient: K > 0 on the whole space, to multiply the kernel by √(K(x) K(y)); likewise.
        tempering: a rate λ, to multiply the kernel by exp(-λ |x - y|).
        horizon: a radius, beyond which the kernel is cut off.
        points: grid points along the longest side of the bounds; 127, or more if they are thin, or a mask's own.
        scheme: "corrected"; "plain" for Minden and Ying's scheme, a mask's default; or "smooth", of order 10 - α,
            for solutions that are smooth across the boundary or negligible there.
        window: the radius of the paper's window in grid steps; by default its wide limit.
        bounds: the box that the grid covers, if not the domain's own.
        comm: an mpi4py or PETSc communicator; by default all ranks.
        process_grid: the number of ranks along x and y in 3D; by default the one modelled fastest.
        prefix: the PETSc options prefix of every solver made from this operator.
    """

    def __init__(
        self,
        domain: Domain,
        *,
        alpha: Formula = 1.5,
        coefficient: Formula | None = None,
        tempering: float | None = None,
        horizon: float | None = None,
        points: int | None = None,
        scheme: str | None = None,
        window: float | None = None,
        bounds: ArrayLike | None = None,
        comm: Any = None,
        process_grid: Sequence[int] | None = None,
        prefix: str | None = None,
    ) -> None:
        started = time.perf_counter()
        if not isinstance(domain, Domain):
            raise InputError(f"domain must be a shape such as Box() or Ball(), not {domain!r}")
        self.scheme = scheme or (PLAIN if domain.staircase else CORRECTED).name
        definition = Definition.checked(
            alpha=alpha,
            scheme=self.scheme,
            window=window,
            coefficient=coefficient,
            tempering=tempering,
            horizon=horizon,
        )
        self.domain = domain
        self.alpha = definition.alpha
        self.window = window
        self.comm = communicator(comm)
        box = domain.bounds if bounds is None else as_bounds(bounds, domain.dim)
        if points is None:
            points = domain.points if isinstance(domain, Mask) else default_points(box)
        grid = Grid.spanning(box, points)
        self.shape = grid.shape
        self.spacing = grid.spacing

        self._operator = build_operator(domain, grid, definition, self.comm, process_grid, prefix)
        self._operator.space.check_resolution()
        self._jacobian = Jacobian(Layout({UNKNOWN: self._operator}, {UNKNOWN: float}), [Row()])
        """The operator alone, as the equation A u = f has it."""
        self.unknowns = self._operator.space.size
        self._operator.usage.setup_seconds = time.perf_counter() - started

    def __repr__(self) -> str:
        grid = self._operator.space.grid
        operator = described(self._operator.report())
        return f"<FractionalLaplacian: {operator}, {self.scheme}, {self.domain} on {grid}>"

    @property
    def coordinates(self) -> Array:
        """This rank's unknowns in the order of its part of a vector; one row per axis."""
        space = self._operator.space
        mesh = space.grid.mesh(space.partition.block)
        return np.array([space.compress(np.broadcast_to(x, space.inside.shape)) for x in mesh])

    def vector(self, data: Data = 0.0) -> Any:
        """A new PETSc `Vec` that stands for `data`, for use with `mat` and `ksp`. Collective."""
        values = sample(self._operator.space, data, "the vector's data")
        return self._jacobian.layout.new_vector(self._operator.weighted(values))

    def values(self, vector: Any) -> Array:
        """What this rank's part of a `Vec` stands for: the values at `coordinates`, as a new array."""
        return self._operator.unweighted(np.array(vector.array_r))

    def mat(self) -> Any:
        """A new PETSc shell `Mat`, symmetric and positive definite unless the order varies. Collective."""
        return JacobianShell(self._jacobian).new_mat()

    def ksp(self, *, preconditioner: str = "auto", rtol: float = 1e-9, shift: float = 0.0) -> Any:
        """A new PETSc `KSP` for this operator plus `shift`, with its `PC` ready. Collective."""
        free_dropped(self.comm)
        system = LinearSystem(self._jacobian.layout, preconditioner, rtol, exact=True)
        system.update(self._jacobian, shift)
        return system.new_ksp()

    def linear_operator(self) -> LinearOperator:
        """The matrix of `mat` for SciPy, on one rank. It acts on arrays like `vector(data).array`."""
        from scipy.sparse.linalg import LinearOperator

        if self.comm.size > 1:
            raise InputError("SciPy is serial; build the operator with comm=MPI.COMM_SELF")

        return LinearOperator(
            (self.unknowns, self.unknowns),
            matvec=partial(_image, self._operator.multiply),
            rmatvec=partial(_image, self._operator.multiply_transposed),
            dtype=float,
        )


def _image(product: Product, x: Array) -> Array:
    """A product with a real or complex vector, which SciPy may give as a column."""
    x = np.ascontiguousarray(x, dtype=complex if np.iscomplexobj(x) else float).ravel()
    y = np.empty_like(x)
    apply_to_parts(product, x, y)
    return y


def operator_of(laplacian: FractionalLaplacian, caller: str) -> Operator:
    """The discrete operator within a user's one. `caller` is the function that a user has passed the operator to."""
    if not isinstance(laplacian, FractionalLaplacian):
        raise InputError(f"{caller} needs a FractionalLaplacian first, not {type(laplacian).__name__}")
    return laplacian._operator
