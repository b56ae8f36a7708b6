"""What a launcher's environment says about this process."""

from __future__ import annotations

import os
import sys

from ..errors import InputError

LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
SERIAL = "FRACLAP_SERIAL"
"""Set to 1, it says that the launcher's processes are meant to run apart."""


def launched() -> tuple[int, int]:
    """How many processes the launcher started to work together, and which one this is."""
    if os.environ.get(SERIAL, "0") not in ("", "0"):
        return 1, 0
    for size, rank in LAUNCHERS:
        if not os.environ.get(size, "").isdigit():
            continue
        text = os.environ.get(rank, "")
        place = int(text) if text.isdigit() else 0
        if size.startswith("SLURM") and place == 0 and _in_slurms_shell():
            return 1, 0
        return int(os.environ[size]), place
    return 1, 0


def _in_slurms_shell() -> bool:
    """Whether Slurm's variables are about the shell of `salloc` or `srun --pty`, and not about this program.

    The steps that are started from that shell inherit its variable, but not its terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    try:
        os.close(os.open(os.ctermid(), os.O_RDONLY | os.O_NONBLOCK))
    except OSError:
        return False
    return True


def prepare_environment() -> None:
    """Call before NumPy or MPI is imported."""
    threads = os.environ.get("OMP_NUM_THREADS", "1")
    for name in THREAD_VARIABLES:
        os.environ.setdefault(name, threads)
    os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")  # one process needs no daemon
    if _is_alone():
        os.environ.pop("SLURM_STEP_ID", None)  # in a job step without PMIx, Open MPI 4 would abort


def skip_networks_if_alone() -> None:
    """Spare a lone process Open MPI's search for fast networks, which takes 0.2 s. Call before MPI is imported.

    It is only for a program that launches no others, since they would inherit the setting.
    """
    if _is_alone():
        os.environ.setdefault("OMPI_MCA_pml", "ob1")


def _is_alone() -> bool:
    return launched()[0] == 1 and "PMIX_RANK" not in os.environ


def limit_thread_level() -> None:
    """Have MPI start for calls from one thread at a time, unless the user has chosen. Call before it is imported.

    mpi4py would ask for THREAD_MULTIPLE. Open MPI then drops a UCX that was built without threads, and falls
    back to TCP or aborts. The variable MPI4PY_RC_THREAD_LEVEL still wins.
    """
    import mpi4py

    if "mpi4py.MPI" not in sys.modules and "thread_level" not in vars(mpi4py.rc):
        mpi4py.rc.thread_level = "serialized"


def require_matching_launcher(ranks: int, library: str) -> None:
    """Refuse to be one of many copies that each take themselves for the whole run."""
    started, place = launched()
    if ranks == 1 < started:
        raise InputError(
            f"this is process {place} of {started} that the launcher started, but each is alone in its MPI library, "
            f"{library}, so the two do not match. Use that library's own mpiexec, or srun --mpi=pmix. "
            f"If they are meant to run apart, set {SERIAL}=1"
        )
