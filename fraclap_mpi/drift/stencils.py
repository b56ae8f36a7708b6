"""Matrices that tie each unknown to its neighbours along the axes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..fields.halo import Halo


class Stencil(NamedTuple):
    """A matrix's diagonal, and a column of entries for each neighbour: below and above along x, then y and z.

    Those two steps away may follow, in the same order.
    """

    centre: Array
    around: Array


def at_neighbours(halo: Halo, values: Array, reach: int = 1) -> Array:
    """The values at each unknown's neighbours, in a stencil's order; zero outside the domain. Collective."""
    padded = halo.padded(values)
    steps = [(axis, sign * far) for far in range(1, reach + 1) for axis in range(len(halo.strides)) for sign in (-1, 1)]
    return np.stack([halo.unknowns(halo.shifted(padded, axis, step)) for axis, step in steps], axis=1)


def neighbour_numbers(halo: Halo, numbers: Array, reach: int = 1) -> Array:
    """The `numbers` of each unknown's neighbours, in a stencil's order; -1 outside the domain. Collective."""
    return at_neighbours(halo, numbers + 1, reach) - 1
