"""The functions t^k φ_k(t L) v of a linear map L, with φ_0 = exp and φ_(k+1)(z) = (φ_k(z) - 1/k!) / z.

Each is projected on a basis: a Krylov space that grows until the answer settles, or all of L's eigenvectors. One basis
serves every t. See Hochbruck and Ostermann, Exponential integrators, Acta Numerica 19 (2010), section 4.2.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...arrays import Array
from ...linear.layout import Product
from ...parallel.runtime import MPI, Comm

SERIES_TERMS = 18
"""The terms of φ's Taylor series that give it to rounding for |z| < 1, where its formula cancels."""
BREAKDOWN = 1e-14
"""A new Krylov vector this small, relative to the product that it is left of, shows that the space is complete."""


def phi(k: int, z: Array) -> Array:
    """φ_k at each z."""
    small = np.abs(z) < 1
    divisor = np.where(small, 1, z)
    values = np.exp(divisor)
    for j in range(k):
        values = (values - 1 / math.factorial(j)) / divisor
    series = [1 / math.factorial(j + k) for j in reversed(range(SERIES_TERMS))]
    values[small] = np.polyval(series, z[small])
    return np.asarray(values)


def _in_eigenbasis(k: int, times: Sequence[float], eigenvalues: Array) -> Array:
    """t^k φ_k(t λ), with a row for each time."""
    t = np.array(times)[:, None]
    return t**k * phi(k, t * eigenvalues)


class Propagator(ABC):
    """t^k φ_k(t L) v for one L and v, in an orthonormal basis. Construction and `grow` are collective."""

    size: int
    """The number of vectors in the basis."""
    exact: bool
    """Whether more could add nothing."""
    capacity: int

    def grow(self, size: int) -> None:  # noqa: B027
        """Enlarge the basis to so many vectors, or as near as it can be."""

    @abstractmethod
    def coefficients(self, k: int, times: Sequence[float], size: int) -> Array:
        """The answer in the first `size` vectors, with a row for each time."""

    @abstractmethod
    def combined(self, coefficients: Array) -> Array:
        """The vectors that rows of coefficients stand for."""


class _KrylovSpace(Propagator):
    """The basis that Lanczos's and Arnoldi's methods share."""

    def __init__(self, comm: Comm, product: Product, v: Array, capacity: int) -> None:
        self._comm = comm
        self._product = product
        self._basis = np.empty((capacity + 1, len(v)))  # whose pages cost nothing until they are written
        self._norm = math.sqrt(self._summed(np.array([v @ v]))[0])
        self.capacity = capacity
        self.size = 0
        self.exact = not 0 < self._norm < math.inf
        self._basis[0] = v / (self._norm or 1)

    def _summed(self, values: Array) -> Array:
        self._comm.Allreduce(MPI.IN_PLACE, values)
        return values

    def grow(self, size: int) -> None:
        while self.size < min(size, self.capacity) and not self.exact:
            new = self._basis[self.size + 1]
            self._product(self._basis[self.size], new)
            removed = self._orthogonalize(new)
            left = math.sqrt(self._summed(np.array([new @ new]))[0])
            self._record(left)
            self.size += 1
            self.exact = not left > BREAKDOWN * removed
            if not self.exact:
                new *= 1 / left

    @abstractmethod
    def _orthogonalize(self, new: Array) -> float:
        """Take the basis out of the last vector's product, in place. Returns the norm of what was taken."""

    @abstractmethod
    def _record(self, norm: float) -> None:
        """Enter the norm of what is left in the projected matrix."""

    def combined(self, coefficients: Array) -> Array:
        basis = self._basis[: coefficients.shape[1]]
        if np.iscomplexobj(coefficients):
            real, imaginary = np.split(np.vstack([coefficients.real, coefficients.imag]) @ basis, 2)
            return np.asarray(real + 1j * imaginary)
        return np.asarray(coefficients @ basis)


class Lanczos(_KrylovSpace):
    """The Krylov space for L = `factor` B, with B real and symmetric. `product` is that of B.

    The vectors lose their orthogonality, which delays the answer a little and does not spoil it.
    """

    def __init__(self, comm: Comm, product: Product, v: Array, capacity: int, factor: complex) -> None:
        super().__init__(comm, product, v, capacity)
        self._factor = factor
        self._diagonal: list[float] = []
        self._beside: list[float] = []
        self._decompositions: dict[int, tuple[Array, Array]] = {}

    def _orthogonalize(self, new: Array) -> float:
        last = self._basis[self.size]
        if self.size:
            new -= self._beside[-1] * self._basis[self.size - 1]
        self._diagonal.append(self._summed(np.array([new @ last]))[0])
        new -= self._diagonal[-1] * last
        return math.hypot(self._diagonal[-1], *self._beside[-1:])

    def _record(self, norm: float) -> None:
        self._beside.append(norm)

    def coefficients(self, k: int, times: Sequence[float], size: int) -> Array:
        return self.applied(partial(_in_eigenbasis, k, times), size)

    def applied(self, function: Callable[[Array], Array], size: int) -> Array:
        """A function of L times v, in the first `size` vectors. It takes the eigenvalues, and may give several rows."""
        if size not in self._decompositions:
            # SciPy's tridiagonal solver fails on the repeated eigenvalues that a long recurrence has.
            lower_half = np.diag(self._diagonal[:size]) + np.diag(self._beside[: size - 1], -1)
            self._decompositions[size] = np.linalg.eigh(lower_half)
        values, vectors = self._decompositions[size]
        return np.asarray(self._norm * vectors[0] * function(self._factor * values) @ vectors.T)


class Arnoldi(_KrylovSpace):
    """The Krylov space for any real L, whose `product` is given."""

    def __init__(self, comm: Comm, product: Product, v: Array, capacity: int) -> None:
        super().__init__(comm, product, v, capacity)
        self._hessenberg = np.zeros((capacity + 1, capacity))

    def _orthogonalize(self, new: Array) -> float:
        basis = self._basis[: self.size + 1]
        column = self._hessenberg[: self.size + 1, self.size]
        for _ in range(2):  # Gram-Schmidt twice is enough
            weights = self._summed(basis @ new)
            new -= weights @ basis
            column += weights
        return float(np.linalg.norm(column))

    def _record(self, norm: float) -> None:
        self._hessenberg[self.size + 1, self.size] = norm

    def coefficients(self, k: int, times: Sequence[float], size: int) -> Array:
        """The exponential of the projected matrix, bordered by a Jordan block, holds φ_k (Sidje, 1998)."""
        from scipy.linalg import expm  # SciPy is slow to import

        bordered = np.eye(size + k, k=1)
        bordered[:size] = 0
        bordered[0, size : size + 1] = 1
        column = -1 if k else 0
        rows = []
        for time in times:
            bordered[:size, :size] = time * self._hessenberg[:size, :size]
            finite = np.isfinite(bordered).all()
            rows.append(self._norm * time**k * expm(bordered)[:size, column] if finite else np.full(size, np.nan))
        return np.array(rows)


class Eigenbasis(Propagator):
    """All the eigenvectors of L, of which each rank has its own entries as `rows`. v may be complex."""

    exact = True

    def __init__(self, comm: Comm, eigenvalues: Array, rows: Array, v: Array) -> None:
        self._eigenvalues = eigenvalues
        self._rows = rows
        self._weights = comm.allreduce(v @ rows)
        self.size = self.capacity = len(eigenvalues)

    def coefficients(self, k: int, times: Sequence[float], size: int) -> Array:
        return np.asarray(self._weights * _in_eigenbasis(k, times, self._eigenvalues))

    def combined(self, coefficients: Array) -> Array:
        if np.iscomplexobj(coefficients):
            return self.combined(coefficients.real) + 1j * self.combined(coefficients.imag)
        return np.asarray(coefficients @ self._rows.T)
