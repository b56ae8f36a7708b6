"""Eigenvectors of a matrix that is not symmetric, made accurate.

There SLEPc's Davidson methods find the eigenvalues, but the vectors that they lock may be good to only a few
digits. This is the same iteration from those vectors on, with nothing locked.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..parallel.ownership import Owner
from ..parallel.runtime import PETSc
from .linear_system import LinearSystem

SPARE = 4
"""The vectors that a restart keeps beyond the wanted ones, and the most that one round adds."""
ROOM = 24
"""The vectors that may gather beyond the wanted ones before a restart."""
MOST_ROUNDS = 300
"""After so many, the caller's check of the true residual decides."""
IMAGINARY_SLACK = 10
"""An imaginary part of up to this many tolerances is the solver's error."""


class _SearchSpace:
    """Orthonormal rows and their products with the matrix. Every method is collective."""

    def __init__(self, system: LinearSystem, owner: Owner) -> None:
        self._mat = system.mat
        self._ksp = owner.own(system.new_ksp())
        self._source, self._target = map(owner.own, system.mat.createVecs())
        self._comm = system.layout.space.comm
        self._basis = np.zeros((0, system.layout.length))
        self._images = np.zeros((0, system.layout.length))

    def __len__(self) -> int:
        return len(self._basis)

    def _through(self, operation: Callable[[PETSc.Vec, PETSc.Vec], None], vector: Array) -> Array:
        self._source.array_w[:] = vector
        operation(self._source, self._target)
        return np.array(self._target.array_r)

    def add(self, vector: Array) -> None:
        for _ in range(2):  # Gram-Schmidt twice is enough
            vector = vector - self._comm.allreduce(self._basis @ vector) @ self._basis
            vector /= np.sqrt(self._comm.allreduce(vector @ vector)) or 1
        self._basis = np.vstack([self._basis, vector])
        self._images = np.vstack([self._images, self._through(self._mat.mult, vector)])

    def add_correction(self, residual: Array) -> None:
        self.add(self._through(self._ksp.getPC().apply, residual))

    def ritz_pairs(self) -> tuple[Array, Array]:
        """The values in ascending order, and a row of real coefficients for each: a complex pair's two parts."""
        projected = self._comm.reduce(self._basis @ self._images.T)
        values, vectors = self._comm.bcast(None if projected is None else tuple(np.linalg.eig(projected)))
        order = np.argsort(values.real, kind="stable")
        rows = np.where(values.imag < 0, vectors.imag, vectors.real).T[order]
        return values[order], rows / np.linalg.norm(rows, axis=1, keepdims=True)

    def vectors(self, rows: Array) -> Array:
        return np.asarray(rows @ self._basis)

    def residuals(self, rows: Array) -> tuple[Array, Array]:
        """The parts of these combinations' products that lie outside the space, and their norms."""
        residuals = rows @ self._images
        residuals -= self._comm.allreduce(residuals @ self._basis.T) @ self._basis
        return residuals, np.sqrt(self._comm.allreduce((residuals**2).sum(axis=1)))

    def restart(self, rows: Array) -> None:
        """Keep only the span of these combinations."""
        rotation = np.linalg.qr(rows.T)[0].T
        self._basis = rotation @ self._basis
        self._images = rotation @ self._images


def polished(
    system: LinearSystem, start: Iterator[Array], count: int, tolerance: float
) -> Iterator[tuple[float, Array]]:
    """The `count` lowest pairs, from at least as many vectors. Collective."""
    with Owner() as scratch:
        space = _SearchSpace(system, scratch)
        for vector in start:
            space.add(vector)
        for _ in range(MOST_ROUNDS):
            values, rows = space.ritz_pairs()
            if len(space) > count + ROOM:
                space.restart(rows[: count + SPARE])
                values, rows = space.ritz_pairs()
            vectors = space.vectors(rows[:count])
            residuals, sizes = space.residuals(rows[:count])
            unconverged = np.flatnonzero(sizes > tolerance * np.abs(values[:count]))[:SPARE]
            if not len(unconverged):
                break
            for residual in residuals[unconverged]:
                space.add_correction(residual)
    for number, value in enumerate(values[:count], start=1):
        if abs(value.imag) > IMAGINARY_SLACK * tolerance * abs(value):
            raise InputError(f"a variable order is not symmetric, and eigenvalue {number} is complex; ask for fewer")
    return zip(values.real.tolist(), vectors, strict=False)
