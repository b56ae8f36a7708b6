"""The finite-difference stencil that stands in for the singular part of the integral.

The lattice sum of u(x + j) k(j) misses its integral by Σ_p defect(p) ∂^(2p) u / (2p)!, where defect(p) is the sum
of j^(2p) k(j) less its integral. A stencil on the offsets with |j|₁ ≤ m can have those moments for all |p|₁ ≤ m,
which leaves an error O(h^(2m+2-α)). The paper's scheme is m = 1. All is even in every axis, so arrays hold one orthant.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..arrays import Array, each_axis


def half_powers(dim: int, degree: int) -> Array:
    """Every p with |p|₁ ≤ `degree`, one per row, starting with 0."""
    return np.array([p for p in itertools.product(range(degree + 1), repeat=dim) if sum(p) <= degree])


def lattice_moments(values: Array, powers: Array) -> Array:
    """The lattice sums Σ j^(2p) `values`(j), over all integer vectors j."""
    steps = np.arange(len(values), dtype=float)
    factors = np.where(steps > 0, 2, 1) * steps ** (2 * np.arange(powers.max() + 1)[:, None])
    return each_axis([factors] * values.ndim, values)[tuple(powers.T)]


def sphere_moments(powers: Array) -> Array:
    """∮ y^(2p) over the unit sphere."""
    return np.array([2 * math.prod(map(math.gamma, p + 0.5)) / math.gamma((p + 0.5).sum()) for p in powers])


def stencil_with(moments: Array, powers: Array) -> Array:
    """The stencil that has these moments."""
    offsets = powers.astype(float)
    factors = np.where(offsets > 0, 2, 1) * offsets ** (2 * powers[:, None])
    stencil = np.zeros(powers.max(axis=0) + 1)
    stencil[tuple(powers.T)] = np.linalg.solve(factors.prod(axis=2), moments)
    return stencil
