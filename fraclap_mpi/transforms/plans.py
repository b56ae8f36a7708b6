"""The tables for the compiled transform along one axis, as `compiled/fft.h` and `axis.h` read them."""

from __future__ import annotations

import ctypes
from enum import IntEnum
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array
from ..compiled.library import Library, Record, members
from .split import Split

LARGEST_RADIX = 301
"""A sine transform whose length has a larger prime factor than this is not left to the compiled loops."""
DENSE_BELOW = 24
"""Shorter sine transforms are matrix products, and so are longer ones with a large prime factor."""


class Kind(IntEnum):
    """How a line goes on beyond its points."""

    PADDED = 0
    ODD = 1
    EVEN = 2
    TWISTED = 3
    """Real, padded, and of opposite sign in the next period. The modes are at π (2k + 1/2) / half."""


class _Stage(Record):
    _fields_ = members("radix length *twiddles *roots")


class Axis(Record):
    """The transform of `points` values to the given `modes`, over a period of 2 `half`. Odd lines have them all."""

    _fields_ = members("kind points length modes *stages *place *mirror *twist *sines *line")

    def __init__(self, library: Library, kind: Kind, points: int, half: int, modes: Array) -> None:
        length = half if kind in (Kind.TWISTED, Kind.ODD) else 2 * half
        dtype = library.dtype
        super().__init__(kind=kind, points=points, length=length, modes=len(modes))
        room = length if kind == Kind.TWISTED else 2 * half
        self.set(line=library.vectors(room + library.lanes, 2))  # transposes write whole squares
        if kind == Kind.ODD and half < DENSE_BELOW + 2 * awkwardness(length):
            self.set(sines=_sines(half, dtype), place=modes)
            return
        tables = _stages(length, dtype)
        stages, _, places = tables
        held = np.arange(half // 2 + 1) if kind == Kind.ODD else modes
        self.set(stages=stages, tables=tables, place=places[held], mirror=places[-held])
        if length == half:
            self.set(twist=_phases(np.arange(half) / ((2 if kind == Kind.ODD else 4) * half), dtype))


def radices(length: int) -> list[int]:
    """The factors that the stages take out: the odd primes, and then eights as far as they go."""
    twos = (length & -length).bit_length() - 1
    found = []
    rest = length >> twos
    factor = 3
    while rest > 1:
        if rest % factor == 0:
            found.append(factor)
            rest //= factor
        else:
            factor = factor + 2 if factor * factor < rest else rest
    eights, left = divmod(twos, 3)
    if left == 1 and eights:
        return [*found, 4, 4, *[8] * (eights - 1)]
    return [*found, *([2**left] if left else []), *[8] * eights]


def awkwardness(length: int) -> int:
    """The sum of the prime factors above 7. Every 50 add about as much time as a transform without them takes."""
    return sum(radix for radix in radices(length) if radix > 8)


@lru_cache(maxsize=32)
def _stages(length: int, dtype: np.dtype[Any]) -> tuple[ctypes.Array[_Stage], list[_Stage], Array]:
    """The stages as C takes them, the records that own their tables, and where they leave each mode."""
    stages = []
    modes = np.arange(length)
    places = np.zeros(length, dtype=int)
    for radix in radices(length):
        legs = np.arange(1, radix)
        step = length // radix
        twiddles = _phases(np.outer(np.arange(step), legs) / length, dtype)
        roots = _phases(np.outer(legs[: radix // 2], legs[: radix // 2]) % radix / radix, dtype)
        stages.append(_Stage(radix=radix, length=length, twiddles=twiddles, roots=roots))
        places += modes % radix * step
        modes = modes // radix
        length = step
    return (_Stage * (len(stages) + 1))(*stages), stages, places


def _sines(half: int, dtype: np.dtype[Any]) -> Split:
    """The modes of odd k are even about the middle, and the others odd."""
    points = np.arange(1, half // 2 + 1)
    sines = 2 * np.sin(np.pi / half * np.outer(np.arange(1, 2 * len(points) + 1), points)).astype(dtype)
    sines[:, 2 * points == half] /= 2  # a middle point is its own mirror image
    return Split(sines[::2], sines[1::2])


def _phases(turns: Array, dtype: np.dtype[Any]) -> Array:
    return np.exp(2j * np.pi * turns).astype(np.result_type(dtype, np.complex64))
