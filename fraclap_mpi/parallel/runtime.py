"""Starting MPI and PETSc, and keeping the ranks together when something goes wrong."""

from __future__ import annotations

import atexit
import os
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from types import TracebackType
from typing import Any, TypeAlias, TypeVar

import petsc4py
from mpi4py import MPI

from ..errors import AccuracyWarning, InputError
from .launch import THREAD_VARIABLES

# A no-op if the program has started PETSc itself. Otherwise `python script.py -ksp_monitor` works.
petsc4py.init(sys.argv)

from petsc4py import PETSc  # noqa: E402

__all__ = ["MPI", "PETSc"]

Comm: TypeAlias = MPI.Intracomm
T = TypeVar("T")


@atexit.register
def _finalize() -> None:
    """End PETSc while Python is alive. Left to itself, 3.18 destroys Python shells after it, and crashes."""
    if PETSc.Sys.isFinalized() or MPI.Is_finalized():
        return
    PETSc.garbage_cleanup()  # or ranks that have dropped different objects would not meet below
    if slepc := sys.modules.get("slepc4py.SLEPc"):
        slepc._finalize()
    PETSc._finalize()


def import_slepc() -> Any:
    """The module `slepc4py.SLEPc`."""
    try:
        from slepc4py import SLEPc
    except ImportError as error:
        raise InputError(f"eigenvalues need SLEPc, and slepc4py cannot be imported: {error}") from None
    return SLEPc


def communicator(comm: Any) -> Comm:
    """An mpi4py communicator, from one of its own, one of PETSc's, or None for PETSc's world."""
    comm = PETSc.COMM_WORLD if comm is None else comm
    comm = comm.tompi4py() if isinstance(comm, PETSc.Comm) else comm
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm must be an mpi4py or PETSc communicator, not {comm!r}")
    if comm.size > 1:
        _prepare_parallel_run()
    return comm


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
    """Collective. If the body fails on any rank, raise the lowest such rank's exception on all.

    The body must not communicate.
    """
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
    """Collective. Do something on rank 0 alone, and give every rank its value or its exception."""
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


def warn(comm: Comm, message: str) -> None:
    if comm.rank == 0:
        warnings.warn(message, AccuracyWarning, stacklevel=2)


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


# PETSc merges the ranks' logs by position, so all ranks register the same names in the same order.
for _name in ("Set-up", "Solve"):
    stage(_name)
for _name in (
    "Symbol",
    "Correction",
    "Exterior",
    "Convolve",
    "SineSolve",
    "Multilevel",
    "Transform",
    "LowRank",
    "Exchange",
):
    event(f"FL{_name}")
