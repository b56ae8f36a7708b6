"""The exact inverse of a small shifted Jacobian, as a PETSc shell. PETSc fixes the names of some methods.

Many time steps of a linear equation share it, and each then takes one iteration.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from ..linear.jacobian import Jacobian
from ..linear.layout import Layout
from ..parallel.dense import dense_rows, own_rows
from ..parallel.runtime import PETSc


class DenseInverse:
    """The context of the shell, with the interface of `PreconditionerShell`. Every method is collective."""

    names = ("dense",)
    symmetric = True

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._comm = layout.space.comm
        self._ours = own_rows(self._comm, layout.length)
        self._jacobian: Jacobian | None = None
        self._matrix: Array = np.zeros((0, 0))
        self._inverse: Array = np.zeros((0, 0))

    def update(self, jacobian: Jacobian, shift: float, rebuild: bool) -> None:
        """Invert shift + J anew, if `rebuild`."""
        if not rebuild:
            return
        if jacobian is not self._jacobian:
            self._jacobian = jacobian
            self._matrix = np.vstack(self._comm.allgather(dense_rows(self._comm, jacobian.apply, self._layout.length)))
        identity = np.eye(len(self._matrix))
        try:
            self._inverse = np.linalg.inv(self._matrix + shift * identity)
        except np.linalg.LinAlgError:  # the Krylov method will report it
            self._inverse = identity

    def make_exact(self) -> None:
        """Do nothing, as it is in double precision already."""

    def apply(self, _pc: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._inverse[self._ours].dot(self._whole(x))

    def applyTranspose(self, _pc: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._whole(x).dot(self._inverse[:, self._ours])

    def _whole(self, x: PETSc.Vec) -> Array:
        return x.array_r if self._comm.size == 1 else np.concatenate(self._comm.allgather(x.array_r))

    def view(self, _pc: Any, viewer: Any) -> None:
        viewer.printfASCII("  fraclap_mpi: the dense inverse\n")
