"""Writing one file from all ranks, so that it appears whole or not at all.

The ranks write disjoint byte ranges of a temporary file, which is then renamed over the target.

An NFS client widens a write to the whole page that it has cached, which would undo the bytes that
another node has put beside it. It does not do so through a descriptor with O_DSYNC, so every write
to a file that several ranks share takes one. That needs no locks, which many clusters turn off, and
unlike MPI-IO it reports a full disk by its name.
"""

from __future__ import annotations

import os
import secrets
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..parallel.partition import Partition
from ..parallel.redistribute import Redistribution
from ..parallel.runtime import Comm, on_root, together


def require_writable(path: Path, comm: Comm) -> None:
    """Find out now, rather than after the solve, whether `path` can be written. Collective."""

    def attempt() -> None:
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: Permission denied")
        if not is_stream(path):
            _temporary(path.resolve()).unlink()

    with _naming(path):
        on_root(comm, attempt)


@contextmanager
def replacing(path: Path, comm: Comm) -> Iterator[Path]:
    """An empty file beside `path`, which becomes `path` if the body succeeds. Collective."""
    with _naming(path), _catching_ctrl_c():
        if on_root(comm, lambda: is_stream(path)):
            yield path
            return
        target = path.resolve()
        temporary = on_root(comm, lambda: _temporary(target))
        try:
            yield temporary
            on_root(comm, lambda: _commit(temporary, target))
        finally:
            if comm.rank == 0:
                temporary.unlink(missing_ok=True)


def write_text(path: Path, comm: Comm, text: str) -> None:
    """Write rank 0's text. Collective."""
    with replacing(path, comm) as temporary:
        on_root(comm, lambda: temporary.write_text(text, encoding="utf-8", errors="replace"))


def open_exact(path: str | Path, flags: int) -> int:
    """A descriptor whose writes reach the disk at once, and touch no other byte."""
    return os.open(path, flags | os.O_DSYNC)


def write_at(path: Path, offset: int, data: Array) -> None:
    """Write an array's bytes, in C order, at an offset in an existing file."""
    if not data.size:
        return
    rest = np.ascontiguousarray(data).data.cast("B")
    descriptor = open_exact(path, os.O_WRONLY)
    try:
        while rest:
            written = os.pwrite(descriptor, rest, offset)
            rest = rest[written:]
            offset = offset + written
    finally:
        os.close(descriptor)


def drop_cache(path: Path, comm: Comm) -> None:
    """Make the next reads come from the disk: a node's cached pages may lack other nodes' writes. Collective."""
    with together(comm), suppress(OSError), path.open("rb") as file:
        if hasattr(os, "posix_fadvise"):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def write_field(path: Path, offset: int, partition: Partition, local: Array, transposed: bool) -> None:
    """Write a distributed array, or its transpose, as one contiguous slab per rank. Collective."""
    axis = local.ndim - 1 if transposed else 0
    slabs = partition.slabs(axis)
    same = np.array_equal(slabs, partition.boxes)
    slab = local if same else Redistribution(partition.private, partition.boxes, slabs)(local)
    plane = int(np.prod(np.delete(partition.shape, axis))) * local.itemsize
    with together(partition.comm):
        write_at(path, offset + int(slabs[partition.comm.rank, axis, 0]) * plane, slab.T if transposed else slab)


def is_stream(path: Path) -> bool:
    """/dev/stdout and its kind are written in place: they must not be replaced."""
    return path.exists() and (not path.is_file() or path.parent in (Path("/dev"), Path("/dev/fd")))


def _temporary(path: Path) -> Path:
    temporary = path.with_name(f".{path.name[:200]}.{secrets.token_hex(4)}.partial")
    temporary.touch(exist_ok=False)
    return temporary


def remove_leftovers(path: Path) -> None:
    """Delete the temporary files of `path` that a killed run left behind."""
    target = path.resolve()
    for leftover in target.parent.glob(".*.partial"):
        if leftover.name[1:].rsplit(".", 2)[0] == target.name:
            leftover.unlink(missing_ok=True)


def _commit(temporary: Path, target: Path) -> None:
    _sync(temporary)
    temporary.replace(target)
    with suppress(OSError):  # some file systems cannot sync a folder
        _sync(target.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _catching_ctrl_c() -> Iterator[None]:
    """Where Ctrl-C would end the process on the spot, let it remove the temporary file first."""
    fatal = signal.getsignal(signal.SIGINT) == signal.SIG_DFL and threading.current_thread() is threading.main_thread()
    if fatal:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        if fatal:
            signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
