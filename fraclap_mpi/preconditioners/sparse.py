"""The pieces of the sparse matrices that stand for a Jacobian in a preconditioner."""

from __future__ import annotations

import numpy as np

from ..drift.stencils import Stencil
from ..errors import InputError
from ..fields.space import Space
from ..operators.approximation import Approximation
from ..parallel.runtime import PETSc


def laplacian_stencil(approximation: Approximation, weight: float) -> Stencil:
    """The unit finite-difference Laplacian times `weight`, with the boundary where the correction has it."""
    count = approximation.space.count
    neighbours = 2 * approximation.space.grid.dim
    centre = np.full(count, neighbours * weight) * approximation.boundary_stiffness()
    return Stencil(centre, np.broadcast_to(-weight, (count, neighbours)))


def require_indices(entries: int, space: Space) -> None:
    """Refuse a sparse matrix with so many entries on this rank, if PETSc cannot number them. Collective."""
    if max(space.comm.allgather(entries)) > np.iinfo(PETSc.IntType).max:
        raise InputError("a sparse preconditioner overflows PETSc's index type; use more ranks, or tau")
