"""HDF5 files of distributed arrays, with serial or parallel h5py alike.

Rank 0 lays out the file with contiguous datasets, and then every rank writes its own bytes into
them. On disk the axes are reversed, [iz, iy, ix], as XDMF requires.
"""

from __future__ import annotations

import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..parallel.grid import Grid
from ..parallel.runtime import on_root, together
from ..reading.datafiles import reading
from .atomic import replacing, write_field

FORMAT_VERSION = 1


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


def checksum(grid: Grid, block: Array) -> int:
    """Collective. The sum of the values' bit patterns, which does not depend on how they are split."""
    total = np.ascontiguousarray(block, dtype=float).view(np.uint64).sum(dtype=np.uint64)
    return int(grid.comm.allreduce(int(total)) % 2**64)


def write(
    path: Path,
    grid: Grid,
    kind: str,
    records: Mapping[str, Any],
    fields: Mapping[str, Entry | Link],
    small: Mapping[str, Any],
) -> None:
    """Collective and atomic. `records` become JSON attributes, and `small` plain datasets."""

    def lay_out(temporary: Path) -> dict[str, int]:
        offsets = {}
        with _Unfailing(temporary, "r+") as raw:
            with h5py.File(raw, "w") as file:
                file.attrs.update(format=f"fraclap_mpi {kind}", format_version=FORMAT_VERSION)
                file.attrs.update(
                    {name: json.dumps(record, default=lambda x: x.item()) for name, record in records.items()}
                )
                for name, values in small.items():
                    file[name] = values
                for name, entry in fields.items():
                    if isinstance(entry, Link):
                        file[name] = h5py.ExternalLink(*entry)
                        continue
                    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                    layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                    dataset = file.create_dataset(name, grid.shape[::-1], entry.dtype, dcpl=layout)
                    dataset.attrs["axes"] = "zyx"[-len(grid.shape) :]
                    offsets[name] = dataset.id.get_offset()
            if raw.failure:
                raise raw.failure
        return offsets

    with replacing(path, grid.comm) as temporary:
        offsets = on_root(grid.comm, lambda: lay_out(temporary))
        for name, entry in fields.items():
            if isinstance(entry, Entry):
                write_field(
                    temporary, offsets[name], grid, entry.block().astype(entry.dtype, copy=False), transposed=True
                )


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """One of our files, for reading on this rank alone."""
    with reading(path):
        path.open("rb").close()
    try:
        with h5py.File(path, "r", locking=False) as file:  # locks fail on some network file systems
            if not str(file.attrs.get("format")).startswith("fraclap_mpi "):
                raise InputError(f"{path} was not written by fraclap_mpi; give an array of your own as .npy")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}; upgrade fraclap_mpi, which reads up to {FORMAT_VERSION}"
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError, TypeError) as error:
        problem = "truncated" if "truncated" in str(error) else "damaged, or not an HDF5 file"
        raise InputError(f"cannot read {path}: it is {problem} ({error})") from None


def record(file: Any, name: str) -> Any:
    return json.loads(file.attrs[name])


def read_block(path: Path, name: str, grid: Grid) -> Array:
    """Collective. This rank's block of a dataset."""
    with together(grid.comm), opened(path) as file:
        if file[name].shape != grid.shape[::-1]:
            raise InputError(f"{path} is damaged: {name} does not match its grid")
        block = file[name][grid.block[::-1]].T if 0 not in grid.local_shape else np.zeros(grid.local_shape)
    return np.ascontiguousarray(block)


def mapped(path: Path, dataset: Any) -> Array:
    """A whole dataset, indexed [ix, iy, iz], that is read only where it is used."""
    offset = dataset.id.get_offset()
    if offset is None:  # it has been repacked
        return np.asarray(dataset).T
    return np.memmap(path, dataset.dtype, "r", offset, dataset.shape).T
