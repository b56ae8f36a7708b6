"""A system's Jacobian with a finite-difference Laplacian for each A, assembled for PETSc's own preconditioners."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..drift.stencils import laplacian_stencil, neighbour_numbers, require_indices
from ..linear.jacobian import Row
from ..linear.layout import Layout
from ..parallel.memory import require_room
from ..parallel.runtime import PETSc


class AssembledSystem:
    """`mat` is an AIJ matrix, once `update` has been called. Every method is collective."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        space = layout.space
        per_row = 2 * (2 * space.grid.dim + 1 + len(layout.names))
        require_indices(per_row * layout.length, space)
        require_room(space.grid, space.comm, 50 * per_row * layout.size / space.grid.size)
        self._first = space.comm.scan(layout.length) - layout.length
        self._numbers = [
            self._first + np.arange(part.start, part.stop, width)
            for part, width in zip(layout.slices, layout.widths, strict=True)
        ]
        self._neighbours = [neighbour_numbers(space, numbers) for numbers in self._numbers]
        self.mat: Any = PETSc.Mat().createAIJ(((layout.length, layout.size),) * 2, nnz=1, comm=space.comm)
        self._allocated = False

    def update(self, shift: float, rows: Sequence[Row]) -> None:
        from scipy.sparse import coo_matrix  # SciPy is slow to import

        layout = self._layout
        entries = (entry for index, row in enumerate(rows) for entry in self._entries(index, shift, row))
        numbers, columns, values = map(np.concatenate, zip(*entries, strict=True))
        local = coo_matrix((values, (numbers - self._first, columns)), (layout.length, layout.size)).tocsr()
        csr = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data
        if self._allocated:
            self.mat.zeroEntries()
        else:
            self.mat.setPreallocationCSR(csr[:2])
        self.mat.setValuesCSR(*csr)
        self.mat.assemble()
        self._allocated = True

    def _entries(self, index: int, shift: float, row: Row) -> Iterator[tuple[Array, Array, Array]]:
        operator = self._layout.operators[index]
        numbers = self._numbers[index]
        neighbours = self._neighbours[index]
        diffusivity = np.broadcast_to(row.sides.product * operator.approximation.local_scale, len(numbers))
        centre, around = laplacian_stencil(
            operator, operator.approximation.scale * operator.approximation.kernel.stencil
        )
        centre = diffusivity * centre
        around = diffusivity[:, None] * around
        if row.drift:
            centre, around = (
                ours + its for ours, its in zip((centre, around), row.drift.upwind_stencil(), strict=True)
            )
        added = shift if row.slope is None else shift + row.slope
        centre = centre + (added if np.iscomplexobj(added) else np.maximum(added, 0))
        yield from self._as_real(index, index, False, numbers, numbers, centre)
        for side in range(neighbours.shape[1]):
            there = neighbours[:, side] >= 0
            yield from self._as_real(index, index, False, numbers[there], neighbours[there, side], around[there, side])
        for column, conjugated, factor in row.couplings:
            yield from self._as_real(index, column, conjugated, numbers, self._numbers[column], factor)

    def _as_real(
        self, row: int, column: int, conjugated: bool, numbers: Array, columns: Array, values: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        """An entry between complex components is four real ones."""
        widths = self._layout.widths
        for j, unit in enumerate((1, -1j if conjugated else 1j)[: widths[column]]):
            for i, part in enumerate((np.real, np.imag)[: widths[row]]):
                yield numbers + i, columns + j, part(unit * values)
