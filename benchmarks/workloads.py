"""The work that `against_release.py` times, through the package's public names.

Run as a program, this serves one version: it reads a request a line, and answers each with a line.
"""

import json
import os
import resource
import runpy
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple, TextIO, TypeAlias

import numpy as np
from evolutions import evolution_named

import fraclap_mpi as fl

DOMAINS = {"box": fl.Box, "ball": fl.Ball, "lshape": fl.LShape}
END_TIME = 0.25
ENVIRONMENT = dict(os.environ)
"""Taken before MPI starts in this process, whose variables would confuse a child."""


class Done(NamedTuple):
    """The outcome of some work."""

    answers: list[Any]
    """Arrays or PETSc vectors, each of which the two versions must agree on."""
    products: float | None = None
    """The applications of the operator that a solve or an equal step took, or a whole run of chosen steps."""


Task: TypeAlias = Callable[[], Done]


def operator(domain: str, dim: int, points: int, **definition: Any) -> fl.FractionalLaplacian:
    return fl.FractionalLaplacian(DOMAINS[domain](dim=dim), points=points, **definition)


def answer_of(result: fl.Result) -> Any:
    """A result's values, or its eigenvalues: the modes of a repeated one are not unique."""
    if "eigenvalues" in result.report:
        return result.eigenvalues
    return result.local


def application(domain: str, dim: int, points: int) -> Task:
    laplacian = operator(domain, dim, points)
    mat = laplacian.mat()
    x = laplacian.vector()
    y = laplacian.vector()
    x.array_w[:] = np.random.default_rng(0).normal(size=laplacian.unknowns)

    def task() -> Done:
        mat.mult(x, y)
        return Done([y], products=1)

    return task


def solve(domain: str, dim: int, points: int, alpha: float | str = 1.5, **terms: Any) -> Task:
    """A steady problem, set-up included."""

    def task() -> Done:
        result = fl.solve(operator(domain, dim, points, alpha=alpha), **terms)
        return Done([result.local], result.applications)

    return task


def eigen(domain: str, dim: int, points: int, count: int) -> Task:
    """The lowest eigenvalues, set-up included."""

    def task() -> Done:
        result = fl.eigen(operator(domain, dim, points), count=count)
        return Done([result.eigenvalues], result.applications)

    return task


def evolve(domain: str, dim: int, points: int, steps: int | None, initial: Any, **terms: Any) -> Task:
    """A run in equal steps, or with None in those that it chooses. The set-up is not timed."""
    laplacian = operator(domain, dim, points)
    dt = END_TIME / steps if steps else None
    if initial == "rough":  # as an array, which every version takes as it is
        side = np.arange(1, points + 1) / (points + 1)
        x, y = np.ix_(side, side)
        initial = 1.0 * (np.hypot(x - 0.35, y - 0.4) < 0.2)

    def task() -> Done:
        result = fl.evolve(laplacian, initial, t_end=END_TIME, dt=dt, progress=False, **terms)
        return Done([result.local], result.applications / (steps or 1))

    return task


def evolution(name: str, quick: bool) -> Task:
    """A problem of `evolutions.py`, in steps of its own choice. The set-up is not timed."""
    problem = evolution_named(name, quick)
    laplacian = problem.laplacian()

    def task() -> Done:
        result = fl.evolve(laplacian, **problem.arguments())
        return Done([result.local], result.applications)

    return task


def whole_evolution(name: str, points: int, **options: float) -> Task:
    """A problem of `evolutions.py` on another grid, set-up included."""
    problem = evolution_named(name, quick=False)._replace(points=points)

    def task() -> Done:
        result = fl.evolve(problem.laplacian(), **problem.arguments(), **options)
        return Done([result.local], result.applications)

    return task


def sweep(domain: str, dim: int, points: int, count: int) -> Task:
    """Many right-hand sides on one operator."""
    laplacian = operator(domain, dim, points)
    loads = np.random.default_rng(0).normal(size=(count, *[points] * dim))

    def task() -> Done:
        solutions = []
        products = 0
        for load in loads:
            result = fl.solve(laplacian, load)
            solutions.append(result.local)
            products += result.applications
        return Done(solutions, products / count)

    return task


def example(path: str) -> Task:
    """A whole example, pictures included. Its answers are the results and vectors that it leaves behind."""
    from petsc4py import PETSc

    def task() -> Done:
        left = runpy.run_path(path, run_name="__main__").values()
        results = [answer_of(value) for value in left if isinstance(value, fl.Result)]
        vectors = [value for value in left if isinstance(value, PETSc.Vec)]
        return Done(results + vectors)

    return task


def program(options: str) -> Task:
    """A command line in a new process, from its start to its end."""
    command = [sys.executable, "-m", "fraclap_mpi", *options.split(), "--quiet", "--output", "u.npy"]

    def task() -> Done:
        subprocess.run(command, env=ENVIRONMENT, stdin=subprocess.DEVNULL, check=True)
        return Done([np.load("u.npy")])

    return task


WORK: dict[str, Callable[..., Task]] = {
    work.__name__: work
    for work in (application, solve, eigen, evolve, evolution, whole_evolution, sweep, example, program)
}


def processor_time() -> float:
    """The processor's seconds in this process and in its children that have ended."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(task: Task, repeats: int, cpu_time: bool, file: str | None) -> dict[str, Any]:
    """The seconds and products of one call of `task`. Its answers are saved in `file`, if one is named."""
    clock = processor_time if cpu_time else time.perf_counter
    started = clock()
    for _ in range(repeats):
        done = task()
    seconds = (clock() - started) / repeats
    if file:
        np.savez(file, *(getattr(answer, "array_r", answer) for answer in done.answers))
    return {"seconds": seconds, "products": done.products}


def reserve_standard_output() -> TextIO:
    """A stream for the replies. Whatever else prints from now on, in Python or in C, is discarded."""
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
    return replies


def serve() -> None:
    """Answer requests. One with `work` prepares a task, and any other times it."""
    replies = reserve_standard_output()
    # So that no row pays for the imports.
    fl.solve(operator("ball", 2, 7))
    fl.evolve(operator("ball", 2, 7), "1 - r^2", t_end=1e-3, progress=False)
    for line in sys.stdin:
        request = json.loads(line)
        reply = {"package": fl.__file__}
        if "work" in request:
            task = WORK[request.pop("work")](**request)
        else:
            reply |= timed(task, **request)
        print(json.dumps(reply), file=replies, flush=True)


if __name__ == "__main__":
    serve()
