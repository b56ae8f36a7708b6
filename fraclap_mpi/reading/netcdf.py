"""netCDF's conventions, which HDF5 files borrow, and its classic files. Those of version 4 are HDF5."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from .binary import Variable, damage
from .headings import axis_of

DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
"""What netCDF leaves where nothing was written, by type. Every value of a byte counts as data."""

_DIMENSIONS = {
    "x": re.compile(r"[nr]_?(x|lon)|x[ct]|west_east|(grid_|projection_)?(longitude|x_coordinate)|degrees?_?e(ast)?"),
    "y": re.compile(r"[nr]_?(y|lat)|y[ct]|south_north|(grid_|projection_)?(latitude|y_coordinate)|degrees?_?n(orth)?"),
    "z": re.compile(r"n_?z|z[ct]|bottom_top|depth|height|alt(itude)?|p?lev(el)?"),
    "t": re.compile(r"n?t|(\w+_)?times?(_\w+|\d)?|\w+ since .*"),
}
"""The names and units that show a dimension's direction, besides the headings that do so in a table."""


def direction_of(word: str) -> str | None:
    """The direction, x, y, z or t, that a dimension's name or unit shows."""
    matching = [direction for direction, pattern in _DIMENSIONS.items() if pattern.fullmatch(word.lower())]
    return matching[0] if matching else axis_of(word)


def stated_direction(attributes: Mapping[str, Any]) -> str | None:
    """The direction of a coordinate, as far as its attributes state it."""
    directions = [direction_of(as_text(attributes.get(key, ""))) for key in ("axis", "standard_name", "units")]
    return next(filter(None, directions), None)


def decoded(stored: Array, attributes: Mapping[str, Any], missing: float, is_netcdf: bool) -> Array:
    """The values that the stored numbers stand for. They are judged missing before they are unpacked."""
    if stored.dtype.kind not in "iufc":
        return stored
    marks = [*_numbers(attributes, "_FillValue", stored), *_numbers(attributes, "missing_value", stored)]
    default = DEFAULT_FILLS.get(stored.dtype.str[1:])
    if default and "_FillValue" not in attributes and (is_netcdf or stored.dtype.kind == "f"):
        marks.append(stored.dtype.type(default))
    absent = np.zeros(stored.shape, dtype=bool)
    for mark in marks:
        absent |= np.isnan(stored) if np.isnan(mark) else stored == mark

    values = stored
    if as_text(attributes.get("_Unsigned", "")).lower() == "true" and stored.dtype.kind == "i":
        values = stored.view(stored.dtype.str.replace("i", "u"))
    absent |= _out_of_range(values, attributes)
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale = float(np.ravel(attributes.get("scale_factor", 1))[0])
        offset = float(np.ravel(attributes.get("add_offset", 0))[0])
        values = values.astype(np.result_type(values, float)) * scale + offset
    return np.where(absent, missing, values) if absent.any() else values


def _out_of_range(stored: Array, attributes: Mapping[str, Any]) -> Array:
    """The entries beyond the valid range. One of fractions for packed integers is in other units, and is ignored."""
    outside = np.zeros(stored.shape, dtype=bool)
    for key, end, beyond in [
        ("valid_range", 0, np.less),
        ("valid_range", -1, np.greater),
        ("valid_min", 0, np.less),
        ("valid_max", 0, np.greater),
    ]:
        limits = _numbers(attributes, key, stored)
        is_of_other_kind = np.asarray(attributes.get(key)).dtype.kind != stored.dtype.kind
        in_other_units = is_of_other_kind and "scale_factor" in attributes
        if len(limits) and not in_other_units:
            outside |= beyond(stored, limits[end])
    return outside


def _numbers(attributes: Mapping[str, Any], key: str, stored: Array) -> Array:
    """An attribute's numbers, rounded as the stored ones are. Empty if it has none."""
    with suppress(KeyError, ValueError, TypeError), np.errstate(over="ignore"):
        numbers = np.ravel(attributes[key])
        if numbers.dtype.kind in "SUO":
            numbers = numbers.astype(float)
        same_width = numbers.dtype.kind in "iu" and numbers.itemsize == stored.itemsize
        return numbers.astype(stored.dtype) if stored.dtype.kind in "fc" or same_width else numbers
    return np.zeros(0)


def as_text(attribute: Any) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


def classic_variables(path: Path, missing: float) -> dict[str, Variable]:
    found = {}
    for name, (stored, attributes, dimensions) in _mapped(path).items():
        read = partial(_read_classic, stored, attributes, missing)
        found[name] = Variable(stored.shape, stored.dtype, read, dimensions, stated_direction(attributes))
    return found


def _mapped(path: Path) -> dict[str, tuple[Array, dict[str, Any], tuple[str, ...]]]:
    """Each variable's memory-mapped array, its attributes and its dimensions."""
    import scipy.io

    with damage("a netCDF"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # that the arrays outlive the file, as they are meant to
        with scipy.io.netcdf_file(file, mmap=True) as opened:
            return {name: (one.data, vars(one), one.dimensions) for name, one in opened.variables.items()}


def _read_classic(stored: Array, attributes: Mapping[str, Any], missing: float, block: Any) -> Array:
    return decoded(np.array(stored[block]), attributes, missing, is_netcdf=True)
