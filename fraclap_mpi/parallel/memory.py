"""How much memory a run needs, has and used."""

from __future__ import annotations

import math
import os
import resource
import sys
from functools import cache
from pathlib import Path

import numpy as np

from ..errors import GridTooLargeError
from ..grid import Grid
from .partition import node_of
from .runtime import MPI, Comm, PETSc, together, warn

STATUS = Path("/proc/self/status")
BYTES_PER_POINT = {1: 160, 2: 72, 3: 72}
"""The least that a solve takes on one rank, per grid point."""
FURTHER_ENTRY_BYTES = 40
"""The least that each further entry at a grid point adds: the five vectors of conjugate gradients."""
EXCHANGE_BYTES = 16
"""The most that the exchange buffers add on several ranks, per grid point."""
PROCESS_LIMITS = {"ulimit -v": (resource.RLIMIT_AS, "VmSize"), "ulimit -d": (resource.RLIMIT_DATA, "VmData")}
"""Each limit on the addresses of one process, and the line of `STATUS` that counts against it."""
BLAS_BUFFER = 2**27
"""The addresses that OpenBLAS reserves for its first large product."""
LEAST_ADDRESSES = 1.15
"""The fewest addresses that a run was measured to take, relative to the least memory that it needs."""
MOST_ADDRESSES = 2.5
"""The most addresses that a run was measured to take, in the same unit."""
SPARE_SHARE = 1 / 8
"""The share of the memory that optional vectors may take. The rest is left to the solve and to the user."""


def require_room(grid: Grid, comm: Comm, bytes_per_point: float = 0, entries_per_point: float = 1) -> None:
    """Refuse a grid that cannot fit, before anything is allocated. Collective.

    `bytes_per_point` is needed on top of the simplest solve. The solvers' vectors have `entries_per_point` real
    entries, which counts the components, their imaginary parts and their velocities.
    """
    node = node_of(comm)
    holders = 1 if grid.dim == 1 else comm.size
    further_entries = max(entries_per_point - 1, 0)
    own_bytes = BYTES_PER_POINT[grid.dim] + FURTHER_ENTRY_BYTES * further_entries
    total = grid.size * (own_bytes + EXCHANGE_BYTES * (1 - 1 / holders) + bytes_per_point)
    indices = grid.size * (1 + further_entries)
    with together(comm):
        need = f"a grid of {' x '.join(map(str, grid.shape))} points needs about {readable(total)} of memory"
        if indices > np.iinfo(PETSc.IntType).max:
            counted = f"{indices:.3g} {'real unknowns' if further_entries else 'points'}"
            raise GridTooLargeError(
                f"{need}, and its {counted} overflow PETSc's {np.iinfo(PETSc.IntType).bits}-bit indices",
                "use fewer points, or a PETSc configured --with-64-bit-indices",
            )
        on_node = total * min(node.size, holders) / holders
        if on_node > node_memory():
            raise GridTooLargeError(
                f"{need}, {readable(on_node)} of it in this node, which has {readable(node_memory())}",
                "use fewer points or more nodes",
            )
        _check_process_limits(need, total / holders, comm)


def _check_process_limits(need: str, share: float, comm: Comm) -> None:
    for name, (kind, counter) in PROCESS_LIMITS.items():
        limit, _ = resource.getrlimit(kind)
        if limit == resource.RLIM_INFINITY:
            continue
        libraries = min(_status_before_any_grid(counter), _status(counter))
        least, most = (libraries + factor * share for factor in (LEAST_ADDRESSES, MOST_ADDRESSES))
        if share > BLAS_BUFFER / 8:  # a small grid may do without
            least = least + BLAS_BUFFER
            most = most + BLAS_BUFFER
        situation = (
            f"{need}. With its libraries this process takes {readable(least)} to {readable(most)}, "
            f"and {name} allows {readable(limit)}"
        )
        if least > limit:
            raise GridTooLargeError(f"{situation}", "raise that, or use fewer points or more ranks")
        if most > limit:
            warn(comm, f"the run may not fit: {situation}")


def spare_vectors(comm: Comm, length: int, most: int) -> int:
    """How many vectors of this rank's `length` fit in the spare share of each node's memory. Collective."""
    memory = node_memory() / node_of(comm).size
    for kind, counter in PROCESS_LIMITS.values():
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            memory = min(memory, max(limit - _status(counter), 0))
    return int(comm.allreduce(int(min(SPARE_SHARE * memory / (8 * max(length, 1)), most)), op=MPI.MIN))


@cache
def node_memory() -> float:
    """Physical memory, or the limit of the job's control group if that is lower."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for line in _read(Path("/proc/self/cgroup")).splitlines():
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        pattern = "memory/{}/memory.limit_in_bytes" if "memory" in controllers else "{}/memory.max"
        texts = [_read(Path("/sys/fs/cgroup", pattern.format(folder))) for folder in (group, *group.parents)]
        limits += [int(text) for text in texts if text.strip().isdigit()]
    return min(limits)


def _status(name: str) -> int:
    """One of Linux's figures of this process's memory, in bytes; elsewhere, 0."""
    for line in _read(STATUS).splitlines():
        if line.startswith(f"{name}:"):
            return int(line.split()[1]) * 1024
    return 0


_status_before_any_grid = cache(_status)


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def peak_memory() -> int:
    """This process's peak resident memory in bytes."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    # On Linux that counts the peak of the process that started this one. The true figure is slow to read.
    return peak if peak > _inherited_peak() else _status("VmHWM") or peak


@cache
def _inherited_peak() -> int:
    """The most that the process which started this one may have put into its peak."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return peak if peak > _status("VmHWM") else 0


def readable(size: float) -> str:
    unit = min(int(math.log10(max(size, 1)) // 3), 5)
    return f"{size / 1000**unit:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[unit]}"
