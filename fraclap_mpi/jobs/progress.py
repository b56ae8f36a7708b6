"""A run's progress: a bar on a terminal, and a line now and then in a log."""

from __future__ import annotations

import contextlib
import datetime
import os
import sys
import time
from pathlib import Path

BAR_SECONDS = 0.1
"""The least time between drawings of the bar, so that quick steps are not slowed."""
LOG_SECONDS = 30.0
"""The time between lines in a log, so that a short run writes none."""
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

    def __init__(self, start: float, end: float, shown: bool) -> None:
        self._start = start
        self._end = end
        self._shown = shown
        self._terminal = _on_terminal()
        self._drawn = False
        # Open MPI 5 forwards only whole lines, so under a launcher go up a line and end that one.
        self._clear = "\033[K" if sys.stderr.isatty() else "\033[K\033[A\n"
        self._began = time.monotonic()
        self._last = self._began

    def update(self, steps: int, now: float) -> None:
        clock = time.monotonic()
        wait = LOG_SECONDS
        if self._terminal:
            wait = BAR_SECONDS if self._drawn else 0
        if not self._shown or clock - self._last < wait:
            return
        self._last = clock
        self._drawn = True
        left = (clock - self._began) * (self._end - now) / (now - self._start)
        remaining = datetime.timedelta(seconds=round(min(max(left, 0), MOST_SECONDS)))
        line = f"{now / self._end:4.0%}  step {steps}, t = {now:.5g}, {remaining} left"
        if self._terminal:
            sys.stderr.write(f"\r[{'#' * int(WIDTH * now / self._end):-<{WIDTH}}] {line}{self._clear}")
        else:
            sys.stderr.write(f"{line}\n")
        sys.stderr.flush()

    def close(self) -> None:
        if self._terminal and self._drawn:
            sys.stderr.write(f"\r{self._clear}")
            sys.stderr.flush()
