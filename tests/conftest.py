import json
import os
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import helpers
import pytest
from hypothesis import settings

MOST_WORKERS = 8
"""For `-n auto`. Each worker launches several ranks, which is enough for a shared login node."""

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def petsc_options():
    """PETSc's options database, emptied afterwards."""
    from fraclap_mpi.parallel.runtime import PETSc

    options = PETSc.Options()
    yield options
    for name in options.getAll():
        del options[name]


@pytest.fixture
def cli(capfd, petsc_options):
    """Run a command line in this process. Returns its status, its standard error and its report."""
    from fraclap_mpi.cli.main import main

    def run(line, *more):
        words = [*shlex.split(line), *more]
        reporting = not {"plot", "doctor", "--help", "--version"} & set(words)
        Path("report.json").unlink(missing_ok=True)
        if reporting:
            words = ["--report", "report.json", *words]
        status = main(words)
        out, err = capfd.readouterr()
        report = Path("report.json")
        return helpers.Outcome(status, out, err, json.loads(report.read_text()) if report.exists() else None)

    return run


def pytest_configure(config):
    sys.argv[:] = ["pytest"]  # neither its flags nor a worker's name, which is "-c", are for PETSc
    _keep_mpi_sessions_apart(config)
    if hasattr(config, "workerinput") and hasattr(os, "sched_setaffinity"):
        index = int(config.workerinput["workerid"].removeprefix("gw"))
        _keep_to_own_cores(index, config.workerinput["workercount"])


def _keep_to_own_cores(index, workers):
    """Give a worker, and the ranks that it launches, its share of the cores.

    A waiting rank yields its core. If another worker's test takes it, each message costs a whole time slice,
    and a launch takes several times as long as with all of its ranks on one core.
    """
    cores = sorted(os.sched_getaffinity(0))
    shares = min(workers, len(cores))
    os.sched_setaffinity(0, cores[index % shares :: shares])


def _keep_mpi_sessions_apart(config):
    """Open MPI 4's launches share a folder, which one that ends may remove under one that starts."""
    folder = tempfile.mkdtemp(prefix="mpi-")
    config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    for environment in (os.environ, helpers.ENVIRONMENT):
        environment["OMPI_MCA_orte_tmpdir_base"] = folder


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores, MOST_WORKERS)
