"""The warning of a grid that is too coarse, with the grid that should do."""

from __future__ import annotations

import math

from ..errors import ResolutionWarning
from ..fields.space import Space
from ..parallel.runtime import warn

MOST_ERROR = 0.05
"""The relative error beyond which a run is warned of."""
AIM = 0.01
"""The error for which a grid is suggested. It leaves room for the model's own."""
ORDER = 1.5
"""The order at which the error is taken to fall: between that of smooth solutions and that of jumps."""


def judge(space: Space, error: float, subject: str = "the answer") -> None:
    """Warn if the model's error is too large. Collective."""
    if error > MOST_ERROR:
        message = f"the grid is too coarse: {subject} may be {how_far(error)}; {remedy(space, error)}"
        warn(space.comm, message, ResolutionWarning)


def how_far(error: float) -> str:
    return f"about {100 * float(f'{error:.1g}'):g}% off" if error < 1 else "off by 100% or more"


def remedy(space: Space, error: float) -> str:
    """The options that should bring this error well within the limit."""
    halvings = max(math.ceil(math.log2(min(error, 1) / AIM) / ORDER), 1)
    points = f"use more points: --points {max(space.grid.refined(halvings).shape)}"
    return points if space.domain.staircase else f"{points}, or --accuracy {AIM:g}"
