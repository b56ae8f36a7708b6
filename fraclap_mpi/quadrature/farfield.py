"""F(x) = ∫ g(y) |x - y|^(-d-α) dy over everything outside a box, for x well within it.

The outside is tiled by shells that double in size, and a geometric series sums those past the
last. F is smooth, so it is found at Chebyshev points and interpolated. The kernel is written as a
sum of Gaussians, which factor over the axes: a shell then costs a few small matrix products.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Points, each_axis, gauss_rule
from ..errors import InputError
from ..expressions.function import require_finite
from ..kernel.entries import Kernel
from ..kernel.separable import chebyshev_count, chebyshev_interpolation, chebyshev_points
from ..kernel.wrapping import LEAST_EXPONENT
from .cubature import Cells, gauss_weights, integrate, tensor_points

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
TEMPERED_GROWTH = 8
"""The power of r that g must stay below if the kernel fades. The shells are too coarse for more."""
SENTINELS = {1: 64, 2: 6, 3: 2}
"""The points in each cell at which g is watched, by dimension. They are fewer where the cells are many."""
GROWTH_SHELLS = 4
"""The last doublings of the radius, over which the growth of g is measured."""
POWER_ROUNDING = 1e-6
"""The relative error of a measured power. One that is this close to the limit has reached it."""
LARGEST_POWER = 50
"""The measured power beyond which a message calls the growth faster than any."""
DIED_OUT = 1e-30
"""The size below which g has died out, so that a NaN further off is harmless."""


@dataclass(frozen=True)
class _Shell:
    cells: Array
    """The index of each cell in a block of `across` cells a side, whose middle is left out."""
    across: int
    factors: list[Array]
    """Per axis, the Gaussians between targets and Gauss points: (Gaussians, targets, points)."""
    to_finest: Array

    def field(self, weights: Array) -> Array:
        dim = len(self.factors)
        block = np.zeros((self.across,) * dim + weights.shape[1:])
        block[tuple(self.cells.T)] = weights
        block = block.transpose([i + offset for i in range(dim) for offset in (0, dim)])
        gaussians, targets, points = self.factors[0].shape
        values = self.factors[0].reshape(-1, points) @ block.reshape(points, -1)
        if dim > 1:
            values = values.reshape(gaussians, -1, points) @ self.factors[-1].swapaxes(1, 2)
        if dim > 2:
            values = self.factors[1][:, None] @ values.reshape(gaussians, targets, points, targets)
        return each_axis([self.to_finest] * dim, values.reshape(gaussians, *[targets] * dim).sum(axis=0))


class FarField:
    """The integral outside the box `hole`, for x in the box `targets`. Both have the same centre.

    The `kernel`, whose lengths are in the same units, may temper the power.
    """

    def __init__(self, kernel: Kernel, hole: Array, targets: Array) -> None:
        self._kernel = kernel
        self._alpha = kernel.alpha
        self._dim = len(hole)
        self._centre = hole.mean(axis=1)
        self._radius = hole[:, 1] - self._centre
        self._extent = targets[:, 1] - self._centre
        self._targets = self._targets_needed(self._radius)
        self._shells = [self._shell(level) for level in range(SHELLS)]

        self._level = np.repeat(np.arange(SHELLS), [len(shell.cells) for shell in self._shells])
        across = np.array([shell.across for shell in self._shells])[self._level, None]
        radius = self._radius * 2.0 ** self._level[:, None]
        size = 4 * radius / across
        lower = np.vstack([shell.cells for shell in self._shells]) * size - 2 * radius
        distance = np.linalg.norm(lower + size / 2, axis=1)
        fading = kernel.fading((radius - self._extent).min(axis=1))
        self._cells = Cells(lower + self._centre, size, fading * distance ** (-self._dim - self._alpha))
        self._shares = fading * 2.0 ** (-self._alpha * self._level)
        self._fastest = self._alpha if fading[-1] else TEMPERED_GROWTH
        wanted, searched = SEARCH[self._dim]
        self._halvings = np.log2(np.maximum(4 * wanted // across[:, 0], 1)).astype(int) * (self._level < searched)
        self._unit = np.multiply.outer(size.prod(axis=1), gauss_weights(ORDER, self._dim))

    def __call__(self, function: Callable[[Points], Array], offset: float, name: str) -> tuple[Array, float]:
        """F for g - `offset` at the Chebyshev points, and an estimate of its error. Messages call g `name`."""
        growth = self._growth(function, name)
        weights, error = integrate(function, self._cells, ORDER, self._halvings)
        last = self._level == SHELLS - 1
        tail = weights[last] / -math.expm1((growth - self._fastest) * math.log(2))
        weights -= offset * self._unit
        weights[last] = tail - offset * self._unit[last] / -math.expm1(-self._alpha * math.log(2))
        field = np.zeros((self._targets,) * self._dim)
        sizes = np.bincount(self._level, np.abs(weights).reshape(len(weights), -1).sum(axis=1) * self._cells.importance)
        for level in np.flatnonzero(sizes > 0.1 ** DIGITS[self._dim] * sizes.max()):
            field += self._shells[level].field(weights[self._level == level])
        return field, error

    @cached_property
    def sentinels(self) -> tuple[Points, Array]:
        """A few points in every cell, one row per axis, and how much g counts at each, relative to the first shell."""
        cells = self._cells
        count = SENTINELS[self._dim]
        fractions = np.outer((np.arange(count * len(cells.lower)) + 0.5), np.sqrt([2, 3, 5])[: self._dim]) % 1
        points = cells.lower.repeat(count, axis=0) + fractions * cells.size.repeat(count, axis=0)
        return list(points.T.copy()), self._shares.repeat(count)

    def interpolation(self, axes: list[Array]) -> list[Array]:
        """The matrices, for `each_axis`, that take F from the Chebyshev points to the given coordinates."""
        return [
            chebyshev_interpolation(self._targets, (x - centre) / extent)
            for x, centre, extent in zip(axes, self._centre, self._extent, strict=True)
        ]

    def _growth(self, function: Callable[[Points], Array], name: str) -> float:
        """The power of r with which g grows at infinity. Refuses one for which F does not exist."""
        nodes, _ = gauss_rule(4)
        points = tensor_points(self._cells.lower[..., None] + self._cells.size[..., None] * nodes)
        values = function(points)
        largest = np.zeros(SHELLS)
        np.fmax.at(largest, self._level, np.fmax.reduce(np.abs(values).reshape(len(values), -1), axis=1))
        power = math.inf if np.isinf(largest).any() else -math.inf
        if power < 0 and largest[-1] > 0 and largest[-1 - GROWTH_SHELLS] > 0:
            power = math.log2(largest[-1] / largest[-1 - GROWTH_SHELLS]) / GROWTH_SHELLS
        if power >= self._fastest * (1 - POWER_ROUNDING):
            rate = "faster than any power" if power > LARGEST_POWER else f"like r^{power:.3g}"
            raise InputError(
                f"{name} grows {rate}, too fast for its integral to exist; "
                f"it must grow more slowly than r^{self._fastest:g}"
            )
        # Past the shells where g has died out, 0 × ∞ in its formula is harmless.
        broken = np.isnan(values).reshape(len(values), -1).any(axis=1)
        if broken.any():
            first = self._level[broken][0]
            if first < 2 or largest[first - 1 :].max() > DIED_OUT:
                require_finite(name, values, points)
        return power

    def _targets_needed(self, radius: Array) -> int:
        return chebyshev_count((radius - self._extent).min() / self._extent.max(), DIGITS[self._dim])

    def _shell(self, level: int) -> _Shell:
        dim = self._dim
        radius = self._radius * 2.0**level
        thickness = (*CELLS[dim], *[1] * SHELLS)[level]
        across = 4 * thickness
        cells = np.array(list(itertools.product(range(across), repeat=dim)))
        cells = cells[((cells < thickness) | (cells >= 3 * thickness)).any(axis=1)]

        nearest = (radius - self._extent).min()
        farthest = float(np.linalg.norm(2 * radius + self._extent))
        weights, rates = self._kernel.gaussians(nearest, farthest, DIGITS[dim])
        targets = chebyshev_points(self._targets_needed(radius))
        sources = (np.arange(across)[:, None] + gauss_rule(ORDER)[0]).ravel() / thickness - 2
        factors = []
        for extent, half_width in zip(self._extent, radius, strict=True):
            exponents = -np.multiply.outer(rates, (extent * targets[:, None] - half_width * sources) ** 2)
            factors.append(weights[:, None, None] ** (1 / dim) * np.exp(np.maximum(exponents, LEAST_EXPONENT)))
        return _Shell(cells, across, factors, chebyshev_interpolation(len(targets), chebyshev_points(self._targets)))
