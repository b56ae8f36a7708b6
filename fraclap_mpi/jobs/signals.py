"""Noticing that a batch system, or a user with Ctrl-C, wants the run to stop."""

from __future__ import annotations

import atexit
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from ..parallel.launch import launched

SIGNALS = (signal.SIGUSR1, signal.SIGTERM)
"""Those of batch systems, which may repeat them."""
ECHO_SECONDS = 0.05
"""Programs such as `timeout` pass one Ctrl-C on twice. What comes so soon is not a second one."""
received: list[int] = []
"""The signals that this rank has had while listening."""


def _note(number: int, _frame: object) -> None:
    received.append(number)


def _note_ctrl_c(usual: Any, number: int, _frame: object) -> None:
    """Note the first, and leave the second to the `usual` handler."""
    if number in received:
        return
    received.append(number)
    time.sleep(ECHO_SECONDS)
    signal.signal(number, usual if callable(usual) else signal.SIG_DFL)
    if launched()[1] == 0:
        with suppress(OSError):  # not `print`, which this handler may have interrupted
            os.write(2, b"\nfraclap_mpi: stopping after this step; a second Ctrl-C ends the run at once, unsaved\n")


@contextmanager
def listening(wanted: bool = True) -> Iterator[None]:
    """Note the signals instead of dying of them. Use it after PETSc has set its own handlers."""
    if not wanted or threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {number: signal.signal(number, _note) for number in SIGNALS}
    previous[signal.SIGINT] = signal.signal(signal.SIGINT, partial(_note_ctrl_c, signal.getsignal(signal.SIGINT)))
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
        if _note not in previous.values():
            received.clear()


def listen_until_exit() -> None:
    """Then a batch system's signal during start-up waits for the first step, and a late one spoils nothing."""
    for number in SIGNALS:
        signal.signal(number, _note)
        atexit.register(signal.signal, number, signal.SIG_IGN)


def end_at_once() -> None:
    """Let Ctrl-C and SIGTERM end the process even inside a long library call, which Python's handlers wait for."""
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) not in (signal.SIG_IGN, _note):
            signal.signal(number, signal.SIG_DFL)
