"""No output replaces another, or an input."""

import os
from pathlib import Path

import pytest
from helpers import on_ranks

from fraclap_mpi.errors import InputError
from fraclap_mpi.parallel.runtime import MPI
from fraclap_mpi.storage.clashes import require_distinct


@pytest.fixture(autouse=True)
def files(scratch_folder):
    for folder in ("data", "u.h5.parts"):
        Path(folder).mkdir()
    for name in ("f.csv", "g.csv", "u.h5.parts/0.h5"):
        Path(name).write_text("1")
    links = {"soft.csv": "f.csv", "here": ".", "dangling.json": "new.npy", "v.xdmf": "f.csv", "loop": "loop"}
    for name, target in (links | {"into.h5": "u.h5.parts/0.h5", "u.h5.parts/out.csv": "../g.csv"}).items():
        os.symlink(target, name)
    os.link("f.csv", "hard.csv")
    os.link("u.h5.parts/0.h5", "twin.h5")


def refusal(outputs, inputs):
    written = {f"--out{i}": [Path(name)] for i, name in enumerate(outputs.split())}
    try:
        require_distinct(written, {"--in": [Path(name) for name in inputs.split()]}, MPI.COMM_WORLD)
    except InputError as error:
        return str(error)
    return None


@pytest.mark.parametrize("name", ["f.csv", "data/../f.csv", "here/f.csv", "soft.csv", "hard.csv"])
def test_an_input_under_any_name(name):
    assert refusal(name, "g.csv f.csv") == f"--out0 and --in are the same file, {name}"
    assert refusal("f.csv", name) == "--out0 and --in are the same file, f.csv"


@pytest.mark.parametrize(
    ("outputs", "inputs"),
    [
        ("new.npy here/new.npy", ""),
        ("new.npy dangling.json", ""),
        ("a.h5 a.xdmf", ""),
        ("a.xdmf a.HDF5", ""),
        ("a.h5 a.h5.parts", ""),
        ("a.h5.parts/c.h5 a.h5", ""),
        ("v.h5", "f.csv"),
        ("u.h5", "u.h5.parts/0.h5"),
        ("u.h5", "u.h5.parts/out.csv"),
        ("u.h5", "into.h5"),
        ("u.h5", "twin.h5"),
    ],
)
def test_outputs_and_their_companions(outputs, inputs):
    assert "are the same file" in refusal(outputs, inputs)


@pytest.mark.parametrize(
    ("outputs", "inputs"),
    [
        ("u.h5 u.hdf5 u.json data/f.csv", "f.csv soft.csv missing.npy loop"),
        ("/dev/stdout /dev/stdout /dev/null", "/dev/null"),
        ("u.npy u.xdmf", "u.h5.parts/0.h5"),
    ],
)
def test_different_files_and_streams_pass(outputs, inputs):
    assert refusal(outputs, inputs) is None


def refusals():
    return MPI.COMM_WORLD.allgather(refusal("hard.csv", "f.csv"))


def test_every_rank_refuses():
    assert on_ranks(3, refusals) == ["--out0 and --in are the same file, hard.csv"] * 3


def test_a_new_run_does_not_replace_the_history_that_it_starts_from(cli):
    run = "evolve --points 7 --dt 0.05 --t-end 0.1 --output m.h5"
    assert cli(f"{run} --initial 1").status == cli(f"{run} --initial m.h5 --save-every 1").status == 0
    before = Path("m.h5").read_bytes()
    assert "the same file" in cli(f"{run} --initial m.h5").err and Path("m.h5").read_bytes() == before
