"""Launchers of several versions, as mocks: the placement of ranks, and `doctor`'s verdict."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, TIMEOUT

from fraclap_mpi.parallel.runtime import MPI

POLICY = "PRTE_MCA_rmaps_default_mapping_policy"
OPEN_MPI_4 = "mpiexec (OpenRTE) 4.1.4"
OPEN_MPI_5 = "mpiexec (Open MPI) 5.0.7"
MPICH = "HYDRA build details:\n    Version: 4.0.2"
LAUNCHER = """#!/bin/sh
[ "$1" != --version ] || exec echo "{banner}"
case ${policy} in
*:oversubscribe) ;;
*) [ "$2" -le {slots} ] || exit 1 ;;
esac
echo "policy=${policy}"
"""


def path_with_launcher(banner, slots=64):
    """A search path whose mpiexec starts nothing, and prints the mapping policy that it was given."""
    Path("bin").mkdir()
    Path("bin/mpiexec").write_text(LAUNCHER.format(banner=banner, slots=slots, policy=POLICY))
    Path("bin/mpiexec").chmod(0o755)
    return f"{Path('bin').absolute()}:{os.environ['PATH']}"


@pytest.mark.parametrize(
    ("banner", "ranks", "given", "expected"),
    [
        (OPEN_MPI_5, 64, "", ""),
        (OPEN_MPI_5, 64, "numa", "numa"),
        (OPEN_MPI_5, 65, "", ":oversubscribe"),
        (OPEN_MPI_5, 65, "numa", "numa:oversubscribe"),
        (OPEN_MPI_4, 2, "", ""),
        (MPICH, 2, "", ""),
    ],
)
def test_ranks_stay_bound_unless_they_outnumber_the_slots(banner, ranks, given, expected):
    variables = {"PATH": path_with_launcher(banner), POLICY: given}
    words = [sys.executable, ROOT / "scripts/supervise.py", str(ranks), "true"]
    assert subprocess.check_output(words, env=variables, text=True, timeout=TIMEOUT) == f"policy={expected}\n"


@pytest.mark.parametrize("name", ["scripts/setup", "docker/Dockerfile", "slurm/common.sh"])
def test_no_environment_of_ours_unbinds_every_run(name):
    assert POLICY not in (ROOT / name).read_text()


@pytest.mark.parametrize(
    ("banner", "library", "fault"),
    [
        (OPEN_MPI_4, ("Open MPI", (5, 0, 7)), "belongs to Open MPI 4, but the library is Open MPI 5"),
        (OPEN_MPI_5, ("Open MPI", (4, 1, 4)), "belongs to Open MPI 5, but the library is Open MPI 4"),
        (OPEN_MPI_5, ("MPICH", (5, 0, 0)), "does not belong to MPICH"),
        (MPICH, ("Open MPI", (4, 1, 4)), "does not belong to Open MPI"),
        (OPEN_MPI_4, ("Open MPI", (4, 0, 3)), None),
        (OPEN_MPI_5, ("Open MPI", (5, 0, 1)), None),
        (MPICH, ("MPICH", (5, 0, 0)), None),
    ],
)
def test_doctor_holds_the_launcher_against_the_library(banner, library, fault, monkeypatch, cli):
    cli("--points 3")  # the true versions are remembered for the reports of later tests
    monkeypatch.setenv("PATH", path_with_launcher(banner))
    monkeypatch.setattr(MPI, "get_vendor", lambda: library)
    outcome = cli("doctor")
    assert outcome.status == (2 if fault else 0)
    assert (fault or "ok    launcher") in outcome.out
