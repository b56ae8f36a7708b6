"""A Jacobian with the scheme's finite-difference Laplacian in place of each A, for PETSc's own preconditioners.

The drift has first-order upwind differences here, and a real diagonal is kept from going negative.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..drift.stencils import Stencil, at_neighbours, neighbour_numbers
from ..fields.halo import Halo
from ..linear.jacobian import Jacobian, Row
from ..linear.layout import Layout
from ..linear.shell import declare_symmetry
from ..operators.approximation import Approximation
from ..parallel.memory import require_room
from ..parallel.ownership import Owner
from ..parallel.runtime import PETSc
from .sparse import laplacian_stencil, least_decay, require_indices

BYTES_PER_ENTRY = 40
"""The least memory that the matrix takes, with its assembly and a multigrid hierarchy."""


class _Block(NamedTuple):
    """The entries from one component to another: some columns for each unknown, of which -1 marks none."""

    component: int
    conjugated: bool
    columns: Array
    entries: Array


class AssembledJacobian:
    """An AIJ matrix `mat`, which `update` fills. Every method is collective."""

    def __init__(self, layout: Layout) -> None:
        space = layout.space
        entries_per_row = max(layout.widths) * (2 * space.grid.dim + len(layout.names))
        require_indices(entries_per_row * layout.length, space)
        require_room(space.grid, space.comm, BYTES_PER_ENTRY * entries_per_row * layout.size / space.grid.size)
        self._layout = layout
        self._halo = Halo(space)
        self._first = space.comm.scan(layout.length) - layout.length
        self._numbers = [
            np.arange(self._first + part.start, self._first + part.stop, width, dtype=PETSc.IntType)
            for part, width in zip(layout.slices, layout.widths, strict=True)
        ]
        """For each component, the row of each unknown, or of its real part."""
        sizes = (layout.length, layout.size)
        self._owner = Owner()
        self.mat = self._owner.own(PETSc.Mat().createAIJ((sizes, sizes), nnz=1, comm=space.comm))
        self._allocated = False

    def update(self, jacobian: Jacobian, shift: float) -> None:
        """Fill the matrix for shift + J."""
        tables = [
            self._real_table(index, list(self._blocks(index, row, shift))) for index, row in enumerate(jacobian.rows)
        ]
        if self._allocated:
            self.mat.zeroEntries()
        else:
            self._allocate([columns for columns, _ in tables])
        lengths = np.concatenate([np.full(len(columns), columns.shape[1]) for columns, _ in tables])
        starts = np.append(0, np.cumsum(lengths)).astype(PETSc.IntType)
        columns = np.concatenate([columns.ravel() for columns, _ in tables])
        entries = np.concatenate([entries.ravel() for _, entries in tables])
        self.mat.setValuesCSR(starts, columns, entries, addv=True)  # which passes over the columns -1
        self.mat.assemble()
        declare_symmetry(self.mat, jacobian.symmetric)

    def _allocate(self, tables: list[Array]) -> None:
        length = self._layout.length
        present = np.concatenate([(columns >= 0).sum(axis=1) for columns in tables])
        ours = np.concatenate(
            [((columns >= self._first) & (columns < self._first + length)).sum(axis=1) for columns in tables]
        )
        counts = np.minimum(ours, length), np.minimum(present - ours, self._layout.size - length)
        self.mat.setPreallocationNNZ(tuple(count.astype(PETSc.IntType) for count in counts))
        self._allocated = True

    def _blocks(self, index: int, row: Row, shift: float) -> Iterator[_Block]:
        numbers = self._numbers[index]
        stencil = self._stencil(self._layout.operators[index].approximation, row, shift)
        columns = np.column_stack([numbers, neighbour_numbers(self._halo, numbers)])
        yield _Block(index, False, columns, np.column_stack(stencil))
        for column, conjugated, factor in row.couplings:
            yield _Block(column, conjugated, self._numbers[column][:, None], factor[:, None])

    def _stencil(self, approximation: Approximation, row: Row, shift: float) -> Stencil:
        """A component's own row."""
        sides = row.sides.around(approximation)
        centre, around = laplacian_stencil(approximation, approximation.scale * approximation.kernel.stencil)
        pointwise = row.pointwise(shift)
        if approximation.coefficient:
            pointwise = pointwise + sides.product * approximation.coefficient.potential
        if not np.iscomplexobj(pointwise):
            pointwise = np.maximum(pointwise, least_decay(row.drift))
        centre = sides.product * centre + pointwise
        around = np.reshape(sides.left, (-1, 1)) * around
        if sides.right is not None:
            around = around * at_neighbours(self._halo, sides.right)
        if row.drift:
            upwind = row.drift.upwind_stencil()
            if row.sides.right is not None:  # the drift acts on u, which is that side times the solvers' unknown
                ratios = at_neighbours(self._halo, row.sides.right) / row.sides.right[:, None]
                upwind = Stencil(upwind.centre, upwind.around * ratios)
            return Stencil(centre + upwind.centre, around + upwind.around)
        return Stencil(centre, around)

    def _real_table(self, index: int, blocks: list[_Block]) -> tuple[Array, Array]:
        """The columns and the entries of a component's real rows. An entry between complex components is four."""
        widths = self._layout.widths
        columns = []
        entries = []
        for block in blocks:
            columns.append(block.columns)
            entries.append(block.entries)
            if widths[block.component] == 2:
                columns.append(np.where(block.columns < 0, -1, block.columns + 1).astype(PETSc.IntType))
                entries.append((-1j if block.conjugated else 1j) * block.entries)
        whole = np.hstack(entries)
        real_rows = np.stack([whole.real, whole.imag][: widths[index]], axis=1).reshape(-1, whole.shape[1])
        return np.hstack(columns).repeat(widths[index], axis=0), real_rows
