"""∂f/∂y at one state, in the form for which its φ-functions are cheapest.

Diffusion has a symmetric Jacobian, and Schrödinger's equation a complex multiple of one. Those take Lanczos's short
recurrence, or if they are small a dense eigendecomposition. Any other takes Arnoldi's method.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ...arrays import Array
from ...linear.jacobian import Jacobian, Row, Sides
from ...linear.layout import Layout
from ...parallel.dense import dense_rows, own_rows
from ...parallel.memory import spare_vectors
from ..ode import Ode
from .propagators import Arnoldi, Eigenbasis, Lanczos, Propagator

MOST_LANCZOS_VECTORS = 400
"""More would save few products, and hold up a signal or a checkpoint for long."""
MOST_ARNOLDI_VECTORS = 30
"""Beyond these, orthogonalizing a vector costs more than its product."""
FEWEST_VECTORS = 8
"""With fewer a step would be no longer than an explicit one, so these are taken even where memory is short."""
ROUNDING = 1e-14
"""An imaginary part of this relative size counts as none."""


class SymmetricForm(NamedTuple):
    """J = `factor` B, for a B that is real and symmetric. If the factor is complex, B acts on y's two parts alike."""

    factor: complex
    matrix: Jacobian


def symmetric_form(jacobian: Jacobian) -> SymmetricForm | None:
    """The Jacobian in that form, if it has one. Collective."""
    if jacobian.symmetric:
        return SymmetricForm(1.0, jacobian)
    layout = jacobian.layout
    row, *others = jacobian.rows
    operator = layout.operators[0]
    factor = row.sides.left
    if others or row.drift or row.couplings or not operator.symmetric or not isinstance(factor, complex) or not factor:
        return None
    slope = None if row.slope is None else row.slope / factor
    if slope is not None and layout.space.norms(slope.imag)[1] > ROUNDING * layout.space.norms(slope)[1]:
        return None
    (name,) = layout.names
    real_row = Row(None if slope is None else slope.real.copy(), Sides())
    return SymmetricForm(factor, Jacobian(Layout({name: operator}, {name: float}), [real_row]))


class Linearization(Protocol):
    """L = ∂f/∂y, as a source of propagators."""

    def propagator(self, v: Array) -> Propagator:
        """The propagator of v. Collective."""

    def vectors(self, propagator: Propagator, coefficients: Array) -> Array:
        """The y that rows of that propagator's coefficients stand for."""


def _capacity(layout: Layout, most: int, bases: int) -> int:
    """The vectors of each basis, such that all the bases fit in a quarter of the memory. Collective."""
    affordable = 2 * spare_vectors(layout.space.comm, layout.length, most * bases) // bases
    return max(min(affordable, most), FEWEST_VECTORS)


class General:
    """An L of any form, for Arnoldi's method. A step keeps so many `bases` at once."""

    def __init__(self, ode: Ode, time: float, jacobian: Jacobian, bases: int) -> None:
        self._product = partial(ode.linearized, time, jacobian)
        self._comm = ode.layout.space.comm
        self._capacity = _capacity(ode.layout, MOST_ARNOLDI_VECTORS, bases)

    def propagator(self, v: Array) -> Propagator:
        return Arnoldi(self._comm, self._product, v, self._capacity)

    def vectors(self, propagator: Propagator, coefficients: Array) -> Array:
        return propagator.combined(coefficients)


class Symmetric:
    """L = -factor M⁻¹ B, which is symmetric for z = √M y. A step keeps so many `bases` at once.

    With a complex factor, a Lanczos vector holds the real part of z and then the imaginary one, unless that is zero.
    """

    def __init__(self, ode: Ode, form: SymmetricForm, bases: int) -> None:
        self._ode = ode
        self._form = form
        self._complex = isinstance(form.factor, complex)
        self._space = ode.layout.space
        self._capacity = _capacity(ode.layout, MOST_LANCZOS_VECTORS, bases)
        width = 2 if self._complex else 1
        self._heavy = ode.mass.rows[::width] // width
        self._roots = np.sqrt(ode.mass.values[::width])

    def propagator(self, v: Array) -> Propagator:
        z = v.view(complex) / self._form.factor if self._complex else v.copy()
        z[self._heavy] *= self._roots
        parts = 1
        if self._complex and self._space.norms(z.imag)[1] > ROUNDING * self._space.norms(z.real)[1]:
            parts = 2
        z = np.concatenate([z.real, z.imag]) if parts == 2 else z.real
        return Lanczos(self._space.comm, partial(self._product, parts), z, self._capacity, -self._form.factor)

    def _product(self, parts: int, z: Array, image: Array) -> None:
        shape = parts, len(z) // parts
        for source, target in zip(z.reshape(shape), image.reshape(shape), strict=True):
            kept = source[self._heavy]
            source[self._heavy] = kept / self._roots
            self._form.matrix.apply(source, target)
            source[self._heavy] = kept
            target[self._heavy] /= self._roots
        self._ode.evaluations += 1

    def vectors(self, propagator: Propagator, coefficients: Array) -> Array:
        if not self._complex:
            z = propagator.combined(coefficients)
        else:
            z = propagator.combined(self._form.factor * coefficients)
            count = self._space.count
            z = z[:, :count] + 1j * z[:, count:] if z.shape[1] > count else z
        z[:, self._heavy] /= self._roots
        return z.view(float)


class Diagonalized:
    """L = -factor B for a small B, without masses. Construction is collective."""

    def __init__(self, form: SymmetricForm) -> None:
        layout = form.matrix.layout
        self._comm = comm = layout.space.comm
        self._dtype = complex if isinstance(form.factor, complex) else float
        blocks = comm.gather(dense_rows(comm, form.matrix.apply, layout.length))
        # One rank decomposes it, as the eigenvectors of a multiple eigenvalue depend on the rounding.
        values, vectors = comm.bcast(None if blocks is None else tuple(np.linalg.eigh(np.vstack(blocks))))
        self._eigenvalues = -form.factor * values
        self._rows = vectors[own_rows(comm, layout.length)]

    def propagator(self, v: Array) -> Propagator:
        return Eigenbasis(self._comm, self._eigenvalues, self._rows, v.view(self._dtype))

    def vectors(self, propagator: Propagator, coefficients: Array) -> Array:
        return propagator.combined(coefficients).view(float)
