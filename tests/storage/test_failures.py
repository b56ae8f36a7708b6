"""A file that cannot be written costs neither the summary nor the other files."""

import json
import os
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import ENVIRONMENT, TIMEOUT, command, program

import fraclap_mpi as fl

SOLVE = "solve --dim 1 --points 7"
EVOLVE = "evolve --dim 1 --points 7 --initial 1 --dt 0.05"
FULL = "No space left on device"


def on_a_full_disk(*names):
    for name in names:
        Path(name).unlink(missing_ok=True)
        Path(name).symlink_to("/dev/full")


def evolve(**arguments):
    return fl.evolve(fl.FractionalLaplacian(fl.Box(dim=1), points=7), 1, t_end=1, dt=0.1, **arguments)


@pytest.mark.parametrize(
    ("line", "lost"),
    [
        (SOLVE, ["a.npy", "r.json"]),
        pytest.param(SOLVE, ["u.h5", "a.svg"], marks=pytest.mark.slow),
        (f"{EVOLVE} --checkpoint c.h5", ["u.h5"]),
        (f"{EVOLVE} --checkpoint c.h5", ["c.h5", "a.npy"]),
        ("evolve --dim 1 --initial 1 --t-end 0.01 --accuracy 0.1", ["a.npy"]),
    ],
)
def test_the_other_files_and_the_summary_are_written(cli, line, lost):
    on_a_full_disk(*lost)
    pictures = "--plot a.svg --plot b.svg" if "a.svg" in lost else ""
    outcome = cli(f"{line} --output u.h5 --output a.npy --output b.npy --report r.json --report s.json {pictures}")
    assert outcome.status == 2 and outcome.err.count("\n") == 1 and "integral" in outcome.out
    assert all(f"cannot write {name}" in outcome.err for name in lost)
    assert np.load("b.npy").max() == json.loads(Path("s.json").read_text())["maximum"]
    for name in {"u.h5", "c.h5" if "c.h5" in line else "u.h5"} - set(lost):
        np.testing.assert_array_equal(fl.load(name).local, np.load("b.npy"))
    assert not pictures or Path("b.svg").stat().st_size


@pytest.mark.slow
@pytest.mark.parametrize("line", [SOLVE, f"{EVOLVE} --record u --plot-series s.png"])
def test_on_several_ranks(line):
    on_a_full_disk("a.csv")
    outcome = program(f"{line} --output a.csv --output u.h5 --plot u.png", ranks=3)
    assert outcome.status == 2 and outcome.err.count("fraclap_mpi:") == 1 and f"a.csv: {FULL}" in outcome.err
    assert fl.load("u.h5").maximum == outcome.report["maximum"] and Path("u.png").exists()


@pytest.mark.parametrize("line", [f"{SOLVE} --reaction -99*exp(u)", f"{EVOLVE} --reaction -99*u^2"])
def test_a_failed_run_keeps_its_own_message_and_status(cli, line):
    on_a_full_disk("a.npy")
    outcome = cli(f"{line} --output a.npy --output b.npy")
    assert outcome.status == 3 and f"warning: cannot write a.npy: {FULL}" in outcome.err
    assert Path("b.npy").exists() and outcome.report["converged"] is False


def test_a_run_without_a_checkpoint_goes_on_past_a_lost_snapshot():
    Path("u.h5.parts").touch()
    with pytest.warns(fl.AccuracyWarning) as warned, pytest.raises(fl.InputError, match="u.h5.parts") as failure:
        evolve(output=["u.h5", "u.npy"], save_every=1)
    assert sum("the run goes on" in str(warning.message) for warning in warned) == 1
    for values in (np.load("u.npy"), fl.load("u.h5").local, failure.value.result.local):
        np.testing.assert_array_equal(values, evolve().local)


@pytest.mark.slow
def test_a_run_with_a_checkpoint_stops_and_its_restart_leaves_no_gap():
    def strike(state):
        if state.steps == 3:
            on_a_full_disk(f"u.h5.parts/{next(Path('u.h5.parts').iterdir()).name[:8]}-00000004.h5")

    with pytest.raises(fl.InputError, match="has stopped after step 4") as failure:
        evolve(output="u.h5", save_every=1, checkpoint="c.h5", checkpoint_every=2, callback=strike)
    assert not failure.value.result.converged and fl.load("c.h5").steps == 2
    assert [snapshot.steps for snapshot in fl.resume("c.h5").snapshots] == list(range(11))


@pytest.mark.slow
def test_a_restart_says_so_if_its_output_has_fallen_behind():
    evolve(output="u.h5", checkpoint="c.h5")
    early = Path("u.h5").read_bytes()
    fl.resume("c.h5", t_end=1.2)
    Path("u.h5").write_bytes(early)
    with pytest.warns(fl.AccuracyWarning, match="after step 10, and the checkpoint after step 12"):
        fl.resume("c.h5", t_end=1.3)


@pytest.mark.slow
@pytest.mark.parametrize(("closed", "status"), [(True, 141), (False, 2)])
def test_a_summary_that_cannot_be_written_costs_no_picture(closed, status):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, open("/dev/full", "w") as full:
        out = pipe if closed else full
        words = command(1, "-m", "fraclap_mpi", *shlex.split(f"{SOLVE} --plot u.png"))
        run = subprocess.run(words, env=ENVIRONMENT, stdout=out, stderr=subprocess.PIPE, text=True, timeout=TIMEOUT)
    assert run.returncode == status and run.stderr.count("\n") == 1 and Path("u.png").exists()
