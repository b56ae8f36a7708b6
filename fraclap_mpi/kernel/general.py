"""Kernels beyond the paper's: k(r) = exp(-μ r) r^(-d-α) for r < δ, with a stencil of any degree.

The entries are -C k(j) plus a stencil from `moments`, whose zeroth moment makes every row sum to zero. The defects
that it needs belong to the origin, so they are taken under a smooth window. A grid cannot see a sharp horizon to
better than first order, so the step is blurred by a Gaussian with as many vanishing moments as the scheme needs.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import erfc, eval_hermite

from ..arrays import Array, Points, gauss_rule, squared_norm
from .entries import Kernel
from .moments import half_powers, lattice_moments, sphere_moments, stencil_with

BLUR = 1.2
"""The Gaussian's width. The grid aliases about 1e-8 of it."""
BLUR_REACH = 8
"""How many of its widths the Gaussian reaches."""
WINDOW_RADIUS = 13
"""The steps at which the smooth window has fallen to a half."""
WINDOW_WIDTH = 2
"""The steps that are the unit of the window's error function."""
NEAR_HORIZON = 2 * WINDOW_RADIUS + BLUR * BLUR_REACH
"""The horizon, in steps, up to which the whole kernel is summed without a window."""
FADED = 40.0
"""exp(-FADED) counts as zero."""
LOCAL_FADING = 20
LOCAL_JUMPS = 6
"""After so many powers of e, or so many jumps of a horizon, what is left of a front's tail may be near rounding."""
BLURS_IN_HORIZON = 5
"""The fewest widths of the Gaussian within the horizon, so that the blur stays clear of the origin."""
BLUR_NODES = 48
"""The Gauss points across the blurred step, which ripples more as the degree grows."""
LEAST_STENCIL = 1e-3
"""The least weight of the Laplacian, over the diagonal. Preconditioners need a positive one."""
TEMPERED_REACH = 30
"""The μ r to which a sum of Gaussians is carried. The kernel has faded by thirteen digits there."""
LOG_NODES = np.arange(-40, 2, 1 / 8)
"""The log t of the trapezoidal rule for the tempered weights. The integrand is below rounding at both ends."""
NEGLIGIBLE_SHARE = 1e-20
"""The share of its weight that tempering must leave to a Gaussian, or it is dropped as far below rounding."""
TRIAL_DISTANCES = 64
"""The distances at which Gaussians are tried, to see which count. Each one counts over several of them."""
FIRST_RADIUS = 2.0**-50
LAST_RADIUS = 2.0**200
"""The ends of a radial integral's panels. Beyond them its integrand is a pure power, and is integrated exactly."""
PANEL_NODES = 16
"""The Gauss points on a panel. None spans more than a doubling of r, so they integrate a power to rounding."""


@dataclass(frozen=True)
class GeneralKernel(Kernel):
    """A tempered or truncated kernel, with μ as `tempering` and δ as `horizon`, both in grid steps."""

    tempering: float = 0.0
    horizon: float = math.inf
    degree: int = 1

    @property
    def reach(self) -> float:
        fading = FADED / self.tempering + 1 if self.tempering else math.inf
        return max(min(self.horizon + BLUR_REACH * self._blur, fading) if self.alpha < 2 else 0, self.degree)

    @property
    def unbroken(self) -> float:
        return self.horizon - BLUR_REACH * self._blur

    @cached_property
    def stencil(self) -> float:
        """The Laplacian's weight, for preconditioners. It is kept positive even under a short horizon."""
        return max(-float(self._defects[1]) / 2, LEAST_STENCIL * self.diagonal)

    @cached_property
    def diagonal(self) -> float:
        return float(self._corrections.flat[0])

    def __call__(self, offsets: Points) -> Array:
        entries = super().__call__(offsets)
        near = np.nonzero(sum((np.abs(x) for x in offsets), np.zeros((), int)) <= self.degree)
        steps = [np.abs(np.broadcast_to(x, entries.shape)[near]).astype(int) for x in offsets]
        entries[near] += self._corrections[tuple(steps)]
        return entries

    @property
    def fading_rate(self) -> float:
        return self.tempering

    def is_local_beside(self, distance: float) -> bool:
        return self.alpha == 2 or self.tempering * distance > LOCAL_FADING or distance > LOCAL_JUMPS * self.horizon

    def gaussians(self, nearest: float, farthest: float, digits: float) -> tuple[Array, Array]:
        if not self.tempering:
            return super().gaussians(nearest, farthest, digits)
        weights, rates, shares = self._tempered_gaussians(nearest, farthest, digits)
        kept = shares >= min(NEGLIGIBLE_SHARE, shares[-1])
        return (weights * shares)[kept], rates[kept]

    def fine_gaussians(self, nearest: float, farthest: float, digits: float) -> tuple[Array, Array]:
        """At a distance r the terms form a peak whose width in log τ is 1/√(μ r), and the rule must resolve that.

        It does so with √(2 μ r digits) more digits. Of its many terms, those are kept that count at some distance.
        """
        if not self.tempering:
            return self.gaussians(nearest, farthest, digits)
        more_digits = math.sqrt(2 * self.tempering * farthest * digits)
        weights, rates, shares = self._tempered_gaussians(nearest, farthest, digits + more_digits)
        distances = np.geomspace(nearest, farthest, TRIAL_DISTANCES)
        terms = weights * shares * np.exp(-np.outer(distances**2, rates))
        kept = (terms > 0.1 ** (digits + 1) * terms.sum(axis=1, keepdims=True)).any(axis=0)
        return (weights * shares)[kept], rates[kept]

    def _tempered_gaussians(self, nearest: float, farthest: float, digits: float) -> tuple[Array, Array, Array]:
        """The weights and rates of the pure kernel's Gaussians, and the share of each weight that tempering leaves.

        The share of exp(-τ r²) goes like ∫ t^(p-1) (t + z) exp(-(t + z)²) dt, with z = μ / 2√τ.
        """
        # The weights die within a short range of rates, where the rule must not have begun to thin out.
        farthest = float(np.clip(TEMPERED_REACH / self.tempering, farthest, 10**digits * farthest))
        weights, rates = super().gaussians(nearest, farthest, digits + 1)
        t = np.exp(LOG_NODES)
        z = np.append(0, self.tempering / (2 * np.sqrt(rates)))[:, None]
        shares = ((t + z) * np.exp(-((t + z) ** 2))) @ t ** (self.dim + self.alpha)
        return weights, rates, shares[1:] / shares[0]

    def symbol(self, angle: float) -> float:
        """The mean over waves with normally distributed angles, relative to that of the pure kernel."""
        if self.alpha == 2 or self._end == math.inf:
            return super().symbol(angle)
        rate = angle**2 / 4
        mean = self._integral(lambda r: -np.expm1(-rate * r * r) / r / r, 1, self._end)
        pure = math.gamma(1 - self.alpha / 2) / self.alpha * rate ** (self.alpha / 2)
        return super().symbol(angle) * mean / pure

    def dispersion(self, angle: float) -> float:
        if self.degree == 1:
            return abs(self.stencil) / 12 * angle**4 / self.symbol(angle) * (1 + angle**2 / 10)
        # The first term that the stencil lacks is about as large as its last, times the second difference over 4.
        last = abs(self._corrections[(self.degree, *[0] * (self.dim - 1))])
        return float(last * angle ** (2 * self.degree + 2) / 8 / self.symbol(angle))

    def _at_squares(self, squares: Array) -> Array:
        """-C k, with its step blurred, and zero at the origin."""
        r = np.sqrt(squares)
        entries = np.power(r, -self.dim - self.alpha, out=squares, where=r > 0)
        entries *= -self.constant
        if self.tempering:
            entries *= np.exp(np.maximum(-self.tempering * r, -2 * FADED))  # subnormal numbers are slow
        if self.horizon < math.inf:
            edge = np.abs(r - self.horizon) < BLUR_REACH * self._blur
            entries[edge] *= _blurred_step((r[edge] - self.horizon) / self._blur, self.degree + 1)
            entries[~edge & (r > self.horizon)] = 0
        return entries

    @property
    def _blur(self) -> float:
        return min(BLUR, self.horizon / BLURS_IN_HORIZON)

    @property
    def _end(self) -> float:
        """Where integrals of k may stop."""
        return min(self.horizon, 2 * FADED / self.tempering if self.tempering else math.inf)

    @cached_property
    def _corrections(self) -> Array:
        return stencil_with(self._defects, half_powers(self.dim, self.degree))

    @cached_property
    def _defects(self) -> Array:
        """C defect(p). The first is the whole lattice sum of C k."""
        powers = half_powers(self.dim, self.degree)
        degrees = powers.sum(axis=1)
        if self.alpha == 2:
            return np.where(degrees == 1, -2.0, 0.0)
        windowed = self.horizon > NEAR_HORIZON
        window = _window if windowed else np.ones_like
        end = 2 * WINDOW_RADIUS if windowed else self.horizon + BLUR_REACH * self._blur
        squares = squared_norm(np.ix_(*[np.arange(int(end) + 1.0)] * self.dim))
        sums = -lattice_moments(window(np.sqrt(squares)) * self._at_squares(squares), powers)

        integrals = [self._integral(window, n, min(end, self._end)) for n in range(1, self.degree + 1)]
        beyond = self._beyond_the_window() if windowed else 0
        defects = sums - self.constant * sphere_moments(powers) * np.array([-beyond, *integrals])[degrees]
        return np.asarray(defects)

    def _beyond_the_window(self) -> float:
        """The radial integral of what the window leaves of k, with its step blurred as the entries have it."""
        sharp = self._integral(lambda r: _window(2 * WINDOW_RADIUS - r) * (r > 1), 0, self._end)
        if self._end < self.horizon or self.horizon == math.inf:
            return sharp
        nodes, weights = gauss_rule(BLUR_NODES)
        distance = BLUR_REACH * nodes
        radii = self.horizon + np.outer([-1, 1], BLUR * distance)
        inner, outer = (r ** (-1 - self.alpha) * self.fading(r) for r in radii)
        return sharp + BLUR * BLUR_REACH * float(weights * _blurred_step(distance, self.degree + 1) @ (outer - inner))

    def _integral(self, factor: Callable[[Array], Array], degree: int, end: float) -> float:
        """∫ factor(r) r^(2 degree) k(r) r^(d-1) dr from 0 to `end`. The factor is smooth."""
        power = 2 * degree - self.alpha
        last = min(end, LAST_RADIUS)
        first = min(last, 1) * FIRST_RADIUS
        edges = np.union1d(
            np.geomspace(first, last, math.ceil(math.log2(last / first)) + 1), np.arange(1, min(last, NEAR_HORIZON))
        )
        nodes, weights = gauss_rule(PANEL_NODES)
        r = edges[:-1, None] + np.diff(edges)[:, None] * nodes
        body = np.diff(edges) @ (factor(r) * r ** (power - 1) * np.exp(-self.tempering * r)) @ weights
        head, tail = factor(np.array([first, last])) * np.exp(-self.tempering * np.array([first, last]))
        rest = tail * (end**power - last**power) if degree == 0 else 0
        return float(body + (head * first**power + rest) / power)


def _window(r: Array) -> Array:
    return np.asarray(erfc((r - WINDOW_RADIUS) / WINDOW_WIDTH) / 2)


def _blurred_step(distance: Array, terms: int) -> Array:
    """The step from 1 to 0, under a Gaussian of unit width whose moments below degree 2 `terms` vanish."""
    z = distance / math.sqrt(2)
    ripples = sum((-1 / 4) ** k / math.factorial(k) * eval_hermite(2 * k - 1, z) for k in range(1, terms))
    return np.asarray(erfc(z) / 2 + ripples * np.exp(-z * z) / math.sqrt(math.pi))
