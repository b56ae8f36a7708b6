"""The same answers on every rank count, and the ranks stay together when one fails."""

import gc
import warnings

import numpy as np
import pytest
from helpers import distance, on_ranks, python

import fraclap_mpi as fl
from fraclap_mpi.parallel.runtime import MPI, PETSc


def answers(comm=None):
    def operator(domain, points, **options):
        return fl.FractionalLaplacian(domain, points=points, comm=comm, **options)

    tight = {"rtol": 1e-12}
    holed = fl.LevelSet("maximum(r - 0.9, 0.3 - hypot(x - 0.1, y))", (-1, 1))
    solid = operator(fl.Ball(radius=(1, 0.8, 0.9)), 13, alpha=0.7)
    ell = operator(fl.LShape(), 30)
    results = {
        "interval": fl.solve(operator(fl.Box(dim=1), 37), "x", exterior="1/(1 + x^2)", **tight),
        "one point": fl.solve(operator(fl.Box(dim=3), 1), **tight),
        "few lines": fl.solve(operator(fl.Box([(0, 0.2), (0, 1)]), 17, scheme="plain"), **tight),
        "hole": fl.solve(operator(holed, 67, alpha=1.9), "1 + y", exterior="hypot(x - 1.1, y)^-0.1", **tight),
        "polygon": fl.solve(operator(fl.Polygon([(0, 0), (1, 0.1), (0.4, 0.4), (0.5, 1), (0, 0.8)]), 75), **tight),
        "solid": fl.solve(solid, reaction="u^3", exterior="exp(-r^2)", **tight),
        "prism": fl.solve(operator(fl.Octagon(dim=3), 21), **tight),
        "apply": fl.apply(solid, "x * y + z"),
        "evolve": fl.evolve(ell, "x > y", rhs="t", reaction="u^3 - u", t_end=0.1, **tight),
        "eigen": fl.eigen(ell, 2, potential="9 * x", rtol=1e-12),
        "estimate": fl.solve(ell, fl.solve(ell, **tight), estimate_error=True, **tight),
    }
    for name in ("tau", "poisson", "multigrid", "none"):
        results[name] = fl.solve(ell, preconditioner=name, **tight)
    found = {name: result.gather() for name, result in results.items()}
    return found | {"its estimate": 1 + results["estimate"].error_estimate}


@pytest.fixture(scope="module")
def serial():
    return answers()


@pytest.mark.parametrize("ranks", [3, *(pytest.param(ranks, marks=pytest.mark.slow) for ranks in (2, 4, 7))])
def test_same_answers(ranks, serial):
    for name, values in on_ranks(ranks, answers).items():
        assert distance(values, serial[name]) < 1e-10, name


def on_two_communicators():
    world = MPI.COMM_WORLD
    half = world.Split(world.rank % 2, -world.rank)
    laplacian = fl.FractionalLaplacian(fl.Ball(dim=3), alpha=0.5 + world.rank % 2, points=11, comm=PETSc.Comm(half))
    result = fl.solve(laplacian)
    result.save(f"u{world.rank % 2}.h5")
    assert (result.gather(root=0) is None) == (half.rank != 0)
    return world.allgather(result.gather())


def test_any_communicator():
    for rank, values in enumerate(on_ranks(5, on_two_communicators)):
        expected = fl.solve(fl.FractionalLaplacian(fl.Ball(dim=3), alpha=0.5 + rank % 2, points=11)).gather()
        assert distance(values, expected) < 1e-8
        np.testing.assert_array_equal(fl.load(f"u{rank % 2}.h5").gather(), values)


def errors_from_one_rank():
    def fails_at_one_end(x, y, t=0):
        if (x > 0.9).any() and t != 0.0625:
            raise KeyError("mine")
        return x

    laplacian, caught = fl.FractionalLaplacian(fl.Box(), points=15), []
    for call in (
        lambda: fl.solve(laplacian, "log(0.9 - x)"),
        lambda: fl.solve(laplacian, lambda x, y: fails_at_one_end(x, y)),
        lambda: fl.evolve(laplacian, 0, rhs=lambda x, y, t: fails_at_one_end(x, y, t) if t else x),
    ):
        try:
            call()
        except Exception as error:
            caught.append(type(error).__name__)
    return laplacian.comm.allgather(caught)


def test_an_error_on_one_rank_is_raised_on_all():
    assert on_ranks(3, errors_from_one_rank) == [["InputError", "KeyError", "KeyError"]] * 3


def test_an_uncaught_exception_on_one_rank_ends_them_all():
    script = (
        "import fraclap_mpi as fl; L = fl.FractionalLaplacian(fl.Box(), points=9); 1 / (L.comm.rank - 1); fl.solve(L)"
    )
    outcome = python("-c", script, ranks=3)
    assert outcome.status != 0 and "ZeroDivisionError" in outcome.err


def growth(task, repeats):
    """How much the resident memory and the communicator handles grow after a warm-up."""

    def mark():
        gc.collect()
        probe = MPI.COMM_WORLD.Dup()
        with open("/proc/self/statm") as file:
            marks.append((int(file.read().split()[1]) * 4096, probe.py2f()))
        probe.Free()

    def tick(count):
        if count in (repeats // 5, repeats):
            mark()

    marks = []
    warnings.simplefilter("error")
    warnings.filterwarnings("ignore", "the grid is too coarse")
    if task == "steps":
        laplacian = fl.FractionalLaplacian(fl.Box([(0, 1), (0, 0.5)]), points=5, scheme="plain")
        fl.evolve(laplacian, 1, rhs="t", t_end=1, dt=1 / repeats, callback=lambda state: tick(state.steps))
    else:
        for count in range(1, repeats + 1):
            if task == "constructions" or count == 1:
                laplacian = fl.FractionalLaplacian(fl.Box(), points=3, scheme="plain")
            fl.solve(laplacian)
            tick(count)
    return np.diff(marks, axis=0)[0]


@pytest.mark.slow
@pytest.mark.parametrize(("task", "repeats"), [("steps", 10000), ("constructions", 3000), ("solves", 500)])
def test_memory_and_communicators_stay_flat(task, repeats):
    memory, handles = on_ranks(2, growth, task, repeats)
    assert memory < 2e6 and abs(handles) <= 1


def peak_per_rank(shape):
    laplacian = fl.FractionalLaplacian({"ball": fl.Ball, "lshape": fl.LShape}[shape](dim=3), points=7)
    before = fl.solve(laplacian).peak_memory_bytes
    result = fl.solve(fl.FractionalLaplacian(laplacian.domain, points=95))
    result.save("u.npy")
    return (result.peak_memory_bytes - before) / result.ranks


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["ball", "lshape"])
def test_each_ranks_memory_falls_as_ranks_are_added(shape):
    assert on_ranks(4, peak_per_rank, shape) < 0.45 * on_ranks(1, peak_per_rank, shape)
