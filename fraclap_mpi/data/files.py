"""A file of values, as a field on a lattice."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..expressions.function import AXES
from ..expressions.parser import Expression
from ..fields.space import require_shape
from ..lattice import Lattice
from ..parallel.grid import Field, Grid
from ..parallel.redistribute import Redistribution
from ..parallel.runtime import together
from ..reading.datafiles import is_npy, open_npy, reading
from ..reading.names import has_data_suffix, split_name
from ..reading.tables import Table, read_table


def as_file(value: object) -> Path | None:
    """The file that a value names, if any. Text names one if it is no expression, and has a data suffix or exists."""
    if isinstance(value, os.PathLike):
        return Path(os.path.expanduser(os.fsdecode(value)))
    if not isinstance(value, str) or not 0 < len(value) <= 4000:
        return None
    with suppress(InputError):
        Expression(value)
        return None
    path = Path(os.path.expanduser(value))
    return path if has_data_suffix(value) or os.path.exists(file_on_disk(path)) else None


def file_on_disk(path: Path) -> Path:
    """The path without its `:NAME`."""
    return split_name(path)[0]


def is_result(path: Path) -> bool:
    """Whether this is a whole HDF5 file for `load`: one of ours, or one too damaged to tell."""
    file, name = split_name(path)
    if name or file.suffix.lower() not in (".h5", ".hdf5"):
        return False
    import h5py  # slow to import

    try:
        with file.open("rb") as raw, h5py.File(raw, "r") as opened:
            return str(opened.attrs.get("format")).startswith("fraclap_mpi ")
    except (OSError, KeyError, ValueError, RuntimeError, TypeError):
        return True


def grid_in_file(path: Path, dim: int | None) -> tuple[tuple[int, ...], Array | None]:
    """The shape of the file's array, and the bounds if it has coordinates. Not collective."""
    with reading(path):
        array = open_npy(path) if is_npy(path) else read_table(path).values
    return (array.shape if array.ndim == dim else array.squeeze().shape), None


def read_field(path: Path, lattice: Lattice, grid: Grid) -> Field:
    """Collective. Values on the lattice. Text is parsed on rank 0, so large fields belong in `.npy`."""
    with together(grid.comm), reading(path):
        if binary := is_npy(path):
            local = np.array(_fitted(open_npy(path), path, lattice)[grid.block], dtype=float)
        else:
            local = _from_text(path, lattice) if grid.comm.rank == 0 else np.zeros(0)
    return Field(lattice, grid, local if binary else Redistribution(grid.private, grid.on_root(), grid.boxes)(local))


def _fitted(array: Array, path: Path, lattice: Lattice) -> Array:
    if array.squeeze().shape == tuple(n for n in lattice.shape if n > 1):
        array = array.reshape(lattice.shape)  # a column for a 1D grid, or the one mode of `eigen`
    require_shape(str(path), array.shape, lattice)
    return array


def _from_text(path: Path, lattice: Lattice) -> Array:
    try:
        return _from_table(read_table(path), path, lattice)
    except InputError:
        # What makes no sense as two columns may be one, with decimal commas.
        with suppress(InputError):
            column = read_table(path, separator=";")
            if column.values.shape == (*lattice.shape, 1) and "," not in "".join(column.header):
                return column.values[:, 0]
        raise


def _from_table(table: Table, path: Path, lattice: Lattice) -> Array:
    """A matrix with one row per x; or one row per point, of its coordinates and then its value."""
    values, dim = table.values, lattice.dim
    named = set(AXES[:dim]) < set(table.header)
    if values.shape[1] == dim + 1 and (named or (len(values) == lattice.size and values.shape != lattice.shape)):
        order = [table.header.index(axis) for axis in AXES[:dim]] if named else list(range(dim))
        steps = (values[:, order] - lattice.lower) / lattice.spacing - 1
        indices = np.rint(np.nan_to_num(steps, nan=-1, posinf=-1, neginf=-1)).astype(int)
        astray = ((np.abs(steps - indices) > 0.05) | (indices < 0) | (indices >= lattice.shape)).any(axis=1)
        if astray.any():
            place = ", ".join(f"{x:g}" for x in values[astray.argmax(), order])
            raise InputError(f"{path} has a value at ({place}), which is not one of the {lattice}")
        if not len(np.unique(indices, axis=0)) == len(indices) == lattice.size:
            raise InputError(f"{path} has {len(indices)} rows, but must list each of the {lattice} once")
        array = np.empty(lattice.shape)
        array[tuple(indices.T)] = np.delete(values, order, axis=1)[:, 0]
        return array
    if dim == 3 and values.shape != lattice.shape[:2] and values.size == lattice.size and min(lattice.shape) > 1:
        raise InputError(
            f"the order of the 3D array in {path} is ambiguous; give columns x, y, z and value, or use .npy"
        )
    return _fitted(_without_numbering(values, lattice), path, lattice)


def _without_numbering(values: Array, lattice: Lattice) -> Array:
    """Drop a first row that only numbers the columns, as pandas writes, if it is one too many."""
    numbered = np.array_equal(values[0] - values[0, 0], np.arange(values.shape[1])) and values[0, 0] in (0, 1)
    return values[1:] if numbered and len(values) == lattice.shape[0] + 1 else values
