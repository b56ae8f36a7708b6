"""What every term of  ∂u/∂t + D L u + q u + R(x, t, u) = f,  u = g outside,  has in common."""

from __future__ import annotations

import dataclasses
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from ..arrays import Array
from ..data.averaging import Averaging
from ..data.sampling import is_formula, named_file, resolved
from ..errors import InputError
from ..expressions.constants import Constants, substituted
from ..fields.space import Space
from ..operators.matrix import Matrix


class Contribution(NamedTuple):
    """What a term adds at one time, at the unknowns, to  D (A u - inflow) + slope u = load."""

    load: Array | None = None
    slope: Array | None = None
    diffusivity: Array | float | None = None
    inflow: Array | None = None
    guess: Array | None = None
    """A first guess at u."""


class Part(NamedTuple):
    """A term on one grid. Its functions are collective."""

    at: Callable[[float], Contribution]
    varies: bool = False
    """Whether `at` depends on the time."""
    nonlinear: Callable[[float, Array], Array] | None = None
    """What it adds to the left-hand side beyond that, from the time and u, point by point."""
    outside: Callable[[float], Array] | None = None
    """The values of u outside the domain, over this rank's block."""
    error: Callable[[], float] | None = None
    """The relative error of any quadrature of its own so far."""


class Setting:
    """Where the terms are put. `t_end` is None for a steady problem."""

    def __init__(self, matrix: Matrix, t_end: float | None = None) -> None:
        self.matrix, self.space, self.t_end, self.timed = matrix, matrix.space, t_end, t_end is not None
        self.averaging = Averaging(matrix.space, matrix.scheme == "corrected", t_end)


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """One term, as the user has stated it."""

    value: Any
    keyword: ClassVar[str]
    """Its name in Python, in reports and in checkpoints."""
    label: ClassVar[str]
    """What messages call it."""
    problems: ClassVar[tuple[str, ...]] = ("solve", "evolve")
    """Where it makes sense."""

    def resolved(self, space: Space) -> Self:
        """Collective. The same term with its file read, or its array placed, so that it serves on any grid."""
        return dataclasses.replace(self, value=resolved(space, self.value, self.label, self.keyword))

    def with_constants(self, constants: Constants) -> Self:
        return dataclasses.replace(self, value=substituted(self.value, constants))

    @abstractmethod
    def discretized(self, setting: Setting) -> Part | None:
        """Collective. None if the term adds nothing."""


class FormulaTerm(Term):
    """A term that is wanted off the grid too, so that no array or file can give it."""

    def resolved(self, space: Space) -> Self:
        if named_file(self.value, space.comm) or not is_formula(self.value):
            kind = "a file" if isinstance(self.value, str | os.PathLike) else type(self.value).__name__
            raise InputError(f"{self.label} must be a number, an expression or a function, not {kind}")
        return self
