"""A run's progress: a bar on a terminal, and a line now and then in a log."""

from __future__ import annotations

import contextlib
import datetime
import os
import sys
import threading
import time
from pathlib import Path

BAR_SECONDS = 0.1
"""The least time between drawings of the bar, so that quick steps are not slowed."""
LOG_SECONDS = 30.0
"""The time between lines in a log."""
FIRST_SECONDS = 1.5
"""The wait for the first sign of progress, even if no step has ended. A short run writes nothing in a log."""
WIDTH = 24
"""The characters of the bar, which leave room for its text in 80 columns."""
MOST_SECONDS = 1e9
"""The longest forecast that is shown, well within what `timedelta` holds."""


def _on_terminal() -> bool:
    """Whether standard error reaches a terminal. mpiexec gives its ranks pipes, so its own is looked at."""
    if sys.stderr.isatty():
        return True
    launcher = Path(f"/proc/{os.getppid()}")
    with contextlib.suppress(OSError):
        if (launcher / "comm").read_text().startswith("hydra_pmi_proxy"):  # MPICH's go-between
            launcher = Path("/proc", (launcher / "stat").read_text().split()[3])
        names = ("mpiexec", "mpirun", "orterun", "prte")
        direct = (launcher / "comm").read_text().startswith(names)
        return direct and os.readlink(launcher / "fd/2").startswith(("/dev/pts/", "/dev/tty"))
    return False


class Progress:
    """A display on standard error of how far a run has come."""

    def __init__(self, steps: int, start: float, end: float, shown: bool) -> None:
        self._start = start
        self._end = end
        self._shown = shown
        self._terminal = _on_terminal()
        self._drawn = False
        # Open MPI 5 forwards only whole lines, so under a launcher go up a line and end that one.
        self._clear = "\033[K" if sys.stderr.isatty() else "\033[K\033[A\n"
        self._began = time.monotonic()
        self._last = self._began
        self._reached = steps, start
        """The steps and the time of the last state."""
        self._lock = threading.Lock()
        self._timer = threading.Timer(FIRST_SECONDS, self._draw)
        if shown:
            self._timer.start()

    def update(self, steps: int, now: float) -> None:
        self._reached = steps, now
        wait = LOG_SECONDS
        if self._terminal:
            wait = BAR_SECONDS if self._drawn else 0
        if self._shown and time.monotonic() - self._last >= wait:
            self._draw()

    def _draw(self) -> None:
        with self._lock:
            steps, now = self._reached
            self._last = time.monotonic()
            self._drawn = True
            line = f"{now / self._end:4.0%}  step {steps}, t = {now:.5g}{self._forecast(now)}"
            if self._terminal:
                sys.stderr.write(f"\r[{'#' * int(WIDTH * now / self._end):-<{WIDTH}}] {line}{self._clear}")
            else:
                sys.stderr.write(f"{line}\n")
            sys.stderr.flush()

    def _forecast(self, now: float) -> str:
        """The time left in words, once there is a step to go by."""
        if now == self._start:
            return ""
        left = (self._last - self._began) * (self._end - now) / (now - self._start)
        return f", {datetime.timedelta(seconds=round(min(max(left, 0), MOST_SECONDS)))} left"

    def close(self) -> None:
        if self._shown:
            self._timer.cancel()
            self._timer.join()
        if self._terminal and self._drawn:
            sys.stderr.write(f"\r{self._clear}")
            sys.stderr.flush()
