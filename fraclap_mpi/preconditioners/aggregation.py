"""A V-cycle for a drift, or a coupling between components, that is too strong to be left to the Krylov method.

As in `multilevel`, each level has a multiple of the ordinary Laplacian stand for A on the modes that it alone
resolves. A coarse point is the sum of 2^d fine ones, which keeps the drift's differences upwind on every level.
The smoother is an incomplete factorization, with the points in the order of the flow, so one sweep carries values far
downstream. One of the true differences can be unstable, and first-order ones smear across the flow far more than those
do. So the finest level has differences of nearly second order, from upstream alone. The components at one point
are numbered together, so the factorization solves their coupling.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..drift.differences import Drift
from ..drift.stencils import Stencil, laplacian_stencil, neighbour_numbers, require_indices
from ..linear.jacobian import Row
from ..operators.base import Operator
from ..parallel.memory import require_room
from ..parallel.runtime import PETSc

STRONG = 4.0
"""The drift counts as strong if it is this many times the rest of the equation, on some mode and somewhere."""
STIFF = 8.0
"""A coupling counts as stiff if it is this many times the rest, for the slowest mode and somewhere."""
SHARPNESS = 0.8
"""How far the finest level's differences are from first order towards second."""


def is_strong(drift: Drift, operator: Operator, diffusivity: float, shift: float) -> bool:
    grid = operator.space.grid
    angles = np.geomspace(math.pi / max(grid.steps), 2, 12)
    rest = shift + diffusivity * np.array([operator.approximation.least_symbol(angle) for angle in angles])
    return bool((drift.fastest * angles / grid.spacing > STRONG * rest).any())


def is_stiff(rows: Sequence[Row], operators: Sequence[Operator], shift: float) -> bool:
    """Collective. A coupling that runs only one way costs the Krylov method little."""
    space = operators[0].space
    count = 0
    for row, operator in zip(rows, operators, strict=True):
        rest = shift + space.extremes(row.sides.product)[1] * operator.lowest_eigenvalue
        count += any(max(map(abs, space.extremes(one.factor))) > STIFF * rest for one in row.couplings)
    return count > 1


class _Level(NamedTuple):
    mat: Any
    smoother: Any
    rhs: PETSc.Vec
    solution: PETSc.Vec
    residual: PETSc.Vec
    change: PETSc.Vec


class AggregationCycle:
    """For real components with these `operators`. The points follow the `drift`. Every method is collective."""

    def __init__(self, operators: Sequence[Operator], drift: Drift | None) -> None:
        self._operators = operators
        space = operators[0].space
        width = len(operators)
        self._space = space
        dim = space.grid.dim
        comm = space.comm
        require_indices((4 * dim + width) * width * space.count, space)
        require_room(space.grid, comm, (200 * dim + 60 * width) * width * space.size / space.grid.size)
        places = np.nonzero(space.inside)
        signs = drift.downstream() if drift else [1] * dim
        self._order = np.lexsort([sign * place for sign, place in zip(signs, places, strict=True)][::-1])
        numbers = np.argsort(self._order) + (comm.scan(space.count) - space.count)
        columns = np.column_stack([numbers, neighbour_numbers(space, numbers, reach=2)])
        self._columns = (width * columns[self._order]).astype(PETSc.IntType)
        """Those of the first component, at each point and then at its neighbours; negative outside the domain."""
        self._levels: list[_Level] = []

        # Coarse levels cover the whole box. Their slowest axis is the one along which the grid is split first.
        axes = [1, 0, 2] if dim == 3 else list(range(dim))
        shape = np.array(space.grid.shape)[axes]
        points = np.array([places[axis][self._order] + space.partition.block[axis].start for axis in axes])
        self._sums = []
        while shape.max() > 2:
            shape = (shape + 1) // 2
            count = width * points.shape[1]
            columns = width * np.ravel_multi_index(tuple(points // 2), tuple(shape))[:, None] + np.arange(width)
            ends = (
                np.arange(comm.size + 1) * int(shape.prod()) // comm.size if dim > 1 else [0, *[shape[0]] * comm.size]
            )
            first = int(ends[comm.rank])
            last = int(ends[comm.rank + 1])
            csr = np.arange(count + 1, dtype=PETSc.IntType), columns.ravel().astype(PETSc.IntType), np.ones(count)
            sizes = (count, None), (width * (last - first), None)
            self._sums.append(PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm))
            points = np.array(np.unravel_index(np.arange(first, last), tuple(shape)))

    def update(self, shift: float, rows: Sequence[Row]) -> None:
        """The levels act on u, and not on the solvers' weighted unknowns."""
        count = self._space.count
        pairs = list(zip(self._operators, rows, strict=True))
        self._weights = [
            operator.weighted(np.ones(count)) / (1 if row.sides.right is None else row.sides.right)
            for operator, row in pairs
        ]
        spreading = self._assembled([_spreading(operator, row) for operator, row in pairs])
        rest = self._assembled([_local(count, shift, row, 0.0) for row in rows], rows)
        if any(row.drift for row in rows):
            sharper = self._assembled([_local(count, shift, row, SHARPNESS) for row in rows], rows)
        else:
            sharper = rest.copy()
        for level in self._levels:
            for item in level:
                item.destroy()
        sharper.axpy(1, spreading)
        self._levels = [_level(sharper)]
        for sums in self._sums:
            finer = (spreading, rest)
            spreading, rest = (spreading.ptap(sums), rest.ptap(sums))
            factors = spreading.createVecLeft()  # summing alone makes it of the first order
            factors.array_w[:] = np.resize([2 ** (1 - one.space.alpha) for one in self._operators], factors.local_size)
            spreading.diagonalScale(factors)
            self._levels.append(_level(spreading + rest))
            for item in (*finer, factors):
                item.destroy()

    def _assembled(self, stencils: Sequence[Stencil], coupled: Sequence[Row] = ()) -> Any:
        from scipy.sparse import coo_matrix  # SciPy is slow to import

        space = self._space
        width = len(stencils)
        parts = []
        for index, stencil in enumerate(stencils):
            entries = np.column_stack(stencil)[self._order]
            columns = self._columns[:, : entries.shape[1]] + index
            present = (columns >= 0) & (entries != 0)
            present[:, 0] = True
            parts.append((entries[present], width * np.nonzero(present)[0] + index, columns[present]))
        for index, row in enumerate(coupled):
            for column, _, factor in row.couplings:
                entries = (factor * self._weights[column] / self._weights[index])[self._order]
                parts.append((entries, width * np.arange(space.count) + index, self._columns[:, 0] + column))
        sizes = width * space.count, width * space.size
        entries, numbers, columns = map(np.concatenate, zip(*parts, strict=True))
        local = coo_matrix((entries, (numbers, columns)), sizes).tocsr()
        csr = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data
        return PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=space.comm)

    def __call__(self, sources: Sequence[Array], targets: Sequence[Array]) -> None:
        """In the solvers' unknowns, by component."""
        finest = self._levels[0]
        width = len(sources)
        for index, (source, weights) in enumerate(zip(sources, self._weights, strict=True)):
            finest.rhs.array[index::width] = (source / weights)[self._order]
        self._cycle(0)
        for index, (target, weights) in enumerate(zip(targets, self._weights, strict=True)):
            target[self._order] = finest.solution.array_r[index::width]
            target *= weights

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


def _spreading(operator: Operator, row: Row) -> Stencil:
    diffusivity = row.sides.product * operator.approximation.local_scale
    centre, around = laplacian_stencil(operator, operator.diagonal / (2 * operator.space.grid.dim))
    return Stencil(diffusivity * centre, np.reshape(diffusivity, (-1, 1)) * around)


def _local(count: int, shift: float, row: Row, sharpness: float) -> Stencil:
    """The drift, the shift and the slope. A negative sum of the last two counts only where a coupling offsets it."""
    centre, around = row.drift.upwind_stencil(sharpness) if row.drift else (np.zeros(count), np.zeros((count, 0)))
    added = shift if row.slope is None else shift + row.slope
    return Stencil(centre + (added if row.couplings else np.maximum(added, 0)), around)


def _level(mat: Any) -> _Level:
    """A point outside the domain has an empty row, and gets a 1."""
    diagonal = mat.getDiagonal()
    diagonal.array[diagonal.array_r == 0] = 1
    mat.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    mat.setDiagonal(diagonal)
    smoother = PETSc.PC().create(comm=mat.comm)
    smoother.setOptionsPrefix("fraclap_aggregation_")
    smoother.setType("bjacobi")
    smoother.setOperators(mat)
    smoother.setUp()
    return _Level(mat, smoother, diagonal, *(diagonal.duplicate() for _ in range(3)))
