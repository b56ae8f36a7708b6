"""The choice of a scheme for `apply`, from the way in which the field meets the boundary.

The plain scheme is right for a field that is smooth across the boundary, and the corrected one for a field that
meets it like dist^(α/2). Either gives values that jump about next to the boundary when it is the wrong one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import dilated
from ..expressions.vocabulary import UNKNOWN
from ..fields.scheme import CORRECTED, PLAIN, Scheme
from ..operators.base import Operator
from ..operators.factory import operators_for
from ..parallel.redistribute import halo_exchange
from ..parallel.runtime import warn
from ..results.result import Result
from .estimate import give_warnings, held_warnings

FIRST_SCHEME = PLAIN
"""The scheme that is tried first. An operator that has it is not built again."""
BAND = 2
"""The grid steps from the boundary within which the wrong scheme shows."""
USUAL_EXCESS = 5
"""The factor by which a right result may bend more next to the boundary than further in."""
NEGLIGIBLE_BEND = 0.01
"""A bend of less than this share of the result's mean size does no harm."""
CLEAR_GAIN = 3
"""The factor by which the corrected scheme must lessen the bends to count as the right one."""


class Bends(NamedTuple):
    """The mean size of a result's second differences next to the boundary, and further in."""

    at_boundary: float
    within: float


def with_chosen_scheme(operator: Operator, run: Callable[[Operator], Result]) -> Result:
    """The result of the plain scheme, unless the corrected one's is clearly smoother at the boundary. Collective."""
    with held_warnings() as held:
        plain = run(_with_scheme(operator, FIRST_SCHEME))
    if not _bends_at_boundary(plain):
        give_warnings(held)
        return plain
    with held_warnings() as held_of_corrected:
        corrected = run(_with_scheme(operator, CORRECTED))
    if _bends(corrected).at_boundary < _bends(plain).at_boundary / CLEAR_GAIN:
        give_warnings(held_of_corrected)
        return corrected
    give_warnings(held)
    warn(
        plain.space.comm,
        "the field meets the boundary neither smoothly nor like dist^(alpha/2), so the values next to it are "
        "unreliable; give --exterior to continue the field, or the --alpha and --scheme that it was solved with",
    )
    return plain


def _bends_at_boundary(result: Result) -> bool:
    """Whether a result bends far more next to the boundary than further in."""
    space = result.space
    if space.domain.staircase:  # a mask has no boundary to correct for
        return False
    bends = _bends(result)
    size = np.mean([space.mean(np.abs(space.compress(block))) for block in result.blocks])
    return bool(bends.at_boundary > max(USUAL_EXCESS * bends.within, NEGLIGIBLE_BEND * size))


def _with_scheme(operator: Operator, scheme: Scheme) -> Operator:
    if operator.scheme == scheme:
        return operator
    return operators_for(operator, {UNKNOWN: {"scheme": scheme.name}})[UNKNOWN]


def _bends(result: Result) -> Bends:
    halo = halo_exchange(result.partition, BAND)
    inside = halo(result.inside)
    own = (slice(BAND, -BAND),) * inside.ndim
    near = dilated(~inside, BAND)[own]
    totals = np.zeros((2, 2))
    for block in result.blocks:
        values = halo(block)
        for axis in range(inside.ndim):
            before = (*own[:axis], slice(BAND - 1, -BAND - 1), *own[axis + 1 :])
            after = (*own[:axis], slice(BAND + 1, -BAND + 1), *own[axis + 1 :])
            bends = np.abs(values[before] - 2 * values[own] + values[after])
            known = inside[before] & inside[own] & inside[after]
            totals += [(bends[known & zone].sum(), np.count_nonzero(known & zone)) for zone in (near, ~near)]
    sums, counts = result.space.comm.allreduce(totals).T
    at_boundary, within = sums / np.maximum(counts, 1)
    return Bends(at_boundary, within if counts[1] else np.inf)
