"""Which of a file's named arrays is meant, and how its arrays x, y and z place it on a grid."""

from __future__ import annotations

import itertools
import math
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from .binary import Variable, in_memory, mapped_npy, npz_variables
from .dimensions import order_of_dimensions, scale_of
from .gridded import SLACK, Gridded, Wanted, from_points
from .hdf5 import hdf5_variables
from .headings import axis_of, choose, complex_pairs, find_axes, find_name
from .lists import listed_field
from .matlab import mat_variables
from .netcdf import classic_variables


def variables(path: Path, kind: str, missing: float = np.nan) -> dict[str, Variable]:
    """Everything in the file, by name. Groups and structures give names with slashes.

    `missing` takes the place of a value that the file marks as such.
    """
    if kind == "npy":
        return {"array": in_memory(mapped_npy(path))}
    if kind == "npz":
        return npz_variables(path)
    if kind == "mat":
        return mat_variables(path)
    if kind == "netcdf":
        return classic_variables(path, missing)
    return hdf5_variables(path, kind == "mat73", missing)


def gridded_variable(variables: dict[str, Variable], wanted: Wanted) -> Gridded:
    variables = _with_parts_joined(variables, wanted.name)
    name = pick(variables, wanted)
    array = variables[name]
    array.require_numbers()
    long_axes = [axis for axis, n in enumerate(array.shape) if n != 1]
    named_order = order_of_dimensions(variables, name, long_axes)
    if named_order:
        scales = [scale_of(variables, name, axis) for axis in named_order]
        along = [_along(one, array, axis) if one else None for one, axis in zip(scales, named_order, strict=True)]
        if all(points is not None for points in along):
            return Gridded(array, named_order, tuple(along))
    coordinates = [variables[other] for other in coordinate_names(variables, name) if other != name]
    if len(long_axes) == 1 and len(coordinates) > 1 and wanted.dim != 1:
        listed = [other.whole().ravel() for other in coordinates[: wanted.dim] if _size(other) == _size(array)]
        if len(listed) > 1 and (wanted.dim or len(np.unique(listed[0])) < _size(array)):
            return _listed(listed, array, wanted)
    coordinates = [other for other in coordinates if _size(other) > 1][: len(long_axes)]

    if named_order:
        orders = [named_order]
    elif coordinates and len(coordinates) == len(long_axes):
        orders = list(itertools.permutations(long_axes))
    else:
        return Gridded.bare(array)
    if len(coordinates) < len(long_axes):
        return Gridded(array, orders[0], (None,) * len(long_axes))
    for order in orders:
        along = [_along(other, array, axis) for other, axis in zip(coordinates, order, strict=True)]
        if all(points is not None for points in along):
            return Gridded(array, order, tuple(along))
    if wanted.role != "mask" and all(other.shape == array.shape for other in coordinates):
        return _listed([other.whole().ravel() for other in coordinates], array, wanted)  # a curved mesh
    shapes = " and ".join(str(other.shape) for other in coordinates)
    raise ValueError(f"its coordinates, of shapes {shapes}, are not those of a grid for {name}, of shape {array.shape}")


def _with_parts_joined(variables: dict[str, Variable], named: str | None) -> dict[str, Variable]:
    """One complex array in place of each real and imaginary part, unless one of those is the array `named`."""
    names = list(variables)
    joined = dict(variables)
    for name, places in complex_pairs(names).items():
        real, imaginary = (variables[names[place]] for place in places)
        if real.shape == imaginary.shape and not (named and any(_is_called(names[place], named) for place in places)):
            for place in places:
                del joined[names[place]]
            joined[name] = replace(real, dtype=np.dtype(complex), read=partial(_read_parts, real, imaginary))
    return joined


def _is_called(name: str, given: str) -> bool:
    """Whether the user's name is the end of an array's full one. Dots may stand for slashes."""
    full = name.lower().replace(".", "/")
    ending = given.lower().replace(".", "/").lstrip("/")
    return f"/{full}".endswith(f"/{ending}")


def _read_parts(real: Variable, imaginary: Variable, block: Any) -> Array:
    return real[block] + 1j * imaginary[block]


def _listed(coordinates: list[Array], array: Variable, wanted: Wanted) -> Gridded:
    """An array that has a point's coordinates for each of its entries."""
    points = np.transpose(coordinates).astype(float)
    if wanted.role == "mask":
        return from_points(points, array.whole().ravel(), None, partial=True)
    return listed_field(points, array.whole().ravel(), labelled=True)


def pick(variables: dict[str, Variable], wanted: Wanted) -> str:
    """The array that was named; or else the only one that could be meant."""
    if wanted.name:
        names = list(variables)
        dotted = wanted.name.replace(".", "/")  # a field of a MATLAB structure
        return names[find_name(names, dotted if dotted in names and wanted.name not in names else wanted.name)]
    if len(variables) == 1:
        return next(iter(variables))
    names = [name for name, array in variables.items() if array.dtype.kind in "biufc" and _size(array) > 1]
    axes = {axis for name in names for axis in coordinate_names(variables, name)}
    axes |= {name for name in names if axis_of(_base_name(name)) in ("x", "y")}
    dimensions = {axis for array in variables.values() for axis in array.axes}
    axes |= {name for name in names if re.sub(r".*/|_(bnds|bounds)$", "", name) in dimensions}
    unread = [name for name, array in variables.items() if array.dtype.kind in "VO"]
    # With no other array, the last coordinate is the value: y(x), or z(x, y).
    names = [name for name in names if name not in axes] or unread or _last_axis(names)
    try:
        return names[choose(names, wanted.role, "array", wanted.component)]
    except ValueError:
        fitting = [name for name in names if wanted.grid and _size(variables[name]) == wanted.grid.size]
        if len(fitting) != 1:
            raise
        return fitting[0]


def coordinate_names(variables: dict[str, Variable], name: str) -> list[str]:
    """The names of x, y and z in the nearest group that has them, from that of `name` upward."""
    group = name
    while group:
        group = group.rpartition("/")[0]
        beside = [other for other in variables if other.rpartition("/")[0] == group]
        # Where there are both, a mesh says more than a vector does.
        beside.sort(key=lambda other: variables[other].shape != variables[name].shape)
        named = [other for other in beside if axis_of(_base_name(other))]
        places = find_axes([_base_name(other) for other in named])
        if places:
            return [named[place] for place in places]
    return []


def _base_name(name: str) -> str:
    """A name without its groups."""
    return name.rpartition("/")[2]


def _last_axis(names: list[str]) -> list[str]:
    return sorted(names, key=lambda name: axis_of(_base_name(name)) or "")[-1:]


def _size(array: Variable) -> int:
    return math.prod(array.shape)


def _is_straight(mesh: Variable, axis: int, first_line: Array) -> bool:
    """Whether a mesh has the same coordinates along an axis in its middle and at its far side as at its start."""
    tolerance = SLACK * np.abs(np.diff(first_line.astype(float))).min()
    for starts in ([n // 2 for n in mesh.shape], [n - 1 for n in mesh.shape]):
        line = tuple(slice(None) if other == axis else slice(start, start + 1) for other, start in enumerate(starts))
        if np.abs(mesh[line].ravel().astype(float) - first_line).max() > tolerance:
            return False
    return True


def _along(coordinate: Variable, array: Variable, axis: int) -> Array | None:
    """The points along one axis of `array`, from a vector or a mesh, if they vary along that axis."""
    count = array.shape[axis]
    if coordinate.shape == array.shape:
        line = tuple(slice(None) if other == axis else slice(0, 1) for other in range(len(array.shape)))
        points = coordinate[line].ravel()
        if not _is_straight(coordinate, axis, points):
            return None
    elif _size(coordinate) == max(coordinate.shape) == count:
        points = coordinate.whole().ravel()
    else:
        return None
    return points.astype(float) if np.isfinite(points).all() and len(np.unique(points)) == count else None
