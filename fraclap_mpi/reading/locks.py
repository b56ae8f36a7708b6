"""Opening an HDF5 file without locks, which fail on some network file systems."""

from __future__ import annotations

from pathlib import Path
from typing import Any

LOCKING = (False, True, "best-effort")
"""h5py's kinds of locking. If this process has a file open already, HDF5 insists on the same kind."""


def open_unlocked(path: Path) -> Any:
    """An `h5py.File` for reading, with no lock if the library allows that."""
    import h5py  # slow to import

    for locking in LOCKING:
        try:
            return h5py.File(path, "r", locking=locking)
        except (ValueError, TypeError):  # HDF5 1.12.0 and those before 1.10.7 have no choice, nor has h5py before 3.5
            break
        except OSError as error:
            if "flag values don't match" not in str(error):
                raise
    return h5py.File(path, "r")


def lock_fault(error: Exception) -> str | None:
    """The cause and its remedy, if HDF5 has failed for want of a lock, and the file may well be sound."""
    if "unable to lock" not in str(error).lower():
        return None
    return "HDF5 cannot lock it; unless another program is writing it, set HDF5_USE_FILE_LOCKING=FALSE"
