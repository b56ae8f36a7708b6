"""A user's file of values or of a mask, whatever its format. The readers below raise bare ValueErrors."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from ..arrays import Array
from ..expressions.function import AXES
from ..grid import Grid
from .archives import gridded_variable, variables
from .binary import binary_format
from .failures import reading
from .gridded import Gridded, Wanted, even_axis
from .images import dark_pixels
from .layouts import gridded_text
from .names import IMAGES, MESHES, split_name
from .preview import preview
from .rasters import gridded_raster, is_raster
from .text import HEAD, read_text
from .workbooks import sheet_as_text


def is_binary(path: Path) -> bool:
    """Whether a part of the file's array can be had without parsing text."""
    with reading(path):
        return binary_format(split_name(path)[0]) not in (None, "xlsx")


def open_gridded(
    path: Path, role: str | None, grid: Grid | None = None, dim: int | None = None, component: str | None = None
) -> Gridded:
    """The array in `FILE` or `FILE:NAME`. If there are several, `role` picks one of the usual name."""
    file, name = split_name(path)
    wanted = Wanted(name, role, grid, grid.dim if grid else dim, component)
    with reading(path):
        kind = binary_format(file)
        if kind == "xlsx":
            text, column = sheet_as_text(file, name, role)
            return gridded_text(text, replace(wanted, name=column), separator="\t")
        if kind:
            if kind == "npy" and name:
                raise ValueError("a .npy file holds one array, which has no name")
            return gridded_variable(variables(file, kind, wanted.missing), wanted)
        if file.suffix.lower() in IMAGES:
            if role != "mask":
                raise ValueError("an image can only be a mask; save the values as .csv or .npy")
            return Gridded.bare(dark_pixels(file))
        if file.suffix.lower() in MESHES:
            raise ValueError(f"it is a surface in the {file.suffix[1:].upper()} format, which can only be a domain")
        if file.suffix.lower() in (".json", ".geojson") and read_text(file, HEAD).lstrip("[ \t\r\n").startswith("{"):
            raise ValueError("it is JSON, which can only be a polygon; save the values as .npy, .nc or .csv")
        if is_raster(read_text(file, HEAD)):
            return gridded_raster(read_text(file), wanted)
        large = preview(file)
        if large:
            large.refuse_misfit(wanted)
        return gridded_text(read_text(file), wanted)


def shape_and_bounds(
    path: Path, role: str | None, dim: int | None, component: str | None
) -> tuple[tuple[int, ...], Array | None]:
    """The shape and bounds of the file's array. Axes of length 1 are dropped, unless they make up `dim` axes."""
    file, name = split_name(path)
    with reading(path):
        large = None if binary_format(file) else preview(file)
        shape = large.matrix_shape(Wanted(name, role, None, dim)) if large else None
        if shape:
            return shape, None
        found = open_gridded(path, role, dim=dim, component=component)
        if len(found.shape) != dim:
            found = found.squeezed()
        return found.shape, found.bounds()


def read_mask(path: Path) -> Array:
    """An array indexed [ix, iy, iz]. A `.npy` file is memory-mapped."""
    with reading(path):
        mask = _open_mask(path).whole()
        if mask.dtype.kind == "c":
            raise ValueError(f"a mask must hold real numbers, not {mask.dtype}")
        return mask


def mask_bounds(path: Path) -> Array | None:
    """The bounds of a mask whose file has coordinates: one step beyond its first and last points."""
    if path.suffix.lower() in IMAGES:
        return None
    with reading(path):
        found = _open_mask(path)
        for given, name in zip(found.coordinates, AXES, strict=False):
            if given is not None and len(even_axis(given, name)[0]) != len(given):
                raise ValueError(f"its {name} coordinates are not evenly spaced")
        return found.bounds()


def _open_mask(path: Path) -> Gridded:
    found = open_gridded(path, "mask")
    # MATLAB has no vectors, only matrices of one row or column.
    return found.squeezed() if binary_format(split_name(path)[0]) in ("mat", "mat73") else found
