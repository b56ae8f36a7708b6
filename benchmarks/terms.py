"""The accuracy and the cost of systems, complex fields, drift and memory, each against its floor.

    python benchmarks/terms.py [--quick] [SECTION ...]

The exit status is 1 if a floor is missed. The quick grids have floors of their own, except for the time
of a step, which means nothing there. An error may be about twice what was measured, and a count of
iterations about one and a half times.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from floors import exit_if_missed, fitted_order, held
from options import parser_for
from references import coupled_cases as cases
from tables import row, table

import fraclap_mpi as fl

SECOND_ORDER = 1.7
"""The least fitted order that counts as second: the boundary and the coarsest grid both lower it."""
MOST_MASS_DRIFT = 1e-7
"""The steps conserve the mass exactly, so this is a thousand steps' worth of the solvers' tolerance."""
MOST_EXIT_TIME_ERROR = 1e-3
MOST_RELAXATION_ERROR = 1e-4
MOST_ITERATION_GROWTH = 1.5
"""From 127² to 1023². Without a preconditioner the count would grow almost fivefold."""
MOST_STEP_COST = 1.5
"""A step of a pair, over two scalar steps."""
UNTIMED_STEPS = 10
"""The first steps, which also pay for the set-up."""


class Convergence(NamedTuple):
    """A problem with a known answer, and its floors on the full and on the quick grids."""

    name: str
    error: Callable[[int], float]
    dim: int
    least_order: float
    most_error: float
    quick_most_error: float


class Count(NamedTuple):
    """A run on a grid of a given size, and the most Krylov iterations that it may take on the quick grids."""

    name: str
    run: Callable[[int], fl.Result]
    quick_most: int


CONVERGENCES = [
    Convergence("a linear pair", cases.linear_pair_error, 2, 1.7, 4e-4, 6e-3),
    Convergence("a nonlinear pair, α = 1.5 and 0.8", cases.nonlinear_pair_error, 2, 1.7, 7e-5, 1e-3),
    Convergence("the travelling phase", cases.travelling_phase, 1, 1.8, 1.4e-4, 2e-3),
    Convergence("a Gaussian in a rotating drift", cases.rotating_gaussian_error, 2, 1.8, 4e-4, 6e-3),
    Convergence("the same, α = 0.8", partial(cases.rotating_gaussian_error, alpha=0.8), 2, 1.8, 2e-4, 4e-3),
    Convergence("the same, D = 0.01", partial(cases.rotating_gaussian_error, diffusivity=0.01), 2, 1.8, 7e-4, 5e-2),
    Convergence("the same in 3D", partial(cases.rotating_gaussian_error, dim=3), 3, 1.8, 6e-3, 2e-2),
]


def _subdiffusion(points: int) -> fl.Result:
    return fl.evolve(cases.disk(points), "(1 - r^2)^0.75", time_order=0.5, t_end=1, dt=0.125, progress=False)


COUNTS = [
    Count("the linear pair, 8 steps", lambda n: cases.linear_pair(n, 8)[0], 135),
    Count("the nonlinear pair, 8 steps", lambda n: cases.nonlinear_pair(n, 8)[0], 100),
    Count("Gray-Scott, 8 steps", lambda n: cases.gray_scott(n, 8), 55),
    Count("cubic Schrödinger, 8 steps", lambda n: cases.cubic_schrodinger(n, 8), 125),
    Count("damped Helmholtz", lambda n: fl.solve(cases.disk(n), "exp(-30*r^2)", potential=-30 - 3j), 230),
    Count("a rotating drift", lambda n: cases.rotating_gaussian(n)[0], 65),
    Count("a drift of 0.5 at α = 1", lambda n: fl.solve(cases.disk(n, 1), drift=(0.5, 0)), 27),
    Count("a drift of 1,000 along x", partial(cases.strong_drift, drift=(1000, 0)), 60),
    Count("a drift of 1,000, oblique", cases.strong_drift, 75),
    Count("β = 0.5, 8 steps", _subdiffusion, 150),
]


def judge(what: str, figure: str, floor: str, holds: bool) -> None:
    row(what, held(what, figure, holds), floor)


def judge_convergence(what: str, order: float, error: float, least_order: float, most_error: float) -> None:
    holds = order >= least_order and error <= most_error
    judge(what, f"order {order:.2f}, error {error:.1e}", f"{least_order}, {most_error:.1e}", holds)


def converge(problem: Convergence, quick: bool) -> None:
    if quick:
        sizes = (15, 31) if problem.dim == 3 else (31, 63)
        floors = (SECOND_ORDER, problem.quick_most_error)
    else:
        sizes = (31, 63) if problem.dim == 3 else (63, 127, 255)
        floors = (problem.least_order, problem.most_error)
    errors = [problem.error(points) for points in sizes]
    judge_convergence(f"{problem.name}, {sizes[0]} to {sizes[-1]}", fitted_order(sizes, errors), errors[-1], *floors)


def converge_in_time(time_order: float) -> None:
    errors = []
    for steps in (50, 200):
        result, exact = cases.relaxation(time_order, steps, points=15)
        errors.append(result.error(exact)[0])
    order = np.log(errors[0] / errors[1]) / np.log(200 / 50)
    what = f"Mittag-Leffler, β = {time_order}, 50 to 200 steps"
    judge_convergence(what, order, errors[1], SECOND_ORDER, MOST_RELAXATION_ERROR)


def accuracy(quick: bool) -> None:
    table("problem", "measured", "floor")
    for problem in CONVERGENCES:
        converge(problem, quick)

    steps = 10 if quick else 1000
    drift = cases.mass_drift(cases.cubic_schrodinger(31 if quick else 127, steps))
    most = MOST_MASS_DRIFT * steps / 1000
    judge(f"the cubic Schrödinger equation's mass, {steps:,} steps", f"{drift:.1e}", f"{most:.0e}", drift < most)

    result, exact = cases.exit_time_with_drift(1023)
    error = result.error(exact)[0]
    judge("the exit time, α = 1, b = 0.5", f"{error:.1e}", f"{MOST_EXIT_TIME_ERROR:.0e}", error < MOST_EXIT_TIME_ERROR)

    result = cases.strong_drift(31 if quick else 255)
    judge("a drift of 1,000", f"least u {result.minimum:.1e}", "0", 0 <= result.minimum < result.maximum)

    for time_order in (0.3, 0.5, 0.8):
        converge_in_time(time_order)


def boundary(quick: bool) -> None:
    """What a drift costs where u goes like a power of the distance from the boundary. There is no floor."""
    table("α", "order", "error", "estimate / error")
    coarse_size, fine_size, reference_size = (31, 63, 255) if quick else (127, 1023, 16383)
    solve = partial(fl.solve, drift=0.5, rtol=1e-8)
    for alpha in (0.5, 0.8, 1, 1.25, 1.5, 1.8):
        interval = partial(fl.FractionalLaplacian, fl.Ball(dim=1), alpha=alpha)
        coarse = solve(interval(points=coarse_size))
        fine = solve(interval(points=fine_size), estimate_error=True)
        reference = solve(interval(points=reference_size))
        errors = [result.error(reference)[0] for result in (coarse, fine)]
        order = fitted_order((coarse_size, fine_size), errors)
        row(alpha, f"{order:.2f}", f"{errors[1]:.1e}", f"{fine.error_estimate / errors[1]:.1f}")


def iterations(quick: bool) -> None:
    """Krylov iterations in all, with the same steps on every grid. The quick grids are too close to show growth."""
    sizes = (31, 63) if quick else (127, 1023)
    table("Krylov iterations", f"{sizes[0]}², {sizes[1]}²", "at most")
    for count in COUNTS:
        coarse, fine = (count.run(points).iterations for points in sizes)
        most = count.quick_most if quick else int(MOST_ITERATION_GROWTH * coarse)
        judge(count.name, f"{coarse}, {fine}", str(most), 0 < coarse <= most and 0 < fine <= most)


def step_seconds(run: Callable[[int], object], steps: int) -> float:
    """The processor time of one step, over `steps` that follow the untimed ones."""
    seconds = []
    for count in (UNTIMED_STEPS, UNTIMED_STEPS + steps):
        started = time.process_time()
        run(count)
        seconds.append(time.process_time() - started)
    return (seconds[1] - seconds[0]) / steps


def cost(quick: bool) -> None:
    table("the cost of a step", "measured", "at most")
    sizes = (31,) if quick else (127, 511)
    steps = 10 if quick else 100
    for points in sizes:
        square = fl.FractionalLaplacian(fl.Box(), points=points)
        pair = step_seconds(partial(cases.gray_scott, points, square=square), steps)
        apart = step_seconds(partial(cases.gray_scott_apart, square=square), steps)
        what = f"Gray-Scott on {points}², over two scalar steps"
        figure = f"{pair / apart:.2f}: {1e3 * pair:.1f} ms against {1e3 * apart:.1f} ms"
        if quick:
            row(what, figure, "not judged")
        else:
            judge(what, figure, str(MOST_STEP_COST), pair <= MOST_STEP_COST * apart)


def main() -> None:
    sections = {section.__name__: section for section in (accuracy, boundary, iterations, cost)}
    arguments = parser_for(__doc__, sections, quick="small grids").parse_args()
    fl.solve(fl.FractionalLaplacian(fl.Ball(), points=7))  # so that no import is timed
    for name in arguments.sections or sections:
        sections[name](arguments.quick)
    exit_if_missed()


if __name__ == "__main__":
    main()
