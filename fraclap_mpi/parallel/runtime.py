"""Starting MPI and PETSc, and keeping the ranks together when something goes wrong.

PETSc's start-up is collective over the ranks that it takes for its world. So it waits for the first
communicator: if that leaves some ranks out, each process starts a PETSc of its own. Objects on any
communicator work either way; only `PETSc.COMM_WORLD`, and with it `-log_view`, is then one process.
"""

from __future__ import annotations

import atexit
import os
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import TracebackType
from typing import Any, TypeAlias, TypeVar

import numpy as np
import petsc4py
from mpi4py import MPI

from ..errors import AccuracyWarning, InputError
from .launch import THREAD_VARIABLES, require_matching_launcher

__all__ = ["MPI", "PETSc"]

Comm: TypeAlias = MPI.Intracomm
T = TypeVar("T")

STAGES = ("Set-up", "Solve")
EVENTS = ("Symbol", "Correction", "Exterior", "Convolve", "SineSolve", "Multilevel", "Transform", "LowRank", "Exchange")


def _running() -> bool:
    module = sys.modules.get("petsc4py.PETSc")
    return module is not None and module.Sys.isInitialized()


class _Starter:
    """Holds `petsc4py.PETSc` once it has started."""

    def __init__(self) -> None:
        self.module: Any = None
        self.alone = False
        """Whether we started it on this process only."""
        self.has_met_all = False
        self._has_own_options = _running()

    def start(self, words: Sequence[str], alone: bool = False) -> None:
        if self.module:
            return
        running = _running()
        if not running:
            self.alone = alone
            petsc4py.init(list(words), comm=MPI.COMM_SELF if alone else None)
        self.module = sys.modules["petsc4py.PETSc"]
        if running and not self._has_own_options:  # merely importing it, after us, started it without any
            self._add_options(words[1:])
        # PETSc merges the ranks' logs by position, so all ranks register the same names in the same order.
        for name in STAGES:
            stage(name)
        for name in EVENTS:
            event(f"FL{name}")

    def _add_options(self, words: Sequence[str]) -> None:
        given = self.module.Options().create()
        options = self.module.Options()
        given.insertString(" ".join(f'"{word}"' for word in words))
        for name, value in given.getAll().items():
            if not options.hasName(name):
                options[name] = value
        given.destroy()


_starter = _Starter()


class _OnDemand:
    """Stands for the module `petsc4py.PETSc`. Used before any communicator is, it starts PETSc on all ranks."""

    def __getattr__(self, name: str) -> Any:
        if not _starter.module:
            start_petsc(sys.argv)
        return getattr(_starter.module, name)


PETSc: Any = _OnDemand()


def start_petsc(words: Sequence[str]) -> None:
    """Start PETSc on all ranks with a command line, unless it is running."""
    _starter.start(words)


@atexit.register
def _finalize() -> None:
    """End PETSc while Python is alive. Left to itself, 3.18 destroys Python shells after it, and crashes."""
    if not _starter.module or PETSc.Sys.isFinalized() or MPI.Is_finalized():
        return
    if _starter.alone and _starter.has_met_all:
        PETSc.garbage_cleanup(MPI.COMM_WORLD)
    PETSc.garbage_cleanup()  # or ranks that have dropped different objects would not meet below
    slepc = sys.modules.get("slepc4py.SLEPc")
    if slepc:
        slepc._finalize()
    PETSc._finalize()


def communicator(comm: Any) -> Comm:
    """An mpi4py communicator, from one of its own, one of PETSc's, or None for PETSc's world. Collective.

    It starts PETSc if need be, and refuses an installation or a launcher that would give wrong results.
    """
    means_world = comm is None or (_starter.alone and comm is PETSc.COMM_WORLD)
    if means_world:
        comm = PETSc.COMM_WORLD if _running() and not _starter.alone else MPI.COMM_WORLD
    if hasattr(comm, "tompi4py"):
        comm = comm.tompi4py()
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm must be an mpi4py or PETSc communicator, not {comm!r}")
    if comm == MPI.COMM_WORLD:
        require_matching_launcher(comm.size, MPI.get_vendor()[0])

    if comm.size < MPI.COMM_WORLD.size:
        _starter.start(sys.argv, alone=True)
    elif not _starter.has_met_all:
        # A rank that has started already would never join the others' start-up.
        _starter.start(sys.argv, alone=comm.allreduce(_running(), op=MPI.LOR))
        _starter.has_met_all = True
    require_real_scalars()
    if comm.size > 1:
        _prepare_parallel_run()
    return comm


def require_real_scalars() -> None:
    scalar = np.dtype(PETSc.ScalarType)
    if scalar != np.float64:
        raise InputError(
            f"the PETSc in {Path(petsc4py.__file__).parent} has {scalar} scalars, but real ones in double precision "
            "are needed. Point PETSC_DIR and PYTHONPATH to such a build; Debian's is python3-petsc4py-real"
        )


def import_slepc() -> Any:
    """The module `slepc4py.SLEPc`."""
    start_petsc(sys.argv)
    try:
        from slepc4py import SLEPc
    except (ImportError, ValueError) as error:  # the second, if it was built for another PETSc
        raise InputError(f"eigenvalues need SLEPc, but {_why_no_slepc(error)}") from None
    return SLEPc


def _why_no_slepc(error: Exception) -> str:
    release = ".".join(map(str, PETSc.Sys.getVersion()[:2]))
    if not isinstance(error, ModuleNotFoundError) or error.name != "slepc4py":
        return f"slepc4py does not load ({error}). It must be built for this PETSc, {release}"
    home = str(Path(petsc4py.__file__).resolve().parent.parent)
    beside = Path(home.replace("petsc", "slepc"))
    if not home.startswith("/usr/lib/petscdir/") or str(beside) in sys.path:
        return f"{sys.executable} finds no slepc4py. Get it with conda, or `pip install slepc4py=={release}.*`"
    remedy = f"add {beside} to PYTHONPATH"
    if (beside / "slepc4py").is_dir():
        return f"Debian keeps slepc4py where Python does not look; {remedy}"
    return f"slepc4py is not installed; run `apt install python3-slepc4py-real`, and {remedy}"


@cache
def _prepare_parallel_run() -> None:
    """Give each rank one thread unless told otherwise, and let an uncaught exception end them all."""
    if not any(name in os.environ for name in THREAD_VARIABLES):
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)
    report = sys.excepthook

    def abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        report(kind, error, trace)
        sys.stdout.flush()
        sys.stderr.flush()
        MPI.COMM_WORLD.Abort(1)

    sys.excepthook = abort


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """If the body fails on any rank, raise the lowest such rank's exception on all. Collective.

    The body must not communicate.
    """
    if comm.size == 1:
        yield
        return
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.allreduce(comm.rank if failure else comm.size, op=MPI.MIN)
    if first == comm.size:
        return
    shared = comm.bcast(_portable(failure) if comm.rank == first else None, root=first)
    try:
        raise failure if failure and comm.rank == first else shared
    finally:
        del failure, shared  # or the traceback and this frame would keep each other, and large arrays, alive


def on_root(comm: Comm, action: Callable[[], T]) -> T:
    """Do something on rank 0 alone, and give every rank its value or its exception. Collective."""
    with together(comm):
        value = action() if comm.rank == 0 else None
    shared: T = comm.bcast(value)
    return shared


def _portable(error: Exception | None) -> Exception | None:
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


def warn(comm: Comm, message: str, category: type[AccuracyWarning] = AccuracyWarning) -> None:
    if comm.rank == 0:
        warnings.warn(message, category, stacklevel=2)


@contextmanager
def default_options(options: Any, defaults: Mapping[str, object]) -> Iterator[None]:
    """Put `defaults` in a PETSc options database for a while, where the user has set nothing."""
    added = [name for name in defaults if not options.hasName(name)]
    for name in added:
        options[name] = defaults[name]
    try:
        yield
    finally:
        for name in added:
            del options[name]


@cache
def event(name: str) -> Any:
    """A PETSc event for `-log_view`, to use in a `with` statement."""
    return PETSc.Log.Event(name)


@cache
def stage(name: str) -> Any:
    """A PETSc stage for `-log_view`, to use in a `with` statement."""
    return PETSc.Log.Stage(name)
