"""Interpolation on a tensor grid whose points need not be evenly spaced, and of which some may be missing.

Within a cell [a, b] of one axis, the cubic through the four nearest points is

    p(x) = linear(x) + (x - a) (x - b) c(x),

where c runs linearly between the second divided differences at a and b. In the manner of Suresh and Huynh's limiter,
p may leave the range of the cell's two values only as far as the curvatures around it agree. So smooth data gets
fourth order, a quadratic is exact, and a jump does not overshoot. NaN marks a missing value.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, dilated
from ..grid import CHUNK

SUPPORT = 5
"""The points from which a missing one is extrapolated: three for a parabola, and two to check it."""
LAYERS = 4
"""The layers of missing points that are filled. In 3D a cell's far corner is three away; a sharp tip needs more."""
REACH = 3 + LAYERS * SUPPORT
"""The points to either side on which an interpolated value can depend."""
CURVATURE_RATIO = 4
SLOPE_RATIO = 2
"""The most by which a curvature, or an extrapolated slope, may exceed what the neighbours suggest."""


def interpolated(values: Array, nodes: Sequence[Array], targets: Sequence[Array]) -> Array:
    """The values on the mesh of `targets`, and NaN where that is far from any. The nodes ascend."""
    if np.iscomplexobj(values):
        missing = np.isnan(values)
        real = interpolated(np.where(missing, np.nan, values.real), nodes, targets)
        imaginary = interpolated(np.where(missing, np.nan, values.imag), nodes, targets)
        return real + 1j * imaginary
    values = _extended(values, nodes)
    for axis, (given, wanted) in enumerate(zip(nodes, targets, strict=True)):
        values = np.moveaxis(_along_last_axis(np.moveaxis(values, axis, -1), given, wanted), -1, axis)
    return np.ascontiguousarray(values)


def _along_last_axis(values: Array, nodes: Array, targets: Array) -> Array:
    """The interpolation of a few lines at a time, which keeps the temporary arrays small."""
    lines = values.reshape(-1, len(nodes))
    found = np.empty((len(lines), len(targets)))
    count = max(CHUNK // max(len(nodes), len(targets)), 1)
    for start in range(0, len(lines), count):
        found[start : start + count] = _limited_cubic(lines[start : start + count], nodes, targets)
    return found.reshape(*values.shape[:-1], len(targets))


def _limited_cubic(values: Array, nodes: Array, targets: Array) -> Array:
    slopes = np.diff(values) / np.diff(nodes)
    curvatures = np.diff(slopes) / (nodes[2:] - nodes[:-2])
    curvatures = np.pad(curvatures, [(0, 0), (2, 2)], constant_values=np.nan)
    cell = np.clip(np.searchsorted(nodes, targets) - 1, 0, len(nodes) - 2)
    before, left, right, after = (curvatures[..., cell + offset] for offset in range(4))

    first = nodes[np.maximum(cell - 1, 0)]
    last = nodes[np.minimum(cell + 2, len(nodes) - 1)]
    curvature = left + (right - left) * (targets - first) / (last - first)
    curvature = np.where(np.isnan(curvature), _minmod(left, right), curvature)
    agreed = _minmod(curvature, CURVATURE_RATIO * _minmod(before, left, right, after))

    linear = values[..., cell] + slopes[..., cell] * (targets - nodes[cell])
    bubble = (targets - nodes[cell]) * (targets - nodes[cell + 1])
    limits = [values[..., cell], values[..., cell + 1], linear + bubble * agreed]
    cubic = np.clip(linear + bubble * curvature, np.min(limits, axis=0), np.max(limits, axis=0))
    return np.where((nodes[0] <= targets) & (targets <= nodes[-1]), cubic, np.nan)


def _extended(values: Array, nodes: Sequence[Array]) -> Array:
    """The values with some layers of the missing ones filled in, each from the directions that know the most."""
    values = values.astype(float)
    for _ in range(LAYERS):
        missing = np.isnan(values)
        front = np.nonzero(missing & dilated(~missing, 1))
        directions = [(axis, side) for axis in range(values.ndim) for side in (-1, 1)]
        found = [_extrapolated(values, nodes[axis], front, axis, side) for axis, side in directions]
        guesses = np.array([guess for guess, _ in found])
        supports = np.array([support for _, support in found])
        best = supports == supports.max(axis=0)
        values[front] = np.where(best, guesses, 0).sum(axis=0) / best.sum(axis=0)
    return values


def _extrapolated(values: Array, nodes: Array, front: tuple[Array, ...], axis: int, side: int) -> tuple[Array, Array]:
    """A limited parabola's values at some points, from those to one side of them; and how many points each rests on."""
    places = front[axis] + side * np.arange(SUPPORT + 1)[:, None]
    within = np.clip(places, 0, len(nodes) - 1)
    x = np.where(places == within, nodes[within], np.nan)
    known = values[(*front[:axis], within[1:], *front[axis + 1 :])]
    unbroken = np.logical_and.accumulate(~np.isnan(known + x[1:]), axis=0)
    known = np.where(unbroken, known, np.nan)

    slopes = np.diff(known, axis=0) / np.diff(x[1:], axis=0)
    curvature = _minmod(*np.diff(slopes, axis=0) / (x[3:] - x[1:-2]))
    from_nearest = slopes[0] + curvature * (x[0] - x[2])
    from_next = slopes[1] + curvature * (x[0] + x[1] - x[2] - x[3])
    slope = _minmod(from_nearest, SLOPE_RATIO * from_next)
    return known[0] + slope * (x[0] - x[1]), unbroken.sum(axis=0)


def _minmod(*candidates: Array) -> Array:
    """The candidate nearest to zero if all have one sign, and otherwise zero. NaN does not count."""
    least = np.fmin.reduce(candidates)
    greatest = np.fmax.reduce(candidates)
    return np.where(least > 0, least, np.where(greatest < 0, greatest, 0.0))
