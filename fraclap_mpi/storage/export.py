"""Saving a result, by the file's suffix."""

from __future__ import annotations

import io
import os
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..expressions.function import AXES
from ..fields.gridfunction import real_fields
from ..fields.result_data import ResultData
from ..grid import block_shape
from ..parallel.partition import as_block
from ..parallel.redistribute import Redistribution
from ..parallel.runtime import Comm, on_root, together
from .atomic import drop_cache, replacing, require_writable, write_at, write_field

HDF5 = (".h5", ".hdf5")


def is_hdf5(path: Path) -> bool:
    return path.suffix.lower() in HDF5


def require_savable(path: Path, comm: Comm) -> None:
    """Refuse a file that a result could not be saved to. Collective."""
    if path.suffix.lower() not in (*HDF5, ".npy", ".csv"):
        raise InputError(f"cannot write {path}: the name must end in .h5, .npy or .csv")
    require_writable(path, comm)
    if is_hdf5(path):
        require_writable(path.with_suffix(".xdmf"), comm)


def save(result: ResultData, name: str | os.PathLike[str]) -> None:
    """Write a result in the format that the file's suffix names. Collective."""
    path = Path(name)
    require_savable(path, result.partition.comm)
    if is_hdf5(path):
        from .result_file import write_result  # h5py is slow to import

        write_result(result, path)
        return
    with replacing(path, result.partition.comm) as temporary:
        write = _write_npy if path.suffix.lower() == ".npy" else _write_csv
        write(result, temporary)
        drop_cache(temporary, result.partition.comm)


def _write_npy(result: ResultData, path: Path) -> None:
    dtype = result.local.dtype
    leading = (len(result.modes),) if result.modes else result.local.shape[: -result.grid.dim]
    shape = (*leading, *result.grid.shape)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": dtype.str, "fortran_order": False, "shape": shape})
    on_root(result.partition.comm, lambda: path.write_bytes(header.getvalue()))
    for index, block in enumerate((mode.local for mode in result.modes) if result.modes else result.blocks):
        offset = header.tell() + dtype.itemsize * index * result.grid.size
        write_field(path, offset, result.partition, block.astype(dtype, copy=False), transposed=False)


def _write_csv(result: ResultData, path: Path) -> None:
    """One row per grid point: its coordinates, then its value in each mode or real field."""
    partition = result.partition
    comm = result.partition.comm
    slabs = partition.slabs(0)
    block = as_block(slabs[comm.rank])
    fields = {f"mode_{i + 1}": mode.local for i, mode in enumerate(result.modes)}
    fields = fields or {name: part(result.blocks[index]) for name, index, part in real_fields(result.all_components)}
    columns = [np.broadcast_to(x, block_shape(block)) for x in result.grid.mesh(block)]
    columns += [Redistribution(partition.private, partition.boxes, slabs)(values) for values in fields.values()]
    text = io.BytesIO()
    header = ",".join([*AXES[: len(block)], *fields]) if comm.rank == 0 else ""
    np.savetxt(text, np.stack([column.ravel() for column in columns], axis=1), "%.17g", ",", header=header, comments="")
    start = comm.scan(text.tell()) - text.tell()
    with together(comm):
        write_at(path, start, np.frombuffer(text.getbuffer(), np.uint8))
