"""The neighbours of each unknown along the axes, for the sparse matrices that preconditioners are made from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..fields.space import Space
from ..operators.base import Operator
from ..parallel.redistribute import halo_exchange
from ..parallel.runtime import PETSc


class Stencil(NamedTuple):
    """A matrix's diagonal, and a column of entries for each neighbour: below and above along x, then y and z.

    Those two steps away may follow, in the same order.
    """

    centre: Array
    around: Array


def neighbour_numbers(space: Space, numbers: Array, reach: int = 1) -> Array:
    """Collective. The `numbers` of each unknown's neighbours, in a stencil's order; -1 outside the domain."""
    partition = space.partition
    axes = np.eye(space.grid.dim, dtype=int)
    padded = halo_exchange(partition, reach)(space.expand(numbers + 1))
    starts = [reach + sign * far * axis for far in range(1, reach + 1) for axis in axes for sign in (-1, 1)]
    windows = [tuple(slice(i, i + n) for i, n in zip(start, partition.local_shape, strict=True)) for start in starts]
    return np.stack([space.compress(padded[window]) for window in windows], axis=1) - 1


def laplacian_stencil(operator: Operator, weight: float) -> Stencil:
    """`weight` times the unit finite-difference Laplacian, with the boundary where the correction has it."""
    count = operator.space.count
    sides = 2 * operator.space.grid.dim
    centre = np.full(count, sides * weight)
    if operator.approximation.boundary_potential is not None:
        centre *= 1 + np.maximum(operator.approximation.boundary_potential, 0) / operator.diagonal
    return Stencil(centre, np.full((count, sides), -weight))


def require_indices(entries: int, space: Space) -> None:
    """Collective. `entries` are those of a sparse matrix on this rank."""
    if max(space.comm.allgather(entries)) > np.iinfo(PETSc.IntType).max:
        raise InputError("a sparse preconditioner overflows PETSc's index type; use more ranks, or tau")
