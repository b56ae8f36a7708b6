"""Users' arrays, polygons and masks, from `.npy` files, text and images. Nothing is ever unpickled."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..expressions.function import AXES
from ..fields.space import require_shape
from ..lattice import Lattice
from ..parallel.grid import Field, Grid
from ..parallel.redistribute import Redistribution
from ..parallel.runtime import together
from .tables import Table, read_table

IMAGES = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".tif", ".tiff", ".pgm", ".pbm", ".ppm", ".webp")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the failure to read a file into a message that names it."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def is_npy(path: Path) -> bool:
    with reading(path), path.open("rb") as file:
        return file.read(6) == np.lib.format.MAGIC_PREFIX or path.suffix.lower() == ".npy"


def open_npy(path: Path) -> Array:
    """The array, memory-mapped, so that each rank reads only its own block."""
    try:
        array: Array = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError) as error:
        if "object" in str(error).lower():
            raise InputError(f"cannot read {path}: it holds pickled Python objects, not an array of numbers") from None
        raise InputError(f"cannot read {path}: it is truncated or not a .npy file ({error})") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{path} must hold real numbers, not {array.dtype}")
    return array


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


def read_vertices(path: Path) -> Array:
    """The rows (x, y) of a polygon."""
    with reading(path):
        values, header = (np.array(open_npy(path)), []) if is_npy(path) else read_table(path)
    if {"x", "y"} <= set(header):
        return values[:, [header.index("x"), header.index("y")]]
    if values.ndim == 2 and len(values) == 2 < values.shape[1]:
        return values.T
    if values.ndim != 2 or values.shape[1] != 2:
        raise InputError(
            f"{path} must have two columns, x and y, but has shape {values.shape}; "
            "with decimal commas, separate the columns by semicolons"
        )
    return values


def read_mask(path: Path) -> Array:
    """An array indexed [ix, iy, iz]. The dark pixels of an image are inside, with y pointing up."""
    with reading(path):
        if path.suffix.lower() in IMAGES:
            return _dark_pixels(path)
        if is_npy(path):
            return open_npy(path)
        values = read_table(path).values
    if len(values) > 1 and values.shape[1] > 2 and np.array_equal(values[0], np.arange(values.shape[1])):
        values = values[1:]  # pandas numbers its columns
    return values.ravel() if 1 in values.shape else values


def _dark_pixels(path: Path) -> Array:
    from PIL import Image, ImageOps

    try:
        with Image.open(path) as opened:
            image = ImageOps.exif_transpose(opened) or opened
            if image.mode.startswith(("I", "F")):  # 16-bit and floating grey, which `convert` would clip
                grey = np.asarray(image)
                dark = grey < next(white for white in (1, 255, 65535, np.inf) if grey.max() <= white) / 2
            else:
                paper = Image.new("RGBA", image.size, "white")  # what is transparent is outside
                dark = np.asarray(Image.alpha_composite(paper, image.convert("RGBA")).convert("L")) < 128
    except Image.DecompressionBombError as error:
        raise ValueError(str(error)) from None
    return np.asarray(dark[::-1].T)
