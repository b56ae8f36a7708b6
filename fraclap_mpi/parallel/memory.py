"""How much memory a run needs, has and used."""

from __future__ import annotations

import math
import os
import resource
import sys
from functools import cache
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..lattice import Lattice
from .grid import node_of
from .runtime import Comm, PETSc, together

STATUS = Path("/proc/self/status")
BYTES_PER_POINT = {1: 160, 2: 72, 3: 72}
"""The least that a solve takes on one rank, per grid point. Exchange buffers add up to 16."""


def require_room(lattice: Lattice, comm: Comm, bytes_per_point: float = 0) -> None:
    """Collective. Refuse a grid that cannot fit, before anything is allocated.

    `bytes_per_point` is needed on top of a plain solve.
    """
    node, holders = node_of(comm), 1 if lattice.dim == 1 else comm.size
    total = lattice.size * (BYTES_PER_POINT[lattice.dim] + 16 * (1 - 1 / holders) + bytes_per_point)
    with together(comm):
        need = f"a grid of {' x '.join(map(str, lattice.shape))} points needs about {readable(total)} of memory"
        if lattice.size > np.iinfo(PETSc.IntType).max:
            raise InputError(
                f"{need}, and its {lattice.size:.3g} points overflow PETSc's {np.iinfo(PETSc.IntType).bits}-bit "
                "indices; use fewer points, or a PETSc configured --with-64-bit-indices"
            )
        for share, limit, holder in (
            (min(node.size, holders) / holders, node_memory(), "this node"),
            (1 / holders, _address_space(), "this process (ulimit -v)"),
        ):
            if total * share > limit:
                raise InputError(
                    f"{need}, {readable(total * share)} of it in {holder}, which has {readable(limit)}; "
                    "use fewer points or more nodes"
                )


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


def _address_space() -> float:
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return math.inf if limit == resource.RLIM_INFINITY else limit


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def peak_memory() -> int:
    """This process's peak resident memory in bytes."""
    # On Linux, getrusage would count the peak of the process that started this one.
    for line in _read(STATUS).splitlines():
        if line.startswith("VmHWM"):
            return int(line.split()[1]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def readable(size: float) -> str:
    unit = min(int(math.log10(max(size, 1)) // 3), 5)
    return f"{size / 1000**unit:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[unit]}"
