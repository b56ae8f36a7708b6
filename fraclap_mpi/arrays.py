"""Names for the array types, and the one quadrature rule that everything uses."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Points: TypeAlias = Sequence[Array] | Array
"""One coordinate array per axis. They broadcast against each other."""


@cache
def gauss_rule(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def squared_norm(points: Points) -> Array:
    return sum((x * x for x in points), np.zeros(()))


def along(axis: int, index: slice) -> tuple[slice, ...]:
    """An index that applies `index` to one axis and leaves the others whole."""
    return (slice(None),) * axis + (index,)


def dilated(mask: Array, reach: int) -> Array:
    """True within `reach` points, along every axis at once, of a true entry."""
    mask = mask.copy()
    for axis in range(mask.ndim):
        covered = 0
        while covered < reach:
            step = min(covered + 1, reach - covered)
            head = along(axis, slice(None, -step))
            tail = along(axis, slice(step, None))
            mask[head] |= mask[tail]
            mask[tail] |= mask[head]
            covered += step
    return mask


def lagrange(nodes: Array, points: Array) -> Array:
    """The Lagrange polynomials of `nodes` at `points`, along a new last axis."""
    values = np.ones((len(nodes), *points.shape))
    for i, node in enumerate(nodes):
        for other in np.delete(nodes, i):
            values[i] *= (points - other) / (node - other)
    return np.moveaxis(values, 0, -1)


def each_axis(matrices: Sequence[Array], values: Array) -> Array:
    """Apply one (new, old) matrix to each of the trailing axes of `values`.

    A matrix may have a leading axis, to differ between the entries of the leading axis of `values`.
    """
    for matrix in matrices:
        front = values.shape[: values.ndim - len(matrices)]
        old, *rest = values.shape[len(front) :]
        lines = values.reshape(*front, old, math.prod(rest)).swapaxes(-1, -2)
        values = (lines @ matrix.swapaxes(-1, -2)).reshape(*front, *rest, matrix.shape[-2])
    return values
