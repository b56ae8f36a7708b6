"""The messages and bytes of one 3D application: counted, by formula, and in a model of a cluster.

`scripts/scaling.py traffic` runs this. The exit status is 1 if the formula and the count differ.
"""

import math
import sys
from typing import Any

import numpy as np
from mpi4py import MPI
from scaling import row, table

import fraclap_mpi as fl
from fraclap_mpi.kernel.entries import Kernel
from fraclap_mpi.kernel.padding import half_lengths
from fraclap_mpi.kernel.wrapping import Wrapping
from fraclap_mpi.operators.laplacian import matrix_of
from fraclap_mpi.parallel.grid import choose_process_grid

LATENCY, BANDWIDTH = 2e-6, 5e8
"""Assumed: seconds a message, and bytes a second for each rank while all send at once."""


def formula(n: int, rows: int, columns: int) -> tuple[int, int]:
    """What rank 0, the busiest, sends in the exchanges there and back."""
    half = half_lengths((n,) * 3)[0]
    x, y, z_modes, y_modes = (
        math.ceil(a / b) for a, b in ((n, rows), (n, columns), (half + 1, columns), (2 * half, rows))
    )
    first = x * (y * (half + 1 - z_modes) + z_modes * (n - y))
    second = z_modes * (x * (2 * half - y_modes) + y_modes * (n - x))
    return 2 * (rows + columns - 2), 16 * (first + second)


class Counter:
    """Stands in for a communicator, and notes what is handed to MPI."""

    def __init__(self, comm: MPI.Intracomm, log: list[int]) -> None:
        self._comm, self._log, self.size = comm, log, comm.size

    def Alltoallv(self, source: list[Any], target: list[Any]) -> None:
        buffer, (counts, _) = source
        self._log += [count * buffer.itemsize for count in counts if count]
        self._comm.Alltoallv(source, target)


def count(points: int = 67) -> bool:
    world, agree = MPI.COMM_WORLD, True
    side = math.isqrt(world.size)
    for grid in ((1, world.size), (side, side))[world.size > 32 :]:
        laplacian = fl.FractionalLaplacian(fl.Ball(dim=3), points=points, process_grid=grid)
        solution = fl.solve(laplacian, "1 + x", rtol=1e-12).gather(root=0)
        log: list[int] = []
        for exchange in matrix_of(laplacian, "traffic").toeplitz.pipeline.exchanges:
            exchange._comm = Counter(exchange._comm, log)
        fl.apply(laplacian, 1)
        if world.rank == 0:
            alone = fl.solve(
                fl.FractionalLaplacian(fl.Ball(dim=3), points=points, comm=MPI.COMM_SELF), "1 + x", rtol=1e-12
            )
            difference = np.linalg.norm(solution - alone.local) / np.linalg.norm(alone.local)
            messages, size = formula(points, *grid)
            agree &= (len(log), sum(log)) == (messages, size) and difference < 1e-10
            row(f"{points}³ ball", f"{grid[0]} × {grid[1]}", len(log), messages, sum(log), size, float(difference))
    return agree


def model(n: int = 1023) -> None:
    measured = fl.solve(fl.FractionalLaplacian(fl.Box(dim=3), points=255, scheme="plain")).seconds["apply"]
    work = measured * (n / 255) ** 3 * math.log(n) / math.log(255)
    half = half_lengths((n,) * 3)[0]
    moments = 8 * math.prod(basis.shape[1] for basis in Wrapping(Kernel(3, 1.5), (n,) * 3, [2 * half] * 3).bases)
    print(f"\nA model of one application at {n}³, from {measured:.2f} s measured at 255³:")
    table("ranks", "process grid", "messages", "MB sent", "modelled seconds", "modelled efficiency")
    for ranks in (64, 256, 1024, 4096):
        rows, columns, _ = choose_process_grid((n,) * 3, ranks)
        messages, size = formula(n, rows, columns)
        busiest = math.ceil((half + 1) / columns) / (half + 1) / rows
        reductions = 2 * (2 * math.log2(ranks) * LATENCY + 2 * moments / BANDWIDTH)
        seconds = work * busiest + messages * LATENCY + size / BANDWIDTH + reductions
        row(ranks, f"{rows} × {columns}", messages, round(size / 1e6), seconds, f"{work / ranks / seconds:.0%}")


if __name__ == "__main__":
    if sys.argv[1:] == ["model"]:
        model()
    else:
        raise SystemExit(int(not count()))
