"""What every solver says of its own work."""

from __future__ import annotations

from typing import Any, NamedTuple


class SolverStatistics(NamedTuple):
    """The solver that ran, and how far it came."""

    solver: Any
    """The KSP, SNES, TS or EPS, which the user may go on with."""
    method: str | None
    """The Krylov method, or None if nothing had to be solved."""
    preconditioner: str
    iterations: int
    residual: float | None = None
    """The true relative residual, where it has been measured."""
    newton_iterations: int | None = None
    """The steps of Newton's method, in a steady problem that needs it."""
