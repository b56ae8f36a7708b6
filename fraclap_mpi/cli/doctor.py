"""`doctor`: is the installation sound?"""

from __future__ import annotations

import os
import re
import shutil
import subprocess
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from ..errors import InputError
from ..geometry.domains import Ball
from ..kernel.exact import jacobi_modes
from ..operators.laplacian import FractionalLaplacian
from ..parallel.grid import node_of
from ..parallel.memory import node_memory, readable
from ..parallel.runtime import MPI, Comm, PETSc, on_root
from ..problems.solve import solve
from ..results.ledger import versions

Finding = tuple[str, str, str]
"""A verdict (ok, note or FAIL), a subject, and the detail."""


def doctor(comm: Comm) -> None:
    """Collective."""
    failed = []
    for verdict, subject, detail in _findings(comm):
        if comm.rank == 0:
            print(f"{verdict:<6}{subject:<14}{detail}", flush=True)
        failed += [subject] * (verdict == "FAIL")
    if failed := comm.bcast(failed):
        raise InputError(f"the installation has a problem with: {', '.join(failed)}")


def _findings(comm: Comm) -> Iterator[Finding]:
    for name, version in versions().items():
        yield "ok", name, version
    for name, needed in (("scipy", True), ("h5py", True), ("matplotlib", True), ("slepc4py", False)):
        try:
            yield "ok", name, import_module(name).__version__
        except (ImportError, AttributeError) as missing:
            yield ("FAIL", name, str(missing)) if needed else ("note", name, "not installed; only eigen needs it")
    scalar, bits = np.dtype(PETSc.ScalarType), np.iinfo(PETSc.IntType).bits
    yield "ok" if scalar == np.float64 else "FAIL", "PETSc build", f"{scalar} scalars, {bits}-bit indices"
    yield _one_library(comm)
    yield on_root(comm, lambda: _launcher(comm))
    pools = threadpool_info()
    threads = max((pool["num_threads"] for pool in pools), default=1)
    tuned = [pool["internal_api"] for pool in pools if pool["user_api"] == "blas"]
    yield ("ok", "BLAS", tuned[0]) if tuned else ("note", "BLAS", "no tuned one found; large grids may be slow")
    ranks, cores = node_of(comm).size, os.cpu_count() or 1
    crowded = ranks * threads > cores
    detail = f"{ranks} x {threads} on this node's {cores} cores, with {readable(node_memory())} of memory"
    yield "note" if crowded else "ok", "threads", detail + "; oversubscribed" * crowded

    exact = jacobi_modes(2, 1.5)
    error, _ = solve(FractionalLaplacian(Ball(), points=63, comm=comm), exact.rhs).error(exact.solution)
    yield "ok" if error < 1e-3 else "FAIL", "solve", f"error {error:.1e} against an exact solution on a 63 x 63 disk"


def _one_library(comm: Comm) -> Finding:
    maps = Path("/proc/self/maps")
    loaded = set(re.findall(r"/\S*/libmpi(?:ch)?(?:-[0-9a-f]+)?\.so\S*", maps.read_text() if maps.exists() else ""))
    if len(loaded) > 1:
        return "FAIL", "MPI library", f"more than one is loaded: {', '.join(sorted(loaded))}"
    if PETSc.COMM_WORLD.getSize() != comm.size:
        return "FAIL", "MPI library", "PETSc was built without MPI; rebuild it with mpicc on the PATH"
    return "ok", "MPI library", next(iter(loaded), MPI.get_vendor()[0])


def _launcher(comm: Comm) -> Finding:
    if comm.size > 1:
        return "ok", "launcher", f"{comm.size} ranks see each other"
    launcher = shutil.which("mpiexec")
    if not launcher:
        return "note", "launcher", "no mpiexec on the PATH; only one rank can run"
    try:
        banner = subprocess.run([launcher, "--version"], capture_output=True, text=True, timeout=30).stdout
    except (OSError, subprocess.TimeoutExpired) as error:
        return "FAIL", "launcher", str(error)
    vendor = MPI.get_vendor()[0]
    if bool(re.search("open[- ]?(mpi|rte)", banner, re.I)) != (vendor == "Open MPI"):
        return "FAIL", "launcher", f"{launcher} does not belong to {vendor}"
    return "ok", "launcher", launcher
