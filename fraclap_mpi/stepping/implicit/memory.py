"""Caputo's derivative, from a memory of fixed size.

Its kernel is a mixture of decays, t^-β / Γ(1-β) = sin(πβ)/π ∫ exp(-s t) s^(β-1) ds. So

    ∂^β u = Σ w_k d_k,      d_k' = u' - s_k d_k,      d_k(0) = 0,

by the trapezoidal rule in log s, with one more mode for each tail. The modes take the same θ steps as an
ordinary equation would. Together with u they are a parabolic system, whose rough start the damped first steps
heal. So a linear equation keeps the second order with equal steps, although u starts like t^β.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...equation.discrete import DiscreteEquation
from ...errors import InputError
from ...linear.layout import Layout
from ...parallel.memory import require_room
from ..position import Position

OCTAVES = 41
"""The rates double this often, which gives the kernel to a few millionths."""
MODES = OCTAVES + 2
"""Each tail has one more."""
SLOWEST = 1e-5
"""The slowest rate, times the length of the run."""
LONGEST = 1e-2
"""A run can be continued until that product is this."""
INSTANT = 1e40
"""A mode whose rate is so many times the slowest follows u' at once."""
CACHED_ENTRIES = 2**11
"""So many entries of every mode stay in the cache while a step is added to them."""


def slowest_rate(t_end: float, dt: float | None) -> float:
    """The rate of the slowest mode, a power of 2 over the step.

    So runs with the same step share their rates whatever their length, and a longer one goes on as a restart does.
    """
    unit = dt or t_end
    return 2.0 ** math.floor(math.log2(SLOWEST * unit / t_end)) / unit


def modes_of(order: float, slowest: float) -> tuple[Array, Array]:
    """The rates and their weights. For β = 1, one mode that is fast enough is the derivative itself."""
    if order == 1:
        return np.array([INSTANT * slowest]), np.array([INSTANT * slowest])
    rates = 2.0 ** np.arange(OCTAVES)
    weights = math.sin(math.pi * order) / math.pi * math.log(2) * rates**order

    def tail(exponent: float) -> float:
        """The sum of 2^(-k exponent) from k = 1."""
        return 1 / math.expm1(math.log(2) * exponent)

    # The slow tail keeps Σ w and Σ w s, and the fast one Σ w/s and Σ w/s².
    slow = tail(1 + order) / tail(order)
    fast = tail(1 - order) / tail(2 - order)
    rates = np.concatenate([[slow], rates, [fast * rates[-1]]])
    weights = np.concatenate([[weights[0] * tail(order)], weights, [weights[-1] * tail(1 - order) * fast]])
    return slowest * rates, slowest**order * weights


class _ThetaStep(NamedTuple):
    dt: float
    theta: float


class Memory:
    """The modes of all the components. Steps are pending until `keep`, so that a rejected one costs no copy.

    Call `begin`, solve for the x at which `add_derivative` balances the equation, and call `end`.
    The `undamped` components are of order 1 and keep θ = ½ throughout, so they need a `start`.
    """

    def __init__(self, layout: Layout, orders: Sequence[float], slowest: float, undamped: Sequence[bool]) -> None:
        self._layout = layout
        self.slowest = slowest
        self.undamped = undamped
        quadratures = [modes_of(order, slowest) for order in orders]
        self._rates = [rates for rates, _ in quadratures]
        self._weights = [weights for _, weights in quadratures]
        self.modes = [
            np.zeros((len(rates), part.stop - part.start))
            for rates, part in zip(self._rates, layout.slices, strict=True)
        ]
        """For each component, a row for each d, as the entries of a vector are."""
        self.shifts = [0.0] * len(orders)
        """The factor of each component in its derivative, at the end of this step."""
        self._known = np.zeros(layout.length)
        self._start = np.zeros(layout.length)
        self._step = _ThetaStep(0.0, 1.0)
        self._pending: list[tuple[_ThetaStep, Array]] = []
        """The steps that have been taken and not yet kept, each with its change in u."""

    def _factors(self, index: int, step: _ThetaStep) -> tuple[Array, Array]:
        """The decay and the gain of a step, which takes each d to decay d + gain Δu."""
        dt = step.dt
        theta = 0.5 if self.undamped[index] else step.theta
        gain = 1 / (1 + theta * dt * self._rates[index])
        return (1 - (1 - theta) * dt * self._rates[index]) * gain, gain

    def start(self, derivative: Array) -> None:
        """Give the undamped components their du/dt at t = 0."""
        for index, part in enumerate(self._layout.slices):
            if self.undamped[index]:
                self.modes[index][0] = derivative[part] / self._weights[index][0]

    def begin(self, x: Array, dt: float, theta: float) -> None:
        """Get ready for a step from x, at whose end the derivative is `shifts` times that end, plus a known part."""
        self._start[:] = x
        self._step = _ThetaStep(dt, theta)
        for index, part in enumerate(self._layout.slices):
            decay, gain = self._factors(index, self._step)
            self.shifts[index] = float(self._weights[index] @ gain)
            known = -self.shifts[index] * x[part]
            weights = self._weights[index] * decay
            for step, change in reversed(self._pending):
                decay, gain = self._factors(index, step)
                known += (weights @ gain) * change[part]
                weights *= decay
            self._known[part] = known + weights @ self.modes[index]

    def add_derivative(self, x: Array, f: Array) -> None:
        f += self._known
        for shift, part in zip(self.shifts, self._layout.slices, strict=True):
            f[part] += shift * x[part]

    def end(self, x: Array) -> None:
        self._pending.append((self._step, x - self._start))

    def keep(self) -> None:
        """Take the pending steps into the modes."""
        for step, change in self._pending:
            for index, (modes, part) in enumerate(zip(self.modes, self._layout.slices, strict=True)):
                decay, gain = (factor[:, None] for factor in self._factors(index, step))
                for start in range(0, modes.shape[1], CACHED_ENTRIES):
                    run = slice(start, start + CACHED_ENTRIES)
                    modes[:, run] *= decay
                    modes[:, run] += gain * change[part][run]
        self.drop()

    def drop(self) -> None:
        """Forget the pending steps."""
        self._pending = []

    def rescale(self, factors: Sequence[float]) -> None:
        """Divide each component's modes by its factor."""
        for modes, factor in zip(self.modes, factors, strict=True):
            modes /= factor

    def values(self, equation: DiscreteEquation) -> list[list[Array]]:
        """Each component's modes in the user's units, for a checkpoint."""
        pairs = zip(equation.components, self.modes, strict=True)
        return [[*map(component.unweighted, modes.view(equation.dtypes[component.name]))] for component, modes in pairs]


def memory_of(equation: DiscreteEquation, start: Position, t_end: float, dt: float | None) -> Memory | None:
    """The memory at the start of a run, if any component's derivative is Caputo's. Collective."""
    orders = [component.time_order for component in equation.components]
    if min(orders) >= 1:
        return None
    space = equation.space
    require_room(space.grid, space.comm, 8 * MODES * equation.layout.size / space.grid.size)
    undamped = [component.time_order == 1 and component.dispersive for component in equation.components]
    memory = Memory(equation.layout, orders, start.slowest or slowest_rate(t_end, dt), undamped)
    if memory.slowest * t_end > LONGEST:
        raise InputError(
            f"the checkpoint's memory of the time derivative serves only up to t = {LONGEST / memory.slowest:.3g}; "
            "start anew with the later end"
        )
    for component, rows, modes in zip(equation.components, memory.modes, start.modes, strict=False):
        typed: Array = rows.view(equation.dtypes[component.name])
        typed[:] = modes
        for row in typed:
            component.weighted(row)
    return memory
