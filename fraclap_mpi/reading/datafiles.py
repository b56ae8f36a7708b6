"""Users' arrays, polygons and masks, from `.npy` files, text and images. Nothing is ever unpickled."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .names import IMAGES
from .tables import read_table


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


def mask_bounds(path: Path) -> Array | None:
    """The bounds of a mask whose file has coordinates."""
    return None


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
