"""The messages and bytes of one 3D application: counted, by formula, and in a model of a cluster.

`benchmarks/scaling.py traffic` runs this. The exit status is 1 if the formula and the count differ.
"""

import math
import sys
from typing import Any

import numpy as np
from mpi4py import MPI
from tables import row, table

import fraclap_mpi as fl
from fraclap_mpi.compiled.library import widest
from fraclap_mpi.kernel.entries import Kernel
from fraclap_mpi.kernel.padding import half_lengths
from fraclap_mpi.kernel.wrapping import Wrapping
from fraclap_mpi.laplacian import operator_of
from fraclap_mpi.parallel.partition import choose_process_grid
from fraclap_mpi.transforms.fused import FusedToeplitz, best_width
from fraclap_mpi.transforms.passes import best_tiling

REAL_BYTES = 8
COMPLEX_BYTES = 16
AGREEMENT = 1e-10
"""The relative difference allowed from one rank's solution: a hundred times the solver's tolerance."""
MOST_SLABS = 32
"""Beyond so many ranks, the counted grid has too few planes for slabs."""
LATENCY = 2e-6
"""The seconds that a message takes, assumed."""
BANDWIDTH = 5e8
"""The bytes a second for each rank while all send at once, assumed."""
HIDDEN = 0.4
"""The part of the shorter of computing and exchanging that their overlap hides, as `two_hosts.py` measures it."""


def groups(n: int, ranks: int, columns: int, width: int) -> tuple[int, int]:
    """The modes along the last axis that the ranks share out, and the busiest rank's. They go in whole vectors."""
    half = half_lengths((n,) * 3)[2]
    if not width:
        return half + 1, math.ceil((half + 1) / columns)
    lanes = best_width((n,) * 3, ranks, columns, half, REAL_BYTES, width) // REAL_BYTES
    count = math.ceil(half / lanes)
    return lanes * count, lanes * math.ceil(count / columns)


def formula(n: int, rows: int, columns: int, width: int) -> tuple[int, int]:
    """The messages and bytes that rank 0, the busiest, sends in the exchanges there and back."""
    halves = half_lengths((n,) * 3)
    ranks = rows * columns
    modes, z_modes = groups(n, ranks, columns, width)
    x = math.ceil(n / rows)
    y = math.ceil(n / columns)
    y_modes = math.ceil(2 * halves[1] / rows)
    first = x * (y * (modes - z_modes) + z_modes * (n - y))
    second = z_modes * (x * (2 * halves[1] - y_modes) + y_modes * (n - x))
    slices, parts = best_tiling((n,) * 3, (rows, columns), halves, COMPLEX_BYTES) if width else (1, 1)
    messages = 2 * parts * (slices * (columns - 1) + rows - 1)
    return messages, COMPLEX_BYTES * (first + second)


class Counter:
    """Stands in for a communicator, and notes what is handed to MPI. A `silent` one sends nothing."""

    def __init__(self, comm: MPI.Intracomm, log: list[int], silent: bool) -> None:
        self._comm = comm
        self._log = log
        self._silent = silent
        self.size = comm.size

    def Ialltoallv(self, source: list[Any], target: list[Any]) -> MPI.Request:
        buffer, (counts, _) = source
        self._log += [count * buffer.itemsize for peer, count in enumerate(counts) if peer != self._comm.rank]
        return MPI.Request() if self._silent else self._comm.Ialltoallv(source, target)

    def Alltoallv(self, source: list[Any], target: list[Any]) -> None:
        self.Ialltoallv(source, target).Wait()


def watch(laplacian: fl.FractionalLaplacian, silent: bool = False) -> list[int]:
    """A list to which the operator's products will add the bytes of each message."""
    log: list[int] = []
    toeplitz = operator_of(laplacian, "traffic").toeplitz
    exchanges = toeplitz.passes.exchanges if isinstance(toeplitz, FusedToeplitz) else toeplitz.pipeline.exchanges
    for exchange in exchanges:
        exchange.comm = Counter(exchange.comm, log, silent)
    return log


def count(points: int = 67) -> bool:
    """Print the messages and bytes that rank 0 sends, and return whether the formula and the solution are right."""
    world = MPI.COMM_WORLD
    side = math.isqrt(world.size)
    slabs = (1, world.size)
    pencils = (side, side)
    grids = [pencils] if world.size > MOST_SLABS else [slabs, pencils]
    agree = True
    for grid in grids:
        laplacian = fl.FractionalLaplacian(fl.Ball(dim=3), points=points, process_grid=grid)
        solution = fl.solve(laplacian, "1 + x", rtol=1e-12).gather(root=0)
        log = watch(laplacian)
        fl.apply(laplacian, 1)
        if world.rank == 0:
            serial = fl.FractionalLaplacian(fl.Ball(dim=3), points=points, comm=MPI.COMM_SELF)
            alone = fl.solve(serial, "1 + x", rtol=1e-12)
            difference = np.linalg.norm(solution - alone.local) / np.linalg.norm(alone.local)
            messages, size = formula(points, *grid, widest())
            agree &= (len(log), sum(log)) == (messages, size) and difference < AGREEMENT
            row(f"{points}³ ball", f"{grid[0]} × {grid[1]}", len(log), messages, sum(log), size, float(difference))
    return agree


def model(n: int = 1023) -> None:
    measured = fl.solve(fl.FractionalLaplacian(fl.Box(dim=3), points=255, scheme="plain")).seconds["apply"]
    work = measured * (n / 255) ** 3 * math.log(n) / math.log(255)
    half = half_lengths((n,) * 3)[0]
    moments = REAL_BYTES * math.prod(
        basis.shape[1] for basis in Wrapping(Kernel(3, 1.5), (n,) * 3, [2 * half] * 3).bases
    )
    print(f"\nA model of one application at {n}³, from {measured:.2f} s measured at 255³:")
    table("ranks", "process grid", "messages", "MB sent", "modelled seconds", "modelled efficiency")
    for ranks in (64, 256, 1024, 4096):
        rows, columns, _ = choose_process_grid((n,) * 3, ranks)
        messages, size = formula(n, rows, columns, widest())
        computing = work * groups(n, ranks, columns, widest())[1] / half / rows
        exchanging = messages * LATENCY + size / BANDWIDTH
        overlapped = widest() and best_tiling((n,) * 3, (rows, columns), [half] * 3, COMPLEX_BYTES).parts > 1
        reductions = 2 * (2 * math.log2(ranks) * LATENCY + 2 * moments / BANDWIDTH)
        seconds = computing + exchanging + reductions - (HIDDEN * min(computing, exchanging) if overlapped else 0)
        row(ranks, f"{rows} × {columns}", messages, round(size / 1e6), seconds, f"{work / ranks / seconds:.0%}")


if __name__ == "__main__":
    if sys.argv[1:] == ["model"]:
        model()
    else:
        raise SystemExit(int(not count()))
