"""diag(left) A diag(right) + diag(added) as a PETSc shell matrix. PETSc fixes the names of the methods."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..operators.base import Operator
from ..operators.definition import described
from ..parallel.runtime import PETSc
from ..transforms.embedding import add_product

Product: TypeAlias = Callable[[Array, Array], None]


class Sides(NamedTuple):
    """Diagonal matrices on either side of A. `right` is None for the identity."""

    left: Any = 1.0
    """A number or an array, which only a `Row` may have complex."""
    right: Array | None = None

    @property
    def product(self) -> Any:
        return self.left if self.right is None else self.left * self.right

    @property
    def symmetric(self) -> bool:
        return self.left is self.right or (self.right is None and np.ndim(self.left) == 0)

    def divided(self, number: float) -> Sides:
        if self.right is not None and self.symmetric:
            root = self.right / np.sqrt(number)
            return Sides(root, root)
        return Sides(self.left / number, self.right)


class ShellOperator:
    """The context of the shell. It must not hold the `Mat`: Python cannot free a cycle through C.

    What is added is `constant` plus `potential`. Arrays are replaced, never changed, so copies may share them.
    """

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self.sides = Sides()
        self.constant = 0.0
        self.potential: Array | None = None
        self.product: Product = operator.multiply
        """What makes y = A x. A time stepper puts in one that remembers."""

    def create_mat(self) -> PETSc.Mat:
        space = self.operator.space
        mat = PETSc.Mat().createPython(((space.count, space.size),) * 2, self, comm=space.comm)
        mat.setUp()
        mat.assemble()
        declare_symmetry(mat, self.sides.symmetric and self.operator.symmetric)
        return mat

    def mult(self, _mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._multiply(self.product, *self.sides, x, y)

    def multTranspose(self, _mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._multiply(self.operator.multiply_transposed, self.sides.right, self.sides.left, x, y)

    def _multiply(
        self, product: Product, left: Array | float | None, right: Array | float | None, x: PETSc.Vec, y: PETSc.Vec
    ) -> None:
        scaled_product(product, left, right, x.array_r, y.array_w)
        if self.potential is not None:
            add_product(y.array_w, self.potential, x.array_r)
        if self.constant:
            y.axpy(self.constant, x)

    def getDiagonal(self, _mat: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        diagonal.array_w[:] = self._scaled_diagonal() + self._added()

    def setDiagonal(self, _mat: PETSc.Mat, diagonal: PETSc.Vec, add: bool) -> None:
        change = self._added() if add else -self._scaled_diagonal()
        self.constant = 0.0
        self.potential = diagonal.array_r + change

    def shift(self, _mat: PETSc.Mat, amount: float) -> None:
        self.constant += amount

    def scale(self, _mat: PETSc.Mat, factor: float) -> None:
        self.sides = Sides(factor * self.sides.left, self.sides.right)
        self.constant *= factor
        if self.potential is not None:
            self.potential = factor * self.potential

    def zeroEntries(self, mat: PETSc.Mat) -> None:
        self.scale(mat, 0.0)

    def diagonalScale(self, mat: PETSc.Mat, left: PETSc.Vec | None, right: PETSc.Vec | None) -> None:
        rows, columns = (np.array(side.array_r) if side else 1.0 for side in (left, right))
        before = 1.0 if self.sides.right is None else self.sides.right
        self.sides = Sides(rows * self.sides.left, np.asarray(columns * before) if right else self.sides.right)
        self.constant, self.potential = 0.0, np.full(self.operator.space.count, rows * self._added() * columns)
        declare_symmetry(mat, bool(left and right and left.equal(right) and mat.isSymmetricKnown()[1]))

    def duplicate(self, mat: PETSc.Mat, option: int) -> PETSc.Mat:
        twin = copy.copy(self).create_mat()
        declare_symmetry(twin, mat.isSymmetricKnown()[1])
        if option != PETSc.Mat.DuplicateOption.COPY_VALUES:
            twin.zeroEntries()
        return twin

    def copy(self, mat: PETSc.Mat, target: PETSc.Mat, _structure: int) -> None:
        context = target.getPythonContext() if target.getType() == "python" else None
        if not isinstance(context, ShellOperator):
            raise InputError("the fractional Laplacian has no entries to copy; copy it into one of its duplicates")
        vars(context).update(vars(self))
        declare_symmetry(target, mat.isSymmetricKnown()[1])

    def view(self, _mat: PETSc.Mat, viewer: Any) -> None:
        if viewer.getType() == "ascii":
            viewer.printfASCII(f"  fraclap_mpi: {described(self.operator.report())}, {self.operator.scheme} scheme\n")

    def _added(self) -> Array | float:
        return self.constant if self.potential is None else self.constant + self.potential

    def _scaled_diagonal(self) -> Array:
        return self.operator.diagonal_entries() * self.sides.product


def as_uniform(
    operator: Operator, shift: float, potential: Array | None, sides: Sides, bulk_share: float = 1.0
) -> tuple[float, Array | None, Sides]:
    """Collective. diag(left) (A + shift + diag(potential)) diag(right), in terms of the uniform matrix within A.

    This is for preconditioners, so it keeps only what is positive of the sum on the diagonal.
    """
    if operator.approximation.left is None:
        return shift, potential, sides
    added = (shift if potential is None else shift + potential) / operator.approximation.local_scale
    if operator.approximation.coefficient:
        added = np.maximum(added + bulk_share * operator.approximation.coefficient.potential, 0)
    lowest, highest = operator.space.extremes(added)
    left = operator.approximation.left
    right = operator.approximation.right
    if sides.right is not None:
        right = sides.right if right is None else right * sides.right
    return lowest, np.asarray(added - lowest) if highest > lowest else None, Sides(left * sides.left, right)


def scaled_product(
    product: Product, left: Array | float | None, right: Array | float | None, x: Array, y: Array
) -> None:
    """y = diag(left) A diag(right) x."""
    product(x if right is None else right * x, y)
    if left is not None and (isinstance(left, np.ndarray) or left != 1):
        y *= left


def declare_symmetry(mat: PETSc.Mat, symmetric: bool) -> None:
    mat.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
    mat.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
