"""A model of each stepper's cost, in evaluations of the equation, by which `auto` chooses among them.

It counts work and never reads a clock, so a run takes the same steps on any machine and on any number of ranks.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from .schemes.rock import Rock, stages_for
from .schemes.runge_kutta import WEIGHTS, RungeKutta
from .settings import CRANK_NICOLSON, RUNGE_KUTTA, STABILIZED
from .spectrum import Rates

IMPLICIT_STEP = (12, 60)
"""The cost of an implicit step on a large grid, and on a small one, where it is Python's and PETSc's overhead."""
OVERHEAD_UNKNOWNS = 2000
"""The work of an evaluation equals its overhead at about so many unknowns."""
IMPLICIT_START = 15
"""Setting up implicit steps, and their damped start, cost so many of them."""
HIGHER_ORDER_GAIN = 8.0
"""At the default tolerance, steps of order 4 may be about so many times as long as those of order 2."""
STABILIZED_REACH = 150.0
"""The errors of stiff modes, and rounding, hold the stabilized scheme's |λ Δt| to about this in the long run."""
WORTH_CHANGING = 1.5
"""Another stepper is taken only if it is cheaper by this factor, so that the choice does not waver."""

LANCZOS_PRODUCTS = 1.7
"""Lanczos's method takes this many times the root of the stiffness, for diffusion."""
EIGENDECOMPOSITION = 3e-6
"""The cost of a dense eigendecomposition, over the cube of its size."""
LARGEST_DENSE = 2100
"""Unknowns. A dense matrix of this size takes 35 MB."""


def implicit_step_cost(size: int) -> float:
    """The cost of one Crank-Nicolson step for so many unknowns."""
    large, small = IMPLICIT_STEP
    return (large * size + small * OVERHEAD_UNKNOWNS) / (size + OVERHEAD_UNKNOWNS)


def costs_per_time(rates: Rates, second_order_step: float, size: int) -> dict[str, float]:
    """The steppers' costs for a unit of time, given the step that the tolerance allows a scheme of order 2."""
    explicit = min(RungeKutta.stable_step(rates), HIGHER_ORDER_GAIN * second_order_step)
    stabilized = min(Rock.stable_step(rates), HIGHER_ORDER_GAIN * second_order_step, rates.step_for(STABILIZED_REACH))
    return {
        RUNGE_KUTTA: len(WEIGHTS) / explicit,
        STABILIZED: stages_for(stabilized, rates) / stabilized,
        CRANK_NICOLSON: implicit_step_cost(size) / second_order_step,
    }


def cheapest(costs: Mapping[str, float], current: str, time_left: float, size: int) -> str:
    """The stepper to go on with, given each one's cost for a unit of time."""
    totals = {stepper: cost * time_left for stepper, cost in costs.items()}
    totals[current] /= WORTH_CHANGING
    if current != CRANK_NICOLSON and CRANK_NICOLSON in totals:
        totals[CRANK_NICOLSON] += IMPLICIT_START * implicit_step_cost(size)
    return min(totals, key=totals.__getitem__)


def dense_is_cheaper(size: int, stiffness: float, oscillates: bool) -> bool:
    """Whether diagonalizing a linear equation beats Lanczos's method, for a stiffness of |λ| t."""
    products = stiffness if oscillates else LANCZOS_PRODUCTS * math.sqrt(stiffness)
    return size <= LARGEST_DENSE and size + EIGENDECOMPOSITION * size**3 < products
