"""The operators of docs/kernels.md by quadrature, with nothing taken from the package."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import quad
from scipy.special import gamma, i0e, roots_jacobi, roots_legendre

GAUSSIAN_REACH = 25
"""The radius beyond which the Gaussian is nothing, seen from any point of the tests' grids."""


def constant(dim: int, alpha: Any) -> Any:
    return 2**alpha * gamma((dim + alpha) / 2) / (np.pi ** (dim / 2) * abs(gamma(-alpha / 2)))


def _mean_over_directions(dim: int, z: Any) -> Any:
    """The mean of exp(z (cos θ - 1)) over the unit sphere."""
    if dim == 1:
        return (1 + np.exp(-2 * z)) / 2
    if dim == 2:
        return i0e(z)
    return -np.expm1(-2 * z) / (2 * z)


def of_a_gaussian(
    dim: int, alpha: float, tempering: float = 0, horizon: float = math.inf, rate: float = 1
) -> Callable[..., Any]:
    """L exp(-rate r²), from the Gaussian's means over spheres."""
    end = min(horizon, GAUSSIAN_REACH)
    first = min(end, 0.25) / 2
    nodes, weights = roots_jacobi(12, 0, 1 - alpha)
    near = first * (nodes + 1) / 2
    radii = [near]
    masses = [weights * (first / 2) ** (2 - alpha) / near**2]
    edges = np.append(np.linspace(first, end, math.ceil(4 * end) + 1), np.geomspace(end, min(horizon, 1e100), 400)[1:])
    nodes, weights = roots_legendre(12)
    for low, width in zip(edges, np.diff(edges), strict=False):
        if width > 0:
            radii.append(low + width * (nodes + 1) / 2)
            masses.append(weights * width / 2 * radii[-1] ** (-1 - alpha))
    r = np.concatenate(radii)
    sphere = 2 * np.pi ** (dim / 2) / gamma(dim / 2)
    mass = np.concatenate(masses) * np.exp(-tempering * r) * constant(dim, alpha) * sphere
    within = r < GAUSSIAN_REACH

    def applied(*x: Any) -> Any:
        squares = np.round(sum(axis**2 for axis in x), 13)
        distinct, back = np.unique(squares, return_inverse=True)
        centre = np.sqrt(distinct)[:, None]
        z = np.maximum(2 * rate * centre * r[within], 1e-300)
        angular = _mean_over_directions(dim, z)
        own = np.exp(-rate * centre**2)
        values = (own - np.exp(-rate * (centre - r[within]) ** 2) * angular) @ mass[within]
        return (values + own[:, 0] * mass[~within].sum())[back].reshape(squares.shape)

    return applied


def dyda(dim: int, power: float | str) -> str:
    """(-Δ)^(α/2) (1 - r²)^power on the unit ball, as an expression in alpha."""
    half = f"{dim / 2} + alpha/2"
    factor = f"2^alpha*gamma({half})*gamma({power} + 1)/gamma({dim / 2})/gamma({power} + 1 - alpha/2)"
    return f"{factor}*hyp2f1({half}, alpha/2 - {power}, {dim / 2}, r^2)"


def bell(dim: int, rate: float = 1) -> str:
    """(-Δ)^(α/2) exp(-rate r²), likewise."""
    half = f"{dim / 2} + alpha/2"
    return f"(4*{rate})^(alpha/2)*gamma({half})/gamma({dim / 2})*hyp1f1({half}, {dim / 2}, -{rate}*r^2)"


def contrast_of_100(dim: int) -> tuple[str, str, str]:
    """K = k², u and f on the unit ball, where k u is (1 - r²)^(α/2)."""
    root = "(1 + 9*exp(-9*r^2))"
    getoor = "(1 - r^2)^(alpha/2)"
    return f"{root}^2", f"{getoor}/{root}", f"{root}*{dyda(dim, 'alpha/2')} - 9*{getoor}*{bell(dim, 9)}"


def with_a_coefficient(x: float, alpha: float, coefficient: Callable[[Any], Any], u: Callable[[Any], Any]) -> float:
    """C ∫ √(K(x) K(y)) (u(x) - u(y)) / |x - y|^(1+α) dy on the line."""

    def pair(r: Any) -> Any:
        return sum(np.sqrt(coefficient(x) * coefficient(y)) * (u(x) - u(y)) for y in (x - r, x + r))

    nodes, weights = roots_jacobi(40, 0, 1 - alpha)
    near = weights @ (pair((nodes + 1) / 2) / ((nodes + 1) / 2) ** 2) / 2 ** (2 - alpha)
    return float(constant(1, alpha) * (near + quad(lambda r: pair(r) / r ** (1 + alpha), 1, np.inf)[0]))
