"""The arrays in a user's HDF5 file, which may be MATLAB's or netCDF's."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from .binary import Variable, open_hdf5


def hdf5_variables(path: Path, matlab: bool) -> dict[str, Variable]:
    found: dict[str, Variable] = {}

    def note(name: str, item: Any) -> None:
        if getattr(item, "shape", None) is None or name.startswith("#"):
            return
        if _text(item.attrs.get("MATLAB_class", "")) in ("char", "cell") or "MATLAB_sparse" in item.parent.attrs:
            return
        if "not a netCDF variable" in _text(item.attrs.get("NAME", "")) or "MATLAB_empty" in item.attrs:
            return
        # MATLAB's arrays are in Fortran's order, so HDF5 shows them transposed.
        flipped = matlab or "MATLAB_class" in item.attrs
        shape = item.shape[::-1] if flipped else item.shape
        dtype = np.dtype("S") if item.dtype.hasobject else item.dtype
        found[name] = Variable(shape, dtype, partial(_read_hdf5, path, name, flipped), _axis_names(item))

    with open_hdf5(path) as file:
        file.visititems(note)
    return found


def _axis_names(dataset: Any) -> tuple[str, ...]:
    """The axes' names, from an attribute `axes` such as "zyx", or from dimension labels or scales as in netCDF."""
    letters = _text(dataset.attrs.get("axes", ""))
    if len(letters) == dataset.ndim:
        return tuple(letters)
    names = [axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "") for axis in dataset.dims]
    return tuple(names) if all(names) else ()


def _read_hdf5(path: Path, name: str, flipped: bool, block: Any) -> Array:
    with open_hdf5(path) as file:
        dataset = file[name]
        values = np.asarray(dataset[block[::-1]]).T if flipped else np.asarray(dataset[block])
        if "scale_factor" in dataset.attrs or "add_offset" in dataset.attrs:  # packed, as netCDF allows
            scale = np.ravel(dataset.attrs.get("scale_factor", 1))
            offset = np.ravel(dataset.attrs.get("add_offset", 0))
            return values * float(scale[0]) + float(offset[0])
        return values


def _text(attribute: Any) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)
