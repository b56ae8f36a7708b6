"""The point that an evolution has reached, with all that it needs to go on as if it had never stopped."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..arrays import Array


@dataclass
class Position:
    """A checkpoint holds the fields by these names. Arrays are the components' values at the unknowns."""

    time: float = 0.0
    steps: int = 0
    iterations: int = 0
    next_dt: float | None = None
    history: list[tuple[float, list[Array]]] = field(default_factory=list)
    """The times and values of the earlier states that are still needed. The waves' velocities come last."""
    control: dict[str, Any] | None = None
    """In a checkpoint that has no `integrator`, this only marks a run that chose its own steps."""
    amplitude: float = 1.0
    """The size of the solution, for the search for pulses and for the tolerance of PETSc's adaptive methods."""
    units: list[float] | None = None
    """The units in which the solvers measure the components."""
    modes: list[list[Array]] = field(default_factory=list)
    """The memory of a time derivative that is not of order 1: for each component, the values of each mode."""
    slowest: float | None = None
    """The rate that fixes those of Caputo's modes."""
    integrator: dict[str, Any] | None = None
    """The state of the controller, of the error's scale and of the choice of scheme."""
    step_start: float | None = None
    """For a state within a step, the time at which that began. `history` and `integrator` are as they were then."""
    noise: float = 0.0
    """The size to which rounding has grown where u is unstable and all but zero."""
    resolution: dict[str, Any] | None = None
    """The error that the grid has left so far."""

    def forget_masses(self) -> None:
        """Let the masses be chosen anew, for a run whose equation, end or tolerance may have changed."""
        if self.integrator:
            self.integrator |= {"scaling": None, "rates": None}

    @property
    def fixed_dt(self) -> float | None:
        """The length of the steps, unless they follow their error."""
        chosen = self.integrator["controller"] if self.integrator else self.control
        return None if chosen else self.next_dt
