"""Tools that let a smooth radial kernel be applied one axis at a time."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..arrays import Array


def gaussian_sum(power: float, nearest: float, farthest: float, digits: float) -> tuple[Array, Array]:
    """Weights ω and rates τ with r^-power ≈ Σ ω exp(-τ r²) from r = `nearest` to `farthest`.

    This is the trapezoidal rule on Γ(p) r^(-2p) = ∫ τ^(p-1) exp(-τ r²) dτ, after the substitution
    τ = exp(v - e^-v) / farthest², which makes the integrand die quickly at both ends.
    """
    p = power / 2
    decay = digits * math.log(10)
    step = math.pi**2 / (decay + 2 * p)
    v = np.arange(-math.log(decay / p), math.log((decay + 2 * p) * (farthest / nearest) ** 2) + step, step)
    rates = np.exp(v - np.exp(-v)) / farthest**2
    return step * rates**p * (1 + np.exp(-v)) / math.gamma(p), rates


def chebyshev_count(gap: float, digits: float) -> int:
    """The points on (-1, 1) that interpolate a function whose singularities are `gap` away."""
    return max(2, math.ceil(digits * math.log(10) / math.asinh(gap)))


def chebyshev_points(count: int) -> Array:
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


@lru_cache(maxsize=32)
def chebyshev_analysis(count: int) -> Array:
    """The matrix that takes values at `count` Chebyshev points to Chebyshev coefficients. It is read-only."""
    analysis = chebvander(chebyshev_points(count), count - 1).T * (2 / count)
    analysis[0] /= 2
    analysis.flags.writeable = False
    return np.asarray(analysis)


def chebyshev_interpolation(count: int, points: Array) -> Array:
    """The matrix that takes values at `count` Chebyshev points to `points`."""
    return np.asarray(chebvander(points, count - 1) @ chebyshev_analysis(count))
