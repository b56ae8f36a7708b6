"""The sum Σ ω exp(-τ |x - y|²) w(y), from a tensor grid of sources y to a Chebyshev series in x.

Each Gaussian factors over the axes, so it costs one matrix product an axis. The wider it is, the shorter its series.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..kernel.separable import chebyshev_analysis, chebyshev_points

ENTRIES_AT_ONCE = 2**17
"""Gaussians are taken together up to this size of a temporary array, which then stays in the cache."""


def gaussian_factors(rates: Array, extent: float, count: int, sources: Array, least_exponent: float) -> Array:
    """`count` Chebyshev coefficients of each Gaussian along one axis, for x within ±`extent`.

    The axes of the result are the Gaussians, the degrees and the sources.
    """
    offsets = extent * chebyshev_points(count)[:, None] - sources
    exponents = np.maximum(np.multiply.outer(-rates, offsets**2), least_exponent)
    return np.asarray(chebyshev_analysis(count) @ np.exp(exponents, out=exponents))


class GaussianMap:
    """The sum, from the weights ω and each axis's `gaussian_factors`. Coefficients below `negligible` are dropped."""

    def __init__(self, weights: Array, factors: list[Array], negligible: float) -> None:
        dim = len(factors)
        _, count, sources = factors[0].shape
        sizes = np.max([np.abs(factor).max(axis=2) for factor in factors], axis=0)
        counting = weights[:, None] * sizes > negligible
        lengths = (counting * np.arange(1, count + 1)).max(axis=1)
        left = np.argsort(-lengths, kind="stable")[: np.count_nonzero(lengths)]
        self._groups: list[list[Array]] = []
        """The factors of a few Gaussians at a time, cut to the longest series among them."""
        while len(left):
            length = lengths[left[0]]
            together = max(1, ENTRIES_AT_ONCE // (length * sources ** (dim - 1)))
            group = [factor[left[:together], :length] for factor in factors]
            group[0] *= weights[left[:together], None, None]
            self._groups.append(group)
            left = left[together:]

    def add(self, values: Array, series: Array) -> None:
        """Add the sum for the `values` w at the sources to the coefficients in `series`."""
        dim = values.ndim
        for factors in self._groups:
            gaussians, length, sources = factors[0].shape
            part = factors[0].reshape(-1, sources) @ values.reshape(sources, -1)
            if dim > 1:
                part = part.reshape(gaussians, -1, sources) @ factors[-1].swapaxes(1, 2)
            if dim > 2:
                part = factors[1][:, None] @ part.reshape(gaussians, length, sources, length)
            series[(slice(length),) * dim] += part.reshape(gaussians, *[length] * dim).sum(axis=0)
