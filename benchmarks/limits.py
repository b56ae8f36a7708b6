"""How far one application is from what this core allows, as Markdown.

    python benchmarks/limits.py [--quick]

The bare transforms are those of one product, on lines that never leave the cache: ours, and FFTW's
with measured plans. The traffic is the least that the passes must move, at the measured bandwidth.
All times are the processor's.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import math
import time
from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import numpy as np
from baseline import bare_transforms
from options import parser_for
from tables import grid_name, row, table

import fraclap_mpi as fl
from fraclap_mpi.compiled.library import Library, describe, widest
from fraclap_mpi.kernel.padding import half_lengths
from fraclap_mpi.transforms.plans import Axis, Kind

REAL_BYTES = 8
COMPLEX_BYTES = 16
POINTS_PER_TURN = 10**6
"""A turn repeats its task until it has covered about so many grid points, so that the clock can resolve it."""


def own_transforms(shape: tuple[int, ...]) -> Callable[[], object]:
    library = Library(widest())
    halves = half_lengths(shape)
    lines = math.prod(shape)
    steps = []
    for axis in reversed(range(len(shape))):
        lines //= shape[axis]
        kind = Kind.TWISTED if axis == len(shape) - 1 else Kind.PADDED
        plan = Axis(library, kind, shape[axis], halves[axis], np.arange(1))
        steps.append(library.step("bare_transforms", plan, math.ceil(lines / library.lanes)))
        lines *= plan.length
    return lambda: [step() for step in steps]


def application(dim: int, points: int) -> Callable[[], object]:
    laplacian = fl.FractionalLaplacian(fl.Box(dim=dim), points=points, scheme="plain")
    return partial(laplacian.mat().mult, laplacian.vector("1 + x"), laplacian.vector())


def traffic(shape: tuple[int, ...]) -> int:
    """The bytes that a product must move.

    x is read and y is written. The modes are written, read, written and read. The symbol is read.
    """
    *others, last = half_lengths(shape)
    vector = REAL_BYTES * math.prod(shape)
    modes = COMPLEX_BYTES * last * math.prod(shape[:-1])
    symbol = REAL_BYTES * last * math.prod(half + 1 for half in others)
    return 2 * vector + 4 * modes + symbol


def seconds(tasks: list[Callable[[], object]], rounds: int, repeats: int) -> np.ndarray:
    """The seconds of a call, for each task and round. The tasks take turns."""
    times = np.empty((len(tasks), rounds))
    for turn, which in np.ndindex(rounds, len(tasks)):
        started = time.process_time()
        for _ in range(repeats):
            tasks[which]()
        times[which, turn] = (time.process_time() - started) / repeats
    return times


def main() -> None:
    quick = parser_for(__doc__).parse_args().quick
    rounds = 1 if quick else 21
    source, target = np.ones((2, 2 ** (16 if quick else 25)))
    bandwidth = 2 * source.nbytes / np.median(seconds([partial(np.copyto, target, source)], rounds, 1))
    print(f"The loops are {describe()}. A copy reads and writes {bandwidth / 1e9:.1f} GB/s in all.")
    if not widest():
        return
    limits = "/ its bare transforms", "/ its memory traffic"
    table("grid", "application ms", *limits, "FFTW's bare transforms / ours", "NumPy path / compiled")
    grids = [(2, 15)] if quick else [(2, 63), (2, 255), (2, 1023), (3, 127)]
    for dim, points in grids:
        shape = (points,) * dim
        with patch.dict(os.environ, FRACLAP_VECTOR_BYTES="0"):
            uncompiled = application(dim, points)
        tasks = [application(dim, points), own_transforms(shape), bare_transforms(shape), uncompiled]
        whole, ours, fftw, portable = seconds(tasks, rounds, 2 + POINTS_PER_TURN // points**dim)
        figures = 1e3 * whole, whole / ours, whole * bandwidth / traffic(shape), fftw / ours, portable / whole
        row(grid_name(dim, points), *(float(np.median(figure)) for figure in figures))


if __name__ == "__main__":
    main()
