"""Finding the compiled loops that suit this processor, and calling them.

FRACLAP_VECTOR_BYTES caps the width of the vectors, and 0 chooses the NumPy loops.
"""

from __future__ import annotations

import ctypes
import math
import os
from collections.abc import Callable
from functools import cache, partial
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array
from ..errors import InputError
from . import builder

Step: TypeAlias = Callable[[], object]
ALIGNMENT = 64
FOLDER = builder.SOURCES


@cache
def _open(width: int, precision: str) -> ctypes.CDLL:
    return ctypes.CDLL(str(FOLDER / builder.library_name(width, precision)))


@cache
def _usable_width() -> int:
    """The widest vectors that the processor has, and up to which every library loads."""
    usable = 0
    try:
        for width in builder.WIDTHS:
            if width <= _open(16, "double").widest_vector() and all(_open(width, p) for p in builder.PRECISIONS):
                usable = width
    except OSError:
        pass
    return usable


def widest() -> int:
    """The bytes in the widest vectors to use, or 0 for the NumPy loops."""
    cap = os.environ.get("FRACLAP_VECTOR_BYTES") or "64"
    if cap not in ("0", "16", "32", "64"):
        raise InputError(f"FRACLAP_VECTOR_BYTES must be 0, 16, 32 or 64, not {cap!r}")
    return min(int(cap), _usable_width())


def describe() -> str:
    """Which loops run, and if they are the slow ones, why."""
    width = widest()
    if width:
        return f"compiled, with {8 * width}-bit vectors"
    if _usable_width():
        return "NumPy, since FRACLAP_VECTOR_BYTES is 0"
    reason = "the compiled ones are out of date or do not load" if any(FOLDER.glob("*.so")) else "none are compiled"
    return f"NumPy, which is slower: {reason}. With a C compiler, run `python {builder.__file__}`"


class Library:
    """The loops for one width of vector and one precision."""

    def __init__(self, width: int, dtype: DTypeLike = float) -> None:
        self.dtype = np.dtype(dtype)
        self.lanes = width // self.dtype.itemsize
        self._functions = _open(width, "double" if self.dtype == np.float64 else "float")

    def step(self, name: str, *arguments: object) -> Callable[[], int]:
        """A call that is ready to be made, any number of times. It keeps its arguments alive."""
        return partial(getattr(self._functions, name), *map(_argument, arguments))

    def vectors(self, *shape: int) -> Array:
        """Zeros, with the lanes along an added last axis."""
        size = math.prod(shape) * self.lanes * self.dtype.itemsize
        spacious = np.zeros(size + ALIGNMENT, dtype=np.uint8)
        return spacious[-spacious.ctypes.data % ALIGNMENT :][:size].view(self.dtype).reshape(*shape, self.lanes)


class Record(ctypes.Structure):
    """A C structure. Arrays and other records are stored as pointers, and kept alive."""

    def __init__(self, **values: object) -> None:
        super().__init__()
        self._alive: dict[str, object] = {}
        self.set(**values)

    def set(self, **values: object) -> None:
        self._alive |= values
        for name, value in values.items():
            if isinstance(value, np.ndarray):
                value = _address(value)
            elif isinstance(value, ctypes.Structure | ctypes.Array):
                value = ctypes.addressof(value)
            setattr(self, name, value)

    def become(self, other: Self) -> None:
        """Take the values of a record that outlives their use."""
        ctypes.memmove(ctypes.addressof(self), ctypes.addressof(other), ctypes.sizeof(self))


def members(declaration: str) -> list[tuple[str, Any]]:
    """A record's `_fields_`, from names in C's order. A pointer is `*name`, a double `.name`, and the rest are long."""
    kinds = {"*": ctypes.c_void_p, ".": ctypes.c_double}
    return [(word.lstrip("*."), kinds.get(word[0], ctypes.c_long)) for word in declaration.split()]


def _address(array: Array) -> int:
    if not array.flags.c_contiguous:
        raise ValueError("the compiled loops take contiguous arrays")
    return array.ctypes.data


def _argument(value: Any) -> object:
    if isinstance(value, np.ndarray):
        pointer = ctypes.c_void_p(_address(value))
        vars(pointer)["array"] = value
        return pointer
    if isinstance(value, ctypes.Structure | ctypes.Array):
        return ctypes.byref(value)
    if isinstance(value, float):
        return ctypes.c_double(value)
    return None if value is None else ctypes.c_long(int(value))
