"""Independent references, and ways to run things on several ranks."""

import inspect
import json
import os
import pickle
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import gamma, gammaincc

ROOT = Path(__file__).resolve().parent.parent
TIMEOUT = 200
"""Seconds after which a launch counts as hung."""

OPEN_MPI_SETTINGS = {
    # One node needs only shared memory. Looking for networks costs each start over a second.
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    # One process needs no daemon.
    "OMPI_MCA_ess_singleton_isolated": "1",
    # Launches that run side by side would all be bound to the same first cores.
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    # Ranks that spin starve the others when there are more ranks than cores.
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
"""For versions 4 and 5. They hold for this process too, so this module is imported before MPI starts."""

NO_GRACE_PERIOD = {"OMPI_MCA_odls_base_sigkill_timeout": "0"}
"""After a status other than 0, Open MPI 4 sleeps for a second or two, even if every rank has ended."""

os.environ.update(OPEN_MPI_SETTINGS)
os.environ.setdefault("OMP_NUM_THREADS", "1")


def _launch_environment():
    search_path = [str(ROOT), str(ROOT / "tests")]
    if os.environ.get("PYTHONPATH"):
        search_path.append(os.environ["PYTHONPATH"])
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(search_path), "MPLBACKEND": "agg"}
    # Without cached bytecode, every rank of every launch would compile the package again.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    return environment


ENVIRONMENT = _launch_environment()
"""Taken before MPI starts in this process, whose variables would confuse a nested launcher."""


class Outcome(NamedTuple):
    status: int
    out: str
    err: str
    report: dict | None


def command(ranks, *words):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, words)]


def python(*words, ranks=1, **variables):
    with subprocess.Popen(
        command(ranks, *words),
        env=ENVIRONMENT | NO_GRACE_PERIOD | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            out, err = process.communicate(timeout=TIMEOUT)
        finally:
            process.terminate()  # unlike a kill, this lets mpiexec end its ranks
    return Outcome(process.returncode, out, err, None)


def program(line, ranks=1, **variables):
    """Run a command line in processes of its own."""
    report = Path("report.json")
    report.unlink(missing_ok=True)
    outcome = python("-m", "fraclap_mpi", *shlex.split(line), "--report", report, ranks=ranks, **variables)
    return outcome._replace(report=json.loads(report.read_text()) if report.exists() else None)


def reports_of(lines, ranks):
    """Run command lines that all succeed, one after another in a single launch, and return their reports."""
    return on_ranks(ranks, _reports, lines)


def _reports(lines):
    from mpi4py import MPI

    from fraclap_mpi.cli.main import main

    reports = []
    for line in lines:
        assert main([*shlex.split(line), "--report", "report.json"]) == 0, line
        if MPI.COMM_WORLD.rank == 0:
            reports.append(json.loads(Path("report.json").read_text()))
    return reports


def on_ranks(ranks, function, *arguments):
    """Call a test module's function on every rank, and return rank 0's value."""
    script = (
        "import pickle, runpy, sys\n"
        "from mpi4py import MPI\n"
        f"value = runpy.run_path({inspect.getfile(function)!r})[{function.__name__!r}](*{arguments!r})\n"
        "if MPI.COMM_WORLD.rank == 0: pickle.dump(value, open('value.pickle', 'wb'))\n"
    )
    Path("call.py").write_text(script)
    outcome = python("call.py", ranks=ranks)
    assert outcome.status == 0, outcome.err
    return pickle.loads(Path("value.pickle").read_bytes())


def zeta(dim, p):
    """The lattice sum of |j|^-p: closed forms in 1D and 2D, and incomplete gamma functions in 3D."""
    import mpmath  # here, so that a launch that needs no lattice sum does not wait for it

    if dim == 1:
        return float(2 * mpmath.zeta(p))
    if dim == 2:
        return float(4 * mpmath.zeta(p / 2) * mpmath.dirichlet(p / 2, [0, 1, 0, -1]))
    squares = (np.indices((9,) * 3) - 4) ** 2
    x = np.pi * squares.sum(axis=0)[squares.any(axis=0)]
    dual = sum(
        count * mpmath.expint(1 - (3 - p) / 2, v) for v, count in zip(*np.unique(x, return_counts=True), strict=True)
    )
    direct = (gammaincc(p / 2, x) * gamma(p / 2) * x ** (-p / 2)).sum()
    return float((direct + dual + 2 / (p - 3) - 2 / p) * np.pi ** (p / 2) / gamma(p / 2))


def entries(squares, dim, alpha, spacing):
    """The scheme's matrix entries at the given squared offsets, straight from the formula."""
    c = zeta(dim, dim + alpha - 2) / (2 * dim)
    t = -(np.maximum(squares, 1.0) ** (-(dim + alpha) / 2)) + c * (squares == 1)
    t[squares == 0] = zeta(dim, dim + alpha) - 2 * dim * c
    return 2**alpha * gamma((dim + alpha) / 2) / (np.pi ** (dim / 2) * abs(gamma(-alpha / 2))) * spacing**-alpha * t


def dense_matrix(inside, alpha, spacing):
    points = np.argwhere(inside)
    return entries(((points[:, None] - points) ** 2).sum(axis=-1), inside.ndim, alpha, spacing)


def matrix_of(laplacian):
    """Our own matrix, column by column."""
    return laplacian.linear_operator() @ np.eye(laplacian.unknowns)


def distance(ours, theirs):
    """The relative difference, in the ℓ² norm."""
    return np.linalg.norm(np.ravel(ours) - np.ravel(theirs)) / np.linalg.norm(theirs)


def order(sizes, errors):
    """The fitted order of convergence, for grids of `sizes` points."""
    return -np.polyfit(np.log(np.add(sizes, 1)), np.log(errors), 1)[0]
