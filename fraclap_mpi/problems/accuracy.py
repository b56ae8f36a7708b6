"""Accuracy on request: the same problem on ever finer grids, until its estimated error is small enough.

Each grid has twice the steps of the last, so the work before the final one is a fraction of its own.
Once the error falls steadily, the grids that it shows to be of no use are left out.
"""

from __future__ import annotations

import math
import warnings
from collections import deque
from typing import Any, NamedTuple

from ..arrays import Array
from ..errors import CoarseGridWarning, ConvergenceError, GridTooLargeError, InputError, require_between
from ..geometry.domains import Domain, as_bounds
from ..grid import Grid
from ..laplacian import FractionalLaplacian
from ..operators.base import Operator
from ..parallel.memory import require_room
from ..results.result import Result
from .base import Problem
from .estimate import SpaceError, give_warnings, held_warnings, pole_order, record_estimate, richardson, total_error

FIRST_POINTS = {1: 127, 2: 15, 3: 7}
"""The coarsest grid's points along its longest side, by dimension. A solve on it costs next to nothing."""
FEWEST_STEPS = 7.5
"""The coarsest grid's steps along its shortest side: eight, which hold seven points, less a half for rounding."""
RELIABLE_SIZE = {1: 500, 2: 10_000, 3: 20_000}
"""The grid points from which a failure is the problem's own. A coarser grid may miss the domain, or the solution."""
FORECAST_SIZE = 100_000
"""The grid points from which a forecast that the accuracy is out of reach is believed."""
SEARCH_SIZE = 2_100_000
"""The grid points up to which it is cheap to refine in search of a narrow feature. It admits 127³."""
STEADY_ORDER = 1.5
STEADY_POINTS = 63
"""The order, and the points along the longest side, from which the error falls steadily enough to leave grids out."""
MOST_HALVINGS = 30
"""The halvings to which a forecast is cut. No machine holds that grid, and a finer one's size would overflow."""
LEAST_SPACE_SHARE = 0.25
"""The share of the tolerance that the grid aims for, when the other errors seem to leave it less."""
SOLVER_SHARE = 1e-3
"""The solver's tolerance as a share of the accuracy, so that its error does not show between the grids."""
LEAST_RTOL = 1e-12
"""The tightest tolerance that the solvers reach in spite of rounding."""
LEAST_ROUNDING_SHARE = 0.01
"""The least error that rounding was measured to leave in u, as a share of the residual that it leaves."""
USERS_FRAME = 5
"""The stack level of the user's call, as seen from `Refinement.run`, through the driver and the public function."""


def rtol_for(accuracy: float, rtol: float) -> float:
    """A solver's tolerance that leaves the accuracy to the grid."""
    require_between("accuracy", accuracy, 0, 1)
    return min(rtol, max(SOLVER_SHARE * accuracy, LEAST_RTOL))


def first_points(bounds: Array) -> int:
    """The number of points along the longest side of the coarsest grid."""
    points = FIRST_POINTS[len(bounds)]
    sides = bounds[:, 1] - bounds[:, 0]
    while (points + 1) * sides.min() / sides.max() < FEWEST_STEPS:
        points = 2 * points + 1
    return points


def laplacian_to_refine(domain: Domain, **arguments: Any) -> FractionalLaplacian:
    """A `FractionalLaplacian` for a run to an accuracy, by default on refinement's first grid. Collective."""
    if not domain.staircase:
        bounds = as_bounds(arguments.get("bounds", domain.bounds), domain.dim)
        arguments.setdefault("points", first_points(bounds))
    with held_warnings():  # the last grid gives its own
        return FractionalLaplacian(domain, **arguments)


def _entries_per_point(result: Result) -> float:
    """The real numbers in a result's state, its velocities included, for each point of its grid."""
    blocks = [*result.blocks, *result.velocities.values()]
    return sum(2 if block.dtype.kind == "c" else 1 for block in blocks) * result.space.size / result.grid.size


class Trial(NamedTuple):
    """A run on one grid, with the warnings that it would have given."""

    operator: Operator
    result: Result
    warnings: list[warnings.WarningMessage]


class Forecast(NamedTuple):
    """The halvings of the spacing that are still needed, and whatever stands in their way."""

    halvings: int
    obstacle: str | None = None


class Refinement:
    """The search for a grid on which a problem's error is below `accuracy`. Every method is collective.

    The grid of `operator` itself does not matter.
    """

    def __init__(self, problem: Problem, operator: Operator, accuracy: float) -> None:
        if operator.space.domain.staircase:
            raise InputError("a mask has no finer boundary to converge to, so it cannot be solved to a given accuracy")
        self._problem = problem
        self._operator = operator
        self._accuracy = accuracy
        self._comm = operator.space.comm
        self._trials = deque[Trial](maxlen=3)
        self._time_error: float | None = None
        self._seconds = 0.0

    def run(self) -> Trial:
        """The first trial that meets the accuracy. If none can, a `ConvergenceError` holds the best result."""
        bounds = self._operator.space.grid.bounds
        grid = Grid.spanning(bounds, first_points(bounds))
        while True:
            self._try(grid)
            if len(self._trials) < 3:
                grid = grid.refined()
                continue
            space_error = self._estimate()
            halvings, obstacle = self._forecast(space_error)
            if halvings == 0 or obstacle:
                break
            grid = self._next_grid(grid, halvings, space_error)

        finest = self._trials[-1]
        give_warnings(finest.warnings, USERS_FRAME)
        self._conclude(finest.result, space_error, obstacle)
        return finest

    def _try(self, grid: Grid) -> None:
        """Add a trial on this grid. If a coarse grid fails, the sequence starts again with the next one."""
        coarser = self._trials[-1].result if self._trials else None
        with held_warnings() as held:
            try:
                operator = self._operator if grid == self._operator.space.grid else self._operator.on(grid)
                operator.space.check_resolution()
                result = self._problem.trial(operator, coarser)
            except (InputError, ConvergenceError):
                if grid.size >= RELIABLE_SIZE[grid.dim]:
                    raise
                self._trials.clear()
                return
        if pole_order(result) <= grid.dim / 2:
            raise InputError(
                f"for alpha ≤ {grid.dim / 2:g} the pole at a point source has no ℓ² norm, so there is no "
                "relative error to make small; choose the grid, or spread the source over a small ball"
            )
        self._trials.append(Trial(operator, result, held))
        self._seconds += result.facts.cost.seconds["total"]

    def _estimate(self) -> SpaceError:
        """The last trial's error in space. That in time costs a run, so it is renewed only where it may decide."""
        coarse, middle, fine = self._trials
        with held_warnings():
            space_error = richardson(self._problem, coarse.result, middle.result, fine.result)
            if self._time_error is None or space_error.error < self._accuracy:
                self._time_error = self._problem.time_error(middle.operator, middle.result)
        return space_error

    def _forecast(self, space_error: SpaceError) -> Forecast:
        finest = self._trials[-1]
        grid = finest.result.grid
        total = total_error(finest.result, space_error, self._time_error)
        if total <= self._accuracy and not space_error.erratic:
            return Forecast(1 if self._misses_a_feature(finest) else 0)

        other_errors = total - space_error.error
        is_believed = grid.size >= FORECAST_SIZE
        if other_errors > self._accuracy and is_believed:
            mostly_time = (self._time_error or 0) > other_errors / 2
            cause = "the time steps" if mostly_time else "the integrals of the rough data"
            return Forecast(1, f"{cause} alone leave an error of {other_errors:.1e}")

        target = max(self._accuracy - other_errors, LEAST_SPACE_SHARE * self._accuracy)
        halvings = max(math.ceil(math.log2(max(space_error.error / target, 1)) / space_error.order), 1)
        # The forecast may be one halving too gloomy, so a last grid that fits is still tried.
        fewest_halvings = max(halvings - 1, 1) if is_believed else 1
        if self._lack_of_room(grid, fewest_halvings):
            return Forecast(halvings, self._lack_of_room(grid, halvings))
        if self._drowns_in_rounding(fewest_halvings):
            return Forecast(halvings, "on a fine enough grid, rounding in double precision alone would leave more")
        return Forecast(halvings)

    def _misses_a_feature(self, trial: Trial) -> bool:
        """Whether to go on in search of a narrow feature. Grids that all overlook it agree with one another."""
        is_too_coarse = any(issubclass(warning.category, CoarseGridWarning) for warning in trial.warnings)
        if not self._comm.bcast(is_too_coarse):  # only rank 0 has the warnings
            return False
        grid = trial.result.grid
        return grid.refined().size < SEARCH_SIZE and not self._lack_of_room(grid, 1)

    def _next_grid(self, grid: Grid, halvings: int, space_error: SpaceError) -> Grid:
        is_steady = not space_error.erratic and space_error.order > STEADY_ORDER and max(grid.shape) >= STEADY_POINTS
        if not is_steady or self._lack_of_room(grid, halvings) or self._drowns_in_rounding(halvings):
            return grid.refined()
        # The grid after a jump says nothing of its own error, so it must not be the last. That may come one early.
        return grid.refined(max(halvings - 2, 1))

    def _drowns_in_rounding(self, halvings: int) -> bool:
        """Whether rounding would exceed the accuracy after these halvings. It grows as the entries do, like h^-α."""
        result = self._trials[-1].result
        alpha = max(component.space.order.highest for component in result.all_components)
        residual = (result.facts.solver.residual or 0) * 2 ** (alpha * min(halvings, MOST_HALVINGS))
        return LEAST_ROUNDING_SHARE * residual > self._accuracy

    def _lack_of_room(self, grid: Grid, halvings: int) -> str | None:
        """The reason why the grid would not fit after these halvings; None if it would."""
        operator = self._operator
        extra_bytes = operator.extra_bytes(operator.definition) + self._problem.spare_bytes
        entries_per_point = _entries_per_point(self._trials[-1].result)
        try:
            require_room(grid.refined(min(halvings, MOST_HALVINGS)), self._comm, extra_bytes, entries_per_point)
        except GridTooLargeError as error:
            return error.reason
        return None

    def _conclude(self, result: Result, space_error: SpaceError, obstacle: str | None) -> None:
        """Add the outcome to the last result's facts, and raise if the accuracy was not met."""
        record_estimate(result, space_error, self._time_error)
        facts = result.facts
        cost = facts.cost._replace(seconds=facts.cost.seconds | {"all_grids": self._seconds})
        result.amend(facts._replace(accuracy=self._accuracy, cost=cost, converged=obstacle is None))
        if obstacle:
            points = " x ".join(map(str, result.grid.shape))
            error = total_error(result, space_error, self._time_error)
            best = f"the best result, on {points} points, is good to {error:.1e}"
            raise ConvergenceError(f"an accuracy of {self._accuracy:g} is out of reach: {obstacle}; {best}", result)
