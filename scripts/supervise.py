"""supervise.py RANKS COMMAND...: run a command under mpiexec, and pass signals straight to its ranks.

mpiexec answers Ctrl-C and SIGTERM by killing the ranks within a second, which leaves no time for a
checkpoint. So it gets a session of its own, where the terminal's signals do not reach it.
"""

from __future__ import annotations

import ctypes
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

NOTE_PID = '[ "$(uname -n)" != "$1" ] || echo $$ >>"$2"; shift 2; exec "$@"'
"""Each rank on this host adds its process id to a file, and then becomes the command."""
START_SECONDS = 5
"""How long a signal waits for the ranks to appear."""
ECHO_SECONDS = 0.05
"""Programs such as `timeout` pass one Ctrl-C on twice. What comes so soon is not a second one."""
OWN_STATUSES = (0, 3, 75)
"""Those with which the program ends in good order, even after a signal."""
PR_SET_PDEATHSIG = 1
MAPPING_POLICY = "PRTE_MCA_rmaps_default_mapping_policy"
"""Open MPI 5's setting for the placement of ranks."""


def lacks_slots(ranks: str) -> bool:
    """Whether mpiexec is Open MPI 5's or later, and will not start so many ranks.

    Only it can count its slots, which a scheduler or a host file may spread over several nodes.
    """
    banner = subprocess.run(["mpiexec", "--version"], capture_output=True, text=True).stdout
    version = re.search(r"\(Open MPI\) (\d+)", banner)
    if not version or int(version[1]) < 5:
        return False
    trial = subprocess.run(["mpiexec", "-n", ranks, "true"], stdin=subprocess.DEVNULL, capture_output=True)
    return trial.returncode != 0


def allow_oversubscription(ranks: str) -> None:
    """Let more ranks start than there are cores. Open MPI 5 then binds none, so it is not done without need."""
    policy = os.environ.get(MAPPING_POLICY, "")
    if "oversubscribe" not in policy.lower() and lacks_slots(ranks):
        os.environ[MAPPING_POLICY] = f"{policy}:oversubscribe"


def end_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGTERM)


class Supervisor:
    def __init__(self, pids: Path) -> None:
        self._pids = pids
        self._arrived: dict[int, float] = {}
        """When each signal first came."""

    def run(self, ranks: str, command: list[str]) -> int:
        words = ["mpiexec", "-n", ranks, "sh", "-c", NOTE_PID, "rank", os.uname().nodename, str(self._pids), *command]
        self._launcher = subprocess.Popen(words, close_fds=False, start_new_session=True, preexec_fn=end_with_parent)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
            signal.signal(number, self._pass_on)
        signal.signal(signal.SIGTSTP, self._suspend)
        status = self._launcher.wait()
        if self._arrived and status not in OWN_STATUSES:  # launchers differ in how they report a killed rank
            return 128 + next(iter(self._arrived))
        return status if status >= 0 else 128 - status

    def _pass_on(self, number: int, _frame: object) -> None:
        now = time.monotonic()
        waited = now - self._arrived.setdefault(number, now)
        if number == signal.SIGINT and waited > 0:
            if waited > ECHO_SECONDS:
                self._send(signal.SIGKILL)
                self._launcher.terminate()
            return
        while not self._pids.read_text() and time.monotonic() < now + START_SECONDS:
            time.sleep(0.1)
        if not self._send(number):  # all ranks are on other hosts, and this is the signal that mpiexec forwards
            self._launcher.send_signal(signal.SIGUSR1)

    def _suspend(self, _number: int, _frame: object) -> None:
        """Ctrl-Z."""
        self._send(signal.SIGSTOP)
        os.kill(os.getpid(), signal.SIGSTOP)
        self._send(signal.SIGCONT)

    def _send(self, number: int) -> bool:
        """Signal the ranks on this host. Returns whether there are any."""
        pids = self._pids.read_text().split()
        for pid in pids:
            with suppress(ProcessLookupError):
                os.kill(int(pid), number)
        return bool(pids)


if __name__ == "__main__":
    allow_oversubscription(sys.argv[1])
    with tempfile.NamedTemporaryFile(prefix="fraclap-ranks-") as file:
        sys.exit(Supervisor(Path(file.name)).run(sys.argv[1], sys.argv[2:]))
