"""What every term of  ∂u/∂t + D L u + q u + R(x, t, u) = f,  u = g outside,  has in common."""

from __future__ import annotations

import dataclasses
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from ...arrays import Array
from ...data.averaging import Averaging
from ...data.sampling import is_complex, is_formula, named_file
from ...data.selection import labelled, share_of
from ...errors import InputError
from ...expressions.constants import Constants, substituted
from ...expressions.function import State
from ...expressions.vocabulary import UNKNOWN
from ...fields.space import Space
from ...linear.jacobian import Coupling
from ...operators.base import Operator


class Contribution(NamedTuple):
    """What a term adds at one time, at the unknowns, to  D (A u - inflow) + slope u + couplings = load."""

    load: Array | None = None
    slope: Array | None = None
    diffusivity: Any = None
    inflow: Array | None = None
    guess: Array | None = None
    """A first guess at u."""
    couplings: Sequence[Coupling] = ()
    velocity: Mapping[int, Array] | None = None
    """Parts of the drift, by axis."""


class Part(NamedTuple):
    """A term on one grid. Its functions are collective."""

    at: Callable[[float], Contribution]
    varies: bool = False
    """Whether `at` depends on the time."""
    nonlinear: Callable[[float, State], Array] | None = None
    """What it adds to the left-hand side beyond that, from the time and the unknowns, point by point."""
    reads: Sequence[str] = ()
    """The unknowns that `nonlinear` uses."""
    crosses_pole: Callable[[State, State], bool] | None = None
    """Whether `nonlinear` may be infinite somewhere between two states, on this rank."""
    outside: Callable[[float], Array] | None = None
    """The values of u outside the domain, over this rank's block."""
    error: Callable[[], float] | None = None
    """The relative error of any quadrature of its own so far."""
    drifts: bool = False
    """Whether `at` gives a velocity."""
    load_only: bool = False
    """Whether nothing but its load depends on the time."""


class ComponentContext:
    """Where the terms of the component `name` are put. `t_end` is None for a steady problem.

    `unknowns` says of every component whether it is float or complex.
    """

    def __init__(
        self,
        operator: Operator,
        t_end: float | None = None,
        name: str = UNKNOWN,
        unknowns: Mapping[str, type] | None = None,
    ) -> None:
        self.name = name
        self.unknowns = unknowns or {name: float}
        self.operator = operator
        self.space = operator.space
        self.t_end = t_end
        self.timed = t_end is not None
        self.averaging = Averaging(operator.space, operator.scheme, t_end)


@contextmanager
def naming_component(context: ComponentContext) -> Iterator[None]:
    """Within this, a system's errors name the component."""
    try:
        yield
    except InputError as error:
        if len(context.unknowns) == 1:
            raise
        raise InputError(f"for the component {context.name}, {error}") from None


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

    def resolved(self, space: Space, name: str, names: Sequence[str]) -> Self:
        """Collective. For the component `name`, with its file read or its array placed, to serve on any grid."""
        return dataclasses.replace(self, value=share_of(space, self.value, self.label, self.keyword, name, names))

    def is_complex(self, space: Space, unknowns: Mapping[str, type]) -> bool:
        """Whether it makes its component complex, once it is resolved."""
        return is_complex(space, self.value, self.label)

    def with_constants(self, constants: Constants) -> Self:
        return dataclasses.replace(self, value=substituted(self.value, constants))

    def formulas(self) -> list[Any]:
        """The expressions and Python functions in it."""
        return [self.value] if is_formula(self.value) else []

    @abstractmethod
    def discretized(self, context: ComponentContext) -> Part | None:
        """Collective. None if the term adds nothing."""


class Switch(Term):
    """A setting that is no data, and adds nothing by itself."""

    def is_complex(self, space: Space, unknowns: Mapping[str, type]) -> bool:
        return False

    def discretized(self, context: ComponentContext) -> None:
        return None


class FormulaTerm(Term):
    """A term that is wanted off the grid too, so that no array or file can give it."""

    def resolved(self, space: Space, name: str, names: Sequence[str]) -> Self:
        if named_file(self.value, space.comm) or not is_formula(self.value):
            kind = "a file" if isinstance(self.value, str | os.PathLike) else type(self.value).__name__
            raise InputError(
                f"{labelled(self.label, name, names)} must be a number, an expression or a function, not {kind}"
            )
        return self
