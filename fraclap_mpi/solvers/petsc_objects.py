"""New PETSc objects for an operator."""

from __future__ import annotations

from typing import Any

from ..arrays import Array
from ..operators.base import Operator
from ..parallel.runtime import PETSc


def new_solver(operator: Operator, kind: Any) -> Any:
    """Collective. A solver of the class `kind`, on the operator's communicator and with its options prefix."""
    solver = kind().create(comm=operator.space.comm)
    solver.setOptionsPrefix(operator.prefix)
    return solver


def new_vector(operator: Operator, entries: Array) -> PETSc.Vec:
    space = operator.space
    vector = PETSc.Vec().createMPI((space.count, space.size), comm=space.comm)
    vector.array_w[:] = entries
    return vector
