"""The scheme's finite-difference Laplacian, assembled for PETSc's own preconditioners."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..linear.shell import Sides, as_uniform, declare_symmetry
from ..operators.base import Operator
from ..parallel.memory import require_room
from ..parallel.redistribute import halo_exchange
from ..parallel.runtime import MPI, PETSc


class AssembledLaplacian:
    """`mat` is an AIJ matrix on the unknowns. Every method is collective."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._trace = 0.0
        self._sides = Sides()
        space = operator.space
        partition = operator.space.partition
        dim = operator.approximation.kernel.dim
        if space.comm.allreduce(space.count, op=MPI.MAX) * (2 * dim + 1) > np.iinfo(PETSc.IntType).max:
            raise InputError("the assembled Laplacian overflows PETSc's index type; use more ranks, or tau")

        require_room(space.grid, space.comm, 100 * dim * space.size / space.grid.size)

        # Unknowns are numbered from 1 here, so that 0 marks the outside.
        first = space.comm.scan(space.count) - space.count
        numbers = space.expand(np.arange(first + 1, first + space.count + 1, dtype=PETSc.IntType))
        numbers = halo_exchange(partition, 1)(numbers)
        steps = np.vstack([-np.eye(dim, dtype=int), np.zeros((1, dim), dtype=int), np.eye(dim, dtype=int)[::-1]])
        windows = [
            tuple(slice(1 + i, 1 + i + n) for i, n in zip(step, partition.local_shape, strict=True)) for step in steps
        ]
        columns = np.stack([space.compress(numbers[window]) for window in windows], axis=1)
        present = columns > 0
        starts = np.append(0, np.cumsum(present.sum(axis=1))).astype(PETSc.IntType)
        self._weight = operator.approximation.scale * operator.approximation.kernel.stencil
        entries = np.full(starts[-1], -self._weight)
        sizes = ((space.count, space.size),) * 2
        self.mat: Any = PETSc.Mat().createAIJ(sizes, csr=(starts, columns[present] - 1, entries), comm=space.comm)

    def update(self, shift: float, potential: Array | None, sides: Sides) -> None:
        """Adapt to diag(left) (A + shift + diag(potential)) diag(right), with neither addition negative."""
        operator = self._operator
        diagonal = self.mat.getDiagonal()
        symmetric = sides.symmetric and operator.symmetric
        shift, potential, sides = as_uniform(operator, shift, potential, sides)
        if self._trace and diagonal.sum() != self._trace:  # ARKIMEX scales the matrix for its first stage
            self.mat.scale(self._trace / diagonal.sum())
        self._scale(self._sides, -1)
        centre = 2 * operator.approximation.kernel.dim * self._weight
        values = diagonal.array_w
        values[:] = centre + shift + (0 if potential is None else potential)
        if operator.approximation.boundary_potential is not None:
            values += centre / operator.diagonal * np.maximum(operator.approximation.boundary_potential, 0)
        del values
        self.mat.setDiagonal(diagonal)
        self._scale(sides, 1)
        declare_symmetry(self.mat, symmetric)
        self._sides = sides
        self._trace = self.mat.getDiagonal(diagonal).sum()
        diagonal.destroy()

    def _scale(self, sides: Sides, power: int) -> None:
        if not isinstance(sides.left, np.ndarray):
            self.mat.scale(sides.left**power)
            return
        left, right = self.mat.createVecs()
        left.array_w[:] = sides.left**power
        right.array_w[:] = 1 if sides.right is None else sides.right**power
        self.mat.diagonalScale(left, right)
        left.destroy()
        right.destroy()
