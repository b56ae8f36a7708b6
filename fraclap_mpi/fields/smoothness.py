"""Whether a function passes smoothly through the boundary, as the smooth scheme assumes.

A jump or a kink there stands out in the high differences along the grid lines, and is about as large as the
error that it causes.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array, dilated
from ..grid import widened
from ..parallel.redistribute import halo_exchange
from ..parallel.runtime import MPI, together
from ..quadrature.extension import OutsidePoints
from .gridfunction import Continuation
from .space import Space

REACH = 3
"""Half the order of the differences."""
NEGLIGIBLE = 1e-4
"""The kink that needs no warning, relative to the function's largest value."""


def boundary_kink(space: Space, local: Array, continuation: Continuation, time: float) -> float:
    """The size of the kink, relative to the function; zero if it is negligible or no worse than within. Collective."""
    partition = space.partition
    exterior = continuation.function(space)
    values = halo_exchange(partition, REACH)(local)
    own = (slice(REACH, -REACH),) * local.ndim
    with together(space.comm):
        points = OutsidePoints(space.region, widened(partition.block, REACH))
        beyond = np.nan_to_num(points(exterior, time), posinf=0, neginf=0) if exterior else 0
    values = np.where(points.inside, values, beyond)

    differences = np.zeros(local.shape)
    for axis in range(local.ndim):
        lines = values[(*own[:axis], slice(None), *own[axis + 1 :])]
        np.maximum(differences, np.abs(np.diff(lines, 2 * REACH, axis=axis)), out=differences)
    next_to_boundary = dilated(~points.inside, REACH)[own]
    zones = [(differences, next_to_boundary), (differences, ~next_to_boundary), (np.abs(local), True)]
    largest = np.array([found.max(initial=-1, where=space.inside & zone) for found, zone in zones])
    space.comm.Allreduce(MPI.IN_PLACE, largest, op=MPI.MAX)
    at_boundary, within, size = largest
    kink = at_boundary / math.comb(2 * REACH - 1, REACH)  # which is the height of a jump
    return float(kink / size) if at_boundary > 3 * within >= 0 and kink > NEGLIGIBLE * size > 0 else 0.0
