"""Speed, as ratios measured side by side in one run.

    mpiexec -n 2 python benchmarks/benchmark.py [--quick]

α = 1.5, f = 1, rtol 1e-9, the plain scheme and the default preconditioner. The contenders take
turns, and each ratio is the median over the rounds. While one rank is timed the others sleep.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from baseline import Baseline, pfft_application
from mpi4py import MPI
from options import parser_for
from tables import grid_name, row, table

import fraclap_mpi as fl

WORLD = MPI.COMM_WORLD
SELF = MPI.COMM_SELF
ALPHA = 1.5
NAP_SECONDS = 0.005
PRODUCT_AGREEMENT = 1e-11
"""With SciPy's product, in units of the matrix's diagonal: rounding alone."""
SOLUTION_AGREEMENT = 1e-6
"""With SciPy's solution, relative to its maximum: the solvers' tolerance, with room for the condition number."""
Times = dict[str, list[float]]


def wait_asleep() -> None:
    request = WORLD.Ibarrier()
    while not request.Test():
        time.sleep(NAP_SECONDS)


def race(
    alone: dict[str, Callable[[], object]], together: dict[str, Callable[[], object]], rounds: int, repeats: int = 1
) -> Times:
    """Seconds per call in each round. A call that returns a float has timed itself."""
    times: Times = {name: [] for name in alone | together}
    for _ in range(rounds):
        for name, task in (alone | together).items():
            if name in together:
                WORLD.Barrier()
            if name in together or WORLD.rank == 0:
                started = time.perf_counter()
                values = [task() for _ in range(repeats)]
                own = [value for value in values if isinstance(value, float)]
                times[name].append((sum(own) or time.perf_counter() - started) / repeats)
            wait_asleep()
    return WORLD.bcast(times)


def show(what: str, times: Times, slow: str, fast: str, scale: float = 1) -> None:
    ratios = sorted(scale * a / b for a, b in zip(times[slow], times[fast], strict=True))
    seconds = " / ".join(f"{statistics.median(times[name]):.3g}" for name in (slow, fast))
    if WORLD.rank == 0:
        row(what, f"**{statistics.median(ratios):.2f}**", f"{ratios[0]:.2f} to {ratios[-1]:.2f}", seconds)


def operator(dim: int, points: int, comm: MPI.Intracomm) -> fl.FractionalLaplacian:
    return fl.FractionalLaplacian(fl.Box(dim=dim), alpha=ALPHA, points=points, scheme="plain", comm=comm)


def application(laplacian: fl.FractionalLaplacian) -> Callable[[], None]:
    return partial(laplacian.mat().mult, laplacian.vector("sin(99*x)"), laplacian.vector())


def solve(laplacian: fl.FractionalLaplacian) -> Callable[[], float]:
    return lambda: fl.solve(laplacian).seconds["solve"]


def require_the_same_answers(baseline: Baseline, laplacian: fl.FractionalLaplacian) -> None:
    field = np.random.default_rng(0).normal(size=baseline.shape)
    product = fl.apply(laplacian, field).gather()
    np.testing.assert_allclose(product, baseline.apply(field), atol=PRODUCT_AGREEMENT / laplacian.spacing**ALPHA)
    solution = baseline.solve()
    np.testing.assert_allclose(fl.solve(laplacian).gather(), solution, atol=SOLUTION_AGREEMENT * solution.max())


def against_the_baseline(dim: int, points: int, rounds: int) -> None:
    grid = grid_name(dim, points)
    ranks = f"{WORLD.size} ranks"
    baseline = Baseline(dim, points, ALPHA)
    serial = operator(dim, points, SELF)
    parallel = operator(dim, points, WORLD)
    require_the_same_answers(baseline, parallel)

    field = np.random.default_rng(0).normal(size=baseline.shape)
    alone = {"scipy": partial(baseline.apply, field), "ours": application(serial)}
    together = {"all": application(parallel), "pfft": pfft_application(baseline, WORLD)}
    times = race(alone, together, 3 * rounds, repeats=3)
    show(f"{grid} application: SciPy / ours", times, "scipy", "ours")
    show(f"{grid} application: one rank / {ranks}", times, "ours", "all")
    show(f"{grid} application on {ranks}: PFFT / ours", times, "pfft", "all")

    def set_up() -> float:
        return fl.solve(operator(dim, points, SELF), 0).seconds["setup"]

    times = race({"scipy": baseline.solve, "ours": solve(serial), "setup": set_up}, {}, rounds)
    show(f"{grid} solve: SciPy / ours", times, "scipy", "ours")
    show(f"{grid} set-up / solve", times, "setup", "ours")
    times = race({"one": solve(serial)}, {"all": solve(parallel)}, 3 * rounds)
    show(f"{grid} solve: one rank / {ranks}", times, "one", "all")


def awkward_sizes(best: int, others: tuple[int, ...], rounds: int) -> None:
    grids = {n: operator(2, n, SELF) for n in (best, *others)}
    for what, task, repeats in (("application", application, 3), ("solve", solve, 1)):
        times = race({str(n): task(grid) for n, grid in grids.items()}, {}, 3 * rounds, repeats)
        for n in others:
            show(f"{what} per unknown: {n}² / {best}²", times, str(n), str(best), (best / n) ** 2)


def main() -> None:
    quick = parser_for(__doc__).parse_args().quick
    if WORLD.rank == 0:
        table("ratio", "median", "range", "seconds")
    if quick:
        against_the_baseline(2, 31, rounds=1)
        against_the_baseline(3, 7, rounds=1)
        awkward_sizes(15, (16,), rounds=1)
    else:
        against_the_baseline(2, 1023, rounds=3)
        against_the_baseline(3, 127, rounds=3)
        awkward_sizes(1023, (1000, 1018, 1024), rounds=3)


if __name__ == "__main__":
    main()
