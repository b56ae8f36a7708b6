"""Whether a step has passed over a pole of the reaction, at which the solution ends.

Its error estimate cannot tell. Where u quenches it stays bounded, and so does the error of a step across the pole.
"""

from __future__ import annotations

from ..arrays import Array
from ..equation.discrete import DiscreteEquation
from .growth import growing_rows
from .schemes.base import Step

HALVINGS = 24
"""A suspected pole is located by so many bisections of the step."""
FARTHER = 1000
LEAST_RISE = 2.0
"""It is one if the reaction there is so many times as large as it is FARTHER times the last interval away."""
COLLAPSED = 1e-6
"""Steps that are this part of the time so far may be closing in on a pole."""
MOST_FOLDINGS = 0.4
"""The growth that such a step may span. A pole of order p lies p/(p + 1) powers of e ahead, which is 1/2 or more."""


def may_reach_pole(equation: DiscreteEquation, step: Step) -> bool:
    """Whether a step that has collapsed is still long for the reaction's growth. Collective.

    This needs only the slope, so it also serves for a Python function that takes no intervals.
    """
    start = step.start
    if equation.linear or step.dt > COLLAPSED * start.time:
        return False
    rows = growing_rows(equation.jacobian(start.time, start.y).rows, equation.phase.waves)
    rates = [-equation.space.extremes(row.slope.real)[0] for row in rows if row.slope is not None]
    return max(rates, default=0.0) * step.dt > MOST_FOLDINGS


def passes_pole(equation: DiscreteEquation, step: Step) -> bool:
    """Whether the reaction is infinite on the line from a step's start to its end. Collective.

    Interval arithmetic also suspects u/|u| at zero, and the like. So the place is found, and the reaction tried there.
    """
    time = step.end.time
    near = step.start.y
    far = step.end.y
    if not equation.crosses_pole(near, far, time) or equation.crosses_pole(near, near, time):
        return False
    for _ in range(HALVINGS):
        middle = (near + far) / 2
        if equation.crosses_pole(near, middle, time):
            far = middle
        elif equation.crosses_pole(middle, far, time):
            near = middle
        else:
            return False
    at_the_pole = _largest_reaction(equation, time, near)
    farther_off = _largest_reaction(equation, time, near + FARTHER * (near - far))
    return at_the_pole > LEAST_RISE * farther_off


def _largest_reaction(equation: DiscreteEquation, time: float, y: Array) -> float:
    return float(equation.space.norms(equation.reactions(time, y))[1])
