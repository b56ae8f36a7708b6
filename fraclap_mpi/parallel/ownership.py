"""The lifetime of PETSc's objects, which Python's garbage collector cannot manage alone.

Destroying a parallel object is collective, so petsc4py only puts a dropped one aside until `garbage_cleanup`. And
PETSc 3.18 loses for good whatever is dropped during that clean-up, as the vectors of a dying solver's callbacks are.

So every object that we create has an `Owner`. A `with` block destroys the owner's objects as it ends. The objects of
an owner that is merely dropped, as with a result that holds its solver, go at the next call of `free_dropped`.
"""

from __future__ import annotations

import weakref
from types import TracebackType
from typing import Any, Self, TypeVar

from .runtime import MPI, Comm, PETSc

T = TypeVar("T")

_orphans: list[Any] = []
"""The objects of owners that have gone, held back so that none is dropped during a clean-up."""


class Owner:
    """The holder of some PETSc objects.

    No shell's context or callback may refer to the owner of its own object: Python cannot free a cycle through C.
    """

    def __init__(self) -> None:
        self._objects: list[Any] = []
        weakref.finalize(self, _orphans.extend, self._objects)

    def own(self, petsc_object: T) -> T:
        self._objects.append(petsc_object)
        return petsc_object

    def destroy(self) -> None:
        """Destroy the objects, the newest first. One that a solver still uses lives on with that solver. Collective."""
        while self._objects:
            self._objects.pop().destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, _error: BaseException | None, _trace: TracebackType | None) -> None:
        if kind is None:  # otherwise the other ranks may not be here
            self.destroy()


def free_dropped(comm: Comm) -> None:
    """Destroy the objects on `comm` that all its ranks have dropped, and then those that they held. Collective."""
    while True:
        _orphans.clear()
        PETSc.garbage_cleanup(comm)
        if not comm.allreduce(bool(_orphans), op=MPI.LOR):
            return
