"""A Jacobian as a PETSc shell matrix, with the algebra that PETSc's solvers and users expect of a `Mat`:

    diag(left) J diag(right) + constant + diag(added).

PETSc fixes the names of the methods.
"""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..operators.definition import described
from ..parallel.runtime import PETSc
from ..transforms.embedding import add_product
from .jacobian import Jacobian, is_one
from .layout import Product


class JacobianShell:
    """The context of the shell. Its arrays are replaced and never changed, so copies may share them."""

    def __init__(self, jacobian: Jacobian) -> None:
        self.multiply: Product | None = None
        """What makes the products with A, if not the layout. A time stepper puts in a cache."""
        self.reset(jacobian, 0.0)

    def reset(self, jacobian: Jacobian, shift: float) -> None:
        """Stand for shift + J, whatever has been done to the matrix before."""
        self._jacobian = jacobian
        self._constant = shift
        self._added: Array | None = None
        self._left: Array | float = 1.0
        self._right: Array | float = 1.0

    def new_mat(self) -> PETSc.Mat:
        """A new `Mat` with this context, for the caller to own. Collective."""
        layout = self._jacobian.layout
        sizes = (layout.length, layout.size)
        mat = PETSc.Mat().createPython((sizes, sizes), self, comm=layout.space.comm)
        mat.setUp()
        mat.assemble()
        declare_symmetry(mat, self._jacobian.symmetric)
        return mat

    def mult(self, _mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with np.errstate(all="ignore"):  # the Krylov method reports what is not finite
            self._jacobian.apply(_scaled(self._right, x.array_r), y.array_w, self.multiply)
            self._finish(self._left, x, y)

    def multTranspose(self, _mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with np.errstate(all="ignore"):
            self._jacobian.apply_transposed(_scaled(self._left, x.array_r), y.array_w)
            self._finish(self._right, x, y)

    def _finish(self, outer: Array | float, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Scale y, and add the diagonal's part."""
        if not is_one(outer):
            y.array[:] *= outer
        if self._added is not None:
            add_product(y.array, self._added, x.array_r)
        if self._constant:
            y.axpy(self._constant, x)

    def getDiagonal(self, _mat: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        diagonal.array_w[:] = self._scaled_diagonal() + self._all_added()

    def setDiagonal(self, _mat: PETSc.Mat, diagonal: PETSc.Vec, add: bool) -> None:
        self._added = diagonal.array_r + (self._all_added() if add else -self._scaled_diagonal())
        self._constant = 0.0

    def shift(self, _mat: PETSc.Mat, amount: float) -> None:
        self._constant += amount

    def scale(self, _mat: PETSc.Mat, factor: float) -> None:
        self._left = factor * self._left
        self._constant *= factor
        if self._added is not None:
            self._added = factor * self._added

    def zeroEntries(self, mat: PETSc.Mat) -> None:
        self.scale(mat, 0.0)

    def diagonalScale(self, mat: PETSc.Mat, left: PETSc.Vec | None, right: PETSc.Vec | None) -> None:
        rows = np.array(left.array_r) if left else 1.0
        columns = np.array(right.array_r) if right else 1.0
        self._left = rows * self._left
        self._right = columns * self._right
        self._added = np.full(self._jacobian.layout.length, rows * self._all_added() * columns)
        self._constant = 0.0
        declare_symmetry(mat, bool(left and right and left.equal(right) and _is_symmetric(mat)))

    def duplicate(self, mat: PETSc.Mat, option: int) -> PETSc.Mat:
        twin = copy.copy(self).new_mat()
        declare_symmetry(twin, _is_symmetric(mat))
        if option != PETSc.Mat.DuplicateOption.COPY_VALUES:
            twin.zeroEntries()
        return twin

    def copy(self, mat: PETSc.Mat, target: PETSc.Mat, _structure: int) -> None:
        context = target.getPythonContext() if target.getType() == "python" else None
        if not isinstance(context, JacobianShell):
            raise InputError("the fractional Laplacian has no entries to copy; copy it into one of its duplicates")
        vars(context).update(vars(self))
        declare_symmetry(target, _is_symmetric(mat))

    def view(self, _mat: PETSc.Mat, viewer: Any) -> None:
        if viewer.getType() != "ascii":
            return
        layout = self._jacobian.layout
        for name, operator in zip(layout.names, layout.operators, strict=True):
            viewer.printfASCII(f"  fraclap_mpi: {described(operator.report())}, {operator.scheme} scheme, for {name}\n")

    def _all_added(self) -> Array | float:
        return self._constant if self._added is None else self._constant + self._added

    def _scaled_diagonal(self) -> Array:
        return self._left * self._jacobian.diagonal() * self._right


def declare_symmetry(mat: PETSc.Mat, symmetric: bool) -> None:
    mat.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
    mat.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)


def _is_symmetric(mat: PETSc.Mat) -> bool:
    known, symmetric = mat.isSymmetricKnown()
    return bool(known and symmetric)


def _scaled(factor: Array | float, x: Array) -> Array:
    return x if is_one(factor) else factor * x
