"""The interface of a time scheme, which tries one step and says how wrong it is. A controller decides the rest."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from ...arrays import Array
from ..growth import Growth
from ..spectrum import Rates

Tolerance: TypeAlias = Callable[[Array], float]
"""The norm of the error that a step may leave, given the y at which it ends. Collective."""


@dataclass
class State:
    """The solvers' unknowns y at one time. The arrays are never changed, so steps may share them."""

    time: float
    y: Array
    derivative: Array | None = None
    """dy/dt, once an explicit scheme has needed it."""


@dataclass
class Step:
    """A step that has been tried."""

    start: State
    end: State
    error: Array | None = None
    """An estimate of the error in the end's y. None stands for one that is known to be within the tolerance."""
    order: int = 2
    """The order of the scheme to which that estimate belongs. The error goes like one more power of the step."""
    interpolate: Callable[[Sequence[float]], Array] | None = None
    """y at times within the step, one a row, if the scheme has a dense output."""
    third_derivative: Array | None = None
    """Δt³ d³y/dt³, if the scheme knows it better than its dense output does."""
    failure: str | None = None
    """Why there is no end, if a solver has failed."""
    outgrown: bool = False
    """Whether a reaction grows faster than an implicit step of this length can follow."""
    growth: Growth | None = None
    """The growth of faint values, if the scheme has had to find it."""
    proposal: float | None = None
    """The length of the next step, if the scheme chooses that itself."""

    @property
    def dt(self) -> float:
        return self.end.time - self.start.time


class TimeScheme(ABC):
    """One method for dy/dt + F(t, y) = 0. Construction and every method are collective."""

    name: str
    """The report's word for it, which is PETSc's where that has one."""
    order: int
    error_constant: ClassVar[float] = 1 / 12
    """The factor of (λ Δt)^(order + 1) in its relative error on dy/dt = λ y."""
    interpolates: ClassVar[bool] = False
    """Whether its steps have a dense output, and so may pass over the times at which states are wanted."""
    estimates_dense_output: ClassVar[bool] = False
    """Whether its estimate is of the dense output's error, which is one order below that of the step's end."""
    settled = 0.0
    """The time before which its states are not accurate enough to be shown."""

    @abstractmethod
    def attempt(self, start: State, dt: float, tolerance: Tolerance) -> Step:
        """Try a step of dt. A scheme that has limits of its own may end sooner."""

    def accept(self, step: Step) -> None:  # noqa: B027
        """Take the last attempt into the scheme's memory, if it has one."""

    def resume(self, number: int, earlier: Sequence[State], start: State) -> None:  # noqa: B027
        """Go on from `start` as after so many steps of this scheme in a row, with these `earlier_states`."""

    def earlier_states(self) -> Sequence[State]:
        """The states before the last that the scheme still needs, for a checkpoint. Not collective."""
        return ()

    @staticmethod
    def stable_step(rates: Rates) -> float:
        """The longest step that is stable. Not collective."""
        return math.inf

    def rounded(self, dt: float) -> float:
        """A step of about dt, and no longer, that the scheme finds cheap. Not collective."""
        return dt
