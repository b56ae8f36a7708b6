"""Choosing among the matrix-free preconditioners, and the PETSc shell that runs the choice."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from ..transforms.lines import awkward
from .matrix import Matrix
from .multilevel import MultilevelPreconditioner
from .sine import FORGIVING_ORDER, SinePreconditioner

SINGLE_PRECISION_UP_TO = {"tau": 3e4, "multilevel": 1e6}
"""Condition numbers. A transform spreads its rounding over all modes; with τ, CG stalls from about 1e5."""


def fastest(matrix: Matrix, shift: float, spread: float) -> str:
    """What `auto` means, for A + shift + a potential between 0 and `spread`.

    τ takes the fewest iterations where the sine transform fits the problem. It cannot see a domain
    smaller than its box or a varying potential, and its transform is slow at some lengths.
    """
    space = matrix.space
    if spread > 20 * (matrix.lowest_eigenvalue + shift):
        return "multilevel"
    fits = space.size == space.lattice.size and not any(map(awkward, space.lattice.shape))
    return "tau" if fits or matrix.kernel.alpha < FORGIVING_ORDER else "multilevel"


class ShellPreconditioner:
    """The context of the shell. Every method is collective.

    In 2D and 3D it works in single precision, unless `exact`, or unless the operator is so ill-conditioned or
    oddly scaled that the rounding would cost iterations.
    """

    def __init__(self, matrix: Matrix, name: str, exact: bool) -> None:
        self.name = name
        lowest, highest = matrix.lowest_eigenvalue, matrix.diagonal
        moderate = lowest > 1e-8 and highest < min(SINGLE_PRECISION_UP_TO.get(name, 0) * lowest, 1e12)
        precision = np.float32 if moderate and not exact and matrix.kernel.dim > 1 else np.float64
        self._method = (
            MultilevelPreconditioner(matrix, precision)
            if name == "multilevel"
            else SinePreconditioner(matrix, name == "poisson", precision)
        )

    def update(self, shift: float, potential: Array | None) -> None:
        self._method.update(shift, potential)

    def apply(self, _pc: Any, x: Any, y: Any) -> None:
        size = x.norm()  # which the Krylov method has just computed, and PETSc remembers
        with np.errstate(all="ignore"):  # the Krylov method reports what is not finite
            if size == 0 or 1e-12 < size < 1e12:
                self._method(x.array_r, y.array_w)
            else:
                self._method(x.array_r / size, y.array_w)
                y.scale(size)

    applyTranspose = apply

    def view(self, _pc: Any, viewer: Any) -> None:
        viewer.printfASCII(f"  fraclap_mpi: {self.name}\n")
