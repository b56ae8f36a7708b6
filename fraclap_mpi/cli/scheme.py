"""Which scheme `apply` uses, when nothing says.

The plain scheme is right for a field that is smooth across the boundary, and the corrected one for a field that
meets it like dist^(α/2). Either gives values that jump about next to the boundary when it is the wrong one.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import dilated
from ..parallel.redistribute import halo_exchange
from ..parallel.runtime import warn
from ..problems.estimate import unheard
from ..results.result import Result

HALO = 2


def smoother(plain: Result, corrected: Callable[[], Result]) -> Result:
    """Collective. The result of the plain scheme, unless the other one is clearly smoother at the boundary."""
    at_boundary, within = _bends(plain)
    size = plain.space.mean(np.abs(plain.space.compress(plain.local)))
    if at_boundary <= max(5 * within, 0.01 * size):
        return plain
    with unheard():
        other = corrected()
    if _bends(other)[0] < at_boundary / 3:
        return other
    warn(
        plain.space.comm,
        "the field meets the boundary neither smoothly nor like dist^(alpha/2), so the values next to it are "
        "unreliable; give --exterior to continue the field, or the --alpha and --scheme that it was solved with",
    )
    return plain


def _bends(result: Result) -> tuple[float, float]:
    """The mean size of the second differences next to the boundary, and further in."""
    partition = result.partition
    halo = halo_exchange(partition, HALO)
    values = halo(result.local)
    inside = halo(result.inside)
    own = (slice(HALO, -HALO),) * inside.ndim
    near = dilated(~inside, 2)[own]
    totals = np.zeros((2, 2))
    for axis in range(inside.ndim):
        before, after = ((*own[:axis], part, *own[axis + 1 :]) for part in (slice(1, -3), slice(3, -1)))
        bends = np.abs(values[before] - 2 * values[own] + values[after])
        known = inside[before] & inside[own] & inside[after]
        totals += [(bends[known & zone].sum(), np.count_nonzero(known & zone)) for zone in (near, ~near)]
    sums, counts = partition.comm.allreduce(totals).T
    at_boundary, within = sums / np.maximum(counts, 1)
    return at_boundary, within if counts[1] else np.inf
