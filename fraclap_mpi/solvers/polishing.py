"""Eigenvectors of a matrix that is not symmetric, made accurate.

There SLEPc's Davidson methods find the eigenvalues, but the vectors that they lock may be good to only a few
digits. This is the same iteration from those vectors on, with nothing locked.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..parallel.runtime import PETSc
from .linear_system import LinearSystem

SPARE = 4
ROOM = 24
"""Beyond the wanted vectors: how many a restart keeps, and how many may gather before one."""
MOST_ROUNDS = 300


class _Subspace:
    """Orthonormal rows, and their products with the matrix. Every method is collective."""

    def __init__(self, system: LinearSystem) -> None:
        self._mat = system.mat
        self.comm = system.operator.space.comm
        self._source, self._target = system.mat.createVecs()
        self.basis = self.images = np.zeros((0, system.operator.space.count))

    def through(self, operation: Callable[[PETSc.Vec, PETSc.Vec], None], vector: Array) -> Array:
        self._source.array_w[:] = vector
        operation(self._source, self._target)
        return np.array(self._target.array_r)

    def add(self, vector: Array) -> None:
        for _ in range(2):
            vector = vector - self.comm.allreduce(self.basis @ vector) @ self.basis
            vector /= np.sqrt(self.comm.allreduce(vector @ vector)) or 1
        self.basis = np.vstack([self.basis, vector])
        self.images = np.vstack([self.images, self.through(self._mat.mult, vector)])

    def ritz_pairs(self) -> tuple[Array, Array]:
        """The values in ascending order, and a row of real coefficients for each: a complex pair's two parts."""
        projected = self.comm.reduce(self.basis @ self.images.T)
        values, vectors = self.comm.bcast(None if projected is None else tuple(np.linalg.eig(projected)))
        order = np.argsort(values.real, kind="stable")
        rows = np.where(values.imag < 0, vectors.imag, vectors.real).T[order]
        return values[order], rows / np.linalg.norm(rows, axis=1, keepdims=True)

    def keep(self, rows: Array) -> None:
        rotation = np.linalg.qr(rows.T)[0].T
        self.basis = rotation @ self.basis
        self.images = rotation @ self.images


def polished(
    system: LinearSystem, start: Iterator[Array], count: int, tolerance: float
) -> Iterator[tuple[float, Array]]:
    """Collective. The `count` lowest pairs, from at least as many vectors."""
    space = _Subspace(system)
    ksp = system.create_ksp()
    for vector in start:
        space.add(vector)
    for _ in range(MOST_ROUNDS):
        values, rows = space.ritz_pairs()
        if len(rows) > count + ROOM:
            space.keep(rows[: count + SPARE])
            values, rows = space.ritz_pairs()
        vectors = rows[:count] @ space.basis
        residuals = rows[:count] @ space.images
        residuals -= space.comm.allreduce(residuals @ space.basis.T) @ space.basis
        sizes = np.sqrt(space.comm.allreduce((residuals**2).sum(axis=1)))
        wanting = np.flatnonzero(sizes > tolerance * np.abs(values[:count]))[:SPARE]
        if not len(wanting):
            break
        for residual in residuals[wanting]:
            space.add(space.through(ksp.getPC().apply, residual))
    for number, value in enumerate(values[:count], start=1):
        if abs(value.imag) > 10 * tolerance * abs(value):
            raise InputError(f"a variable order is not symmetric, and eigenvalue {number} is complex; ask for fewer")
    return zip(values.real.tolist(), vectors, strict=False)
