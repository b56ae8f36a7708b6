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

from ..compiled import library
from ..errors import InputError
from ..geometry.domains import Ball
from ..kernel.exact import jacobi_modes
from ..laplacian import FractionalLaplacian
from ..parallel.memory import node_memory, readable
from ..parallel.partition import node_of
from ..parallel.runtime import MPI, Comm, PETSc, import_slepc, on_root, require_real_scalars, together
from ..problems.solve import solve
from ..results.run_log import versions
from ..transforms.lines import has_single_precision

Finding = tuple[str, str, str]
"""A verdict (ok, note or FAIL), a subject, and the detail."""
NEEDED = ("scipy", "h5py", "matplotlib", "shapely", "cloudpickle")
OPTIONAL = {"openpyxl": "Excel workbooks", "trimesh": "surfaces in 3D", "xarray": "labelled arrays"}


def doctor(comm: Comm) -> None:
    """Check the installation, and print what is found. Collective."""
    failed = []
    for verdict, subject, detail in _findings(comm):
        if comm.rank == 0:
            print(f"{verdict:<6}{subject:<14}{detail}", flush=True)
        if verdict == "FAIL":
            failed.append(subject)
    failed = comm.bcast(failed)
    if failed:
        raise InputError(f"the installation has a problem with: {', '.join(failed)}")


def _findings(comm: Comm) -> Iterator[Finding]:
    for name, version in versions().items():
        yield "ok", name, version
    for name in (*NEEDED, *OPTIONAL):
        yield _library(name)
    build = _petsc_build()
    yield build
    if build[0] == "ok":
        yield _slepc()
    yield _loops(comm)
    yield _fftw()
    yield _one_library(comm)
    yield on_root(comm, lambda: _launcher(comm))
    yield _blas()
    yield _threads(comm)
    if build[0] == "ok":
        yield _trial_solve(comm)


def _library(name: str) -> Finding:
    try:
        return "ok", name, import_module(name).__version__
    except (ImportError, AttributeError) as missing:
        if name in OPTIONAL:
            return "note", name, f"{missing}; it is needed only for {OPTIONAL[name]}"
        return "FAIL", name, str(missing)


def _slepc() -> Finding:
    try:
        return "ok", "slepc4py", ".".join(map(str, import_slepc().Sys.getVersion()))
    except InputError as missing:
        return "note", "slepc4py", str(missing)


def _petsc_build() -> Finding:
    try:
        require_real_scalars()
    except InputError as problem:
        return "FAIL", "PETSc build", str(problem)
    return "ok", "PETSc build", f"float64 scalars, {np.iinfo(PETSc.IntType).bits}-bit indices"


def _loops(comm: Comm) -> Finding:
    """The nodes may differ, and the transforms follow the rank with the narrowest vectors."""
    with together(comm):
        ours = library.widest(), library.describe()
    width, detail = min(comm.allgather(ours))
    return "ok" if width else "note", "inner loops", detail


def _fftw() -> Finding:
    if has_single_precision():
        return "ok", "FFTW", "single and double precision"
    return "note", "FFTW", "no single precision, so the preconditioners are slower; build mpi4py-fft with libfftw3f"


def _blas() -> Finding:
    for pool in threadpool_info():
        if pool["user_api"] == "blas":
            return "ok", "BLAS", pool["internal_api"]
    return "note", "BLAS", "no tuned one found; large grids may be slow"


def _threads(comm: Comm) -> Finding:
    threads = max((pool["num_threads"] for pool in threadpool_info()), default=1)
    ranks = node_of(comm).size
    cores = os.cpu_count() or 1
    detail = f"{ranks} x {threads} on this node's {cores} cores, with {readable(node_memory())} of memory"
    if ranks * threads > cores:
        return "note", "threads", f"{detail}; oversubscribed"
    return "ok", "threads", detail


def _trial_solve(comm: Comm) -> Finding:
    exact = jacobi_modes(2, 1.5)
    error, _ = solve(FractionalLaplacian(Ball(), points=63, comm=comm), exact.rhs).error(exact.solution)
    return "ok" if error < 1e-3 else "FAIL", "solve", f"error {error:.1e} against an exact solution on a 63 x 63 disk"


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
    vendor, (major, *_) = MPI.get_vendor()
    if bool(re.search("open[- ]?(mpi|rte)", banner, re.I)) != (vendor == "Open MPI"):
        return "FAIL", "launcher", f"{launcher} does not belong to {vendor}"
    # Open MPI's major versions start their ranks through different runtimes. MPICH's all speak one protocol.
    version = re.search(r"\((?:Open MPI|OpenRTE)\) (\d+)", banner)
    if version and int(version[1]) != major:
        return "FAIL", "launcher", f"{launcher} belongs to Open MPI {version[1]}, but the library is Open MPI {major}"
    return "ok", "launcher", launcher
