"""The program: start PETSc with its words, run a command, and turn failures into exit statuses."""

from __future__ import annotations

import contextlib
import ctypes
import gc
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from typing import Any

from ..errors import AccuracyWarning, ConvergenceError, InputError, Interrupted
from ..imports import collector_paused
from ..jobs.signals import end_at_once, listen_until_exit
from ..parallel.launch import (
    launched,
    limit_thread_level,
    prepare_environment,
    require_matching_launcher,
    skip_networks_if_alone,
)
from .help import requested_text
from .options import split
from .settings import Request, read_settings

CRASHED = 1
BAD_INPUT = 2
NOT_CONVERGED = 3
INTERRUPTED = 75
OUT_OF_MEMORY = "out of memory ({}); use fewer points or more nodes, or raise `ulimit -v` if it is set"
PATIENCE_SECONDS = 2
"""The time for which a rank that has failed waits for the others to fail too, before it ends them."""
READ_AT_EXIT = ("options_", "log_", "malloc", "memory_view", "citations", "objects_dump", "help", "mpidump")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the program, and return its exit status.

    Given `arguments`, it is a guest in another program, and leaves its signals, networks and garbage alone.
    """
    words = split(sys.argv[1:] if arguments is None else arguments)
    text = requested_text(words)
    if text:
        if launched()[1] == 0:
            print(text)
        return 0

    prepare_environment()
    failure = None
    try:
        request = read_settings(words)
    except InputError as error:
        failure = error
        request = Request("", {})
    if arguments is None:
        _take_signals(request.settings)
        skip_networks_if_alone()
    try:
        limit_thread_level()
        with collector_paused():
            from ..parallel.runtime import MPI, PETSc, start_petsc, together

            start_petsc([sys.argv[0], *request.petsc_words])
    except (ImportError, RuntimeError) as error:
        _say("error", f"MPI or PETSc does not start: {error}. Run scripts/setup, or see docs/install.md")
        return BAD_INPUT

    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would report a closed pipe as a crash
    if arguments is None:
        _take_signals(request.settings)  # again, for PETSc may have taken SIGTERM
    comm = MPI.COMM_WORLD
    try:
        require_matching_launcher(comm.size, MPI.get_vendor()[0])
        with together(comm):
            if failure:
                raise failure
        with collector_paused():
            from .commands import run

            if arguments is None:
                gc.freeze()  # the modules last to the end, so no collection need look at them, even at exit
        if request.warning and comm.rank == 0:
            _say("warning", request.warning)
        with warnings.catch_warnings():
            warnings.simplefilter("default", AccuracyWarning)
            warnings.showwarning = lambda message, *_args, **_options: _say("warning", message)
            run(request.command, request.settings, comm)
        if comm.rank == 0:
            _report_unused(PETSc)
        return 0
    except InputError as error:
        status = BAD_INPUT
        label = "error"
        message = str(error)
    except ConvergenceError as error:
        status = NOT_CONVERGED
        label = "error"
        message = str(error)
    except Interrupted as error:
        status = INTERRUPTED
        label = "interrupted"
        message = str(error)
    except BaseException as error:
        return _fail_alone(error, comm, PETSc.Error)
    if comm.rank == 0:
        _say(label, message)
    return status


def _take_signals(settings: dict[str, Any]) -> None:
    end_at_once()
    if "checkpoint" in settings or "restart" in settings:
        listen_until_exit()


def _fail_alone(error: BaseException, comm: Any, petsc_error: type) -> int:
    """Report an exception that the other ranks may not share, and end them if they do not."""
    # When its allocator fails, PETSc 3.18 garbles both the code and the message, so only the call stack tells.
    if isinstance(error, petsc_error) and "PetscMallocAlign()" in str(error):
        status = BAD_INPUT
        message = OUT_OF_MEMORY.format("in PETSc")
    elif isinstance(error, petsc_error):
        # The last lines are PETSc's message; those before are its call stack.
        lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()[1:] if "() at " not in line]
        status = BAD_INPUT
        message = f"PETSc: {'. '.join(filter(None, lines)) or error}"
    elif isinstance(error, MemoryError):
        status = BAD_INPUT
        message = OUT_OF_MEMORY.format(error)
    elif isinstance(error, BrokenPipeError):
        status = 128 + signal.SIGPIPE
        message = "standard output was closed"
    elif isinstance(error, KeyboardInterrupt):
        status = 128 + signal.SIGINT
        message = "interrupted"
    else:
        status = CRASHED
        message = f"on rank {comm.rank}:\n{traceback.format_exc()}"
    everyone = comm.Ibarrier()
    deadline = time.monotonic() + PATIENCE_SECONDS
    shared = everyone.Test()
    while not shared and time.monotonic() < deadline:
        time.sleep(0.01)
        shared = everyone.Test()
    if comm.rank == 0 or not shared:
        _say("error", message)
    if not shared:
        comm.Abort(status)
    return status


def _report_unused(petsc: Any) -> None:
    library = ctypes.CDLL(petsc.__file__)  # petsc4py 3.18 does not wrap this call
    used = ctypes.c_int(0)
    for name in petsc.Options().getAll():
        library.PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
        if not used.value and not name.startswith(READ_AT_EXIT):
            _say("warning", f"PETSc's option -{name} was not used; it is misspelt, or not for this solver")


def _say(label: str, message: object) -> None:
    with contextlib.suppress(BrokenPipeError):
        sys.stdout.flush()
    print(f"fraclap_mpi: {label}: {message}", file=sys.stderr, flush=True)
