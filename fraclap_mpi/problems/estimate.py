"""Richardson's estimate of the error, from the same problem on coarser grids and with shorter steps.

If the error goes like h^p, it is ‖u_h - u_2h‖ / (2^p - 1), and the ratio of two differences gives p.
How the boundary happens to cut each grid makes that ratio erratic. So no more than the scheme's usual
order is ever trusted, and a ratio that fits no order gets a warning. The errors of the time steps and of
the data's integration do not show between grids, and are added.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ..errors import AccuracyWarning, ConvergenceError, InputError
from ..fields.facts import ErrorEstimate
from ..fields.scheme import CORRECTED, scheme_named
from ..operators.base import Operator
from ..parallel.runtime import together, warn
from ..results.result import Result

CORNER_ORDER = 1.15
"""At a re-entrant corner. It is cautious, as the error there depends on the corner's place between the points."""
FEWEST_POINTS = 15


class Estimate(NamedTuple):
    """The relative error in space on the finest of some grids, and the order at which it falls."""

    error: float
    order: float
    erratic: bool


def require_coarser_grids(operator: Operator) -> None:
    if min(operator.space.grid.shape) < FEWEST_POINTS:
        raise InputError(f"an error estimate needs at least {FEWEST_POINTS} points along every side")


def add_estimate(
    result: Result,
    operator: Operator,
    rerun: Callable[[Operator], Result],
    time_error: Callable[[Operator, Result], float] | None = None,
) -> None:
    """Collective. Put `error_estimate` in the report.

    `rerun` solves the same problem with another matrix, and `time_error` gives that of such a rerun.
    """
    comm = result.space.comm
    try:
        with unheard():
            coarse = operator.on(operator.space.grid.coarsened())
            second = rerun(coarse)
            in_time = time_error(coarse, second) if time_error else None
            estimate = richardson([rerun(coarse.on(coarse.space.grid.coarsened())), second, result])
    except (InputError, ConvergenceError) as error:
        warn(comm, f"there is no error estimate, because on a coarser grid {error}")
        return
    report_estimate(result, estimate, in_time)


def report_estimate(result: Result, estimate: Estimate, in_time: float | None) -> None:
    total = total_error(result, estimate, in_time)
    order = estimate.order if result.facts.has_drift else None
    result.amend(result.facts._replace(estimate=ErrorEstimate(total, order, in_time)))
    if not estimate.erratic or estimate.error < 0.1 * total:
        return
    cause = "a re-entrant corner between grid points does that, and so does a feature that the coarser grids miss"
    if has_pole(result):
        cause = "u is infinite at a point source, which swamps the estimate. Compare probes on two grids instead"
    warn(result.space.comm, f"the grids disagree too erratically for the error estimate to be trusted; {cause}")


def has_pole(result: Result) -> bool:
    """Whether u goes like |x - y|^(α-d) at a point source."""
    return bool(result.facts.parameters.get("sources")) and result.space.alpha <= result.grid.dim


def total_error(result: Result, estimate: Estimate, in_time: float | None) -> float:
    return float(estimate.error + (in_time or 0) + (result.facts.solver.data_error or 0))


def richardson(results: Sequence[Result]) -> Estimate:
    """Collective. From the same problem on three ever finer grids."""
    coarse, middle, fine = results
    far = _difference(coarse, middle)
    near = _difference(middle, fine)
    first = coarse.spacing / middle.spacing
    second = middle.spacing / fine.spacing
    space = fine.space
    with together(space.comm):
        cornered = not space.domain.staircase and space.boundary.reentrant()
    cornered = bool(space.comm.allreduce(int(cornered)))
    scheme = scheme_named(fine.scheme)
    usual = CORNER_ORDER if cornered else scheme.usual_order
    if fine.facts.has_drift:
        usual = min(usual, CORRECTED.usual_order)
    if near < 100 * max(fine.residual or 0, 1e-14):  # the grids agree as well as the solver lets them
        return Estimate(near, usual, False)
    orders = np.linspace(0.01, 12, 1200)
    measured = float(np.interp(far / near, (first**orders - 1) / (1 - second**-orders), orders))
    erratic = measured < scheme.least_order
    order = usual if measured > usual - 0.35 else max(measured, 0.7 if erratic else 0.45)
    error = near / (second**order - 1)
    if cornered or measured > usual + 1:
        # Two grids may agree by chance, so the one before has its say too.
        error = max(error, far / (first**usual - 1) / second**usual / (1 if cornered else 2))
    return Estimate(error, order, erratic or error > 0.5)


def _difference(coarse: Result, fine: Result) -> float:
    """Relative: in the ℓ² norm at the coarse grid's points, or the largest between eigenvalues."""
    if not fine.facts.eigenvalues:
        return coarse.error(fine)[0]
    ours = np.array(fine.eigenvalues)
    theirs = np.array(coarse.eigenvalues)
    sizes = np.maximum(np.abs(ours), 1e-6 * np.abs(ours).max()) if ours.any() else math.inf
    return float((np.abs(ours - theirs) / sizes).max())


@contextmanager
def unheard() -> Iterator[list[warnings.WarningMessage]]:
    """Hold back the warnings of runs that are not the user's own."""
    with warnings.catch_warnings(record=True) as held:
        warnings.simplefilter("always", AccuracyWarning)
        yield held
