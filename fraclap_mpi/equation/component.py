"""One component's equation on one grid: the sum of its terms, in the unknowns that PETSc sees.

Those are y = S u / k, with S the matrix's own scaling. For a diffusivity that varies in space alone, k = √D
keeps the operator symmetric; otherwise k = 1. A component of a system is also divided by its unit. With W = S / k
the equation reads

    dy/dt + (D / k) A (k y) + W b·∇u + slope y + W R(u) = W load.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..data.averaging import Averaging
from ..data.cell_averages import Role
from ..data.sampling import Data, Sampler
from ..drift.differences import Drift
from ..errors import InputError
from ..expressions.function import State, is_zero
from ..linear.jacobian import Coupling, Sides
from .drift import DriftTerm
from .statement import Equation, bound_terms
from .terms.base import ComponentContext, Contribution, DiscreteTerm, NonlinearTerm, Term, naming_component
from .terms.damping import Damping
from .terms.diffusion import Diffusion, Diffusivity, is_imaginary
from .terms.drift import is_drift, outruns_diffusion
from .terms.slopes import DifferenceSteps

REMEMBERED_TIMES = 2
"""A step needs the coefficients at both its ends."""
NEGLIGIBLE_LOAD = 1e-9
"""A load of the other sign that is this much smaller than the largest is only the error of its quadrature."""


class Coefficients(NamedTuple):
    """The linear part of the equation at one time. `load` is weighted by W, and `guess` and `couplings` are not."""

    load: Array
    slope: Array | None
    sides: Sides
    guess: Array | None
    couplings: Sequence[Coupling]
    drift: Drift | None


class Component:
    """One unknown's equation. Construction and every method are collective.

    D and b are the coefficients of the operator and of the drift. They come first, since they decide how the rough
    data of the other terms is averaged. Those only add to the equation, and know nothing of one another.
    """

    def __init__(self, equation: Equation, context: ComponentContext) -> None:
        self.context = context
        self.operator = context.operator
        self.space = context.space
        self.name = context.name
        self.unit = 1.0
        terms = bound_terms(equation, self.name)
        arguments = {term.keyword: term.value for term in terms}
        self.time_order: float = arguments.get("time_order", 1.0)
        self.is_wave = context.timed and self.time_order == 2

        self._diffusivity = next((Diffusivity(term, context) for term in terms if isinstance(term, Diffusion)), None)
        self._drift = {term.axis: term.sampler(context) for term in terms if is_drift(term)}
        diffusivity = 1.0 if self._diffusivity is None else self._diffusivity.at(0.0)
        drift = {axis: sampler(0.0) for axis, sampler in self._drift.items()}
        self._averaging = self._averaging_for(diffusivity, drift.values())
        self._terms = self._discretized(terms)
        self._nonlinear = [term for term in self._terms if isinstance(term, NonlinearTerm)]
        self._damping = self._damping_among(terms)
        self.is_damped = self._damping is not None
        self._fixed_damping: Array | None = None
        if self.is_wave and np.iscomplexobj(diffusivity):
            raise InputError("the diffusivity of a wave must be real, or its finest modes would grow without bound")

        diffusivity_varies = self._diffusivity is not None and self._diffusivity.varies
        coefficients_vary = diffusivity_varies or any(sampler.varies for sampler in self._drift.values())
        self.linear = not self._nonlinear
        self.varies = coefficients_vary or any(term.varies for term in self._terms)
        """Whether `at` depends on the time."""
        self.constant_jacobian = (
            self.linear and not coefficients_vary and not any(term.slope_varies for term in self._terms)
        )
        """Whether it is linear, and nothing but the load depends on the time. Upwinding may still change."""
        self.coefficients_vary = coefficients_vary
        """Whether D or b depends on the time."""
        damping_varies = self._damping is not None and self._damping.varies
        self.depends_on_time = self.varies or damping_varies or any(term.uses_time for term in self._nonlinear)
        self.exterior_varies = any(term.exterior_varies for term in self._terms)
        self.costly_data = self.exterior_varies or self._averaging.integrates_each_time
        """Whether its data at a new time may cost many products."""
        self.poles = [pole for term in self._terms for pole in term.poles]
        """The points at which u is infinite."""
        self.pole_tests = [term.crosses_pole for term in self._nonlinear if term.may_have_poles]

        # What does not depend on the time is found once.
        self._fixed_diffusivity: Any = None if diffusivity_varies else diffusivity
        self._fixed_drift = {axis: b for axis, b in drift.items() if not self._drift[axis].varies}
        self._fixed = {term: term.at(0.0) for term in self._terms if not term.varies}
        self._recent: dict[float, Coefficients] = {}

        self.root = self._root_of(self._fixed_diffusivity)
        """k, unless it is 1."""
        self.immobile = not diffusivity_varies and not isinstance(diffusivity, np.ndarray) and diffusivity == 0
        """Whether it never diffuses."""
        self.drift_term = None
        if self._drift:
            weights = self.weighted(np.ones(self.space.count))
            self.drift_term = DriftTerm(
                context, bool(arguments.get("conservative")), arguments.get("exterior"), weights
            )

    def _averaging_for(self, diffusivity: Any, drift: Iterable[Array]) -> Averaging:
        """The averaging of rough data that suits this D and b, with the thin layers in D and the kernel on record."""
        operator = self.operator
        typical = self.space.extremes(abs(diffusivity))[1] or 1.0
        carried = any(outruns_diffusion(operator, b, typical) for b in drift)
        averaging = Averaging(self.space, operator.scheme, self.context.t_end, typical, carried)
        for layers in operator.thin_layers:
            averaging.record(layers)
        if self._diffusivity is not None:
            averaging.record(self._diffusivity.thin_layers)
        return averaging

    def _discretized(self, terms: Iterable[Term]) -> list[DiscreteTerm]:
        """The terms that add something."""
        discrete = [term.discretized(self.context, self._averaging) for term in terms]
        return [term for term in discrete if term is not None]

    def _damping_among(self, terms: Iterable[Term]) -> Sampler | None:
        damping = next((term for term in terms if isinstance(term, Damping) and not is_zero(term.value)), None)
        if damping is None or not self.context.timed:
            return None
        if not self.is_wave:
            raise InputError(f"{damping.label} belongs to a wave, and needs the time order 2")
        return damping.sampler(self._averaging)

    def damping(self, time: float) -> Array | None:
        """c at the unknowns, if there is any."""
        if self._damping is None or self._fixed_damping is not None:
            return self._fixed_damping
        values = self._damping(time)
        least, _ = self.space.extremes(values)
        if least < 0:
            raise InputError(f"{Damping.label} must not be negative, but it falls to {least:.3g}")
        if not self._damping.varies:
            self._fixed_damping = values
        return values

    def _root_of(self, diffusivity: Any) -> Array | None:
        """√D, if D is positive and varies in space alone."""
        if not isinstance(diffusivity, np.ndarray) or np.iscomplexobj(diffusivity):
            return None
        return np.sqrt(diffusivity) if self.space.extremes(diffusivity)[0] > 0 else None

    def initial_state(self, data: Data, label: str) -> Array:
        """Data as values of u, integrated where it is rough."""
        role = Role.OSCILLATING_STATE if self.is_wave or self.dispersive else Role.STATE
        return self._averaging.sampler(data, label, role)(0.0)

    def initial_velocity(self, data: Data, label: str) -> Array:
        """Data as values of ∂u/∂t. A narrow blow acts through its mass alone, which averages keep."""
        return self._averaging.sampler(data, label, Role.STATE)(0.0)

    def at(self, time: float) -> Coefficients:
        """The linear part of the equation at one time. The last few are remembered."""
        if not self.varies:
            time = 0.0
        if time not in self._recent:
            if len(self._recent) >= REMEMBERED_TIMES:
                oldest = next(iter(self._recent))
                del self._recent[oldest]
            self._recent[time] = self._summed(time)
            if not self.varies:  # the sum is all that is needed from now on
                self._fixed = {}
                self._fixed_diffusivity = None
        return self._recent[time]

    def forget_coefficients(self) -> None:
        """Free the remembered coefficients of a steady problem, which will not ask for them again."""
        self._recent.clear()

    def _summed(self, time: float) -> Coefficients:
        diffusivity = self._diffusivity_at(time)
        drift = self._drift_at(time, diffusivity)
        contributions = [self._fixed.get(term) or term.at(time) for term in self._terms]
        return Coefficients(
            load=self._weighted_load(contributions, diffusivity),
            slope=_total(contribution.slope for contribution in contributions),
            sides=Sides(diffusivity) if self.root is None else Sides(self.root, self.root),
            guess=_total(contribution.guess for contribution in contributions),
            couplings=[coupling for contribution in contributions for coupling in contribution.couplings],
            drift=drift,
        )

    def _diffusivity_at(self, time: float) -> Any:
        if self._fixed_diffusivity is not None:
            return self._fixed_diffusivity
        return 1.0 if self._diffusivity is None else self._diffusivity.at(time)

    def _drift_at(self, time: float, diffusivity: Any) -> Drift | None:
        if self.drift_term is None:
            return None
        by_axis = {
            axis: sampler(time) if sampler.varies else self._fixed_drift[axis] for axis, sampler in self._drift.items()
        }
        return self.drift_term.differences(by_axis, diffusivity)

    def _weighted_load(self, contributions: Iterable[Contribution], diffusivity: Any) -> Array:
        load: Array = np.zeros(self.space.count, self.context.unknowns[self.name])
        with np.errstate(over="ignore"):  # the solvers report it
            for contribution in contributions:
                if contribution.load is not None:
                    load += contribution.load
                if contribution.exterior_load is not None:
                    load += diffusivity * contribution.exterior_load
            return self.weighted(load)

    def whole_load(self, time: float) -> Array:
        """The load with what the drift brings in from outside, which depends on where it is upwind."""
        coefficients = self.at(time)
        if self.drift_term is None or coefficients.drift is None:
            return coefficients.load
        brought = self.drift_term.of_exterior(coefficients.drift, time)
        return coefficients.load if brought is None else coefficients.load - brought / self.unit

    def upwinded(self, time: float) -> bool:
        """Whether it has a drift that is strong enough for its differences to depend on the solution."""
        drift = self.at(time).drift
        return drift is not None and drift.dominates

    def certain_sign(self) -> int:
        """The sign of a steady solution, where the maximum principle gives it one; otherwise 0."""
        coefficients = self.at(0.0)
        if not self.linear or coefficients.couplings or np.iscomplexobj(coefficients.load):
            return 0
        if coefficients.slope is not None and self.space.extremes(coefficients.slope)[0] < 0:
            return 0
        least, greatest = self.space.extremes(coefficients.load)
        never_negative = least >= -NEGLIGIBLE_LOAD * greatest
        never_positive = greatest <= -NEGLIGIBLE_LOAD * least
        return int(never_negative) - int(never_positive)

    @property
    def data_error(self) -> float:
        """The relative error that the integration of rough data has left, roughly."""
        return self._averaging.error + sum(term.error for term in self._terms)

    def set_unit(self, unit: float) -> None:
        """Measure u in another unit from now on."""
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
        block = space.expand(values)
        if space.size == space.grid.size:
            return block
        for term in self._terms:
            outside = term.outside(time)
            if outside is not None:
                block = np.where(space.inside, block, outside)
        return block

    def reaction(self, time: float, state: State) -> Array:
        """The sum of the terms that are not linear, as a new array. There must be some."""
        try:  # which costs nothing, unlike `naming_component`
            total = self._nonlinear[0].values(time, state)
            for term in self._nonlinear[1:]:
                total = total + term.values(time, state)
        except InputError as error:
            raise self.context.named(error) from None
        return total

    def linearized(self, time: float, state: State, steps: DifferenceSteps) -> tuple[Array | None, list[Coupling]]:
        """The slope and the couplings of all the terms, at this time and state. The couplings are not weighted."""
        coefficients = self.at(time)
        slopes = [coefficients.slope]
        couplings = list(coefficients.couplings)
        for term in self._nonlinear:
            with naming_component(self.context):
                jacobian = term.derivatives(time, state, steps)
            slopes.append(jacobian.slope)
            couplings += jacobian.couplings
        return _total(slopes), couplings

    def largest_diffusivity(self, time: float) -> float:
        return float(self.space.extremes(abs(self.at(time).sides.product))[1])

    @cached_property
    def dispersive(self) -> bool:
        """Whether D is imaginary, or the component is complex and does not diffuse."""
        if self.is_wave:
            return False
        if self.immobile:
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
        """The rate at which diffusion, or the end of the run, limits what a right-hand side can raise."""
        rate = self.largest_diffusivity(0.0) * self.operator.lowest_eigenvalue
        return rate + (self.context.t_end**-self.time_order if self.context.t_end else 0)


def _total(arrays: Iterable[Array | None]) -> Array | None:
    """The sum of those arrays that there are."""
    given = [array for array in arrays if array is not None]
    return sum(given[1:], given[0]) if given else None
