"""The arrays in a MATLAB workspace before version 7.3, which is HDF5."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from .binary import Variable, damage, in_memory


def mat_variables(path: Path) -> dict[str, Variable]:
    import scipy.io

    with damage("a MATLAB"), path.open("rb") as file:
        listed = scipy.io.whosmat(file)
    found: dict[str, Variable] = {}
    for name, shape, kind in listed:
        if kind == "struct":
            found |= _fields(name, _load_mat(path, name))
        elif kind not in ("char", "cell", "object", "function", "opaque"):
            found[name] = Variable(shape, np.dtype(float), partial(_read_mat, path, name))
    return found


def _load_mat(path: Path, name: str) -> Array:
    import scipy.io
    import scipy.sparse

    with damage("a MATLAB"), path.open("rb") as file:
        array = scipy.io.loadmat(file, variable_names=[name])[name]
    return np.asarray(array.toarray() if scipy.sparse.issparse(array) else array)


def _read_mat(path: Path, name: str, block: Any) -> Array:
    return _load_mat(path, name)[block]


def _fields(name: str, array: Any) -> dict[str, Variable]:
    """The arrays in a structure."""
    if not isinstance(array, np.ndarray):
        return {}
    if not array.dtype.names:
        return {name: in_memory(array)} if array.dtype.kind in "biufc" else {}
    if array.size != 1:
        return {}
    found: dict[str, Variable] = {}
    for field in array.dtype.names:
        found |= _fields(f"{name}/{field}", array[field].item())
    return found
