"""A small run loads only what it uses, and leaves a host program as it found it."""

import gc
import os

import pytest
from helpers import python

from fraclap_mpi.imports import collector_paused
from fraclap_mpi.parallel import launch

UNWANTED = {
    "scipy",
    "h5py",
    "matplotlib",
    "fraclap_mpi.stepping",
    "fraclap_mpi.reading.datafiles",
    "fraclap_mpi.pictures.drawing",
}


def test_a_solve_from_formulas_imports_nothing_slow_that_it_does_not_use():
    script = (
        "import gc, sys; from fraclap_mpi.cli.main import main\n"
        "assert main('--domain ball --points 9 --exterior x --output u.npy --quiet'.split()) == 0\n"
        "assert gc.isenabled() and not gc.get_freeze_count()\n"
        "print(*sys.modules)"
    )
    outcome = python("-c", script)
    assert outcome.status == 0, outcome.err
    modules = set(outcome.out.split())
    assert "fraclap_mpi.kernel.halfspace" in modules
    assert not modules & UNWANTED


@pytest.mark.parametrize(
    ("variables", "layer"),
    [
        ({}, "ob1"),
        ({"OMPI_MCA_pml": "ucx"}, "ucx"),
        ({"OMPI_COMM_WORLD_SIZE": "2"}, None),
        ({"SLURM_STEP_NUM_TASKS": "64"}, None),
        ({"PMIX_RANK": "0"}, None),
    ],
)
def test_only_a_lone_process_skips_the_networks(monkeypatch, variables, layer):
    environment = dict(variables)
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", environment)
        launch.skip_networks_if_alone()
    assert environment.get("OMPI_MCA_pml") == layer


def test_a_collector_that_was_off_stays_off():
    with collector_paused():
        with collector_paused():
            pass
        assert not gc.isenabled()
    assert gc.isenabled()
