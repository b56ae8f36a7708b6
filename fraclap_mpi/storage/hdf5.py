"""HDF5 files of distributed arrays, with serial or parallel h5py alike.

Rank 0 lays out the file with contiguous datasets, and then every rank writes its own bytes into
them. On disk the axes are reversed, [iz, iy, ix], as XDMF requires. Each dataset has a checksum.
"""

from __future__ import annotations

import io
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..fields.reports import as_json, from_json
from ..parallel.partition import Partition
from ..parallel.runtime import on_root, together
from ..reading.failures import reading
from ..reading.locks import lock_fault, open_unlocked
from . import checksums
from .atomic import drop_cache, open_exact, replacing, write_field

FORMAT_VERSIONS = {"result": 2, "snapshot": 2, "checkpoint": 2}
"""For each kind of file, the newest version. A result with one real field, `u`, is still written as version 1."""


class Link(NamedTuple):
    """A dataset that lives in another file, named relative to this one."""

    file: str
    name: str


class Entry(NamedTuple):
    """A dataset to write. `block()` gives this rank's part; it is called once, when it is needed."""

    block: Any
    dtype: str = "<f8"


class _Unfailing(io.FileIO):
    """Holds back a failed write. HDF5 cannot close a file after one, and would crash at exit."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        try:
            done = 0
            while done < len(view):
                done += super().write(view[done:])
        except OSError as error:
            self.failure = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return size or 0


def checksum(partition: Partition, block: Array) -> int:
    """The sum of the values' bit patterns, for the record `checksums` of a checkpoint. Collective."""
    total = np.ascontiguousarray(block, dtype=float).view(np.uint64).sum(dtype=np.uint64)
    return int(partition.comm.allreduce(int(total)) % 2**64)


def write(
    path: Path,
    partition: Partition,
    kind: str,
    records: Mapping[str, Any],
    fields: Mapping[str, Entry | Link],
    small: Mapping[str, Any],
) -> None:
    """Write a file atomically. `records` become JSON attributes, and `small` plain datasets. Collective.

    A checkpoint is read back before it replaces the last one.
    """
    with replacing(path, partition.comm) as temporary:
        offsets = on_root(partition.comm, lambda: _lay_out(temporary, partition.shape, kind, records, fields, small))
        sums = {}
        for name, entry in fields.items():
            if isinstance(entry, Entry):
                block = entry.block().astype(entry.dtype, copy=False)
                sums[name] = checksums.of_field(partition, block)
                write_field(temporary, offsets[name], partition, block, transposed=True)
        on_root(partition.comm, lambda: _store_checksums(temporary, sums))
        drop_cache(temporary, partition.comm)
        if kind == "checkpoint" and not _reads_back(temporary, partition, records, sums):
            raise InputError(f"cannot write {path}: the disk does not give back what was written; nothing was replaced")


@contextmanager
def _writing(path: Path, mode: str) -> Iterator[Any]:
    """A new file ("w"), or one that the other ranks have written to ("r+")."""
    with _Unfailing(path, "r+", opener=os.open if mode == "w" else open_exact) as raw:
        with h5py.File(raw, mode) as file:
            yield file
        if raw.failure:
            raise raw.failure


def _lay_out(
    path: Path,
    shape: tuple[int, ...],
    kind: str,
    records: Mapping[str, Any],
    fields: Mapping[str, Entry | Link],
    small: Mapping[str, Any],
) -> dict[str, int]:
    """Write all but the fields' values, and return where those go."""
    offsets = {}
    with _writing(path, "w") as file:
        version = 1 if kind != "checkpoint" and "u" in fields else FORMAT_VERSIONS[kind]
        file.attrs.update(format=f"fraclap_mpi {kind}", format_version=version)
        file.attrs.update({name: as_json(record) for name, record in records.items()})
        for name, values in small.items():
            file[name] = values
            file[name].attrs["checksum"] = np.uint64(checksums.of_dataset(file[name]))
        for name, entry in fields.items():
            if isinstance(entry, Link):
                file[name] = h5py.ExternalLink(*entry)
                continue
            layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            dataset = file.create_dataset(name, shape[::-1], entry.dtype, dcpl=layout)
            dataset.attrs.update(axes="zyx"[-len(shape) :], checksum=np.uint64(0))
            offsets[name] = dataset.id.get_offset()
            if kind != "checkpoint" and dataset.ndim < 3:
                _add_volume(file, name)
    return offsets


def volume_name(name: str, dim: int) -> str:
    """The dataset that shows a field with three axes. VTK can read pieces of no other."""
    return name if dim == 3 else f"volumes/{name}"


def _add_volume(file: Any, name: str) -> None:
    """Add a virtual dataset, which takes no room, for a field with fewer than three axes."""
    dataset = file[name]
    leading = 3 - dataset.ndim
    layout = h5py.VirtualLayout((1,) * leading + dataset.shape, dataset.dtype)
    layout[(0,) * leading] = h5py.VirtualSource(".", name, dataset.shape)  # "." is this file, whatever its name
    file.create_virtual_dataset(volume_name(name, dataset.ndim), layout)


def _store_checksums(path: Path, sums: Mapping[str, int]) -> None:
    with _writing(path, "r+") as file:
        for name, value in sums.items():
            file[name].attrs.modify("checksum", np.uint64(value))


def _reads_back(path: Path, partition: Partition, records: Mapping[str, Any], fields: Iterable[str]) -> bool:
    """Whether a file that has just been written can be read back. Collective."""

    def same_records() -> bool:
        with opened(path) as file:
            return all(file.attrs[name] == as_json(record) for name, record in records.items())

    try:
        for name in fields:
            read_block(path, name, partition)
        return on_root(partition.comm, same_records)
    except InputError:
        return False


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """One of our files, for reading on this rank alone. The small datasets at its top are verified."""
    with reading(path):
        path.open("rb").close()
    try:
        with open_unlocked(path) as file:
            _require_known_format(path, file)
            for name, item in file.items():
                if isinstance(item, h5py.Dataset) and "checksum" in item.attrs and "axes" not in item.attrs:
                    checksums.require(path, name, item.attrs["checksum"], checksums.of_dataset(item))
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError, TypeError) as error:
        problem = "truncated" if "truncated" in str(error) else "damaged, or not an HDF5 file"
        fault = lock_fault(error) or f"it is {problem} ({error})"
        raise InputError(f"cannot read {path}: {fault}") from None


def _require_known_format(path: Path, file: Any) -> None:
    program, _, kind = str(file.attrs.get("format")).partition(" ")
    if program != "fraclap_mpi":
        raise InputError(f"{path} was not written by fraclap_mpi; give an array of your own as .npy")
    if kind not in FORMAT_VERSIONS:
        raise InputError(f"{path} is of a kind, {kind!r}, that this release does not know; upgrade fraclap_mpi")
    version = file.attrs["format_version"]
    newest = FORMAT_VERSIONS[kind]
    if version > newest:
        raise InputError(f"{path} has format version {version}; upgrade fraclap_mpi, which reads up to {newest}")


def record(file: Any, name: str) -> Any:
    return from_json(file.attrs[name])


def small_datasets(path: Path, file: Any, group: str) -> dict[str, Array]:
    """The datasets within a group, verified, by their places in the file; none if there is no such group."""
    found = {}

    def read(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            if "checksum" in item.attrs:
                checksums.require(path, f"{group}/{name}", item.attrs["checksum"], checksums.of_dataset(item))
            found[f"{group}/{name}"] = item[()]

    if group in file:
        file[group].visititems(read)
    return found


def read_block(path: Path, name: str, partition: Partition) -> Array:
    """This rank's block of a dataset, verified if that has a checksum. Collective."""
    with together(partition.comm), opened(path) as file:
        dataset = file[name]
        if dataset.shape != partition.shape[::-1]:
            raise InputError(f"{path} is damaged: {name} does not match its grid")
        stored = dataset.attrs.get("checksum")
        block = np.zeros(partition.local_shape, dataset.dtype.name)
        if block.size:
            block[...] = dataset[partition.block[::-1]].T
    if stored is not None:
        checksums.require(path, name, stored, checksums.of_field(partition, block))
    return block


def mapped(path: Path, dataset: Any) -> Array:
    """A whole dataset, indexed [ix, iy, iz], that is read only where it is used."""
    offset = dataset.id.get_offset()
    if offset is None:  # it has been repacked
        return np.asarray(dataset).T
    return np.memmap(path, dataset.dtype, "r", offset, dataset.shape).T
