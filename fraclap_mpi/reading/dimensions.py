"""The directions and coordinates of an array's named dimensions, as netCDF and HDF5 have them."""

from __future__ import annotations

from dataclasses import replace

from ..expressions.function import AXES
from .binary import Variable
from .headings import axis_of
from .netcdf import direction_of


def order_of_dimensions(variables: dict[str, Variable], name: str, long_axes: list[int]) -> tuple[int, ...] | None:
    """An array's long axes in the order x, y, z, if the names of its dimensions show that."""
    array = variables[name]
    if not array.axes:
        return None
    directions = {}
    for axis in long_axes:
        scale = scale_of(variables, name, axis)
        directions[axis] = (scale.direction if scale else None) or direction_of(array.axes[axis])
        if directions[axis] == "t":
            raise ValueError(f"{name} holds {array.shape[axis]} times, along {array.axes[axis]}; save just one of them")
    known = [direction for direction in directions.values() if direction]
    unused = [direction for direction in AXES if direction not in known]
    if not known or len(set(known)) < len(known):
        return None
    if len(long_axes) - len(known) > min(len(unused), 1):
        raise ValueError(f"it is not clear which of the dimensions of {name} are x, y and z: {', '.join(array.axes)}")
    return tuple(sorted(long_axes, key=lambda axis: directions[axis] or unused[0]))


def scale_of(variables: dict[str, Variable], name: str, axis: int) -> Variable | None:
    """The coordinate variable of one dimension of an array: that of the same name, in the nearest group.

    Failing that, it is the only vector along the dimension that is named like a coordinate, as x(i) is.
    """
    array = variables[name]
    group = name
    while group:
        group = group.rpartition("/")[0]
        scale = variables.get(f"{group}/{array.axes[axis]}".lstrip("/"))
        if scale and scale is not array and scale.shape == (array.shape[axis],) and scale.dtype.kind in "iuf":
            return scale
    named = [
        replace(other, direction=direction)
        for title, other in variables.items()
        if other is not array and other.axes == (array.axes[axis],) and (direction := axis_of(title.rpartition("/")[2]))
    ]
    return named[0] if len(named) == 1 else None
