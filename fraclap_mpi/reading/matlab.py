"""The arrays in a MATLAB workspace before version 7.3, which is HDF5."""

from __future__ import annotations

import re
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from .binary import Variable, damage, in_memory, unreadable

NUMERIC_CLASSES = re.compile(r"double|single|logical|u?int\d+|sparse")
"""MATLAB's classes of arrays of numbers. Any other is text or an object, whatever numbers encode it."""
TEXT_CLASSES = ("char", "string")


def mat_variables(path: Path) -> dict[str, Variable]:
    import scipy.io

    try:
        with damage("a MATLAB"), path.open("rb") as file:
            listed = scipy.io.whosmat(file)
    except ValueError:
        # SciPy cannot list a workspace that has an object, such as a string, but it can load one.
        return _loaded_variables(path)
    found: dict[str, Variable] = {}
    for name, shape, kind in listed:
        if name.startswith("__") or kind in TEXT_CLASSES:
            continue
        if NUMERIC_CLASSES.fullmatch(kind):
            found[name] = Variable(shape, np.dtype(float), partial(_read_mat, path, name))
        else:
            found |= _contents(name, _load(path, [name]).get(name))
    return found


def _loaded_variables(path: Path) -> dict[str, Variable]:
    found: dict[str, Variable] = {}
    for name, value in _load(path, None).items():
        if not name.startswith("__"):
            found |= _contents(name, value)
    return found


def _load(path: Path, names: list[str] | None) -> dict[str, Any]:
    import scipy.io

    with damage("a MATLAB"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # every object is called None, and SciPy warns of the repeated name
        return dict(scipy.io.loadmat(file, variable_names=names))


def _read_mat(path: Path, name: str, block: Any) -> Array:
    return _contents(name, _load(path, [name])[name])[name][block]


def _contents(name: str, value: Any) -> dict[str, Variable]:
    """The arrays in a loaded variable: itself, or the fields of a structure."""
    import scipy.io.matlab
    import scipy.sparse

    if scipy.sparse.issparse(value):
        return {name: Variable(value.shape, value.dtype, lambda block: value.toarray()[block])}
    if not isinstance(value, np.ndarray) or value.dtype.kind in "SU":
        return {}
    if isinstance(value, scipy.io.matlab.MatlabOpaque):
        is_string = any(isinstance(field, bytes | str) and field in (b"string", "string") for field in value.item())
        return {} if is_string else {name: unreadable(name, "an object, such as a table")}
    if value.dtype.kind in "biufc":
        return {name: in_memory(value)}
    if not value.dtype.names or value.size != 1:
        return {name: unreadable(name, "a cell array or an array of structures")}
    found: dict[str, Variable] = {}
    for field in value.dtype.names:
        found |= _contents(f"{name}/{field}", value[field].item())
    return found
