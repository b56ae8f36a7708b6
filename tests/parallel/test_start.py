"""Starting on some ranks, under a wrong launcher, with a wrong library, or with too little memory."""

import os
import re
import resource
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ENVIRONMENT, TIMEOUT, distance, on_ranks, python

import fraclap_mpi as fl
from fraclap_mpi.parallel import launch, runtime
from fraclap_mpi.parallel.runtime import MPI, PETSc


def answer(comm):
    return fl.solve(fl.FractionalLaplacian(fl.Ball(), points=15, comm=comm), "1 + x", rtol=1e-12).gather()


def some_ranks_first(few, then_all):
    world = MPI.COMM_WORLD
    part = MPI.COMM_SELF if few == 1 else world.Split(int(world.rank < few))
    found = []
    if world.rank < few:
        found.append(answer(part))
        fl.evolve(fl.FractionalLaplacian(fl.Box(), points=5, comm=part), 1, output="u.h5", checkpoint="c.h5")
        fl.resume("c.h5", t_end=1, comm=part)
        fl.load("u.h5", comm=part)
    world.barrier()
    if then_all:
        assert fl.FractionalLaplacian(fl.Box(), points=5).comm.size == world.size
        assert fl.FractionalLaplacian(fl.Box(), points=5, comm=PETSc.COMM_WORLD).comm.size == world.size
        found += [answer(None), answer(world)]
    return found


@pytest.mark.parametrize(
    ("ranks", "few", "then_all"),
    [(2, 1, True), *(pytest.param(*case, marks=pytest.mark.slow) for case in [(2, 1, False), (3, 2, True)])],
)
def test_some_ranks_may_start_without_the_others(ranks, few, then_all):
    found = on_ranks(ranks, some_ranks_first, few, then_all)
    assert len(found) == (3 if then_all else 1)
    assert all(distance(values, answer(None)) < 1e-10 for values in found)


@pytest.mark.parametrize("between", ["pass", pytest.param("from petsc4py import PETSc", marks=pytest.mark.slow)])
def test_otherwise_petsc_has_all_ranks_and_the_command_line(between):
    Path("mine.py").write_text(
        f"from mpi4py import MPI; from fraclap_mpi import Box, FractionalLaplacian, solve; {between}\n"
        "method = solve(FractionalLaplacian(Box(), points=5)).method\n"
        "from petsc4py import PETSc\n"
        "assert (method, PETSc.COMM_WORLD.size) == ('bcgs', 2)"
    )
    outcome = python("mine.py", "two words", "-ksp_type", "bcgs", ranks=2)
    assert outcome.status == 0, outcome.err


@pytest.mark.parametrize(
    ("start", "level"),
    [
        pytest.param(
            "from fraclap_mpi.cli.main import main; main(['--points', '3'])",
            MPI.THREAD_SERIALIZED,
            marks=pytest.mark.slow,
        ),
        ("from fraclap_mpi import load", MPI.THREAD_SERIALIZED),
        pytest.param(
            "import mpi4py; mpi4py.rc.thread_level = 'multiple'; from fraclap_mpi import solve",
            MPI.THREAD_MULTIPLE,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_mpi_is_asked_for_concurrent_threads_only_by_the_user(start, level):
    outcome = python("-c", f"{start}; from mpi4py import MPI; print('level', MPI.Query_thread())")
    assert f"level {level}" in outcome.out


@pytest.mark.parametrize("size", ["SLURM_STEP_NUM_TASKS", "PMI_SIZE", "OMPI_COMM_WORLD_SIZE"])
def test_python_refuses_a_wrong_launcher_unless_the_run_is_meant_to_be_serial(size, monkeypatch, cli):
    monkeypatch.setenv(size, "4")
    with pytest.raises(fl.InputError, match="do not match.*FRACLAP_SERIAL=1"):
        answer(None)
    answer(MPI.COMM_SELF)
    monkeypatch.setenv("FRACLAP_SERIAL", "1")
    monkeypatch.setenv(dict(launch.LAUNCHERS)[size], "2")
    answer(None)
    assert "converged" in cli("--points 3").out and "at most 2" in cli("--alpha 3").err


@pytest.mark.parametrize(("terminal", "rank", "expected"), [(True, 0, 1), (False, 0, 4), (False, 1, 4)])
def test_an_interactive_shell_is_told_from_the_steps_that_it_starts(terminal, rank, expected):
    ours, theirs = os.openpty()
    script = "from fraclap_mpi.parallel.launch import launched; print(launched()[0])"
    if terminal:
        script = f"open({os.ttyname(theirs)!r}, 'r+b', 0); {script}"  # a session's first terminal becomes its own
    variables = {"SLURM_PTY_PORT": "1", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": str(rank)}
    words = [sys.executable, "-c", script]
    out = subprocess.check_output(words, env=ENVIRONMENT | variables, start_new_session=True, timeout=TIMEOUT)
    os.close(ours)
    os.close(theirs)
    assert int(out) == expected


@pytest.mark.parametrize("scalar", [np.complex128, np.float32])
def test_a_petsc_with_other_scalars_is_refused(scalar, monkeypatch, cli):
    answer(None)
    monkeypatch.setattr("petsc4py.PETSc.ScalarType", scalar)
    with pytest.raises(fl.InputError, match=f"{scalar.__name__} scalars"):
        answer(MPI.COMM_SELF)
    outcome = cli("--points 3 --output u.npy")
    assert outcome.status == 2 and "real ones" in outcome.err and not Path("u.npy").exists()
    outcome = cli("doctor")
    assert outcome.status == 2 and "FAIL  PETSc build" in outcome.out


def test_doctor_notes_an_fftw_without_single_precision(monkeypatch, cli):
    from mpi4py_fft.fftw.factory import fftlib

    monkeypatch.delitem(fftlib, "F", raising=False)
    assert "note  FFTW" in cli("doctor").out


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("raise ImportError('libslepc.so is missing')", r"does not load \(libslepc.so is missing\)"),
        ("raise ValueError('already registered')", "must be built for this PETSc"),
        ("raise ModuleNotFoundError(name='slepc4py')", "does not look|finds no slepc4py|is not installed"),
    ],
)
def test_the_reason_that_slepc_is_missing(text, reason, monkeypatch):
    Path("slepc4py.py").write_text(text)
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.delitem(sys.modules, "slepc4py", raising=False)
    with pytest.raises(fl.InputError, match=reason):
        runtime.import_slepc()


@pytest.fixture
def short_indices(monkeypatch):
    """The guard sees 16-bit indices, which hold 127² points twice, and not three times."""
    monkeypatch.setattr("fraclap_mpi.parallel.memory.PETSc", SimpleNamespace(IntType=np.int16))


@pytest.mark.parametrize(
    ("line", "fits"),
    [
        ("solve --components u,v", True),
        ("solve --components u,v,w", False),
        ("solve --components u,v --rhs.v 1j", False),
        ("evolve --initial 1j --time-order 2", False),
        ("solve --components u,v,w --levelset r-0.7", True),
    ],
)
def test_the_guard_on_indices_counts_every_real_unknown(short_indices, cli, line, fits):
    outcome = cli(line)
    assert outcome.status == (0 if fits else 2)
    assert fits or "real unknowns overflow PETSc's 16-bit indices" in outcome.err


def test_refinement_of_a_system_stops_before_its_indices_overflow(short_indices, cli):
    outcome = cli("solve --components u,v,w --accuracy 1e-6")
    assert outcome.status == 3 and "16-bit indices" in outcome.err and outcome.report["shape"] == [63, 63]


def under_a_limit(kind, counter):
    """What happens to three grids when the limit leaves 300 MB."""
    answer(None)
    used = int(re.search(rf"{counter}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024
    resource.setrlimit(kind, (used + 300 * 10**6, resource.getrlimit(kind)[1]))
    with pytest.raises(fl.InputError) as refusal:
        fl.FractionalLaplacian(fl.Box(), points=2047, scheme="plain")  # a vector alone is 34 MB
    with pytest.warns(fl.AccuracyWarning, match="may not fit"):
        fl.FractionalLaplacian(fl.Box(), points=1023, scheme="plain")
    return str(refusal.value), answer(None)


@pytest.mark.parametrize(
    ("kind", "counter", "name"),
    [(resource.RLIMIT_AS, "VmSize", "-v"), pytest.param(resource.RLIMIT_DATA, "VmData", "-d", marks=pytest.mark.slow)],
)
def test_a_grid_past_ulimit_is_refused_at_the_start(kind, counter, name):
    message, small = on_ranks(1, under_a_limit, kind, counter)
    assert f"ulimit {name} allows" in message and distance(small, answer(None)) < 1e-10


@pytest.mark.slow
def test_petsc_running_out_of_memory_is_called_that():
    script = (
        "import resource; from fraclap_mpi.cli import commands, main; from fraclap_mpi.parallel.runtime import PETSc\n"
        "resource.setrlimit(resource.RLIMIT_AS, (8 * 10**9,) * 2)\n"
        "commands.run = lambda *_: PETSc.Vec().createSeq(2 * 10**9)\n"
        "raise SystemExit(main.main([]))"
    )
    outcome = python("-c", script)
    assert outcome.status == 2 and "out of memory" in outcome.err
