"""Matrices that keep even and odd parts apart, packed as `compiled/parity.h` reads them."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..compiled.library import Record, members

PANEL = 6
"""The pairs of rows that are multiplied at once."""


class Split(Record):
    """A matrix whose even and odd rows have entries only in the even and odd columns."""

    _fields_ = members("rows columns pitch *entries")

    def __init__(self, even: Array, odd: Array) -> None:
        super().__init__(rows=len(even), columns=even.shape[1], pitch=even.shape[1], entries=packed(even, odd))


def packed(even: Array, odd: Array) -> Array:
    """The entries of a `Split`, or of a stack of them."""
    *stack, rows, columns = even.shape
    panels = math.ceil(rows / PANEL)
    entries = np.zeros((*stack, panels * PANEL, columns, 2), even.dtype)
    entries[..., :rows, :, 0] = even
    entries[..., :rows, :, 1] = odd
    return entries.reshape(*stack, panels, PANEL, columns, 2).swapaxes(-3, -2).copy()
