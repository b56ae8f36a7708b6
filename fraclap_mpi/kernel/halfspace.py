"""The scheme's error on the half-space solution φ = d₊^s, where s = α/2 and d is the depth.

(-Δ)^s φ is zero inside, so all of M φ is error. Split φ = φ̃ + ρ, with φ̃ a mollified profile that
the grid resolves and ρ a narrow remainder that holds the cusp. M φ̃ is then a smooth function of
the depth and the normal alone, and is tabulated here. Lengths are in grid steps.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..arrays import Array, gauss_rule, lagrange
from .entries import Kernel, normalization
from .special import binomial_moment, erfc, lower_gamma

BLUR = 0.7
"""The width of the mollifier. A narrower one aliases; a wider one feels corners from further off."""
OUTWARD = 2.9
"""The steps outside the boundary beyond which ρ vanishes."""
INWARD = 8.0
"""The steps inside the boundary beyond which ρ vanishes."""
DEPTH = {1: 512.0, 2: 24.0, 3: 7.5}
"""The band that is corrected. The error left beyond it is O(h), with a constant like DEPTH^(α-3)."""
NEARLY_LOCAL = 1.9
"""The order above which the weights are blended towards those of α = 2."""
LARGEST_DEFICIT = 0.5
"""The largest deficit that a `Profile` follows. Its series says little beyond that."""
MOST_POWERS = 4
"""The most powers of the distance in a `Profile`."""
SPLIT = 1.4
"""The length at which the kernel is split into a short lattice sum and a smooth integral."""
NEAR_REACH = 4 * SPLIT
"""The reach of that lattice sum, where its part of the kernel has fallen like exp(-16)."""
FAR_NODES = 5
"""The Gauss points on each step of that integral, whose integrand is smooth on the scale of a step."""
HIGHEST_POWER = 0.95
POWER_FADE = 0.25
"""A `Profile` has no power beyond d^(s + HIGHEST_POWER). One within the fade of that is faded out, lest φ jump in α."""
ZETA_TERMS = 8
"""The terms of Hurwitz's zeta function that are summed. Euler and Maclaurin's formula gives the rest."""
BLUR_REACH = 8
"""The widths at which the mollifier is cut off. It has fallen like exp(-32) there."""
BLEND_DEPTH = 6 * BLUR
"""The depth at which φ̃ is half φ itself: clear of the cusp, and far enough from `INWARD` for ρ to vanish there."""
MOLLIFIER_NODES = 64
"""The Gauss points for the mollifier, whose bell is a small part of the longest interval."""
PROFILE_STEP = 1 / 16
"""The spacing of the table of φ̃, a small part of `BLUR`."""
SCALE_OFFSET = 4
SCALE_STEP = 0.025
"""The table of M φ̃ is even in log(depth + SCALE_OFFSET), so its points are a tenth of a step apart at the boundary."""
SCALE_START = 3.8
SCALE_MARGIN = 0.06
"""That table's first depth + SCALE_OFFSET, and its overshoot at the far end. Cubics need two spare points at each."""
REFINEMENT = 64
"""The factor by which the tables are refined, so that reading them linearly loses little against cubics."""

# Directions to which the dependence on the normal is fitted.
_NORMALS: dict[int, list[tuple[int, ...]]] = {
    1: [(1,)],
    2: [(1, 0), (1, 1), (5, 2)],
    3: [(1, 0, 0), (1, 1, 0), (1, 1, 1), (5, 2, 0)],
}


def weights(alpha: Array | float, depth: Array, normal: Array, multiple: float = 1) -> Array:
    """Quadrature weights for integrands that vanish like φ, or like φ to the power `multiple`.

    Along a grid line whose first point is θ steps in, the unweighted sum of φ is too large by the
    Hurwitz zeta value ζ(-s, θ). The first two points share its removal, linearly in θ, on the lines
    of the axis closest to the normal.

    Close to α = 2 the weights pass into Shortley and Weller's, (1 + θ)/2 on the first point alone.
    The others would there need a potential that cannot be proved definite.
    """
    steps = depth / np.abs(normal).max(axis=0)
    result = np.ones(len(steps))
    close = steps < 2
    alpha = alpha[close] if isinstance(alpha, np.ndarray) else alpha
    s = multiple * alpha / 2
    steps = steps[close]
    theta = np.where(steps > 1, steps - 1, steps)
    far = theta + ZETA_TERMS
    zeta = sum((theta + k) ** s for k in range(ZETA_TERMS)) + far**s * (
        0.5 - far / (1 + s) - s / (12 * far) + s * (s - 1) * (s - 2) / (720 * far**3)
    )
    local = np.maximum(alpha - NEARLY_LOCAL, 0) / (2 - NEARLY_LOCAL)
    result[close] -= (1 - local) * zeta * (1 - np.abs(steps - 1)) / steps**s + local * np.maximum(1 - steps, 0) / 2
    return result


class HalfSpace:
    """φ̃ and M φ̃ for one kernel. For a `power` above α, the integrals are continued analytically."""

    def __init__(self, kernel: Kernel, power: float) -> None:
        self._kernel = kernel
        self._power = power
        coarse = np.arange(-OUTWARD - 1, INWARD + 4 * PROFILE_STEP, PROFILE_STEP)
        self._steps, self._mollified = _refined(coarse, self._mollify(coarse), REFINEMENT)

        # Tabulate on a scale that is fine near the boundary and coarse far from it.
        scale = np.arange(np.log(SCALE_START), np.log(DEPTH[kernel.dim] + SCALE_OFFSET) + SCALE_MARGIN, SCALE_STEP)
        depth = np.exp(scale) - SCALE_OFFSET
        normals = np.array(_NORMALS[kernel.dim], dtype=float).T
        normals /= np.linalg.norm(normals, axis=0)
        samples = np.array([self._near(depth, normal) for normal in normals.T]) + self._far(depth)
        terms = np.linalg.solve(np.array(_invariants(normals)).T, samples)
        refined = [_refined(scale, term, REFINEMENT) for term in terms]
        self._scales = refined[0][0]
        self._tables = [values for _, values in refined]

    def smooth(self, depth: Array) -> Array:
        """The mollified profile φ̃."""
        (values,) = _interpolated(depth, self._steps, [self._mollified])
        values[depth < self._steps[0]] = 0
        return np.asarray(np.power(depth, self._power, out=values, where=depth > INWARD))

    def applied(self, depth: Array, normal: Array) -> Array:
        """The product M φ̃."""
        terms = _interpolated(np.log(depth + SCALE_OFFSET), self._scales, self._tables)
        return np.asarray(sum(factor * term for factor, term in zip(_invariants(normal), terms, strict=True)))

    def _mollify(self, depth: Array) -> Array:
        """φ under a fourth-order Gaussian, blended back into φ further in."""
        nodes, quadrature = gauss_rule(MOLLIFIER_NODES)
        reach = np.maximum(depth + BLUR_REACH * BLUR, 0)[:, None]
        y = reach * nodes**2  # which takes the edge off the cusp
        z = (depth[:, None] - y) / BLUR
        bell = np.exp(-z * z / 2) * (3 - z * z) / (2 * BLUR * np.sqrt(2 * np.pi))
        blurred = (2 * reach * nodes * quadrature * y**self._power * bell).sum(axis=1)
        return np.asarray(blurred + (np.maximum(depth, 0) ** self._power - blurred) * erfc(BLEND_DEPTH - depth) / 2)

    def _near(self, depth: Array, normal: Array) -> Array:
        """The lattice sum over the kernel's short-range part, in Ewald's splitting."""
        kernel = self._kernel
        reach = int(NEAR_REACH)
        offsets = np.array(list(itertools.product(range(-reach, reach + 1), repeat=kernel.dim)))
        squares = (offsets * offsets).sum(axis=1)
        kept = (squares > 0) & (squares <= NEAR_REACH**2)
        offsets = offsets[kept]
        squares = squares[kept]
        power = (kernel.dim + kernel.alpha) / 2
        entries = kernel.constant * (1 - lower_gamma(power, squares / SPLIT**2)) / squares**power
        entries += kernel.stencil * (squares == 1)
        return np.asarray((self.smooth(depth)[:, None] - self.smooth(depth[:, None] + offsets @ normal)) @ entries)

    def _far(self, depth: Array) -> Array:
        """The rest is smooth, so its sum is its integral, and that reduces to one dimension."""
        alpha = self._kernel.alpha
        power = self._power
        end = int(depth.max() + 2 * INWARD)
        s = alpha / 2
        gap = alpha - power
        nodes, quadrature = gauss_rule(FAR_NODES)
        y = (np.arange(end)[:, None] + nodes).ravel()
        entries = np.tile(quadrature, end) * lower_gamma(s + 0.5, (y / SPLIT) ** 2) / y ** (1 + alpha)
        centre = self.smooth(depth)
        body = (2 * centre[:, None] - self.smooth(depth[:, None] + y) - self.smooth(depth[:, None] - y)) @ entries
        tail = centre * end**-alpha / s - end**-gap * binomial_moment(power, gap, depth / end)
        return np.asarray(normalization(1, alpha) * (body + tail))


half_space = lru_cache(maxsize=8)(HalfSpace)


class Profile:
    """φ = d^s + b d^(3s) + …, the start of the half-space solution of (-Δ)^s φ = c φ, with c the `deficit`.

    Only powers well below d^(s+1) are taken, as no kernel has that one corrected.
    """

    def __init__(self, kernel: Kernel, deficit: float = 0.0) -> None:
        self.kernel = kernel
        alpha = kernel.alpha
        self._terms = {alpha / 2: 1.0}
        """Each power's factor in φ."""
        self._images: dict[float, float] = {}
        """Each power's factor in (-Δ)^s φ."""
        for count in range(1, MOST_POWERS):
            last, factor = list(self._terms.items())[-1]
            factor *= min(deficit, LARGEST_DEFICIT) * min((HIGHEST_POWER - count * alpha) / POWER_FADE, 1)
            if deficit <= 0 or factor <= 0:
                break
            response = math.gamma(1 + last + alpha) / math.gamma(1 + last) * math.sin(math.pi * count * alpha)
            self._terms[last + alpha] = factor * math.sin(math.pi * last) / response
            self._images[last] = factor

    def __call__(self, depth: Array) -> Array:
        return self._sum(lambda power: depth**power)

    def weights(self, depth: Array, normal: Array) -> Array:
        alpha = self.kernel.alpha
        if not self._images:
            return weights(alpha, depth, normal)
        excess = self._sum(lambda power: depth**power * (weights(alpha, depth, normal, 2 * power / alpha) - 1))
        return 1 + excess / self(depth)

    def smooth(self, depth: Array) -> Array:
        """The mollified profile φ̃."""
        return self._sum(lambda power: half_space(self.kernel, power).smooth(depth))

    def error(self, depth: Array, normal: Array) -> Array:
        """M φ̃ less (-Δ)^s φ."""
        error = self._sum(lambda power: half_space(self.kernel, power).applied(depth, normal))
        for power, factor in self._images.items():
            error -= factor * depth**power
        return error

    def _sum(self, term: Callable[[float], Array]) -> Array:
        first, *others = self._terms
        return sum((self._terms[power] * term(power) for power in others), start=term(first))


def _invariants(normal: Array) -> list[Array]:
    """The lowest polynomials in a unit vector that share the grid's symmetries."""
    squares = normal * normal
    quartic = (squares * squares).sum(axis=0)
    return [np.ones_like(quartic), quartic, quartic**2, squares.prod(axis=0)][: len(_NORMALS[len(normal)])]


def _interpolated(x: Array, steps: Array, tables: list[Array]) -> list[Array]:
    """Each table at x, as by `np.interp`, but without its search, since the steps are even."""
    last = len(steps) - 1
    place = np.clip((x - steps[0]) * (last / (steps[-1] - steps[0])), 0, last)
    below = np.minimum(place.astype(int), last - 1)
    place -= below
    ends = [(table.take(below), table[1:].take(below)) for table in tables]
    return [low + place * (high - low) for low, high in ends]


def _refined(steps: Array, values: Array, factor: int) -> tuple[Array, Array]:
    """An evenly spaced table, made `factor` times finer by cubics so that it can be read linearly."""
    cubic = lagrange(np.arange(-1.0, 3.0), np.arange(factor) / factor).T
    windows = np.lib.stride_tricks.sliding_window_view
    return (windows(steps, 4) @ cubic).ravel(), (windows(values, 4) @ cubic).ravel()
