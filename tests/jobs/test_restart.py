"""Signals, kills, full disks and damaged files lose nothing."""

import os
import shlex
import signal
import subprocess
import time
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import ENVIRONMENT, TIMEOUT, command, distance, on_ranks, program

import fraclap_mpi as fl

PROBLEM = "evolve --domain lshape --points 11 --initial x<y --rhs sin(9*t) --exterior 0.1 --dt 0.002"
FILES = "--save-every 7 --output u.h5 --checkpoint c.h5"


@cache
def unbroken_run(t_end):
    laplacian = fl.FractionalLaplacian(fl.LShape(), points=11)
    return fl.evolve(laplacian, "x<y", rhs="sin(9*t)", exterior=0.1, dt=0.002, t_end=t_end, save_every=7)


def assert_unbroken(result, t_end):
    unbroken = unbroken_run(t_end)
    assert [snapshot.steps for snapshot in result.snapshots] == [snapshot.steps for snapshot in unbroken.snapshots]
    for ours, theirs in zip([result, *result.snapshots], [unbroken, *unbroken.snapshots], strict=True):
        assert distance(ours.local, theirs.local) < 1e-8


def start(line, ranks):
    """A run in the background, once it has written its first checkpoint."""
    words = command(ranks, "-m", "fraclap_mpi", *shlex.split(line))
    process = subprocess.Popen(words, env=ENVIRONMENT, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    deadline = time.monotonic() + TIMEOUT
    while not Path("c.h5").exists() and process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.01)
    return process


def last_rank_of(process):
    parents = {}
    for status in Path("/proc").glob("[0-9]*/stat"):
        try:
            parents[int(status.parent.name)] = int(status.read_text().rsplit(")", 1)[1].split()[1])
        except OSError:
            continue
    pid = process.pid
    while children := [child for child, parent in parents.items() if parent == pid]:
        pid = max(children)
    return pid


@pytest.mark.parametrize(
    ("sent", "ranks", "then"), [pytest.param(signal.SIGUSR1, 3, 2, marks=pytest.mark.slow), (signal.SIGTERM, 2, 1)]
)
def test_a_signal_to_one_rank_stops_the_run_and_a_restart_completes_it(sent, ranks, then):
    with start(f"{PROBLEM} {FILES} --t-end 1000 --checkpoint-every 10", ranks) as process:
        try:
            os.kill(last_rank_of(process), sent)
            _, err = process.communicate(timeout=TIMEOUT)
        finally:
            process.terminate()
    assert process.returncode == 75 and err.count(sent.name) == 1
    t_end = (fl.load("c.h5").steps + 20) * 0.002
    assert program(f"--restart c.h5 --t-end {t_end}", then).status == 0
    assert_unbroken(fl.load("u.h5"), t_end)
    assert not list(Path().glob("*.part*"))


@pytest.mark.parametrize("delay", [0, 0.013, 0.05, 0.11, 0.23])
def test_kill_at_any_moment(delay):
    with start(f"{PROBLEM} {FILES} --t-end 1000 --checkpoint-every 1", 1) as process:
        time.sleep(delay)
        process.kill()
    steps = fl.load("c.h5").steps
    readable = [snapshot.steps for snapshot in fl.load("u.h5").snapshots if snapshot.maximum > 0]
    assert readable[: steps // 7 + 1] == list(range(0, steps + 1, 7))
    assert_unbroken(fl.resume("c.h5", t_end=(steps + 9) * 0.002), (steps + 9) * 0.002)
    assert not list(Path().glob("*.part*"))


def fill_the_disk(limit):
    """From step 16 on, the last rank cannot write past `limit` bytes of any file."""
    import resource

    def strike(state):
        if state.steps == 16 and (state.partition.comm.rank == state.ranks - 1 or limit < 4000):
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, unlimited[1]))

    unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
    files = {"output": "u.h5", "checkpoint": "c.h5", "save_every": 7, "checkpoint_every": 5}
    try:
        laplacian = fl.FractionalLaplacian(fl.LShape(), points=11)
        fl.evolve(laplacian, "x<y", rhs="sin(9*t)", exterior=0.1, dt=0.002, t_end=0.06, callback=strike, **files)
    except fl.InputError as error:
        resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
        return str(error)


@pytest.mark.parametrize("limit", [3000, *(pytest.param(limit, marks=pytest.mark.slow) for limit in (0, 5000))])
def test_a_full_disk_leaves_the_last_checkpoint(limit):
    assert "cannot write" in on_ranks(2, fill_the_disk, limit)
    assert fl.load("c.h5").steps == 15 and len(fl.load("u.h5").snapshots) == 3
    assert_unbroken(fl.resume("c.h5"), 0.06)


def test_a_finished_run_can_be_extended_into_another_file(cli):
    assert cli(f"{PROBLEM} {FILES} --t-end 0.02 --exact 1").status == 0
    assert "error_l2" in cli(f"{PROBLEM} --restart c.h5 --t-end 0.05 --output v.h5").report
    assert_unbroken(fl.load("v.h5"), 0.05)
    assert_unbroken(fl.load("u.h5"), 0.02)
    assert cli("--restart c.h5").report["steps"] == 25
    assert_unbroken(fl.load("v.h5"), 0.05)


@pytest.mark.parametrize("stop", [1, 3, 9])
@pytest.mark.parametrize(
    "options",
    [{}, {"ts_type": "bdf"}, {"ts_type": "bdf", "ts_bdf_order": 3}, {"ts_type": "arkimex"}, {"ts_adapt_type": "basic"}],
    ids=str,
)
def test_every_stepper_goes_on_as_if_unbroken(petsc_options, options, stop):
    def interrupt(state):
        if state.steps == stop:
            signal.raise_signal(signal.SIGUSR1)

    for name, value in options.items():
        petsc_options[name] = value
    laplacian = fl.FractionalLaplacian(fl.Box(), points=7)
    problem = {"rhs": np.ones((7, 7)), "reaction": lambda x, y, u: u**3, "dt": 0.001, "rtol": 1e-11}
    problem["t_end"] = 0.3 if options else 0.02
    step = np.tri(7).T  # a jump; as a formula it would be integrated over each cell, which takes longer than the run
    unbroken = fl.evolve(laplacian, step, **problem)
    with pytest.raises(fl.Interrupted):
        fl.evolve(laplacian, step, checkpoint="c.h5", callback=interrupt, **problem)
    for name in options:
        del petsc_options[name]
    with pytest.raises(fl.InputError, match="give reaction"):
        fl.resume("c.h5")
    resumed = fl.resume("c.h5", reaction=problem["reaction"])
    assert resumed.steps == unbroken.steps and distance(resumed.local, unbroken.local) < 1e-9


def truncate():
    os.truncate("c.h5", Path("c.h5").stat().st_size - 100)


def flip_a_value():
    with h5py.File("c.h5", "r+") as file:
        file["u"][0, 0] += 1e-9


def replace_the_output():
    fl.solve(fl.FractionalLaplacian(fl.Box(), points=3)).save("u.h5")


@pytest.mark.parametrize(
    ("damage", "words", "reason"),
    [
        (truncate, "", "truncated"),
        (flip_a_value, "", "checksum"),
        (lambda: Path("c.h5").write_text("hello"), "", "not an HDF5"),
        (lambda: Path("u.h5").replace("c.h5"), "", "not a checkpoint"),
        (replace_the_output, "", "not from the run"),
        (None, "--alpha 1", "--alpha does not match the checkpoint c.h5, which has alpha = 1.5"),
        (None, "--points 12", "--points does not match"),
        (None, "--domain octagon", "--domain does not match"),
        (None, "--rhs 2", "--rhs does not match"),
        (None, "--t-end 0.001", "past the end"),
    ],
)
def test_a_bad_checkpoint_is_refused_with_the_reason(cli, damage, words, reason):
    assert cli(f"{PROBLEM} {FILES} --t-end 0.004").status == 0
    if damage:
        damage()
    before = Path("c.h5").read_bytes()
    outcome = cli(f"evolve --restart c.h5 {words}")
    assert outcome.status == 2 and reason in outcome.err and Path("c.h5").read_bytes() == before


@pytest.mark.parametrize(("data", "time"), [("--rhs 1/(t-0.5)", 0.375), ("--exact 1/(t-1)", 1)])
def test_data_that_goes_bad_on_the_way_loses_nothing(cli, data, time):
    assert cli(f"evolve --points 7 --initial 1 --t-end 1 --dt 0.125 --output u.h5 {data}").status == 2
    assert fl.load("u.h5").time == time


def test_a_renamed_output_keeps_its_snapshots(cli):
    cli(f"{PROBLEM} {FILES} --t-end 0.02")
    Path("u.h5").rename("v.h5")
    assert cli("--restart c.h5 --t-end 0.04 --output v.h5").status == 0
    assert_unbroken(fl.load("v.h5"), 0.04)


def test_a_repeated_command_line_and_another_folder(cli, monkeypatch):
    Path("run").mkdir()
    np.save("run/exact.npy", np.ones((5, 5, 5)))
    line = "evolve --domain ball --bounds -1,1 --points 5 --initial z --exact exact.npy --checkpoint c.h5"
    with monkeypatch.context() as within:
        within.chdir("run")
        assert cli(line).status == cli(f"{line} --restart c.h5 --t-end 0.5 --estimate-error").status == 0
    assert "error_l2" in cli("--restart run/c.h5 --t-end 1").report


def test_petscs_step_wins_on_a_restart_and_a_gap_in_the_snapshots_is_not_silent(petsc_options):
    fl.evolve(fl.FractionalLaplacian(fl.Box(), points=3), 1, dt=0.25, checkpoint="c.h5", save_every=np.int64(1))
    petsc_options["ts_dt"] = 0.05
    with pytest.warns(fl.AccuracyWarning, match="left out"):
        assert fl.resume("c.h5", t_end=0.5).steps == 6


def test_unsolved_steps_are_not_checkpointed(petsc_options):
    petsc_options["ksp_type"] = "preonly"
    with pytest.raises(fl.ConvergenceError, match="not solved"):
        fl.evolve(fl.FractionalLaplacian(fl.Ball(), points=7), 1, checkpoint="c.h5")
    assert not Path("c.h5").exists()
