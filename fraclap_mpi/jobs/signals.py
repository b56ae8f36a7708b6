"""Noticing that a batch system wants the run to stop."""

from __future__ import annotations

import atexit
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

SIGNALS = (signal.SIGUSR1, signal.SIGTERM)
received: list[int] = []
"""The signals that this rank has had while listening."""


def _note(number: int, _frame: object) -> None:
    received.append(number)


@contextmanager
def listening(wanted: bool = True) -> Iterator[None]:
    """Note the signals instead of dying of them. Use it after PETSc has set its own handlers."""
    if not wanted or threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {number: signal.signal(number, _note) for number in SIGNALS}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
        if _note not in previous.values():
            received.clear()


def listen_until_exit() -> None:
    """Then a signal during start-up waits for the first step, and a late one cannot spoil the exit status."""
    for number in SIGNALS:
        signal.signal(number, _note)
        atexit.register(signal.signal, number, signal.SIG_IGN)
