"""The weights of Minden and Ying's scheme.

The matrix is Toeplitz in every axis, with entries C h^-α t(j) at integer offset j:

    t(0) = Z(d+α) - 2d c,      t(j) = c - 1 for |j| = 1,      t(j) = -|j|^(-d-α) beyond.

Z is the Epstein zeta function of the unit grid, and c < 0 weights the finite-difference Laplacian
that stands in for the singular part of the integral. The paper prints that Laplacian's centre
weight as 2^d. It is 2d: with 8 in 3D the scheme does not converge. At α = 2 that Laplacian is all that is left.
"""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Points, gauss_rule, squared_norm
from ..errors import InputError, require_between
from .separable import gaussian_sum

WINDOW_POLYNOMIAL = {0: 1.0, 4: -35.0, 5: 84.0, 6: -70.0, 7: 20.0}
"""The window's coefficients, by power of r over its radius. It falls from 1 to 0, with three flat derivatives."""
WIDEST_WINDOW = 256
"""The largest radius of the window, in steps, that a user may ask for."""
THETA_END = 16
"""The t at which the integral for Z stops. Its integrand, like exp(-πt), is below rounding there."""
THETA_NODES = 20
"""The Gauss points on each unit of t, which take that integral to rounding."""
THETA_TERMS = 4
"""The terms of θ that are summed. The next is below exp(-25π)."""
SYMBOL_POINTS = 16
SYMBOL_MARGIN = 1.01
"""The entries in a cube of so many points a side give the symbol's peak to within this factor."""


def epstein_zeta(dim: int, excess: float) -> float:
    """Z(p) = Σ |j|^-p over the non-zero integer vectors, continued analytically, at p = dim + excess.

    Riemann's splitting of the theta function θ leaves an integrand that decays like exp(-πt):

        π^(-p/2) Γ(p/2) Z(p) = ∫_1^∞ (θ^d - 1)(t^(p/2-1) + t^((d-p)/2-1)) dt + 2/(p-d) - 2/p.

    The argument is p - d, so that no digits are lost next to the pole.
    """
    p = dim + excess
    nodes, weights = gauss_rule(THETA_NODES)
    t = np.arange(1, THETA_END)[:, None] + nodes
    theta_tail = 2 * sum(np.exp(-np.pi * k * k * t) for k in range(1, THETA_TERMS + 1))
    integrand = np.expm1(dim * np.log1p(theta_tail)) * (t ** (p / 2 - 1) + t ** (-excess / 2 - 1))
    integral = float((integrand * weights).sum())
    return math.pi ** (p / 2) / math.gamma(p / 2 + 1) * (p / 2 * integral + p / excess - 1)


def normalization(dim: int, alpha: float) -> float:
    """C, the constant in front of the singular integral."""
    if alpha == 2:
        return 0.0
    numerator = 2**alpha * math.gamma((dim + alpha) / 2)
    return numerator / (math.pi ** (dim / 2) * abs(math.gamma(-alpha / 2)))


def require_order(alpha: object) -> None:
    if isinstance(alpha, bool) or not isinstance(alpha, numbers.Real) or not 0 < float(alpha) <= 2:
        raise InputError(f"alpha must be a number above 0 and at most 2, not {alpha!r}")


@dataclass(frozen=True)
class Kernel:
    """The matrix entries C t(j) on a grid of unit spacing. Other kernels have the same interface."""

    dim: int
    alpha: float
    window: float | None = None

    def __post_init__(self) -> None:
        require_order(self.alpha)
        if self.window is not None:
            require_between("window", self.window, 0, WIDEST_WINDOW + 1)
            if not self.stencil > 0:
                raise InputError(f"a window of radius {self.window} is too narrow; the paper's is 20")

    @property
    def pure(self) -> Kernel:
        """The paper's kernel of the same order."""
        return Kernel(self.dim, self.alpha, self.window)

    @property
    def reach(self) -> float:
        """The distance beyond which the entries vanish."""
        return 1.0 if self.alpha == 2 else math.inf

    @property
    def unbroken(self) -> float:
        """The distance up to which `gaussians` holds."""
        return math.inf

    @cached_property
    def constant(self) -> float:
        return normalization(self.dim, self.alpha)

    @cached_property
    def stencil(self) -> float:
        """-C c, the weight of the finite-difference Laplacian."""
        if self.alpha == 2:
            return 1.0
        moment = epstein_zeta(self.dim, self.alpha - 2) if self.window is None else self._moment(self.window)
        return -self.constant * moment / (2 * self.dim)

    @cached_property
    def diagonal(self) -> float:
        return self.constant * epstein_zeta(self.dim, self.alpha) + 2 * self.dim * self.stencil

    def __call__(self, offsets: Points) -> Array:
        if all(np.issubdtype(x.dtype, np.integer) and x.size for x in offsets):
            largest = sum(int(np.abs(x).max()) ** 2 for x in offsets)
            if 4 * largest < np.broadcast(*offsets).size:  # in 3D, many offsets share each length
                lengths = sum(np.square(x, dtype=int) for x in offsets)
                return self._at_squares(np.arange(largest + 1.0)).take(lengths)
        return self._at_squares(squared_norm(offsets))

    @property
    def fading_rate(self) -> float:
        """The rate of the exponential in `fading`."""
        return 0.0

    def fading(self, distance: Array) -> Array:
        """The kernel over its power of the distance, up to `unbroken`."""
        return np.exp(-self.fading_rate * distance)

    def is_local_beside(self, distance: float) -> bool:
        """Whether what it spreads over this distance may be fainter than rounding. A power's tail never is."""
        return self.alpha == 2

    def gaussians(self, nearest: float, farthest: float, digits: float) -> tuple[Array, Array]:
        """Weights ω and rates τ such that the entries are -C Σ ω exp(-τ r²) between two distances."""
        return gaussian_sum(self.dim + self.alpha, nearest, farthest, digits)

    def fine_gaussians(self, nearest: float, farthest: float, digits: float) -> tuple[Array, Array]:
        """The same, with so many digits in every entry, however far it has faded."""
        return self.gaussians(nearest, farthest, digits)

    def symbol(self, angle: float) -> float:
        """What the continuous operator does to a wave of this many radians a step; roughly, for other kernels."""
        return float(angle**self.alpha)

    def peak_of_symbol(self) -> float:
        """A bound on the matrix's eigenvalues. It is met by short waves, on which the distant entries cancel."""
        offsets = np.fft.fftfreq(SYMBOL_POINTS, 1 / SYMBOL_POINTS)
        entries = self(np.meshgrid(*[offsets] * self.dim, indexing="ij"))
        return SYMBOL_MARGIN * float(np.fft.rfftn(entries).real.max())

    def dispersion(self, angle: float) -> float:
        """The scheme's relative error, roughly, on a wave of this many radians a step along an axis."""
        # The second difference errs by θ⁴/12, over a symbol of θ^α. The last factor raises that for short waves.
        return float(self.stencil / 12 * angle ** (4 - self.alpha) * (1 + angle**2 / 10))

    def _at_squares(self, squares: Array) -> Array:
        """The entries at offsets of the given squared lengths, which are overwritten."""
        centre = squares == 0
        neighbours = squares == 1
        squares[centre] = 1
        entries = np.power(squares, -(self.dim + self.alpha) / 2, out=squares)
        entries *= -self.constant
        entries[neighbours] -= self.stencil
        entries[centre] = self.diagonal
        return entries

    def _moment(self, radius: float) -> float:
        """The lattice sum of w(|y|) |y|^(2-d-α) less its integral. It tends to Z(d+α-2)."""
        dim = self.dim
        alpha = self.alpha
        steps = np.arange(math.ceil(radius), dtype=float)
        r = np.sqrt(squared_norm(np.ix_(*[steps] * dim)))
        images = math.prod(np.ix_(*[np.where(steps > 0, 2, 1)] * dim), start=np.ones(()))
        within = (r > 0) & (r < radius)
        r = r[within]
        window = sum(a * (r / radius) ** k for k, a in WINDOW_POLYNOMIAL.items())
        total = np.sum(images[within] * window * r ** (2 - dim - alpha))
        sphere = 2 * math.pi ** (dim / 2) / math.gamma(dim / 2)
        radial = sum(a / (k + 2 - alpha) for k, a in WINDOW_POLYNOMIAL.items())
        return float(total - sphere * radius ** (2 - alpha) * radial)
