"""No kind of run leaves memory behind, on one rank or on several."""

import ctypes
import gc

import pytest
from helpers import on_ranks

import fraclap_mpi as fl
from fraclap_mpi.parallel.runtime import PETSc

LIBC = ctypes.CDLL(None)
pytestmark = pytest.mark.skipif(not hasattr(LIBC, "mallinfo2"), reason="only glibc tells the bytes in use")

LEAK = 0.75
STEPS = {"t_end": 0.02, "dt": 0.01, "progress": False}
PAIR = {"u": "1 - r^2", "v": 0}
COUPLING = {"u": "u*v", "v": "v - u"}
EXCHANGE = {"u": "1e5*(u - v)", "v": "1e5*(v - u)"}


class Heap(ctypes.Structure):
    _fields_ = [(name, ctypes.c_size_t) for name in ("arena", "a", "b", "c", "mapped", "d", "e", "allocated", "f", "g")]


def bytes_in_use():
    LIBC.mallinfo2.restype = Heap
    heap = LIBC.mallinfo2()
    return heap.allocated + heap.mapped


def with_options(text, run):
    def wrapped(laplacian):
        options = PETSc.Options()
        options.insertString(text)
        run(laplacian)
        for word in text.split()[::2]:
            del options[word]

    return wrapped


def failing(laplacian):
    with pytest.raises(fl.ConvergenceError):
        fl.solve(laplacian, 1, reaction="99 * u^3")


def bad_data(laplacian):
    with pytest.raises(fl.InputError):
        fl.evolve(laplacian, 1, rhs="sqrt(0.007 - t)", **STEPS)


def another_operator(laplacian):
    fl.solve(fl.FractionalLaplacian(fl.Ball(), alpha="1.2 + 0.1*x", points=33))


def restart(laplacian):
    fl.evolve(laplacian, "1 - r^2", checkpoint="c.h5", **STEPS)
    fl.resume("c.h5", t_end=0.03, progress=False)


RUNS = {
    "solve": fl.solve,
    "apply": lambda laplacian: fl.apply(laplacian, "x"),
    "ksp": lambda laplacian: laplacian.ksp(),
    "multigrid": lambda laplacian: fl.solve(laplacian, preconditioner="multigrid"),
    "Newton": lambda laplacian: fl.solve(laplacian, reaction="u^3"),
    "strong drift": lambda laplacian: fl.solve(laplacian, drift=1000),
    "stiff pair": lambda laplacian: fl.solve(laplacian, components="u,v", reaction=EXCHANGE),
    "fieldsplit": with_options("-pc_type fieldsplit", lambda one: fl.solve(one, components="u,v", reaction=COUPLING)),
    "estimate": lambda laplacian: fl.solve(laplacian, estimate_error=True),
    "eigen": lambda laplacian: fl.eigen(laplacian, 2),
    "evolve": lambda laplacian: fl.evolve(laplacian, "1 - r^2", **STEPS),
    "chosen steps": lambda laplacian: fl.evolve(laplacian, "1 - r^2", t_end=0.002, progress=False),
    "pair": lambda laplacian: fl.evolve(laplacian, PAIR, reaction=COUPLING, **STEPS),
    "complex": lambda laplacian: fl.evolve(laplacian, "1 - r^2", diffusivity=1j, **STEPS),
    "Caputo": lambda laplacian: fl.evolve(laplacian, "1 - r^2", time_order=0.5, **STEPS),
    "bdf": with_options("-ts_type bdf", lambda laplacian: fl.evolve(laplacian, "1 - r^2", **STEPS)),
    "failing": with_options("-snes_max_it 1", failing),
    "bad data": bad_data,
    "another operator": another_operator,
    "restart": restart,
}


def leak_of(run, laplacian):
    """The growth of the heap from one run to the next, in vectors, once MPI's own pools have filled."""
    marks = []
    for _ in range(25):
        run(laplacian)
        marks.append(laplacian.comm.allreduce(bytes_in_use()) / (8 * laplacian.unknowns))
        if len(marks) > 3 and marks[-1] - marks[-3] < 2 * LEAK:
            break
    return (marks[-1] - marks[-3]) / 2


def leaks(names):
    """That of each kind of run. Python's collector is off, since a sweep of large runs may not wait for it."""
    laplacian = fl.FractionalLaplacian(fl.Ball(), points=37)
    gc.disable()
    return {name: leak_of(RUNS[name], laplacian) for name in names}


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_no_run_leaves_a_vector_behind(ranks):
    names = list(RUNS)
    try:
        import slepc4py  # noqa: F401
    except ImportError:
        names.remove("eigen")
    found = on_ranks(ranks, leaks, names)
    assert {name: vectors for name, vectors in found.items() if vectors >= LEAK} == {}


def growth_with_the_steps():
    laplacian = fl.FractionalLaplacian(fl.Box((-8, 8)), points=37)
    marks = []
    terms = {"diffusivity": 1j, "t_end": 1.5, "progress": False}
    fl.evolve(laplacian, "exp(-r^2)", callback=lambda _: marks.append(bytes_in_use()), **terms)
    return len(marks), (marks[-1] - marks[len(marks) // 2]) / (8 * laplacian.unknowns)


@pytest.mark.parametrize("ranks", [1, 2])
def test_chosen_steps_take_no_more_memory_as_they_go(ranks):
    steps, vectors = on_ranks(ranks, growth_with_the_steps)
    assert steps >= 16 and vectors < 3


def test_a_solver_outlives_its_result_and_later_runs():
    laplacian = fl.FractionalLaplacian(fl.Ball(), points=21)
    result = fl.solve(laplacian, drift=1000)
    solver = result.solver
    expected = result.local[result.inside]
    del result
    for _ in range(3):
        fl.solve(laplacian, reaction="u^3")
    x = laplacian.vector()
    solver.solve(laplacian.vector(1), x)
    assert laplacian.values(x) == pytest.approx(expected, rel=1e-6)
