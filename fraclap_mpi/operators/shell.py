"""factor (A + shift + diag(potential)) as a PETSc shell matrix. PETSc fixes the names of the methods."""

from __future__ import annotations

from typing import Any

from ..arrays import Array
from ..parallel.runtime import PETSc
from .matrix import Matrix, add_product


class ShiftedOperator:
    """The context of the shell. It must not hold the `Mat`: Python cannot free a cycle through C."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self.shift, self.factor = 0.0, 1.0
        self.potential: Array | None = None

    def create_mat(self) -> Any:
        space = self.matrix.space
        mat = PETSc.Mat().createPython(((space.count, space.size),) * 2, self, comm=space.comm)
        mat.setUp()
        mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        mat.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        mat.assemble()
        return mat

    def mult(self, _mat: Any, x: Any, y: Any) -> None:
        self.matrix.multiply(x.array_r, y.array_w)
        if self.potential is not None:
            add_product(y.array_w, self.potential, x.array_r)
        if self.shift:
            y.axpy(self.shift, x)
        if self.factor != 1:
            y.scale(self.factor)

    multTranspose = mult

    def scale(self, _mat: Any, factor: float) -> None:
        self.factor *= factor

    def getDiagonal(self, _mat: Any, diagonal: Any) -> None:
        matrix, values = self.matrix, diagonal.array_w
        values.fill(matrix.diagonal)
        matrix.weighted(matrix.weighted(values))
        for term in (matrix.potential, self.potential, self.shift):
            values += 0 if term is None else term
        values *= self.factor
