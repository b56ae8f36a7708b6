"""The three special functions of the half-space tables, from their power series (DLMF 8.7.1 and 15.8.1).

SciPy has them for all arguments, but importing it takes longer than a small solve.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array

SATURATED = 45.0
"""The x beyond which P(a, x) is 1 to rounding, for a up to 3."""
GAMMA_TERMS = 120
"""The terms of its series. At that x they peak near the 45th, and are below rounding after the 115th."""
HYPERGEOMETRIC_TERMS = 60
"""The terms of a series that converges like 2^-n."""


def erfc(x: Array) -> Array:
    """The complementary error function, for a short table."""
    return np.asarray(np.vectorize(math.erfc, otypes=[float])(x))


def lower_gamma(a: float, x: Array) -> Array:
    """The regularized incomplete gamma function P(a, x) = x^a e^-x Σ x^n / Γ(a + n + 1), for 0 < a ≤ 3."""
    x = np.minimum(x, SATURATED)
    series = np.ones_like(x)
    for n in range(GAMMA_TERMS, 0, -1):
        series = 1 + series * x / (a + n)
    return np.asarray(x**a * np.exp(-x) * series / math.gamma(a + 1))


def binomial_moment(power: float, exponent: float, z: Array) -> Array:
    """∫ t^(exponent-1) (1 + z t)^power dt over (0, 1), for -1/3 ≤ z ≤ 1, continued to an exponent above -1.

    It is ₂F₁(-power, exponent; 1 + exponent; -z) / exponent. Pfaff's transformation makes the argument z / (1 + z).
    """
    argument = z / (1 + z)
    series = np.ones_like(z)
    for n in range(HYPERGEOMETRIC_TERMS, 0, -1):
        series = 1 + series * argument * ((n - 1 - power) / (n + exponent))
    return np.asarray((1 + z) ** power * series / exponent)
