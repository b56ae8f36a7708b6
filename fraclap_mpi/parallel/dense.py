"""The dense matrix of a small linear map whose vectors are split over the ranks."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from .runtime import Comm


def own_rows(comm: Comm, length: int) -> slice:
    """The place of this rank's entries in a whole vector. Collective."""
    first = comm.scan(length) - length
    return slice(first, first + length)


def dense_rows(comm: Comm, product: Callable[[Array, Array], None], length: int) -> Array:
    """This rank's rows of the matrix, from its products with the unit vectors. Collective."""
    ours = own_rows(comm, length)
    columns = np.empty((comm.allreduce(length), length))
    for index, column in enumerate(columns):
        product(1.0 * (np.arange(ours.start, ours.stop) == index), column)
    return np.ascontiguousarray(columns.T)
