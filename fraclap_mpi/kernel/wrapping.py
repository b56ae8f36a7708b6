"""A Toeplitz matrix as a circulant with little padding, plus a matrix of low rank.

A circular convolution must normally be twice as long as the grid, in every axis, or the kernel
wraps round. Here it is only n + p long, with p about n/4. Beyond p the kernel is a sum of Gaussians:

    t = near + Σ narrow Gaussians + Σ wide Gaussians.

The circulant takes the near part, which is too short to wrap, and the narrow Gaussians, which do.
What is left, the wide Gaussians less the images of the narrow ones, is analytic on the scale p. It
is a sum of products of one-dimensional factors, and is interpolated at a few Chebyshev points.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..arrays import Array, Points
from .entries import Kernel
from .separable import chebyshev_analysis, chebyshev_count, chebyshev_points


class Accuracy(NamedTuple):
    """How closely the circulant and the low-rank term add up to the Toeplitz matrix."""

    negligible: float
    """The size below which a term is dropped, relative to the operator's lowest eigenvalue."""
    gaussian_digits: float
    """The digits to which a sum of Gaussians stands for the kernel."""
    interpolation_digits: float
    """The digits asked of the interpolation. Its error is far smaller: only opposite faces come as close as p."""


DOUBLE = Accuracy(negligible=3e-14, gaussian_digits=12.5, interpolation_digits=7)
"""For products that are good to about 1e-12."""
SINGLE = Accuracy(negligible=1e-7, gaussian_digits=7, interpolation_digits=4)
"""For products in single precision, whose rounding hides this error. The rank along each axis falls from 34 to 20."""
NARROW = 4
"""A Gaussian is narrow if it falls by more than exp(-NARROW) across p. Only its nearest images then count."""
LEAST_EXPONENT = -70
"""The floor under a Gaussian's exponent, which keeps products clear of subnormal numbers. Those are slow."""
ROUNDING = 1e-15
"""The share of a factor's largest coefficient below which the others are noise."""


class Wrapping:
    """The split for a grid of `shape` and circular convolutions of the given `lengths`.

    The low-rank matrix is B (Σ over terms of the Kronecker product of their factors) Bᵀ, where B
    is the Kronecker product of `bases`. Of `factors[axis][term]`, only the first `degrees[term, axis]`
    rows and columns count. If the convolution is `twisted`, what wraps round the last axis changes sign.
    """

    def __init__(
        self,
        kernel: Kernel,
        shape: Sequence[int],
        lengths: Sequence[int],
        twisted: bool = False,
        accuracy: Accuracy = DOUBLE,
    ) -> None:
        self._kernel = kernel
        self._signs = [1] * (len(shape) - 1) + [-1 if twisted else 1]
        self._periods = [length if length < 2 * (n - 1) else None for n, length in zip(shape, lengths, strict=True)]
        gap = min(period - n + 1 for n, period in zip(shape, self._periods, strict=True) if period)
        weights, self._rates = kernel.gaussians(gap, float(np.linalg.norm(shape)), accuracy.gaussian_digits)
        self._weights = -kernel.constant * weights
        self._narrow = self._rates > NARROW / gap**2

        counts = [chebyshev_count(2 * gap / n, accuracy.interpolation_digits) + 2 for n in shape]
        counts = [count + count % 2 for count in counts]  # as many odd degrees as even ones
        self.bases = [
            np.ascontiguousarray(chebvander(np.linspace(-1, 1, n), r - 1)) for n, r in zip(shape, counts, strict=True)
        ]
        nodes = [chebyshev_points(r) * (n - 1) / 2 for n, r in zip(shape, counts, strict=True)]
        values = self._factors([x[:, None] - x for x in nodes])
        analyses = [chebyshev_analysis(r) for r in counts]
        factors = [analysis @ value @ analysis.T for analysis, value in zip(analyses, values, strict=True)]
        degrees = _degrees(factors, accuracy.negligible * kernel.symbol(1 / max(shape)) / math.prod(shape))
        needed = degrees.all(axis=1)
        self.factors = [factor[needed] for factor in factors]
        self.degrees = degrees[needed]

    def circulant(self, offsets: Points) -> Array:
        """The circulant's kernel on an open mesh of offsets, up to half its lengths."""
        *others, last = self._factors([x.ravel() for x in offsets])
        leading = others[0] if len(others) == 1 else others[0][:, :, None] * others[1][:, None, :]
        entries = self._kernel(offsets)
        entries -= np.tensordot(leading, last, axes=(0, 0))
        return entries

    def _factors(self, offsets: Sequence[Array]) -> list[Array]:
        """Each term's factor along each axis, at the offsets: every Gaussian, less the narrow ones wrapped."""
        factors = []
        for x, period, sign in zip(offsets, self._periods, self._signs, strict=True):
            wide = _bells(self._rates, x)
            wrapped = wide[self._narrow]
            if period is not None:
                for image in (x - period, x + period):
                    wrapped += sign * _bells(self._rates[self._narrow], image)
            factors.append(np.concatenate([wide, wrapped]))
        weights = np.append(self._weights, -self._weights[self._narrow])
        factors[0] *= weights.reshape(-1, *[1] * offsets[0].ndim)
        return factors


def _bells(rates: Array, x: Array) -> Array:
    """The Gaussians exp(-rate x²), one row for each rate."""
    return np.exp(np.maximum(-np.multiply.outer(rates, x**2), LEAST_EXPONENT))


def _degrees(factors: Sequence[Array], negligible: float) -> Array:
    """An even number for each term and axis. The wider the Gaussian, the fewer degrees it has."""
    profiles = [np.abs(factor).max(axis=1) for factor in factors]
    peaks = np.array([profile.max(axis=1) for profile in profiles])
    floors = peaks * np.maximum(negligible / peaks.prod(axis=0), ROUNDING)
    counts = [
        ((profile > floor[:, None]) * np.arange(1, profile.shape[1] + 1)).max(axis=1)
        for profile, floor in zip(profiles, floors, strict=True)
    ]
    return np.transpose(counts) + np.transpose(counts) % 2
