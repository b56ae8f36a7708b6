"""Speed, as ratios measured side by side in one run.

    mpiexec -n 2 python benchmarks/benchmark.py [--quick]

α = 1.5, f = 1, rtol 1e-9, the plain scheme and the default preconditioner. The contenders take
turns, and each ratio is the median over the rounds. While one rank is timed the others sleep.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from baseline import Baseline, pfft_application
from mpi4py import MPI
from tables import grid_name

import fraclap_mpi as fl

WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF
Times = dict[str, list[float]]


def wait_asleep() -> None:
    request = WORLD.Ibarrier()
    while not request.Test():
        time.sleep(0.005)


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
        print(
            f"| {what} | **{statistics.median(ratios):.2f}** | {ratios[0]:.2f} to {ratios[-1]:.2f} | {seconds} |",
            flush=True,
        )


def operator(dim: int, points: int, comm: MPI.Intracomm) -> fl.FractionalLaplacian:
    return fl.FractionalLaplacian(fl.Box(dim=dim), points=points, scheme="plain", comm=comm)


def application(laplacian: fl.FractionalLaplacian) -> Callable[[], None]:
    return partial(laplacian.mat().mult, laplacian.vector("sin(99*x)"), laplacian.vector())


def solve(laplacian: fl.FractionalLaplacian) -> Callable[[], float]:
    return lambda: fl.solve(laplacian).seconds["solve"]


def against_the_baseline(dim: int, points: int, rounds: int) -> None:
    grid, ranks = grid_name(dim, points), f"{WORLD.size} ranks"
    baseline, one, all_ = Baseline(dim, points, 1.5), operator(dim, points, SELF), operator(dim, points, WORLD)
    field = np.random.default_rng(0).normal(size=baseline.shape)
    np.testing.assert_allclose(fl.apply(all_, field).gather(), baseline.apply(field), atol=1e-11 * points**1.5)

    alone = {"scipy": partial(baseline.apply, field), "ours": application(one)}
    times = race(alone, {"all": application(all_), "pfft": pfft_application(baseline, WORLD)}, 3 * rounds, repeats=3)
    show(f"{grid} application: SciPy / ours", times, "scipy", "ours")
    show(f"{grid} application: one rank / {ranks}", times, "ours", "all")
    show(f"{grid} application on {ranks}: PFFT / ours", times, "pfft", "all")

    def set_up() -> float:
        return fl.solve(operator(dim, points, SELF), 0).seconds["setup"]

    times = race({"scipy": baseline.solve, "ours": solve(one), "setup": set_up}, {}, rounds)
    show(f"{grid} solve: SciPy / ours", times, "scipy", "ours")
    show(f"{grid} set-up / solve", times, "setup", "ours")
    show(f"{grid} solve: one rank / {ranks}", race({"one": solve(one)}, {"all": solve(all_)}, 3 * rounds), "one", "all")


def awkward_sizes(best: int, others: tuple[int, ...], rounds: int) -> None:
    grids = {n: operator(2, n, SELF) for n in (best, *others)}
    for what, task, repeats in (("application", application, 3), ("solve", solve, 1)):
        times = race({str(n): task(grid) for n, grid in grids.items()}, {}, 3 * rounds, repeats)
        for n in others:
            show(f"{what} per unknown: {n}² / {best}²", times, str(n), str(best), (best / n) ** 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="tiny grids, to see that the script works")
    quick = parser.parse_args().quick
    if WORLD.rank == 0:
        print("| ratio | median | range | seconds |\n|---|---|---|---|")
    for dim, points in ((2, 31), (3, 7)) if quick else ((2, 1023), (3, 127)):
        against_the_baseline(dim, points, 1 if quick else 3)
    awkward_sizes(*((15, (16,), 1) if quick else (1023, (1000, 1018, 1024), 3)))


if __name__ == "__main__":
    main()
