"""The work that `against_release.py` times, through calls that every version of the package has.

Run as a program, this serves one version: it reads a request a line, and answers each with a line.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

import fraclap_mpi as fl

Task: TypeAlias = Callable[[], tuple[Any, float]]
"""Does the work once. Returns an answer to compare, and the products that it took a solve or a step."""
DOMAINS = {"box": fl.Box, "ball": fl.Ball, "lshape": fl.LShape}


def operator(domain: str, dim: int, points: int) -> fl.FractionalLaplacian:
    return fl.FractionalLaplacian(DOMAINS[domain](dim=dim), points=points)


def application(domain: str, dim: int, points: int) -> Task:
    laplacian = operator(domain, dim, points)
    mat, x, y = laplacian.mat(), laplacian.vector(), laplacian.vector()
    x.array_w[:] = np.random.default_rng(0).normal(size=laplacian.unknowns)

    def task() -> tuple[Any, float]:
        mat.mult(x, y)
        return y, 1

    return task


def solve(domain: str, dim: int, points: int) -> Task:
    def task() -> tuple[Any, float]:
        result = fl.solve(operator(domain, dim, points))
        return result.local, result.applications

    return task


def evolve(domain: str, points: int, steps: int, start: str, **terms: str) -> Task:
    """The set-up is not timed. A rough start is an array, which every version takes as it is."""
    laplacian = operator(domain, 2, points)
    initial: Any = start
    if start == "rough":
        x, y = np.ix_(*[np.arange(1, points + 1) / (points + 1)] * 2)
        initial = 1.0 * (np.hypot(x - 0.35, y - 0.4) < 0.2)

    def task() -> tuple[Any, float]:
        result = fl.evolve(laplacian, initial, t_end=0.25, dt=0.25 / steps, progress=False, **terms)
        return result.local, result.applications / steps

    return task


def sweep(domain: str, points: int, count: int) -> Task:
    laplacian = operator(domain, 2, points)
    loads = np.random.default_rng(0).normal(size=(count, points, points))

    def task() -> tuple[Any, float]:
        results = (fl.solve(laplacian, load) for load in loads)
        answers, products = zip(*((result.local, result.applications) for result in results), strict=True)
        return answers, sum(products) / count

    return task


def serve() -> None:
    """A request with `work` prepares a task. One with `repeats` times it, and saves its answer in `file`."""
    fl.solve(operator("ball", 2, 7))  # so that no row pays for the imports
    for line in sys.stdin:
        request, reply = json.loads(line), {"package": fl.__file__}
        if "work" in request:
            task = globals()[request.pop("work")](**request)
        else:
            clock, repeats = getattr(time, request["clock"]), request["repeats"]
            started = clock()
            for _ in range(repeats):
                answer, products = task()
            reply |= {"seconds": (clock() - started) / repeats, "products": products}
            if request["file"]:
                np.save(request["file"], getattr(answer, "array_r", answer))
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    serve()
