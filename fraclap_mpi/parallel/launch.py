"""What a launcher's environment says about this process."""

from __future__ import annotations

import os

from ..errors import InputError

LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def launched() -> tuple[int, int]:
    """How many processes the launcher started, and which one this is."""
    # In the shell of `srun --pty`, Slurm's variables are about that shell.
    for size, rank in LAUNCHERS[: -1 if "SLURM_PTY_PORT" in os.environ else None]:
        if os.environ.get(size, "").isdigit():
            place = os.environ.get(rank, "")
            return int(os.environ[size]), int(place) if place.isdigit() else 0
    return 1, 0


def prepare_environment() -> None:
    """Call before NumPy or MPI is imported."""
    threads = os.environ.get("OMP_NUM_THREADS", "1")
    for name in THREAD_VARIABLES:
        os.environ.setdefault(name, threads)
    os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")  # one process needs no daemon


def require_matching_launcher(ranks: int, library: str) -> None:
    started, _ = launched()
    if ranks == 1 < started:
        raise InputError(
            f"the launcher started {started} processes, but each is alone in its MPI library, {library}, so the two "
            "do not match. Use that library's own mpiexec, or srun --mpi=pmix"
        )
