"""Binary files of arrays, read only when they are sliced, and NumPy's own among them. Nothing is ever unpickled."""

from __future__ import annotations

import math
import struct
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from .foreign import refuse_foreign
from .locks import lock_fault, open_unlocked

_HDF5 = b"\x89HDF\r\n\x1a\n"
_PICKLED = "it holds pickled Python objects, not an array of numbers"

HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)
"""The places where HDF5's signature is looked for. A user's block, such as MATLAB's, may come before it."""
MAT4_HEADER = 20
MAT5_MARK = slice(124, 128)
"""The bytes of a matrix's header in MATLAB's version 4, and those of the version and byte order in version 5."""
ZIP_HEADER = 30
ZIP_LENGTHS_AT = 26
"""The bytes of a zip member's fixed header, and the place in it of the lengths of the name and the extra field."""
ZIP_NAME_END = 300
"""The bytes of a zip file within which the name of its first member is expected."""
LEAST_MAPPED = 2**17
"""The entries from which a stored member is mapped, so that a rank reads only its block. That skips the checksum."""


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Any], Any]
    """The entries at a tuple of slices."""
    axes: tuple[str, ...] = ()
    """The names of its axes, if the file gives them."""
    direction: str | None = None
    """For a coordinate: x, y, z or t, if the file states which."""

    def __getitem__(self, block: Any) -> Array:
        if self.dtype.hasobject:
            raise ValueError(_PICKLED)
        values = np.asarray(self.read(block))
        if values.dtype.kind not in "biufc":
            raise ValueError(f"it must hold numbers, not {values.dtype}")
        return values

    def require_numbers(self) -> None:
        if self.dtype.kind not in "biufc":
            self.whole()  # which names what it holds instead

    def whole(self) -> Array:
        return self[(slice(None),) * len(self.shape)]


def binary_format(path: Path) -> str | None:
    """A file's format by its first bytes: npy, npz, mat, mat73, hdf5, netcdf or xlsx; or None.

    A known format that is not read is refused.
    """
    if path.is_dir():
        refuse_foreign(path)
    with path.open("rb") as file:
        head = file.read(HDF5_OFFSETS[-1] + len(_HDF5))
    suffix = path.suffix.lower()
    if head.startswith(np.lib.format.MAGIC_PREFIX):
        return "npy"
    if head.startswith(b"PK") and (suffix in (".npz", ".npy") or b".npy" in head[:ZIP_NAME_END]):
        return "npz"
    if head.startswith(b"PK") and (suffix in (".xlsx", ".xlsm") or _is_workbook(path)):
        return "xlsx"
    if head.startswith((b"CDF\1", b"CDF\2")):
        return "netcdf"
    if any(head.startswith(_HDF5, offset) for offset in HDF5_OFFSETS):
        return "mat73" if head.startswith(b"MATLAB") or suffix == ".mat" else "hdf5"
    # Version 4 opens with five small integers, whose bytes are mostly zero. So are half those of UTF-16 text.
    version_4 = suffix == ".mat" and head[:MAT4_HEADER].count(0) > MAT4_HEADER // 2 and not head.startswith(b"\xff\xfe")
    version_5 = head[MAT5_MARK] in (b"\0\1IM", b"\1\0MI")
    if version_4 or version_5 or head.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")):
        return "mat"
    refuse_foreign(path)
    return {".npy": "npy", ".npz": "npz", ".h5": "hdf5", ".hdf5": "hdf5", ".nc": "netcdf"}.get(suffix)


def _is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except zipfile.BadZipFile:
        return False


def mapped_npy(path: Path) -> Array:
    try:
        array: Array = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError) as error:
        if "object" in str(error).lower():
            raise ValueError(_PICKLED) from None
        raise ValueError(f"it is truncated or not a .npy file ({error})") from None
    if array.dtype.kind not in "biufc":
        raise ValueError(f"it must hold numbers, not {array.dtype}")
    return array


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    with damage("an HDF5"), open_unlocked(path) as file:
        yield file


@contextmanager
def damage(kind: str) -> Iterator[None]:
    """Each library has its own ways to fail on a broken file."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(lock_fault(error) or f"it is truncated, damaged or not {kind} file ({error})") from None


def unreadable(name: str, kind: str) -> Variable:
    """Something that may hold the user's values in a form that is not read. No coordinate may be taken in its place."""

    def refuse(block: Any) -> Array:
        raise ValueError(f"{name} is {kind}, not an array of numbers")

    return Variable((), np.dtype("V"), refuse)


def in_memory(array: Array) -> Variable:
    return Variable(array.shape, array.dtype, array.__getitem__)


def npz_variables(path: Path) -> dict[str, Variable]:
    found: dict[str, Variable] = {}
    with damage("a .npz"), zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    short = np.lib.format.read_magic(file) == (1, 0)
                    header = np.lib.format.read_array_header_1_0 if short else np.lib.format.read_array_header_2_0
                    shape, fortran, dtype = header(file)
                    read = partial(_read_npz, path, member, file.tell(), shape, "F" if fortran else "C", dtype)
                found[member.filename.removesuffix(".npy")] = Variable(shape, dtype, read)
    return found


def _read_npz(
    path: Path, member: zipfile.ZipInfo, header: int, shape: tuple[int, ...], order: Any, dtype: Any, block: Any
) -> Array:
    with damage("a .npz"):
        if member.compress_type != zipfile.ZIP_STORED or math.prod(shape) < LEAST_MAPPED:
            with zipfile.ZipFile(path) as archive:  # this checks the sum
                return np.frombuffer(archive.read(member), dtype, offset=header).reshape(shape, order=order)[block]
        with path.open("rb") as file:
            file.seek(member.header_offset + ZIP_LENGTHS_AT)
            start = member.header_offset + ZIP_HEADER + sum(struct.unpack("<HH", file.read(4)))
        return np.memmap(path, dtype, "r", start + header, shape, order)[block]
