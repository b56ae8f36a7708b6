"""Accuracy on request: the same problem on ever finer grids, until its estimated error is small enough.

Each grid has twice the steps of the last, so the work before the final one is a fraction of its own.
Once the error falls steadily, the grids that it shows to be of no use are left out.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable

from ..arrays import Array
from ..errors import CoarseGridWarning, ConvergenceError, GridTooLargeError, InputError, require_between
from ..grid import Grid
from ..operators.base import Operator
from ..parallel.memory import require_room
from ..results.result import Result
from .estimate import Estimate, has_pole, report_estimate, richardson, total_error, unheard

FIRST_POINTS = {1: 127, 2: 15, 3: 7}
"""Along the longest side. Others get at least 7."""
FORGIVEN_SIZE = {1: 500, 2: 10_000, 3: 20_000}
"""A failure on fewer grid points may be the grid's fault."""
TELLING_SIZE = 100_000
"""From this many grid points on, a forecast that the memory will not do is believed."""
SEARCHED_SIZE = 2_100_000
OPERATOR_BYTES = 24
SPARE_BYTES = 60
"""Per point, for the earlier grids' results and the first guess."""


def rtol_for(tolerance: float, rtol: float) -> float:
    """A solver's tolerance that leaves the accuracy to the grid."""
    require_between("accuracy", tolerance, 0, 1)
    return min(rtol, max(1e-3 * tolerance, 1e-12))


def first_points(bounds: Array) -> int:
    """Those along the longest side of the coarsest grid."""
    points = FIRST_POINTS[len(bounds)]
    sides = bounds[:, 1] - bounds[:, 0]
    while (points + 1) * sides.min() / sides.max() < 7.5:
        points = 2 * points + 1
    return points


def refined_until(
    tolerance: float,
    operator: Operator,
    run: Callable[[Operator, Result | None], Result],
    time_error: Callable[[Operator, Result], float] | None = None,
) -> tuple[Operator, Result]:
    """Collective. The first result whose estimated error is below the tolerance, and its matrix.

    `run` solves with a matrix, from the last result if there is one. `time_error` gives that of such a run.
    The grid of `operator` itself does not matter.
    """
    if operator.space.domain.staircase:
        raise InputError("a mask has no finer boundary to converge to, so it cannot be solved to a given accuracy")
    bounds = operator.space.grid.bounds
    grid = Grid.spanning(bounds, first_points(bounds))
    results = list[Result]()
    current = operator
    in_time = None
    seconds = 0.0
    while True:
        with unheard() as held:
            try:
                finer = operator if grid == operator.space.grid else operator.on(grid)
                finer.space.check_resolution()
                result = run(finer, results[-1] if results else None)
            except (InputError, ConvergenceError):
                # A coarse grid may miss the domain, or have no solution where finer ones do.
                if grid.size >= FORGIVEN_SIZE[grid.dim]:
                    raise
                grid = grid.refined()
                results = []
                continue
            if has_pole(result) and result.space.alpha <= grid.dim / 2:
                raise InputError(
                    f"for alpha ≤ {grid.dim / 2:g} the pole at a point source has no ℓ² norm, so there is no "
                    "relative error to make small; choose the grid, or spread the source over a small ball"
                )
            results = [*results[-2:], result]
            previous = current
            current = finer
            seconds += result.seconds["total"]
            if len(results) < 3:
                grid = grid.refined()
                continue
            heard = list(held)
            estimate = richardson(results)
            if time_error and (in_time is None or estimate.error < tolerance):
                in_time = time_error(previous, results[-2])
        halvings, obstacle = _forecast(tolerance, result, estimate, in_time)
        if not halvings and _misses_a_feature(heard, result):
            halvings = 1
        if not halvings or obstacle:
            break
        # The last two grids are one halving apart, which keeps the estimate sharp.
        leap = max(halvings - 1, 1) if _steady(estimate, grid) else 1
        if _no_room(grid.refined(min(halvings, 30)), result):
            leap = 1
        grid = grid.refined(leap)

    for warning in heard:
        warnings.warn(warning.message, stacklevel=3)
    report_estimate(result, estimate, in_time)
    cost = result.facts.cost._replace(seconds=result.facts.cost.seconds | {"all_grids": seconds})
    result.amend(result.facts._replace(accuracy=tolerance, cost=cost, converged=not obstacle))
    if obstacle:
        best = (
            f"the best result, on {' x '.join(map(str, result.shape))} points, is good to {result.error_estimate:.1e}"
        )
        raise ConvergenceError(f"an accuracy of {tolerance:g} is out of reach: {obstacle}; {best}", result)
    return current, result


def _forecast(tolerance: float, result: Result, estimate: Estimate, in_time: float | None) -> tuple[int, str | None]:
    """How often the spacing must still be halved, and what stands in the way, if anything."""
    if total_error(result, estimate, in_time) <= tolerance and not estimate.erratic:
        return 0, None
    others = total_error(result, estimate, in_time) - estimate.error
    telling = result.grid.size >= TELLING_SIZE
    if others > tolerance and telling:
        cause = "the time steps" if (in_time or 0) > others / 2 else "the integrals of the rough data"
        return 1, f"{cause} alone leave an error of {others:.1e}"
    room = max(tolerance - others, tolerance / 4)
    halvings = max(math.ceil(math.log2(max(estimate.error / room, 1)) / estimate.order), 1)
    needed = result.grid.refined(min(halvings, 30))
    # The forecast may be one halving too gloomy, so a last grid that fits is still tried.
    hopeless = _no_room(result.grid.refined(min(max(halvings - 1, 1), 30) if telling else 1), result)
    return halvings, _no_room(needed, result) if hopeless else None


def _misses_a_feature(heard: list[warnings.WarningMessage], result: Result) -> bool:
    """Grids that all overlook it agree with one another, so go on while that is cheap."""
    finer = result.grid.refined()
    wanted = any(issubclass(warning.category, CoarseGridWarning) for warning in heard)
    return bool(result.space.comm.bcast(wanted)) and finer.size < SEARCHED_SIZE and not _no_room(finer, result)


def _steady(estimate: Estimate, grid: Grid) -> bool:
    return not estimate.erratic and estimate.order > 1.5 and max(grid.shape) >= 63


def _no_room(grid: Grid, result: Result) -> str | None:
    """Collective."""
    try:
        require_room(grid, result.space.comm, OPERATOR_BYTES + SPARE_BYTES * (3 if result.facts.evolution else 1))
    except GridTooLargeError as error:
        return error.reason
    return None
