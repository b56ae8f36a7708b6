"""The values of rand() and randn() at the grid points.

The value at the point n, counted through the whole grid in C order, comes from

    mix(key + (n + 1) γ)  mod 2⁶⁴,

which is output n of the generator SplitMix64 (Steele, Lea and Flood, 2014). It needs none of the earlier outputs, so
no value depends on the ranks or on the order of evaluation. The key is a digest of the name of a stream, and each call
has a stream of its own. Users repeat runs from their seeds, so none of this may change.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Points
from ..grid import Grid

GAMMA = np.uint64(0x9E3779B97F4A7C15)
ROUNDS = ((np.uint64(30), np.uint64(0xBF58476D1CE4E5B9)), (np.uint64(27), np.uint64(0x94D049BB133111EB)))
LAST_SHIFT = np.uint64(31)
"""SplitMix64's increment, the shift and the multiplier of each round of its mixing, and the shift that ends that."""
DIGITS = 53
"""The binary digits of a double."""
LARGEST_NORMAL = math.sqrt(2 * DIGITS * math.log(2))
"""The radius that Box and Muller's transform gives the largest uniform value."""


def point_numbers(grid: Grid, points: Points) -> Array:
    """The numbers of the grid points that are nearest to these coordinates."""
    indices = [np.rint(grid.places_along(axis, x)).astype(np.intp) for axis, x in enumerate(points)]
    return np.asarray(np.ravel_multi_index(indices, grid.shape, mode="clip"))


def split_mix(key: int, numbers: Array) -> Array:
    """The outputs with these numbers of the SplitMix64 whose state starts at `key`."""
    bits: Array = (numbers + 1).astype(np.uint64) * GAMMA + np.uint64(key)
    for shift, multiplier in ROUNDS:
        bits ^= bits >> shift
        bits *= multiplier
    bits ^= bits >> LAST_SHIFT
    return bits


def uniform(numbers: Array, stream: str) -> Array:
    """A stream's values in [0, 1) at the points with these numbers."""
    key = int.from_bytes(hashlib.sha256(stream.encode()).digest()[:8], "big")
    return (split_mix(key, numbers) >> np.uint64(64 - DIGITS)) * 0.5**DIGITS


def normal(numbers: Array, stream: str) -> Array:
    """A stream's standard normal values at the points with these numbers, by Box and Muller's transform."""
    radius = np.sqrt(-2 * np.log(1 - uniform(numbers, f"{stream}/radius")))
    return np.asarray(radius * np.cos(2 * np.pi * uniform(numbers, f"{stream}/angle")))


class Distribution(NamedTuple):
    """The values of one kind of noise, from the points' numbers and a stream, and the bounds on them."""

    values: Callable[[Array, str], Array]
    low: float
    high: float


NOISE = {"rand()": Distribution(uniform, 0.0, 1.0), "randn()": Distribution(normal, -LARGEST_NORMAL, LARGEST_NORMAL)}
"""The distributions, by their names among a tree's variables. No constant or unknown can have such a name."""
