"""The pieces of the sparse matrices that stand for a Jacobian in a preconditioner."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..drift.differences import Drift
from ..drift.stencils import Stencil
from ..errors import InputError
from ..fields.space import Space
from ..operators.approximation import Approximation
from ..parallel.runtime import PETSc

LEAK = 0.3
"""The share of a well's rate of contraction at which it leaks. Iterations change little from 0.1 to 1."""


def laplacian_stencil(approximation: Approximation, weight: float) -> Stencil:
    """The unit finite-difference Laplacian times `weight`, with the boundary where the correction has it."""
    count = approximation.space.count
    neighbours = 2 * approximation.space.grid.dim
    centre = np.full(count, neighbours * weight) * approximation.boundary_stiffness()
    return Stencil(centre, np.broadcast_to(-weight, (count, neighbours)))


def least_decay(drift: Drift | None) -> Array | float:
    """The least that a sparse matrix must add to its diagonal, to let the process out of the drift's wells. Collective.

    It lacks the long jumps by which the process escapes, so it would be singular to rounding. Even at the true rate of
    escape, each level of a V-cycle would multiply its error by the time of escape. So each well leaks nearly as fast as
    it draws the process in. That leaves one small eigenvalue for each well, which GMRES soon finds.
    """
    if drift is None or not drift.may_trap:
        return 0.0
    return LEAK * np.maximum(drift.contraction(), 0)


def require_indices(entries: int, space: Space) -> None:
    """Refuse a sparse matrix with so many entries on this rank, if PETSc cannot number them. Collective."""
    if max(space.comm.allgather(entries)) > np.iinfo(PETSc.IntType).max:
        raise InputError("a sparse preconditioner overflows PETSc's index type; use more ranks, or tau")
