"""A file of values, or an array, as a field on a grid.

The readers of the many formats are imported only by a run that has a file or an array.
"""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..expressions.expression import Expression
from ..fields.gridfunction import GridFunction
from ..fields.space import Space, require_shape
from ..geometry.domains import Box, Domain
from ..geometry.region import Region
from ..grid import Grid
from ..parallel.partition import Field, Partition
from ..parallel.redistribute import Redistribution
from ..parallel.runtime import together, warn
from ..reading.binary import mapped_npy, open_hdf5
from ..reading.failures import reading
from ..reading.names import has_data_suffix, split_name
from ..reading.placement import doubt_of_units, needs_interpolation, spans, values_on

LONGEST_PATH = 4000
"""Characters. Longer text is not taken for a file's name, as Linux allows a path only 4096 bytes."""


def as_file(value: object) -> Path | None:
    """The file that a value names, if any. Text names one if it is no expression, and has a data suffix or exists."""
    if isinstance(value, os.PathLike):
        return Path(os.path.expanduser(os.fsdecode(value)))
    if not isinstance(value, str) or not 0 < len(value) <= LONGEST_PATH:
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
    try:
        with open_hdf5(file) as opened:
            return str(opened.attrs.get("format")).startswith("fraclap_mpi ")
    except ValueError:
        return True


def grid_in_file(
    path: Path, dim: int | None, role: str | None = None, component: str | None = None
) -> tuple[tuple[int, ...], Array | None]:
    """The shape of the file's array and, if it has coordinates, the bounds one step beyond them. Not collective."""
    from ..reading.datafiles import shape_and_bounds

    return shape_and_bounds(path, role, dim, component)


def layers_in_file(path: Path, dim: int) -> Array | None:
    """The array of a `.npy` file, memory-mapped, if it has a leading axis for the components. Not collective."""
    if path.suffix.lower() != ".npy":
        return None
    with reading(path):
        array = mapped_npy(path)
    return array if array.ndim == dim + 1 and 1 not in (array.shape[0], array.shape[-1]) else None


class FileField(Field):
    """A file's values on a grid."""

    is_interpolated = False


def read_field(
    path: Path,
    grid: Grid,
    partition: Partition,
    role: str | None = None,
    *,
    domain: Domain | None = None,
    component: str | None = None,
) -> FileField:
    """A file's values on the grid. Text is parsed on rank 0, so large fields belong in a binary file. Collective.

    `role` is the option that they are for, such as "rhs". Among several arrays or columns it picks
    the one of the usual name, or else that of a system's `component`.
    Values may be missing outside `domain`, which is by default the grid's box.
    """
    from ..reading.datafiles import is_binary, open_gridded

    region = Region(domain or Box(grid.bounds), grid)
    local = np.zeros(0)
    interpolates = False
    doubt = None
    with together(partition.comm), reading(path):
        binary = is_binary(path)
        if binary or partition.comm.rank == 0:
            found = open_gridded(path, role, grid, component=component)
            local = values_on(found, region, partition.block if binary else grid.whole)
            interpolates = needs_interpolation(found, grid)
            doubt = doubt_of_units(found, grid)
    if doubt:
        warn(partition.comm, f"{path} {doubt}")
    if partition.comm.allreduce(int(np.iscomplexobj(local))):
        local = local.astype(complex)
    if not binary:
        local = Redistribution(partition.private, partition.on_root(), partition.boxes)(local)
    field = FileField(grid, partition, local)
    field.is_interpolated = partition.comm.bcast(interpolates)
    return field


class FileFunction(GridFunction):
    """A file's values on a space. Construction is collective."""

    def __init__(self, space: Space, path: Path, role: str | None, component: str | None) -> None:
        field = read_field(path, space.grid, space.partition, role, domain=space.domain, component=component)
        function = GridFunction.of_block(space, field.local)
        super().__init__(function.all_components, function.blocks)
        self._path = path
        self._role = role
        self._component = component
        self._is_interpolated = field.is_interpolated

    def suited_to(self, space: Space) -> FileFunction:
        """The function, read again if a finer grid can show more of the file than this one did. Collective."""
        if self._is_interpolated and space.grid.spacing < self.grid.spacing:
            return FileFunction(space, self._path, self._role, self._component)
        return self


def array_on(space: Space, data: Any, name: str) -> GridFunction:
    """An array over the whole grid, or one whose labels place it. Collective."""
    from ..reading.labelled import is_by_position, labelled_array

    with together(space.comm):
        found = labelled_array(data)
        dtype = np.asarray(found.source).dtype
        if dtype.kind not in "biufc":
            raise InputError(f"{name} must be numbers, an expression or a function, not {dtype}")
        by_position = is_by_position(found, space.grid)
        if by_position:
            require_shape(name, found.shape, space.grid)
            block = found.whole()[space.partition.block]
    if by_position:
        return GridFunction.of_block(space, block)
    try:
        with together(space.comm):
            block = values_on(found, space.region, space.partition.block)
    except ValueError as error:
        if found.shape != space.grid.shape or spans(found, space.grid):
            raise InputError(f"{name} cannot be used: {error}") from None
        warn(space.comm, f"{name} has the grid's shape but not its coordinates, and is taken to lie on it")
        return GridFunction.of_block(space, found.whole()[space.partition.block])
    doubt = doubt_of_units(found, space.grid)
    if doubt:
        warn(space.comm, f"{name} {doubt}")
    return GridFunction.of_block(space, block)
