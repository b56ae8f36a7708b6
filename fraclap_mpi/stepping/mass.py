"""Mass scaling, as in explicit structural dynamics:  M dy/dt + F(t, y) = 0.

The boundary correction gives a point that is very near the boundary a diagonal of up to 1e5 times the usual one, and
such points alone would set the length of an explicit step. But u there hardly moves: it follows its neighbours and the
exterior data. So each gets the mass m that brings its rate down to a common cap. Steady states do not change.

The cap is the lowest at which a model of the error, in `_error`, is a small part of the time tolerance. So as the
tolerance falls the masses go to 1, and the equation is the one that Crank-Nicolson solves.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..equation.discrete import DiscreteEquation
from ..fields.space import Space
from ..linear.jacobian import Jacobian, Row
from ..operators.base import Operator
from .schemes.base import State

SHARE = 0.25
"""The part of the time tolerance that is left to the masses."""
CAP_RATIO = 2**0.25
"""The ratio of one cap that is tried to the last."""
LAG = 3.0
"""The factor in the model of the error, fitted so that the model is above the measured errors."""
MOST_FOLDINGS = 14.0
"""A solution that does not oscillate has settled, or decayed to a millionth, after so many of its time scales."""
RELAXING = 0.25
"""A heavy point counts as relaxing at once if its diagonal is above this part of the cap."""


class Mass:
    """The diagonal matrix M for a `cap` on the rates, or the identity for none. Construction is not collective."""

    def __init__(self, jacobian: Jacobian, cap: float | None = None) -> None:
        self.cap = cap or math.inf
        layout = jacobian.layout
        bounds = [operator.diagonal_bound for operator in layout.operators]
        masses = [
            np.maximum(abs(row.sides.product) * bound / self.cap, 1)
            for row, bound in zip(jacobian.rows, bounds, strict=True)
        ]
        self.operator_bounds = [bound / mass for bound, mass in zip(bounds, masses, strict=True)]
        """For each component, a diagonal matrix that is at least M⁻¹ A."""
        entries = layout.spread(masses)
        self.rows = np.flatnonzero(entries > 1)
        """The entries of y that are heavy."""
        self.values = entries[self.rows]


def relaxed(mass: Mass, equation: DiscreteEquation, y: Array, derivative: Array) -> Array:
    """The initial y, with the heavy points as far from their balance as leaves them the same content. Collective.

    In truth they reach that balance at once. Left where they are, they would release m times their excess.
    """
    diffuses = equation.layout.spread([not component.is_wave for component in equation.components])
    diagonal = (diffuses * equation.jacobian(0.0, y).diagonal())[mass.rows]
    damped = diagonal > RELAXING * mass.cap  # and so not those of a wave, which never relax
    y = y.copy()
    y[mass.rows[damped]] += ((mass.values - 1) * derivative[mass.rows])[damped] / diagonal[damped]
    return y


class _NearBoundary(NamedTuple):
    """One component's points whose rate is above that of the grid's finest mode, and what the error model needs."""

    rates: Array
    sizes: Array
    """About |u - g| there, over its value at the next points inward."""
    imbalances: Array
    """How far each starts from its balance, over the norm of the component."""
    finest_rate: float
    slow_rate: float
    """The rate at which the solution itself changes."""
    foldings: float
    """The change of the solution over the run, in its own time scales."""
    damping: float
    """The cosine of the diffusivity's phase."""
    energies: Array
    """For a wave, the part of its energy that a mass at each point may falsify."""


class Scaling(NamedTuple):
    """The choice of masses for a run."""

    cap: float | None = None
    settled: float = 0.0
    """The time from which the heavy points are near enough to their balance for a state to be accurate."""
    time: float = 0.0
    """The time whose diffusivity the cap was fitted to. With a larger one, it would make every point heavy."""


def lightest_scaling(
    equation: DiscreteEquation, start: State, t_end: float, first_output: float, tolerance: float
) -> Scaling:
    """The lowest cap for a run whose first state is wanted at `first_output`. Collective."""
    layout = equation.layout
    space = layout.space
    pairs = list(zip(equation.jacobian(start.time, start.y).rows, layout.operators, strict=True))
    cap = max(space.extremes(abs(row.sides.product))[1] * operator.largest_eigenvalue for row, operator in pairs)
    if not cap or any(component.exterior_varies for component in equation.components):  # they would lag behind g
        return Scaling()
    residual = np.empty(len(start.y))
    equation.evaluate(start.time, start.y, residual)
    components = []
    for (row, operator), values, residuals in zip(pairs, layout.split(start.y), layout.split(residual), strict=True):
        components.append(_near_boundary(operator, row, values, residuals, t_end))
    for wave in equation.phase.waves:
        components[wave] = _as_wave(components[wave], equation, wave, start, residual, t_end)

    def is_accurate(wait: float) -> bool:
        return not _error(components, cap, wait, space) > SHARE * tolerance

    wait = first_output - start.time
    while not is_accurate(wait):
        cap *= CAP_RATIO
    if is_accurate(0.0):
        return Scaling(cap, time=start.time)
    while is_accurate(wait / 2):
        wait /= 2
    return Scaling(cap, min(start.time + wait, first_output), start.time)


def _near_boundary(operator: Operator, row: Row, y: Array, residual: Array, t_end: float) -> _NearBoundary:
    space = operator.space
    diffusivity = row.sides.product
    largest = space.extremes(abs(diffusivity))[1]
    damping = space.extremes(np.real(diffusivity))[1] / largest if largest else 1.0
    norm = space.norms(y)[0]

    reaction = abs(space.extremes(np.real(row.pointwise(0.0)))[0])  # the fastest growth, or the slowest decay
    coupling = sum(space.extremes(np.abs(one.factor))[1] for one in row.couplings)
    sweeping = row.drift.crossing_rate * space.grid.lowest_angle if row.drift else 0.0
    slow_rate = 2 * largest * operator.lowest_eigenvalue + 1 / t_end + reaction + coupling + sweeping
    foldings = min(slow_rate * t_end, MOST_FOLDINGS)
    if damping < 1 and norm:
        slow_rate += abs(space.comm.allreduce(np.vdot(y / norm, residual / norm)).imag)
        foldings = min(slow_rate * t_end, MOST_FOLDINGS / damping if damping else math.inf)

    near = operator.diagonal_bound > operator.largest_eigenvalue
    bounds = operator.diagonal_bound[near]
    rates = np.broadcast_to(abs(diffusivity), space.count)[near] * bounds
    with np.errstate(all="ignore"):
        imbalances = np.nan_to_num(np.abs(residual[near]) / rates / norm, posinf=0)
    sizes = operator.largest_eigenvalue / bounds
    finest_rate = largest * operator.largest_eigenvalue
    return _NearBoundary(rates, sizes, imbalances, finest_rate, slow_rate, foldings, damping, np.zeros(len(rates)))


def _as_wave(
    model: _NearBoundary, equation: DiscreteEquation, wave: int, start: State, residual: Array, t_end: float
) -> _NearBoundary:
    """The model of a component that is a wave. Its rates are squares of frequencies, and nothing decays. Collective."""
    layout = equation.layout
    operator = layout.operators[wave]
    phase = equation.phase
    y, velocity = phase.split_waves(start.y)[phase.waves.index(wave)]
    force = layout.split(residual)[wave]
    moving = np.zeros(layout.length)
    layout.split(moving)[wave][:] = velocity
    restoring = np.empty(layout.length)
    equation.linear_part(start.time).apply(moving, restoring)

    def dot(a: Array, b: Array) -> float:
        return float(abs(layout.space.comm.allreduce(np.vdot(a, b))))

    energy = dot(y, force) + dot(velocity, velocity)
    if not 0 < energy < math.inf or equation.depends_on_time:  # the start does not tell which modes will ring
        return model._replace(energies=np.full(len(model.rates), math.inf))
    # The mean of ω² over the modes, each weighted by its energy
    slow_rate = max((dot(force, force) + dot(velocity, layout.split(restoring)[wave])) / energy, model.slow_rate)
    near = operator.diagonal_bound > operator.largest_eigenvalue
    with np.errstate(all="ignore"):
        potential = np.nan_to_num(np.abs(force[near]) ** 2 / model.rates, posinf=0)
        kinetic = np.abs(velocity[near]) ** 2 / model.sizes
        swings = np.nan_to_num(np.sqrt((potential + kinetic * model.sizes) / model.rates), posinf=0)
    return model._replace(
        imbalances=swings / math.sqrt(max(dot(y, y), energy / slow_rate)),
        slow_rate=slow_rate,
        foldings=math.sqrt(slow_rate) * t_end / 2,
        damping=0.0,
        energies=(potential + kinetic) / energy,
    )


def _error(components: Sequence[_NearBoundary], cap: float, wait: float, space: Space) -> float:
    """A model of the worst component's relative error through the masses, from `wait` after the start. Collective.

    The added mass Σ (m - 1) u², over Σ u², slows the solution in that proportion. Next to the boundary u² is about the
    mean u² times the solution's rate over the finest mode's. And what is out of balance at first is wrong until it
    has died away.
    """
    worst = 0.0
    for one in components:
        heavy = one.rates > cap
        added = (one.rates[heavy] / cap - 1) @ one.sizes[heavy] ** 2
        imbalance = one.imbalances[heavy] @ one.imbalances[heavy]
        energy = one.energies[heavy].sum()
        added, imbalance, energy = space.comm.allreduce(np.array([added, imbalance, energy]))
        if added:
            slowing = LAG * added / space.size * min(one.slow_rate / one.finest_rate, 1)
            transient = math.sqrt(imbalance) * math.exp(-one.damping * cap * wait / 2)
            worst = max(worst, slowing * one.foldings + transient + energy)
    return worst
