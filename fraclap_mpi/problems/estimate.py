"""Richardson's estimate of the error, from the same problem on coarser grids and with shorter steps.

If the error goes like h^p, it is ‖u_h - u_2h‖ / (2^p - 1), and the ratio of two differences gives p.
How the boundary happens to cut each grid makes that ratio erratic. So no more than the scheme's usual
order is ever trusted, and a ratio that fits no order gets a warning. The errors of the time steps and of
the data's integration do not show between grids, and are added.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ..errors import AccuracyWarning, ConvergenceError, InputError
from ..fields.facts import ErrorEstimate
from ..fields.scheme import CORRECTED, scheme_named
from ..fields.space import Space
from ..operators.base import Operator
from ..parallel.runtime import together, warn
from ..results.result import Result
from .base import Problem

FEWEST_POINTS = 15
"""The fewest points along a side that leave three after the grid is coarsened twice."""
CORNER_ORDER = 1.15
"""The order at a re-entrant corner. It is cautious, as the error depends on the corner's place between the points."""
ROUNDING = 1e-14
"""The relative residual below which no solver is believed."""
SOLVER_NOISE = 100
"""A difference between grids of less than this many residuals may be the solver's alone."""
TRIED_ORDERS = np.linspace(0.01, 12, 1200)
"""The orders among which the measured one is interpolated. They reach beyond that of any scheme."""
ORDER_SCATTER = 0.35
"""A measured order that falls short of the usual one by less than this is put down to the boundary's cuts."""
LEAST_ORDER = 0.45
LEAST_ERRATIC_ORDER = 0.7
"""The lowest orders that are used, if the measured one is believed and if not. Near zero the estimate has no bound."""
CHANCE_ORDER = 1
"""A measured order that exceeds the usual one by more than this shows that two grids agree by chance."""
LARGEST_ERROR = 0.5
"""Beyond this relative error the grids are too coarse to show any order."""
NEGLIGIBLE_SHARE = 0.1
"""An erratic error in space needs no warning if it is less than this share of the whole estimate."""


class SpaceError(NamedTuple):
    """The relative error in space on the finest of some grids, and the order at which it falls."""

    error: float
    order: float
    erratic: bool
    """Whether the grids fit no order, so that the error is not to be trusted."""


def require_coarser_grids(operator: Operator) -> None:
    if min(operator.space.grid.shape) < FEWEST_POINTS:
        raise InputError(f"an error estimate needs at least {FEWEST_POINTS} points along every side")


def add_estimate(problem: Problem, operator: Operator, result: Result) -> None:
    """Estimate a result's error from two coarser grids, or warn that they fail. Collective."""
    try:
        with held_warnings():
            coarser = operator.on(operator.space.grid.coarsened())
            middle = problem.rerun(coarser, result)
            time_error = problem.time_error(coarser, middle)
            coarse = problem.rerun(coarser.on(coarser.space.grid.coarsened()), result)
            space_error = richardson(problem, coarse, middle, result)
    except (InputError, ConvergenceError) as error:
        warn(result.space.comm, f"there is no error estimate, because on a coarser grid {error}")
        return
    record_estimate(result, space_error, time_error)


def record_estimate(result: Result, space_error: SpaceError, time_error: float | None) -> None:
    """Add an estimate to a result's facts, and warn if it is not to be trusted."""
    total = total_error(result, space_error, time_error)
    order = space_error.order if result.facts.has_drift else None
    result.amend(result.facts._replace(estimate=ErrorEstimate(total, order, time_error)))
    if not space_error.erratic or space_error.error < NEGLIGIBLE_SHARE * total:
        return
    cause = "a re-entrant corner between grid points does that, and so does a feature that the coarser grids miss"
    if pole_order(result) <= result.grid.dim:
        cause = "u is infinite at a point source, which swamps the estimate. Compare probes on two grids instead"
    warn(result.space.comm, f"the grids disagree too erratically for the error estimate to be trusted; {cause}")


def pole_order(result: Result) -> float:
    """The least order α of a component with point sources, at which it goes like |x - y|^(α-d); else infinity."""
    sourced = [one for one in result.all_components if result.facts.parameter("sources", one.name)]
    return min((one.space.alpha for one in sourced), default=np.inf)


def total_error(result: Result, space_error: SpaceError, time_error: float | None) -> float:
    return float(space_error.error + (time_error or 0) + (result.facts.solver.data_error or 0))


def richardson(problem: Problem, coarse: Result, middle: Result, fine: Result) -> SpaceError:
    """The error of the last of a problem's results on three ever finer grids. Collective."""
    coarse_difference = problem.difference(coarse, middle)
    fine_difference = problem.difference(middle, fine)
    coarse_ratio = coarse.grid.spacing / middle.grid.spacing
    fine_ratio = middle.grid.spacing / fine.grid.spacing

    scheme = scheme_named(fine.facts.operator.scheme)
    has_corner = _has_reentrant_corner(fine.space)
    usual = CORNER_ORDER if has_corner else scheme.usual_order
    if fine.facts.has_drift:
        usual = min(usual, CORRECTED.usual_order)
    if fine_difference < SOLVER_NOISE * max(fine.facts.solver.residual or 0, ROUNDING):
        return SpaceError(fine_difference, usual, erratic=False)
    forecast = coarse_difference / (coarse_ratio**usual - 1) / fine_ratio**usual
    if fine_difference < problem.noise(fine):
        # The difference shows no order. Noise may add to it or cancel it, so any gap to the forecast counts in full.
        unexplained = abs(fine_difference - (fine_ratio**usual - 1) * forecast)
        return SpaceError(forecast + unexplained, usual, erratic=False)

    expected_ratios = (coarse_ratio**TRIED_ORDERS - 1) / (1 - fine_ratio**-TRIED_ORDERS)
    measured = float(np.interp(coarse_difference / fine_difference, expected_ratios, TRIED_ORDERS))
    erratic = measured < scheme.least_order
    if measured > usual - ORDER_SCATTER:
        order = usual
    else:
        order = max(measured, LEAST_ERRATIC_ORDER if erratic else LEAST_ORDER)
    error = fine_difference / (fine_ratio**order - 1)
    if has_corner or measured > usual + CHANCE_ORDER:
        # Two grids may agree by chance, so the one before has its say too: in full at a corner, and otherwise by half.
        error = max(error, forecast if has_corner else forecast / 2)
    return SpaceError(error, order, erratic or error > LARGEST_ERROR)


def _has_reentrant_corner(space: Space) -> bool:
    with together(space.comm):
        found = not space.domain.staircase and space.boundary.reentrant()
    return bool(space.comm.allreduce(int(found)))


@contextmanager
def held_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Hold back the warnings of runs that are not the user's own, and list them."""
    with warnings.catch_warnings(record=True) as held:
        warnings.simplefilter("always", AccuracyWarning)
        yield held


def give_warnings(held: list[warnings.WarningMessage], stacklevel: int = 1) -> None:
    """Give the held warnings of a run that has become the user's own. `stacklevel` counts from the caller."""
    for warning in held:
        warnings.warn(warning.message, stacklevel=stacklevel + 1)
