"""One evolution's runs, by `evolve` and by its rivals: their times, products and errors."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from evolutions import Evolution
from rivals import Rival, rivals_for
from semidiscrete import System, initial_arrays
from time_references import reference_for

import fraclap_mpi as fl

TARGET = 2e-4
"""The default time tolerance, and the error at which the times are compared."""
OTHER_TOLERANCES = (2e-3, 2e-5)
TIGHTEST_TOLERANCE = 2e-6
"""`evolve` is run with this only if the others were brief."""
OUR_SECONDS = 15
OUR_QUICK_SECONDS = 2
"""A run of `evolve` with another tolerance than the default is stopped after so long."""
RIVAL_TOLERANCES = (1e-2, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 1e-7, 1e-8)
"""They are close together where the errors pass the target, so that no rival is held to far less."""
QUICK_RIVAL_TOLERANCES = (1e-3, 1e-6)
SMALL_ERROR = 1e-5
"""A rival that has reached this is not run with tighter tolerances."""
SETTLED = 0.05
"""Nor is one with the heavier mass, once its answer changes by less than this share of its error."""

RIVAL_SECONDS = 4
"""A rival's run is stopped after so long, and is not started if a model says that it would be."""
SWEEP_SECONDS = 2
"""Once a method has met the target and taken so long, it is not run with tighter tolerances."""
HOPELESS = 5
"""A rival's run is also stopped after so many times the time in which another rival met the target."""
PATIENCE_SECONDS = 0.5
"""But not before this, so that the figure has the cheap curves in full."""
SHORTEST_SECONDS = 0.05
"""A briefer run is repeated for so long, and its best time counts."""
FINAL_ROUNDS = 7
FINAL_SECONDS = 3
"""The two runs that are compared take turns for so many rounds, of which none starts after so long."""


class OutOfTime(BaseException):
    """A run has passed its time limit. Like an interrupt, it is not for the run's own handlers."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raise `OutOfTime` in the body once it has had the processor for so long."""
    deadline = time.process_time() + seconds

    # The alarm goes by the clock, since a timer on the processor's time makes Linux measure that in coarse ticks.
    def on_alarm(*_: object) -> None:
        left = deadline - time.process_time()
        if left <= 0:
            raise OutOfTime
        signal.setitimer(signal.ITIMER_REAL, left)

    signal.signal(signal.SIGALRM, on_alarm)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


class Answer(NamedTuple):
    """The values at the unknowns at the end time, and how they were found."""

    method: str
    values: np.ndarray
    seconds: float
    products: int
    heavy: bool = False
    """Whether a rival had the heavier mass."""


class Run(NamedTuple):
    """A point of a work-precision diagram."""

    method: str
    heavy: bool
    tolerance: float
    seconds: float
    products: int
    error: float
    work: Callable[[], Answer]


class Standings(NamedTuple):
    """The outcome of a contest."""

    ours: list[Run]
    """The runs of `evolve`. The first has the default tolerance."""
    theirs: list[Run]
    best_rival: Run | None
    """The fastest of theirs that is within the target."""
    too_slow: list[str]
    """Our runs that were stopped, and the rivals that were skipped or stopped before they met the target."""


class Contest:
    """A problem with its operators and its reference, none of which is timed. All runs start from the same arrays.

    With `quick`, the rivals have few tolerances, and nothing is repeated for the sake of its time.
    """

    def __init__(
        self, name: str, problem: Evolution, cache: Path | None, clock: Callable[[], float], quick: bool
    ) -> None:
        self._problem = problem
        self._clock = clock
        self._quick = quick
        laplacians = [problem.laplacian(component) for component in problem.components]
        initial = initial_arrays(problem, laplacians[0])
        self._arguments = problem.arguments() | {"initial": initial if len(initial) > 1 else initial["u"]}

        self._inside = fl.apply(laplacians[0], 0).inside
        start = np.concatenate([array[self._inside] for array in initial.values()])
        self._true = System(problem, laplacians, start, heavy=False)
        self._heavy = System(problem, laplacians, start, heavy=True)
        self._reference = reference_for(name, problem, self._true, cache)

    def standings(self) -> Standings:
        """Run everything."""
        ours, stopped = self._our_runs()
        theirs, too_slow = self._rival_runs()
        best = fastest_within_target(theirs)
        if best and not self._quick:
            ours[0], best = self._in_turns(ours[0], best)
        return Standings(ours, theirs, best, stopped + too_slow)

    def _our_runs(self) -> tuple[list[Run], list[str]]:
        """The runs of `evolve`, and the names of those that were stopped."""
        runs = [self._measured(self._evolve, TARGET)]
        stopped = []
        for tolerance in (*OTHER_TOLERANCES, TIGHTEST_TOLERANCE):
            if tolerance == TIGHTEST_TOLERANCE and (stopped or runs[-1].seconds > SWEEP_SECONDS):
                break
            try:
                with time_limit(OUR_QUICK_SECONDS if self._quick else OUR_SECONDS):
                    runs.append(self._measured(partial(self._evolve, time_tolerance=tolerance), tolerance))
            except OutOfTime:
                stopped.append(f"evolve at {tolerance:.0e}")
        return runs, stopped

    def _evolve(self, **options: float) -> Answer:
        """The answer of `evolve`, on a new operator: a used one keeps what a run has built, such as a dense matrix."""
        laplacian = self._problem.laplacian()
        fl.apply(laplacian, 0)  # the first report counts the products of the set-up
        started = self._clock()
        result = fl.evolve(laplacian, **self._arguments, **options)
        seconds = self._clock() - started
        return Answer(result.stepper, result.local[..., self._inside].ravel(), seconds, result.applications)

    def _integrate(self, rival: Rival, system: System, tolerance: float) -> Answer:
        """A rival's answer."""
        system.products = 0
        started = self._clock()
        with np.errstate(over="ignore", invalid="ignore"):  # too long a step may overflow, and is then rejected
            y = rival.integrate(system, tolerance)
        seconds = self._clock() - started
        return Answer(rival.name, y / system.unit, seconds, system.products, system.is_heavy)

    def _rival_runs(self) -> tuple[list[Run], list[str]]:
        """Every rival's runs, and the names of those that were too slow."""
        runs: list[Run] = []
        too_slow = []
        for rival in rivals_for(self._true):
            best = fastest_within_target(runs)
            limit = min(max(HOPELESS * best.seconds, PATIENCE_SECONDS), RIVAL_SECONDS) if best else RIVAL_SECONDS
            for system in self._systems_for(rival):
                sweep, finished = self._sweep(rival, system, limit)
                runs += sweep
                if fastest_within_target(sweep):
                    break
                if not finished:
                    too_slow.append(rival.name)
                    break
        return runs, too_slow

    def _systems_for(self, rival: Rival) -> list[System]:
        """The systems to try in turn: the heavier mass is cheaper, but its own error may be above the target."""
        if rival.wants_heavy_mass and self._heavy.is_heavy:
            return [self._heavy, self._true]
        return [self._true]

    def _sweep(self, rival: Rival, system: System, limit: float) -> tuple[list[Run], bool]:
        """A rival's runs at ever tighter tolerances, and whether none was too slow for `limit` seconds."""
        runs: list[Run] = []
        if rival.fewest_slopes(system) * self._slope_seconds(system) > limit:
            return runs, False
        deadline = self._clock() + SWEEP_SECONDS
        previous = None
        for tolerance in QUICK_RIVAL_TOLERANCES if self._quick else RIVAL_TOLERANCES:
            work = partial(self._integrate, rival, system, tolerance)
            try:
                with time_limit(limit):
                    run, values = self._once(work, tolerance)
            except OutOfTime:
                return runs, False
            runs.append(self._repeated(run._replace(work=work)))
            if run.error < SMALL_ERROR or (run.error <= TARGET and self._clock() > deadline):
                break
            if system.is_heavy and previous is not None and self._has_settled(previous, values, run.error):
                break
            previous = values
        return runs, True

    def _has_settled(self, previous: np.ndarray, values: np.ndarray, error: float) -> bool:
        """Whether a tighter tolerance has changed so little that the error must be that of the mass."""
        change = np.linalg.norm(values - previous) / np.linalg.norm(self._reference)
        return 0 < change < SETTLED * error

    def _slope_seconds(self, system: System) -> float:
        times = []
        for _ in range(3):
            started = self._clock()
            system.slope(0, system.start)
            times.append(self._clock() - started)
        return min(times)

    def _once(self, work: Callable[[], Answer], tolerance: float) -> tuple[Run, np.ndarray]:
        answer = work()
        error = np.linalg.norm(answer.values - self._reference) / np.linalg.norm(self._reference)
        run = Run(answer.method, answer.heavy, tolerance, answer.seconds, answer.products, float(error), work)
        return run, answer.values

    def _measured(self, work: Callable[[], Answer], tolerance: float) -> Run:
        run, _ = self._once(work, tolerance)
        return self._repeated(run)

    def _repeated(self, run: Run) -> Run:
        deadline = self._clock() + SHORTEST_SECONDS - run.seconds
        while not self._quick and self._clock() < deadline:
            run = self._again(run)
        return run

    def _again(self, run: Run) -> Run:
        """The run with the better of its time and a new one."""
        again, _ = self._once(run.work, run.tolerance)
        return run._replace(seconds=min(run.seconds, again.seconds))

    def _in_turns(self, ours: Run, theirs: Run) -> tuple[Run, Run]:
        deadline = self._clock() + FINAL_SECONDS
        for _ in range(FINAL_ROUNDS):
            ours = self._again(ours)
            theirs = self._again(theirs)
            if self._clock() > deadline:
                break
        return ours, theirs


def fastest_within_target(runs: list[Run]) -> Run | None:
    return min((run for run in runs if run.error <= TARGET), key=lambda run: run.seconds, default=None)
