"""F(x) = ∫ g(y) |x - y|^(-d-α) dy over everything outside a box, for x well within it.

The outside is tiled by shells that double in size, and a geometric series sums those past the
last. F is smooth, so it is found at Chebyshev points and interpolated. The kernel is written as a
sum of Gaussians, which factor over the axes: a shell then costs a few small matrix products.

A tempered kernel falls far too steeply across a distant cell for a polynomial to follow it, and g may rise nearly as
fast. So in each cell the fading, as the nearest target sees it, is integrated with g, and divided out of the weights.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..arrays import Array, Points, each_axis, gauss_rule, squared_norm
from ..errors import InputError
from ..expressions.function import require_finite
from ..kernel.entries import Kernel
from ..kernel.separable import chebyshev_count, chebyshev_interpolation, chebyshev_points
from ..kernel.wrapping import LEAST_EXPONENT
from .cubature import Cells, gauss_weights, integrate, tensor_points
from .gaussian_map import GaussianMap, gaussian_factors

SHELLS = 32
"""The shells that are integrated, each twice as large as the last."""
ORDER = 8
"""The Gauss points along each axis of a cell."""
DIGITS = {1: 10, 2: 9, 3: 7}
"""The digits to which F is sought, by dimension. They set the Chebyshev points, and which shells count."""
CELLS = {1: (8, 4, 2), 2: (4, 2), 3: (2, 2)}
"""Cells across the thickness of the first shells. Later ones have one."""
SEARCH = {1: (512, 16), 2: (8, 10), 3: (2, 6)}
"""Narrow features of g are looked for with this many cells across, in this many shells."""
MOST_FADING = 500
"""The powers of e by which the kernel may fade within a shell that is summed. Its weights would overflow at 709."""
SENTINELS = {1: 64, 2: 6, 3: 2}
"""The points in each cell at which g is watched, by dimension. They are fewer where the cells are many."""
GROWTH_SHELLS = 4
"""The last doublings of the radius, over which the growth of g is measured."""
POWER_ROUNDING = 1e-6
"""The relative error of a measured power. One that is this close to the limit has reached it."""
LARGEST_POWER = 50
"""The measured power beyond which a message calls the growth faster than any."""
DIED_OUT = 1e-30
"""The size below which g or the kernel has died out, so that a NaN further off is harmless."""


class FarField:
    """The integral outside the box `hole`, for x in the box `targets`. Both have the same centre.

    The `kernel`, whose lengths are in the same units, may temper the power. It may have faded away before a `horizon`.
    Then only data that grows about as fast has an effect from beyond that, which counts as an error.
    """

    def __init__(self, kernel: Kernel, hole: Array, targets: Array, horizon: float = math.inf) -> None:
        self._kernel = kernel
        self._ignored_horizon = horizon
        self._alpha = kernel.alpha
        self._dim = len(hole)
        self._centre = hole.mean(axis=1)
        self._radius = hole[:, 1] - self._centre
        self._extent = targets[:, 1] - self._centre
        self._targets = chebyshev_count(self._gap(0) / self._extent.max(), DIGITS[self._dim])
        self._shells: dict[int, GaussianMap] = {}

        layouts = [_layout(self._dim, level) for level in range(SHELLS)]
        self._level = np.repeat(np.arange(SHELLS), [len(cells) for cells, _ in layouts])
        across = np.array([across for _, across in layouts])[self._level, None]
        radius = self._radius * 2.0 ** self._level[:, None]
        size = 4 * radius / across
        lower = np.vstack([cells for cells, _ in layouts]) * size - 2 * radius
        middle = lower + size / 2
        nearest_targets = self._centre + np.clip(middle, -self._extent, self._extent)
        importance = np.linalg.norm(middle, axis=1) ** (-self._dim - self._alpha)
        envelope = partial(_fading, kernel, nearest_targets) if kernel.fading_rate else None
        self._cells = Cells(lower + self._centre, size, importance, envelope)
        self._shares = 2.0 ** (-self._alpha * self._level)
        self._fading = kernel.fading(np.array([self._gap(level) for level in range(SHELLS)]))
        """The kernel's fading at the start of each shell."""
        wanted, searched = SEARCH[self._dim]
        self._halvings = np.log2(np.maximum(4 * wanted // across[:, 0], 1)).astype(int) * (self._level < searched)

    def __call__(self, function: Callable[[Points], Array], offset: float, name: str) -> tuple[Array, float]:
        """F for g - `offset` at the Chebyshev points, and an estimate of its error. Messages call g `name`."""
        growth = self._growth(function, name)
        weights, error = integrate(function, self._cells, ORDER, self._halvings)
        last = self._level == SHELLS - 1
        weights[last] /= -math.expm1((growth - self._alpha) * math.log(2))
        if offset:
            weights -= offset * self._unit
        series = np.zeros((self._targets,) * self._dim)
        sizes = np.bincount(self._level, np.abs(weights).reshape(len(weights), -1).sum(axis=1) * self._cells.importance)
        for level in np.flatnonzero(sizes > 0.1 ** DIGITS[self._dim] * sizes.max()).tolist():
            overflows = self._kernel.fading_rate * self._farthest(level) > MOST_FADING
            if overflows or self._farthest(level) > self._ignored_horizon:
                error += sizes[level]
            if overflows or self._gap(level) > self._ignored_horizon:
                continue
            cells = np.flatnonzero(self._level == level)
            if self._cells.envelope:
                weights[cells] /= self._cells.envelope(cells, self._gauss_points(cells, ORDER))
            self._shell(level).add(_on_tensor_grid(weights[cells], level), series)
        synthesis = chebvander(chebyshev_points(self._targets), self._targets - 1)
        return each_axis([synthesis] * self._dim, series), error

    @cached_property
    def _unit(self) -> Array:
        """The weights for g = 1. The last shell's stand for all beyond it too."""
        if self._cells.envelope:
            weights, _ = integrate(lambda _: np.ones(()), self._cells, ORDER)
        else:
            weights = np.multiply.outer(self._cells.size.prod(axis=1), gauss_weights(ORDER, self._dim))
        weights[self._level == SHELLS - 1] /= -math.expm1(-self._alpha * math.log(2))
        return weights

    @cached_property
    def sentinels(self) -> tuple[Points, Array]:
        """A few points in every cell, one row per axis, and how much g counts at each, relative to the first shell."""
        cells = self._cells
        count = SENTINELS[self._dim]
        fractions = np.outer((np.arange(count * len(cells.lower)) + 0.5), np.sqrt([2, 3, 5])[: self._dim]) % 1
        points = cells.lower.repeat(count, axis=0) + fractions * cells.size.repeat(count, axis=0)
        coordinates = list(points.T.copy())
        shares = self._shares.repeat(count)
        if cells.envelope:
            shares *= cells.envelope(np.arange(len(cells.lower)).repeat(count), coordinates)
        return coordinates, shares

    def interpolation(self, axes: list[Array]) -> list[Array]:
        """The matrices, for `each_axis`, that take F from the Chebyshev points to the given coordinates."""
        return [
            chebyshev_interpolation(self._targets, (x - centre) / extent)
            for x, centre, extent in zip(axes, self._centre, self._extent, strict=True)
        ]

    def _growth(self, function: Callable[[Points], Array], name: str) -> float:
        """The power of r with which g grows at infinity, unless the kernel fades before that. Refuses one too high."""
        points = self._gauss_points(np.arange(len(self._level)), 4)
        values = function(points)
        rows = values.reshape(len(values), -1)
        largest = np.zeros(SHELLS)
        np.fmax.at(largest, self._level, np.fmax.reduce(np.abs(rows), axis=1))
        power = self._power(largest, name) if self._fading[-1] else -math.inf
        # Past the shells where g or the kernel has died out, an overflow or 0 × ∞ in the formula is harmless.
        broken = ~np.isfinite(rows).all(axis=1)
        if broken.any():
            first = self._level[broken][0]
            if first < 2 or min(largest[first - 1 :].max(), self._fading[first]) > DIED_OUT:
                require_finite(name, values, points)
        return power

    def _power(self, largest: Array, name: str) -> float:
        """The power of r from the largest value of g in each shell. Refuses one for which F does not exist."""
        power = math.inf if np.isinf(largest).any() else -math.inf
        if power < 0 and largest[-1] > 0 and largest[-1 - GROWTH_SHELLS] > 0:
            power = math.log2(largest[-1] / largest[-1 - GROWTH_SHELLS]) / GROWTH_SHELLS
        if power >= self._alpha * (1 - POWER_ROUNDING):
            rate = "faster than any power" if power > LARGEST_POWER else f"like r^{power:.3g}"
            raise InputError(
                f"{name} grows {rate}, too fast for its integral to exist; "
                f"it must grow more slowly than r^{self._alpha:g}"
            )
        return power

    def _gauss_points(self, cells: Array, order: int) -> Points:
        nodes, _ = gauss_rule(order)
        return tensor_points(self._cells.lower[cells, :, None] + self._cells.size[cells, :, None] * nodes)

    def _gap(self, level: int) -> float:
        """The least distance from a target to a shell."""
        return float((self._radius * 2.0**level - self._extent).min())

    def _farthest(self, level: int) -> float:
        """The greatest distance from a target to a point of a shell."""
        return float(np.linalg.norm(self._radius * 2.0 ** (level + 1) + self._extent))

    def _targets_needed(self, level: int) -> int:
        """The Chebyshev points for a shell's power of the distance, and those for exp(μ x) across the targets."""
        digits = DIGITS[self._dim]
        extent = self._extent.max()
        for_fading = math.ceil(math.sqrt(2 * digits * math.log(10) * self._kernel.fading_rate * extent))
        return min(chebyshev_count(self._gap(level) / extent, digits) + for_fading, self._targets)

    def _shell(self, level: int) -> GaussianMap:
        """The kernel from a shell's Gauss points to the targets, which is made when the shell first counts."""
        if level in self._shells:
            return self._shells[level]
        digits = DIGITS[self._dim]
        _, across = _layout(self._dim, level)
        farthest = self._farthest(level)
        weights, rates = self._kernel.fine_gaussians(self._gap(level), farthest, digits)
        least_exponent = LEAST_EXPONENT - self._kernel.fading_rate * farthest
        count = self._targets_needed(level)
        sources = 4 * (np.arange(across)[:, None] + gauss_rule(ORDER)[0]).ravel() / across - 2

        @cache  # the axes of a cube are alike
        def along_axis(extent: float, radius: float) -> Array:
            return gaussian_factors(rates, extent, count, radius * sources, least_exponent)

        factors = [*map(along_axis, self._extent, self._radius * 2.0**level)]
        least_entry = weights @ np.exp(-rates * farthest**2)
        self._shells[level] = GaussianMap(weights, factors, 0.1**digits * least_entry)
        return self._shells[level]


@cache
def _layout(dim: int, level: int) -> tuple[Array, int]:
    """The indices of a shell's cells in a block whose middle is left out, and the cells along a side of that."""
    thickness = (*CELLS[dim], *[1] * SHELLS)[level]
    across = 4 * thickness
    cells = np.indices((across,) * dim).reshape(dim, -1).T
    return cells[((cells < thickness) | (cells >= 3 * thickness)).any(axis=1)], across


def _on_tensor_grid(weights: Array, level: int) -> Array:
    """The weights of a shell's cells on the grid of all its block's Gauss points, which is zero in the middle."""
    dim = weights.ndim - 1
    cells, across = _layout(dim, level)
    block = np.zeros((across,) * dim + weights.shape[1:])
    block[tuple(cells.T)] = weights
    interleaved = block.transpose([axis + offset for axis in range(dim) for offset in (0, dim)])
    return interleaved.reshape((across * ORDER,) * dim)


def _fading(kernel: Kernel, targets: Array, cells: Array, points: Points) -> Array:
    """The kernel's fading from each cell's own target to points in that cell, which run along the first axis."""
    offsets = [x - target.reshape(-1, *[1] * (x.ndim - 1)) for x, target in zip(points, targets[cells].T, strict=True)]
    return kernel.fading(np.sqrt(squared_norm(offsets)))
