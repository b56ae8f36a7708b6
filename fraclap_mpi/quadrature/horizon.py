"""The far field under a horizon that is several times the size of the box.

A smooth window w, which is 1 on the hole and 0 wherever the horizon of any target passes, splits g. The far field
takes w g, and sees no horizon. The rest begins far from every target, so a coarse grid can sum it.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import erfc

from ..arrays import Array, Points, each_axis, lagrange, squared_norm
from ..expressions.function import require_finite
from ..kernel.entries import Kernel
from ..kernel.general import GeneralKernel
from ..kernel.separable import chebyshev_points
from .farfield import SHELLS, FarField

STEPS = {1: 4096, 2: 128, 3: 32}
"""The steps of the coarse grid in one horizon, by dimension."""
WINDOW = {1: 0.25, 2: 0.25, 3: 0.5}
"""The window's least width, in horizons."""
NODES = 8
"""The points along each axis that interpolate from the coarse grid."""
FARTHEST = 2.0 ** (SHELLS - 2)
"""The furthest horizon, in radii of the hole. One beyond the shells counts as none, and as an error."""
SHIFTS = (0.137, 0.637)
"""The offsets, in steps, of two coarse grids. They are half a step apart, and their difference gives the error."""
WINDOW_REACH = 5
"""The argument of the window's error function at its ends, where it is within 1e-12 of 0 and of 1."""
NEGLIGIBLE_WINDOW = 1e-12
"""The value of 1 - w below which g is not sampled, as it may not be defined there."""


def _radius(box: Array) -> float:
    return float(np.linalg.norm(np.ptp(box, axis=1)) / 2)


def truncated_far_fields(kernels: Sequence[Kernel], hole: Array, targets: Array) -> list[FarField]:
    """A far field for each kernel, or none if the window does not fit between the hole and their horizon."""
    least = (_radius(hole) + _radius(targets)) / (1 - WINDOW[len(hole)])
    distant = [kernel for kernel in kernels if isinstance(kernel, GeneralKernel) and kernel.horizon >= least]
    return [TruncatedFarField(kernel, hole, targets) for kernel in distant]


class TruncatedFarField(FarField):
    """The far field of a kernel with a distant horizon."""

    def __init__(self, kernel: GeneralKernel, hole: Array, targets: Array) -> None:
        super().__init__(kernel, hole, targets)
        self._horizon = kernel.horizon
        self._spacing = kernel.horizon / STEPS[kernel.dim]
        self._start = max(_radius(hole), (kernel.horizon - _radius(targets)) / 4)
        self._width = kernel.horizon - _radius(targets) - self._start
        self._coarse = dataclasses.replace(
            kernel, tempering=kernel.tempering * self._spacing, horizon=STEPS[kernel.dim], degree=NODES // 2
        )
        self._shares *= 2.0**self._level * self._radius.min() < self._horizon + _radius(targets)

    def __call__(self, function: Callable[[Points], Array], offset: float, name: str) -> tuple[Array, float]:
        ratio = self._horizon / self._radius.min()
        if ratio > FARTHEST:
            field, error = super().__call__(function, offset, name)
            return field, error + float(np.abs(field).max()) * ratio**-self._alpha

        def inner(points: Points) -> Array:
            window = self._window(points)
            with np.errstate(invalid="ignore"):
                return np.where(window > 0, window * (function(points) - offset), 0)

        field, error = super().__call__(inner, 0.0, name)
        first, second = (self._outer(function, offset, name, shift) for shift in SHIFTS)
        return field + (first + second) / 2, error + float(np.abs(first - second).max()) / 2

    def _window(self, points: Points) -> Array:
        distance = np.sqrt(squared_norm([x - centre for x, centre in zip(points, self._centre, strict=True)]))
        through = (distance - self._start) / self._width
        return np.where(through < 1, erfc(2 * WINDOW_REACH * through - WINDOW_REACH) / 2, 0)

    def _outer(self, function: Callable[[Points], Array], offset: float, name: str, shift: float) -> Array:
        """The integral of (1 - w) (g - `offset`), from a grid that is `shift` steps off the centre."""
        reach = math.ceil(self._coarse.reach)
        half = math.ceil(self._extent.max() / self._spacing) + NODES // 2 + 1
        steps = np.arange(-half - reach, half + reach + 1) + shift
        mesh = np.broadcast_arrays(*np.ix_(*(centre + self._spacing * steps for centre in self._centre)))
        rest = 1 - self._window(mesh)
        used = (rest > NEGLIGIBLE_WINDOW) & (
            squared_norm(np.ix_(*[steps] * self._dim)) <= (reach + half * self._dim**0.5) ** 2
        )
        points = [x[used] for x in mesh]
        samples = np.zeros(rest.shape)
        values = function(points)
        require_finite(name, values, points)
        samples[used] = rest[used] * (values - offset)
        entries = self._coarse(np.ix_(*[np.arange(-reach, reach + 1)] * self._dim))
        field = fftconvolve(samples, entries, "valid") * (-(self._spacing**-self._alpha) / self._coarse.constant)
        places = [extent * chebyshev_points(self._targets) / self._spacing + half - shift for extent in self._extent]
        return each_axis([_interpolation(x, 2 * half + 1) for x in places], field)


def _interpolation(places: Array, count: int) -> Array:
    """The matrix from `count` even points to fractional indices."""
    cells = np.floor(places).astype(int)
    nodes = np.arange(NODES) - (NODES // 2 - 1)
    matrix = np.zeros((len(places), count))
    np.put_along_axis(matrix, cells[:, None] + nodes, lagrange(nodes, places - cells), axis=1)
    return matrix
