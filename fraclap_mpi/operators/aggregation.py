"""A V-cycle for an equation whose drift is too strong to be left to the Krylov method.

As in `multilevel`, each level has a multiple of the ordinary Laplacian stand for A on the modes that it alone
resolves. A coarse point is the sum of 2^d fine ones, which keeps the drift's differences upwind on every level.
The smoother is an incomplete factorization, with the points in the order of the flow, so one sweep carries values far
downstream. One of the true differences can be unstable, and first-order ones smear across the flow far more than those
do. So the finest level has differences of nearly second order, from upstream alone.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..parallel.memory import require_room
from ..parallel.runtime import PETSc
from .drift import Drift
from .matrix import Matrix
from .neighbours import Stencil, laplacian_stencil, neighbour_numbers, require_indices

STRONG = 4.0
"""The drift counts as strong if it is this many times the rest of the equation, on some mode and somewhere."""
SHARPNESS = 0.8
"""How far the finest level's differences are from first order towards second."""


def is_strong(drift: Drift, matrix: Matrix, diffusivity: float, shift: float) -> bool:
    lattice = matrix.space.lattice
    angles = np.geomspace(math.pi / (max(lattice.shape) + 1), 2, 12)
    diffusivity *= matrix.coefficient.least if matrix.coefficient else 1
    rest = shift + diffusivity * np.array([matrix.blend.least_symbol(angle) for angle in angles])
    return bool((drift.fastest * angles / lattice.spacing > STRONG * rest).any())


class _Level(NamedTuple):
    mat: Any
    smoother: Any
    rhs: PETSc.Vec
    solution: PETSc.Vec
    residual: PETSc.Vec
    change: PETSc.Vec


class TransportPreconditioner:
    """For D A + drift + diag(added), acting on u. Every method is collective."""

    def __init__(self, matrix: Matrix, drift: Drift) -> None:
        self._matrix, space = matrix, matrix.space
        dim, comm = space.lattice.dim, space.comm
        require_indices((4 * dim + 1) * space.count, space)
        require_room(space.lattice, comm, 170 * dim * space.size / space.lattice.size)
        places = np.nonzero(space.inside)
        self._order = np.lexsort([sign * place for sign, place in zip(drift.downstream(), places, strict=True)][::-1])
        numbers = np.argsort(self._order) + (comm.scan(space.count) - space.count)
        columns = np.column_stack([numbers, neighbour_numbers(space, numbers, reach=2)])
        self._columns = columns[self._order].astype(PETSc.IntType)
        self._levels: list[_Level] = []

        # Coarse levels cover the whole box. Their slowest axis is the one along which the grid is split first.
        axes = [1, 0, 2] if dim == 3 else list(range(dim))
        shape = np.array(space.lattice.shape)[axes]
        points = np.array([places[axis][self._order] + space.grid.block[axis].start for axis in axes])
        self._sums = []
        while shape.max() > 2:
            shape, count = (shape + 1) // 2, points.shape[1]
            columns = np.ravel_multi_index(tuple(points // 2), tuple(shape)).astype(PETSc.IntType)
            ends = (
                np.arange(comm.size + 1) * int(shape.prod()) // comm.size if dim > 1 else [0, *[shape[0]] * comm.size]
            )
            first, last = int(ends[comm.rank]), int(ends[comm.rank + 1])
            csr = np.arange(count + 1, dtype=PETSc.IntType), columns, np.ones(count)
            self._sums.append(PETSc.Mat().createAIJ(((count, None), (last - first, None)), csr=csr, comm=comm))
            points = np.array(np.unravel_index(np.arange(first, last), tuple(shape)))

    def update(self, added: Array | float, diffusivity: Array | float, drift: Drift) -> None:
        matrix, space = self._matrix, self._matrix.space
        self._weights, diffusivity = drift.weights, diffusivity * matrix.local_scale
        centre, around = laplacian_stencil(matrix, matrix.diagonal / (2 * space.lattice.dim))
        spreading = self._assembled(Stencil(diffusivity * centre, np.reshape(diffusivity, (-1, 1)) * around))
        rest, sharper = (
            self._assembled(Stencil(centre + added, around))
            for centre, around in map(drift.upwind_stencil, (0.0, SHARPNESS))
        )
        for level in self._levels:
            for item in level:
                item.destroy()
        sharper.axpy(1, spreading)
        self._levels = [_level(sharper)]
        for sums in self._sums:
            finer, (spreading, rest) = (spreading, rest), (spreading.PtAP(sums), rest.PtAP(sums))
            spreading.scale(2 ** (1 - space.alpha))  # summing alone makes it of the first order
            self._levels.append(_level(spreading + rest))
            for mat in finer:
                mat.destroy()

    def _assembled(self, stencil: Stencil) -> Any:
        space, entries = self._matrix.space, np.column_stack(stencil)[self._order]
        columns = self._columns[:, : entries.shape[1]]
        present = (columns >= 0) & (entries != 0)
        present[:, 0] = True
        starts = np.append(0, np.cumsum(present.sum(axis=1))).astype(PETSc.IntType)
        csr = starts, columns[present], entries[present]
        return PETSc.Mat().createAIJ(((space.count, space.size),) * 2, csr=csr, comm=space.comm)

    def __call__(self, x: Array, y: Array) -> None:
        """In the solvers' unknowns."""
        finest = self._levels[0]
        finest.rhs.array_w[:] = (x / self._weights)[self._order]
        self._cycle(0)
        y[self._order] = finest.solution.array_r
        y *= self._weights

    def _cycle(self, depth: int) -> None:
        mat, smoother, rhs, solution, residual, change = self._levels[depth]
        smoother.apply(rhs, solution)
        if depth < len(self._sums):
            coarse = self._levels[depth + 1]
            mat.mult(solution, residual)
            residual.aypx(-1, rhs)
            self._sums[depth].multTranspose(residual, coarse.rhs)
            self._cycle(depth + 1)
            self._sums[depth].multAdd(coarse.solution, solution, solution)
        mat.mult(solution, residual)
        residual.aypx(-1, rhs)
        smoother.apply(residual, change)
        solution.axpy(1, change)


def _level(mat: Any) -> _Level:
    """A point outside the domain has an empty row, and gets a 1."""
    diagonal = mat.getDiagonal()
    diagonal.array[diagonal.array_r == 0] = 1
    mat.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    mat.setDiagonal(diagonal)
    smoother = PETSc.PC().create(comm=mat.comm)
    smoother.setOptionsPrefix("fraclap_transport_")
    smoother.setType("bjacobi")
    smoother.setOperators(mat)
    smoother.setUp()
    return _Level(mat, smoother, diagonal, *(diagonal.duplicate() for _ in range(3)))
