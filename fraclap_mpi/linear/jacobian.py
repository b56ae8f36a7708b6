"""The Jacobian of a system, as a PETSc shell. The row of each component is

    shift x + diag(left) A diag(right) x + drift x + slope x + Σ factor x',

where x' is a component at the same point, or its conjugate.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..drift.differences import Drift
from ..parallel.runtime import PETSc
from ..transforms.embedding import add_product
from .layout import Layout
from .shell import Product, Sides, declare_symmetry


class Coupling(NamedTuple):
    """`factor` times the component numbered `column`. A real row takes the real part of that."""

    column: int
    conjugated: bool
    factor: Array


class Row(NamedTuple):
    """All but the shift. In the row of a complex component, `slope` and `sides.left` may be complex."""

    slope: Array | None
    sides: Sides
    couplings: Sequence[Coupling] = ()
    drift: Drift | None = None


def apply_rows(layout: Layout, rows: Sequence[Row], x: Array, products: Array, y: Array) -> None:
    """Collective. y = the rows times x, given its `products` with A diag(right). Those may be y itself."""
    sources = layout.split(x)
    for row, source, product, target in zip(rows, sources, layout.split(products), layout.split(y), strict=True):
        np.multiply(product, row.sides.left, out=target)
        if row.slope is not None:
            add_product(target, row.slope, source)
        if row.drift:
            target += row.drift(source)
        for column, conjugated, factor in row.couplings:
            other = sources[column].conj() if conjugated else sources[column]
            if target.dtype == complex or other.dtype == factor.dtype == float:
                add_product(target, factor, other)
            else:
                target += (factor * other).real


class BlockOperator:
    """The context of the shell. It must not hold the `Mat`: Python cannot free a cycle through C.

    `right` is that of all the rows' sides, for every entry of a vector.
    """

    def __init__(self, layout: Layout, right: Array | None) -> None:
        self.layout = layout
        self._right = right
        self.constant = 0.0
        self._factor = 1.0
        self.rows: Sequence[Row] = ()
        self.product: Product = layout.multiply
        """What makes y = A x. A time stepper puts in one that remembers."""

    def create_mat(self) -> PETSc.Mat:
        layout = self.layout
        mat = PETSc.Mat().createPython(((layout.length, layout.size),) * 2, self, comm=layout.space.comm)
        mat.setUp()
        mat.assemble()
        declare_symmetry(mat, False)
        return mat

    def replace(self, shift: float, rows: Sequence[Row]) -> None:
        self.constant = shift
        self.rows = rows
        self._factor = 1.0

    def mult(self, _mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        source = x.array_r
        target = y.array_w
        self.product(source if self._right is None else self._right * source, target)
        with np.errstate(all="ignore"):  # the Krylov method reports what is not finite
            apply_rows(self.layout, self.rows, source, target, target)
        del source, target
        if self.constant or self._factor != 1:
            y.axpby(self.constant, self._factor, x)

    def shift(self, _mat: PETSc.Mat, amount: float) -> None:
        self.constant += amount

    def scale(self, _mat: PETSc.Mat, factor: float) -> None:
        self.constant = factor * self.constant
        self._factor = factor * self._factor

    def view(self, _mat: PETSc.Mat, viewer: Any) -> None:
        if viewer.getType() == "ascii":
            viewer.printfASCII(f"  fraclap_mpi: the components {', '.join(self.layout.names)}\n")
