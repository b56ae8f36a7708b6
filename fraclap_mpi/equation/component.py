"""One component's equation on one grid: the sum of its terms, in the unknowns that PETSc sees.

Those are y = S u / k, with S the matrix's own scaling. For a diffusivity that varies in space alone, k = √D
keeps the operator symmetric; otherwise k = 1. A component of a system is also divided by its unit. With W = S / k
the equation reads

    dy/dt + (D / k) A (k y) + W b·∇u + slope y + W R(u) = W load.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..data.averaging import Role
from ..data.sampling import Data
from ..drift.differences import Drift
from ..expressions.constants import substituted
from ..expressions.function import State
from ..linear.jacobian import Coupling, Sides
from .drift import Advection
from .statement import Equation
from .terms.base import ComponentContext, Contribution, Part, naming_component
from .terms.diffusion import is_imaginary
from .terms.slopes import DifferenceSteps, by_conjugates, quotient


class Coefficients(NamedTuple):
    """The linear part of the equation at one time. `load` is weighted by W, and `guess` and `couplings` are not."""

    load: Array
    slope: Array | None
    sides: Sides
    guess: Array | None
    couplings: Sequence[Coupling]
    drift: Drift | None


class Component:
    """Construction and every method are collective."""

    def __init__(self, equation: Equation, context: ComponentContext) -> None:
        self.context = context
        self.operator = context.operator
        self.space = context.space
        self.name = context.name
        self.unit = 1.0
        self.time_order: float = equation.of(self.name).get("time_order", 1.0)
        context.averaging.check_operator(self.operator.definition.alpha, self.operator.definition.coefficient)
        self._parts: list[Part] = []
        self._fixed: list[Contribution] = []
        for term in equation.components[self.name]:  # in turn, as the diffusivity and the drift bear on the others
            if part := term.with_constants(equation.constants).discretized(context):
                self._parts.append(part)
                self._fixed += [] if part.varies else [part.at(0.0)]
        self._nonlinear = [part.nonlinear for part in self._parts if part.nonlinear]
        self.linear = not self._nonlinear
        self.varies = any(part.varies for part in self._parts)
        self.constant_jacobian = self.linear and not any(part.varies and not part.load_only for part in self._parts)
        """Whether it is linear, and nothing but the load depends on the time."""
        self.pole_tests = [part.crosses_pole for part in self._parts if part.crosses_pole]
        self.reads = [name for part in self._parts for name in part.reads]
        """The unknowns of its nonlinear terms."""
        self.root: Array | None = None
        """k, unless it is 1."""
        self.still = False
        """Whether it never diffuses."""
        for diffusivity in (found.diffusivity for found in self._fixed if found.diffusivity is not None):
            if not isinstance(diffusivity, np.ndarray):
                self.still = diffusivity == 0
            elif diffusivity.dtype == float and self.space.extremes(diffusivity)[0] > 0:
                self.root = np.sqrt(diffusivity)
        self._recent: dict[float, Coefficients] = {}
        self.advection = None
        if any(part.drifts for part in self._parts):
            stated = equation.of(self.name)
            weights = self.weighted(np.ones(self.space.count))
            exterior = substituted(stated.get("exterior"), equation.constants)
            self.advection = Advection(context, bool(stated.get("conservative")), exterior, weights)

    def at(self, time: float) -> Coefficients:
        """The last two are remembered, as a step needs both its ends."""
        time = time if self.varies else 0.0
        if time not in self._recent:
            if len(self._recent) > 1:
                del self._recent[next(iter(self._recent))]
            self._recent[time] = self._summed([*self._fixed, *(part.at(time) for part in self._parts if part.varies)])
            if not self.varies:
                self._fixed = []
        return self._recent[time]

    def initial_state(self, data: Data, label: str) -> Array:
        """Data as values of u, integrated where it is rough."""
        return self.context.averaging.sampler(data, label, Role.STATE)(0.0)

    def take(self) -> Coefficients:
        """The coefficients of a steady problem, which are then forgotten, so that the caller can free them."""
        self.at(0.0)
        return self._recent.pop(0.0)

    def _summed(self, found: list[Contribution]) -> Coefficients:
        diffusivity = next((one.diffusivity for one in found if one.diffusivity is not None), 1.0)
        sides = Sides(diffusivity) if self.root is None else Sides(self.root, self.root)
        load: Array = np.zeros(self.space.count, self.context.unknowns[self.name])
        with np.errstate(over="ignore"):  # the solvers report it
            for one in found:
                if one.load is not None:
                    load += one.load
                if one.inflow is not None:
                    load += diffusivity * one.inflow
            self.weighted(load)
        slope = _total(one.slope for one in found)
        guess = _total(one.guess for one in found)
        velocity = {axis: b for one in found for axis, b in (one.velocity or {}).items()}
        drift = self.advection.drift(velocity, diffusivity) if self.advection else None
        return Coefficients(load, slope, sides, guess, [coupling for one in found for coupling in one.couplings], drift)

    def whole_load(self, time: float) -> Array:
        """With what the drift brings in from outside, which depends on where it is upwind."""
        found = self.at(time)
        brought = self.advection.of_exterior(found.drift, time) if self.advection and found.drift else None
        return found.load if brought is None else found.load - brought / self.unit

    def upwinded(self, time: float) -> Advection | None:
        """The drift, if it is strong enough for its differences to depend on the solution."""
        drift = self.at(time).drift
        return self.advection if drift and drift.dominates else None

    def certain_sign(self) -> int:
        """That of a steady solution, where the maximum principle gives it one; otherwise 0."""
        found = self.at(0.0)
        space = self.space
        if not self.linear or found.couplings or np.iscomplexobj(found.load):
            return 0
        if found.slope is not None and space.extremes(found.slope)[0] < 0:
            return 0
        low, high = space.extremes(found.load)
        return int(low >= -1e-9 * high) - int(high <= -1e-9 * low)

    @property
    def data_error(self) -> float:
        """The relative error that the integration of rough data has left, roughly."""
        return self.context.averaging.error + sum(part.error() for part in self._parts if part.error)

    def set_unit(self, unit: float) -> None:
        for coefficients in self._recent.values():
            coefficients.load[:] *= self.unit / unit
        self.unit = unit

    def weighted(self, values: Array) -> Array:
        """W `values`, in place."""
        if self.root is not None:
            values /= self.root
        if self.unit != 1:
            values *= 1 / self.unit
        return self.operator.weighted(values)

    def unweighted(self, y: Array) -> Array:
        """The u that y stands for, as a new array."""
        values = y.copy() if self.unit == 1 else y * self.unit
        rows, factors = self.operator.root_weights
        values[rows] /= factors
        if self.root is not None:
            values *= self.root
        return values

    def block(self, values: Array, time: float) -> Array:
        """u over this rank's block, from its values at the unknowns."""
        space = self.space
        block = self.space.expand(values)
        for part in self._parts:
            if part.outside and space.size < space.grid.size:
                block = np.where(space.inside, block, part.outside(time))
        return block

    def reaction(self, time: float, state: State) -> Array:
        """The terms that are not linear."""
        with naming_component(self.context):
            first, *others = (function(time, state) for function in self._nonlinear)
        return sum(others, first)

    def linearized(self, time: float, state: State, steps: DifferenceSteps) -> tuple[Array | None, list[Coupling]]:
        """The slope and the couplings of all the terms, at this time and state. The couplings are not weighted."""
        coefficients = self.at(time)
        slope = coefficients.slope
        couplings = list(coefficients.couplings)
        if self.linear:
            return slope, couplings

        def moved(name: str, direction: complex, step: Array | float) -> Array:
            return self.reaction(time, {**state, name: state[name] + direction * step})

        here = None if steps.central else self.reaction(time, state)
        unknowns = self.context.unknowns
        for name in self.reads:
            column = list(unknowns).index(name)
            factor = quotient(self.space, partial(moved, name, 1), steps.of(name), here)
            if unknowns[name] is complex:
                across = quotient(self.space, partial(moved, name, 1j), steps.of(name), here)
                factor, conjugate = by_conjugates(factor, across)
                couplings.append(Coupling(column, True, conjugate))
            if name == self.name:
                slope = factor if slope is None else slope + factor
            else:
                couplings.append(Coupling(column, False, factor))
        return slope, couplings

    def largest_diffusivity(self, time: float) -> float:
        return float(self.space.extremes(abs(self.at(time).sides.product))[1])

    @cached_property
    def dispersive(self) -> bool:
        """Whether D is imaginary, or the component is complex and does not diffuse."""
        if self.still:
            return self.context.unknowns[self.name] is complex
        return is_imaginary(self.space, self.at(0.0).sides.product)

    @cached_property
    def amplitude(self) -> float:
        """The size of the u that the data alone would raise, very roughly."""
        push = self.at(0.0).load * (self.unit if self.root is None else self.unit * self.root)
        if not self.linear:
            nothing: State = {name: np.zeros(self.space.count, dtype) for name, dtype in self.context.unknowns.items()}
            push -= np.nan_to_num(self.reaction(0.0, nothing), posinf=0, neginf=0)
        return self.space.mean(np.abs(push)) / self.least_rate

    @cached_property
    def least_rate(self) -> float:
        """At which diffusion, or the end of the run, limits what a right-hand side can raise."""
        rate = self.largest_diffusivity(0.0) * self.operator.lowest_eigenvalue
        return rate + (self.context.t_end**-self.time_order if self.context.t_end else 0)


def _total(arrays: Iterable[Array | None]) -> Array | None:
    given = [array for array in arrays if array is not None]
    return sum(given[1:], given[0]) if given else None
