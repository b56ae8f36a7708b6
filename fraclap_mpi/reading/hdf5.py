"""The arrays in a user's HDF5 file, which may be MATLAB's or netCDF's."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from .binary import Variable, open_hdf5, unreadable
from .headings import complex_pairs
from .matlab import NUMERIC_CLASSES, TEXT_CLASSES
from .netcdf import as_text, decoded, stated_direction


def hdf5_variables(path: Path, matlab: bool, missing: float) -> dict[str, Variable]:
    found: dict[str, Variable] = {}

    def note(name: str, item: Any) -> None:
        if name.startswith("#") or "MATLAB_sparse" in item.parent.attrs:
            return
        if name.startswith("volumes/") and as_text(item.file.attrs.get("format")).startswith("fraclap_mpi "):
            return  # a second view of a result's fields, for ParaView
        variable = _variable(path, name, item, matlab, missing)
        if variable:
            found[name] = variable

    with open_hdf5(path) as file:
        file.visititems(note)
    return found


def _variable(path: Path, name: str, item: Any, matlab: bool, missing: float) -> Variable | None:
    """A dataset or a sparse matrix. None for a group, for text, and for what holds nothing."""
    matlab_class = as_text(item.attrs.get("MATLAB_class", ""))
    if "MATLAB_sparse" in item.attrs:
        shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
        return Variable(shape, np.dtype(float), partial(_read_sparse, path, name, shape))
    if getattr(item, "shape", None) is None or matlab_class in TEXT_CLASSES or "MATLAB_empty" in item.attrs:
        return None
    if "not a netCDF variable" in as_text(item.attrs.get("NAME", "")):
        return None
    if matlab_class and not NUMERIC_CLASSES.fullmatch(matlab_class):
        return unreadable(name, f"a MATLAB {matlab_class}")
    dtype = np.dtype("S") if item.dtype.hasobject else item.dtype
    if item.dtype.names:
        if not _parts(item.dtype):
            return unreadable(name, f"a table of {', '.join(item.dtype.names)}")
        dtype = np.dtype(complex)
    # MATLAB's arrays are in Fortran's order, so HDF5 shows them transposed.
    flipped = matlab or bool(matlab_class)
    shape = item.shape[::-1] if flipped else item.shape
    read = partial(_read_hdf5, path, name, flipped, missing)
    return Variable(shape, dtype, read, _axis_names(item), stated_direction(item.attrs))


def _parts(dtype: np.dtype[Any]) -> list[str]:
    """The real and the imaginary member of a compound type, if it is a complex number."""
    names = dtype.names or ()
    pairs = list(complex_pairs(names).values())
    return [names[place] for place in pairs[0]] if pairs and len(names) == 2 else []


def _numbers(stored: Array) -> Array:
    parts = _parts(stored.dtype)
    return stored[parts[0]] + 1j * stored[parts[1]] if parts else stored


def _read_sparse(path: Path, name: str, shape: tuple[int, int], block: Any) -> Array:
    import scipy.sparse

    with open_hdf5(path) as file:
        group = file[name]
        if "data" not in group:
            return np.zeros(shape)[block]
        columns = (_numbers(group["data"][:]), group["ir"][:].astype(int), group["jc"][:].astype(int))
        return np.asarray(scipy.sparse.csc_matrix(columns, shape)[block].toarray())


def _axis_names(dataset: Any) -> tuple[str, ...]:
    """The axes' names, from an attribute `axes` such as "zyx", or from dimension labels or scales as in netCDF."""
    letters = as_text(dataset.attrs.get("axes", ""))
    if len(letters) == dataset.ndim:
        return tuple(letters)
    names = [axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "") for axis in dataset.dims]
    return tuple(names) if any(names) else ()


def _read_hdf5(path: Path, name: str, flipped: bool, missing: float, block: Any) -> Array:
    with open_hdf5(path) as file:
        dataset = file[name]
        values = np.asarray(dataset[block[::-1]]).T if flipped else np.asarray(dataset[block])
        is_netcdf = "_NCProperties" in file.attrs or "DIMENSION_LIST" in dataset.attrs
        return decoded(_numbers(values), dataset.attrs, missing, is_netcdf)
