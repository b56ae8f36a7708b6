"""Exact pairs u and f = (-Δ)^(α/2) u, as functions of the coordinates, in any dimension."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import eval_jacobi, gamma, hyp1f1, hyp2f1

from ..arrays import Array, squared_norm


class Pair(NamedTuple):
    solution: Callable[..., Any]
    rhs: Callable[..., Any]


def ball_power(dim: int, alpha: float, power: float) -> Pair:
    """u = (1 - r²)₊^power on the unit ball (Dyda; Getoor for power = α/2, where f is constant)."""
    s = alpha / 2
    half = dim / 2
    factor = 4**s * gamma(half + s) * gamma(power + 1) / (gamma(half) * gamma(power + 1 - s))
    return Pair(
        lambda *x: np.maximum(1 - squared_norm(x), 0) ** power,
        lambda *x: factor * hyp2f1(half + s, s - power, half, squared_norm(x)),
    )


def jacobi_modes(dim: int, alpha: float, modes: tuple[tuple[int, int], ...] = ((0, 0), (0, 1), (1, 1))) -> Pair:
    """f = Σ x^l P_k(2r² - 1) on the unit ball, over modes (l, k) with l = 0 or 1.

    Each term is its own solution, up to a constant and the factor (1 - r²)^(α/2) (Dyda, Kuznetsov
    and Kwaśnicki).
    """
    s = alpha / 2

    def mode(x: tuple[Array, ...], degree: int, k: int) -> Any:
        return x[0] ** degree * eval_jacobi(k, s, dim / 2 + degree - 1, 2 * squared_norm(x) - 1)

    def eigenvalue(degree: int, k: int) -> Any:
        order = dim / 2 + degree + k
        return 4**s * gamma(1 + s + k) * gamma(order + s) / (gamma(k + 1) * gamma(order))

    return Pair(
        lambda *x: np.maximum(1 - squared_norm(x), 0) ** s * sum(mode(x, *m) / eigenvalue(*m) for m in modes),
        lambda *x: sum(mode(x, *m) for m in modes),
    )


def gaussian(dim: int, alpha: float) -> Pair:
    """u = exp(-r²) on the whole space."""
    s = alpha / 2
    half = dim / 2
    return Pair(
        lambda *x: np.exp(-squared_norm(x)),
        lambda *x: 4**s * gamma(half + s) / gamma(half) * hyp1f1(half + s, half, -squared_norm(x)),
    )
