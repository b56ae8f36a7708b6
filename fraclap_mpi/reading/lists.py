"""A field that is listed point by point, on points of its own."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from ..arrays import Array
from ..expressions.function import AXES
from .gridded import SPARSEST, Gridded, even_axis
from .scattered import Scattered

Lattice = list[tuple[Array, Array]]
"""For each axis, its coordinates, and the index of each listed point among them."""


def listed_field(points: Array, values: Array, labelled: bool) -> Gridded:
    """The values at points, one a row, in any order.

    If the file has `labelled` them as coordinates, the points may be part of a grid, or scattered. Otherwise it takes
    a whole grid to show that they are points at all.
    """
    if not np.isfinite(points).all():
        raise ValueError("one of its coordinates is not finite")
    as_written: Lattice = [np.unique(column, return_inverse=True) for column in points.T]
    lattices = [as_written]
    with suppress(ValueError):
        lattices.insert(0, [even_axis(column, name) for column, name in zip(points.T, AXES, strict=False)])
    whole = [lattice for lattice in lattices if math.prod(_shape(lattice)) == len(points)]
    if whole:
        return _on_lattice(whole[0], values)
    parts = [lattice for lattice in lattices if labelled and _is_mostly_joined(lattice)]
    if parts:
        return _on_lattice(parts[0], values)
    if labelled and points.shape[1] > 1:
        return Scattered(points, values).gridded()
    raise ValueError(_not_once(lattices[0], len(points)))


def _shape(lattice: Lattice) -> tuple[int, ...]:
    return tuple(len(axis) for axis, _ in lattice)


def _on_lattice(lattice: Lattice, values: Array) -> Gridded:
    shape = _shape(lattice)
    indices = tuple(index for _, index in lattice)
    if len(np.unique(np.ravel_multi_index(indices, shape))) < len(values):
        raise ValueError(_not_once(lattice, len(values)))
    array = np.full(shape, np.nan, complex if np.iscomplexobj(values) else float)
    array[indices] = values
    return Gridded(array, tuple(range(len(shape))), tuple(axis for axis, _ in lattice))


def _is_mostly_joined(lattice: Lattice) -> bool:
    """Whether most points have a neighbour along every axis, as those in a region of a grid do."""
    shape = _shape(lattice)
    indices = np.array([index for _, index in lattice])
    if math.prod(shape) > SPARSEST * indices.shape[1]:
        return False
    listed = np.zeros([n + 2 for n in shape], dtype=bool)
    listed[tuple(indices + 1)] = True
    joined = np.ones(indices.shape[1], dtype=bool)
    for step, n in zip(np.eye(len(shape), dtype=int)[:, :, None], shape, strict=True):
        if n > 1:
            joined &= listed[tuple(indices + 1 - step)] | listed[tuple(indices + 1 + step)]
    return bool(2 * joined.sum() > len(joined))


def _not_once(lattice: Lattice, rows: int) -> str:
    return (
        f"it has {rows} rows, but must list each of the {' x '.join(map(str, _shape(lattice)))} points of its grid once"
    )
