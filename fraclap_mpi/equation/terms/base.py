"""What every term of  ∂u/∂t + D L u + q u + R(x, t, u) = f,  u = g outside,  has in common."""

from __future__ import annotations

import dataclasses
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from ...arrays import Array
from ...data.averaging import Averaging
from ...data.sampling import is_complex, is_formula, named_file
from ...data.selection import labelled, share_of
from ...errors import InputError
from ...expressions.constants import Constants, bind_constants
from ...expressions.function import State, with_stream
from ...expressions.vocabulary import UNKNOWN
from ...fields.space import Space
from ...linear.jacobian import Coupling
from ...operators.base import Operator
from .slopes import DifferenceSteps


class ComponentContext:
    """What the terms of the component `name` know of their problem. `t_end` is None for a steady one.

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

    def column(self, name: str) -> int:
        """The number of a component in the system."""
        return list(self.unknowns).index(name)

    def named(self, error: InputError) -> InputError:
        """The error with the component's name in front, if there are several."""
        return error if len(self.unknowns) == 1 else InputError(f"for the component {self.name}, {error}")


@contextmanager
def naming_component(context: ComponentContext) -> Iterator[None]:
    """Make a system's errors name the component."""
    try:
        yield
    except InputError as error:
        if len(context.unknowns) == 1:
            raise
        raise context.named(error) from None


class Contribution(NamedTuple):
    """What a term adds at one time, at the unknowns, to  D (A u - exterior load) + slope u + couplings = load."""

    load: Array | None = None
    exterior_load: Array | None = None
    slope: Array | None = None
    couplings: Sequence[Coupling] = ()
    guess: Array | None = None
    """A first guess at u."""


class DiscreteTerm:
    """A term on one grid, which adds to its component's equation. Construction and every method are collective."""

    load_varies = False
    """Whether its load or its exterior load depends on the time."""
    slope_varies = False
    """Whether its slope or its couplings do."""
    exterior_varies = False
    """Whether the values that it sets outside the domain do."""
    poles: Sequence[Sequence[float]] = ()
    """The points at which it makes u infinite."""

    @property
    def varies(self) -> bool:
        return self.load_varies or self.slope_varies

    @property
    def error(self) -> float:
        """The relative error that any quadrature of its own has left so far."""
        return 0.0

    def at(self, time: float) -> Contribution:
        """What it adds that is linear in the unknowns, or free of them."""
        return Contribution()

    def outside(self, time: float) -> Array | None:
        """The values of u outside the domain, over this rank's block, if this term sets them."""
        return None


class NonlinearTerm(DiscreteTerm, ABC):
    """A term that adds a function of the unknowns to the left-hand side, point by point."""

    may_have_poles = False
    """Whether `crosses_pole` is worth asking."""
    uses_time = False

    @abstractmethod
    def values(self, time: float, state: State) -> Array:
        """The term at the unknowns, as a new array."""

    @abstractmethod
    def derivatives(self, time: float, state: State, steps: DifferenceSteps) -> Contribution:
        """The term's Jacobian, as a slope and couplings."""

    def crosses_pole(self, first: State, second: State, time: float) -> bool:
        """Whether the term may be infinite somewhere between two states, on this rank. Not collective."""
        return False


@dataclass(frozen=True, eq=False)
class Term:
    """One argument of an equation, as the user has given it."""

    value: Any
    keyword: ClassVar[str]
    """The term's name in Python, in reports and in checkpoints."""
    label: ClassVar[str]
    """What messages call it."""
    problems: ClassVar[tuple[str, ...]] = ("solve", "evolve")
    """Where it makes sense."""

    def resolved(self, space: Space, name: str, names: Sequence[str]) -> Self:
        """The term of the component `name`, with its file read or its array placed, for any grid. Collective."""
        return dataclasses.replace(self, value=share_of(space, self.value, self.label, self.keyword, name, names))

    def is_complex(self, space: Space, unknowns: Mapping[str, type]) -> bool:
        """Whether it makes its component complex, once it is resolved."""
        return is_complex(space, self.value, self.label)

    def with_constants(self, constants: Constants) -> Self:
        """The term with expressions that know these constants in place of text."""
        return dataclasses.replace(self, value=bind_constants(self.value, constants))

    def with_stream(self, stream: str) -> Self:
        """The term with its rand() and randn() drawn from this stream, once it has its constants."""
        return dataclasses.replace(self, value=with_stream(self.value, stream))

    def formulas(self) -> list[Any]:
        """The expressions and Python functions in it."""
        return [self.value] if is_formula(self.value) else []

    def discretized(self, context: ComponentContext, averaging: Averaging) -> DiscreteTerm | None:
        """What it adds to its component's equation, or None if that is nothing. Collective.

        The diffusivity and the drift add nothing by themselves. They are coefficients, which `Component` asks for.
        """
        return None


class Switch(Term):
    """An argument that is no data, and only chooses the form of the equation."""

    def is_complex(self, space: Space, unknowns: Mapping[str, type]) -> bool:
        return False


class FormulaTerm(Term):
    """A term that is wanted off the grid too, so that no array or file can give it."""

    def resolved(self, space: Space, name: str, names: Sequence[str]) -> Self:
        if named_file(self.value, space.comm) or not is_formula(self.value):
            kind = "a file" if isinstance(self.value, str | os.PathLike) else type(self.value).__name__
            raise InputError(
                f"{labelled(self.label, name, names)} must be a number, an expression or a function, not {kind}"
            )
        return self
