"""The program: start PETSc with its words, run a command, and turn failures into exit statuses."""

from __future__ import annotations

import contextlib
import ctypes
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from typing import Any

from ..errors import AccuracyWarning, ConvergenceError, InputError, Interrupted
from ..jobs.signals import listen_until_exit
from ..parallel.launch import launched, prepare_environment, require_matching_launcher
from .help import requested_text
from .options import split
from .settings import read_settings

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 75
READ_AT_EXIT = ("options_", "log_", "malloc", "memory_view", "citations", "objects_dump", "help", "mpidump")


def main(arguments: Sequence[str] | None = None) -> int:
    words = split(sys.argv[1:] if arguments is None else arguments)
    if text := requested_text(words):
        if launched()[1] == 0:
            print(text)
        return 0

    prepare_environment()
    failure = None
    try:
        command, settings, petsc_words = read_settings(words)
    except InputError as error:
        failure, settings, petsc_words = error, {}, []
    stoppable = arguments is None and settings.keys() & {"checkpoint", "restart"}
    if stoppable:
        listen_until_exit()
    try:
        import petsc4py
        from mpi4py import MPI

        petsc4py.init([sys.argv[0], *petsc_words])
        from ..parallel.runtime import PETSc, together
    except (ImportError, RuntimeError) as error:
        if launched()[1] == 0:
            _say("error", f"MPI or PETSc does not start: {error}. Run scripts/setup, or see docs/install.md")
        return BAD_INPUT

    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would report a closed pipe as a crash
    if stoppable:
        listen_until_exit()  # again, for PETSc may have taken SIGTERM
    comm = MPI.COMM_WORLD
    speaker = comm.rank == 0 and (comm.size > 1 or launched()[1] == 0)
    try:
        require_matching_launcher(comm.size, MPI.get_vendor()[0])
        with together(comm):
            if failure:
                raise failure
        from .commands import run

        with warnings.catch_warnings():
            warnings.simplefilter("default", AccuracyWarning)
            warnings.showwarning = lambda message, *_args, **_options: _say("warning", message)
            run(command, settings, comm)
        if speaker:
            _report_unused(PETSc)
        return 0
    except (InputError, ConvergenceError, Interrupted) as error:
        label, message = "error", str(error)
        status = NOT_CONVERGED if isinstance(error, ConvergenceError) else BAD_INPUT
        if isinstance(error, Interrupted):
            label, status = "interrupted", INTERRUPTED
    except BaseException as error:
        status = _fail_alone(error, comm, PETSc.Error)
        speaker = False
    if speaker:
        _say(label, message)
    return status


def _fail_alone(error: BaseException, comm: Any, petsc_error: type) -> int:
    """Report an exception that the other ranks may not share, and end them if they do not."""
    if isinstance(error, petsc_error):
        # The last lines are PETSc's message; those before are its call stack.
        lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()[1:] if "() at " not in line]
        status, message = BAD_INPUT, f"PETSc: {'. '.join(filter(None, lines)) or error}"
    elif isinstance(error, MemoryError):
        status, message = BAD_INPUT, f"out of memory ({error}); use fewer points or more nodes"
    elif isinstance(error, BrokenPipeError):
        status, message = 128 + signal.SIGPIPE, "standard output was closed"
    elif isinstance(error, KeyboardInterrupt):
        status, message = 130, "interrupted"
    else:
        status, message = 1, f"on rank {comm.rank}:\n{traceback.format_exc()}"
    everyone, deadline = comm.Ibarrier(), time.monotonic() + 2
    while not (shared := everyone.Test()) and time.monotonic() < deadline:
        time.sleep(0.01)
    if comm.rank == 0 or not shared:
        _say("error", message)
    if not shared:
        comm.Abort(status)
    return status


def _report_unused(petsc: Any) -> None:
    library, used = ctypes.CDLL(petsc.__file__), ctypes.c_int(0)  # petsc4py 3.18 does not wrap this call
    for name in petsc.Options().getAll():
        library.PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
        if not used.value and not name.startswith(READ_AT_EXIT):
            _say("warning", f"PETSc's option -{name} was not used; it is misspelt, or not for this solver")


def _say(label: str, message: object) -> None:
    with contextlib.suppress(BrokenPipeError):
        sys.stdout.flush()
    print(f"fraclap_mpi: {label}: {message}", file=sys.stderr, flush=True)
