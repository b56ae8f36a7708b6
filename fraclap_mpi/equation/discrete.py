"""The equations of all the components on one grid, as the solvers see them:

    dy/dt + F(t, y) = 0,      F(t, y) = J(t) y - load(t) + R(t, y).

y is one real array in the order of a `Layout`. J is the linear part, and R holds the nonlinear reactions. Each
component is measured in a unit of its own, near its size, so that no norm overlooks a small one.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..data.pulses import pulse_times
from ..data.sampling import is_complex, sample_any
from ..expressions.function import State
from ..linear.jacobian import Coupling, Jacobian, Row
from ..linear.layout import Layout, Product
from ..operators.base import Operator
from ..parallel.memory import require_room
from ..parallel.runtime import on_root
from .component import Component
from .phase_space import PhaseSpace
from .statement import Equation, bound_data, bound_terms, has_random_data
from .terms.base import ComponentContext, naming_component
from .terms.exterior import Exterior
from .terms.slopes import DifferenceSteps
from .units import likely_sizes, shared_if_alike

TYPICAL_SHARE = 0.7
"""A reaction is searched for pulses at this part of the size of u, as it may well vanish at the size itself."""
VELOCITY = "the initial velocity"


class DiscreteEquation:
    """A system of components on one grid. Construction and every method are collective, unless they say otherwise.

    `start` is resolved data by name, for some or all of them: an initial state, or else a first guess. With the
    waves' first `velocities` and the equation's own data, it decides which components are complex.
    """

    def __init__(
        self,
        equation: Equation,
        operators: Mapping[str, Operator],
        start: Mapping[str, Any],
        label: str,
        t_end: float | None = None,
        velocities: Mapping[str, Any] | None = None,
    ) -> None:
        self.names = list(equation.components)
        self._label = label
        self._timed = t_end is not None
        self._start = {name: bound_data(equation, data, "initial", name) for name, data in start.items()}
        self._velocities = {
            name: bound_data(equation, data, "initial_velocity", name) for name, data in (velocities or {}).items()
        }
        self.has_random_terms = has_random_data(equation)
        self.has_random_start = has_random_data(equation, start, velocities or {})
        """Whether rand() or randn() has a part in the state from the start."""
        self.operator = operators[self.names[0]]
        self.space = self.operator.space
        self.dtypes: dict[str, type] = dict.fromkeys(self.names, float)
        self._contexts = [ComponentContext(operators[name], t_end, name, self.dtypes) for name in self.names]
        self._find_complex(equation)
        self._terms = [
            (context.space, term) for context in self._contexts for term in bound_terms(equation, context.name)
        ]
        self.components: list[Component] = []
        for context in self._contexts:
            with naming_component(context):
                self.components.append(Component(equation, context))
        self.layout = Layout(
            operators, self.dtypes, [component.name for component in self.components if component.immobile]
        )
        self.phase = PhaseSpace(self.components, self.layout)
        grid = self.space.grid
        if self.phase.layout.size > grid.size:  # the operator has made sure of room for one entry at each point
            require_room(grid, self.space.comm, entries_per_point=self.phase.layout.size / grid.size)
        self.linear = all(component.linear for component in self.components)
        self.varies = any(component.varies for component in self.components)
        self.constant_jacobian = all(component.constant_jacobian for component in self.components)
        """Whether the equation is linear, and nothing but its load depends on the time."""
        self.depends_on_time = any(component.depends_on_time for component in self.components)
        self._linear_part: tuple[float, Jacobian] | None = None

    def _find_complex(self, equation: Equation) -> None:
        """Mark the components that are complex. A reaction may pass that on, one component further in each round."""
        for _ in self.names:
            for context, name in zip(self._contexts, self.names, strict=True):
                with naming_component(context):
                    given = name in self._start and is_complex(self.space, self._start[name], self._label)
                    given |= name in self._velocities and is_complex(self.space, self._velocities[name], VELOCITY)
                    resolved = bound_terms(equation, name)
                    if given or any(term.is_complex(self.space, self.dtypes) for term in resolved):
                        self.dtypes[name] = complex

    def starting_values(self) -> list[Array | None]:
        """Each component's start, if it has one. An initial state is integrated where rough, and a guess sampled."""
        values: list[Array | None] = []
        for component in self.components:
            context = component.context
            data = self._start.get(context.name)
            with naming_component(context):
                if data is None:
                    values.append(None)
                elif self._timed:
                    values.append(component.initial_state(data, self._label))
                else:
                    values.append(sample_any(context.space, data, self._label))
        return values

    def starting_velocities(self) -> list[Array]:
        """Each wave's initial velocity."""
        velocities = []
        for component in self._waves:
            with naming_component(component.context):
                velocities.append(component.initial_velocity(self._velocities.get(component.name, 0.0), VELOCITY))
        return velocities

    @property
    def _waves(self) -> list[Component]:
        return [self.components[index] for index in self.phase.waves]

    def dampings(self, time: float) -> list[Array | None]:
        """Each wave's c, if it has one."""
        dampings = []
        for component in self._waves:
            with naming_component(component.context):
                dampings.append(component.damping(time))
        return dampings

    def first_guess(self) -> Array | None:
        """A y for a steady problem, whose units it also chooses. Exterior data stands in where the user has none."""
        given = self.starting_values()
        self.loads(0.0)  # which finds any fault in the data, and names its component
        pairs = zip(self.components, given, strict=True)
        values = [component.at(0.0).guess if u is None else u for component, u in pairs]
        self.set_units(shared_if_alike(likely_sizes(self.components, values)))
        if all(u is None for u in values):
            return None
        return self.pack([np.zeros(self.space.count) if u is None else u for u in values])

    def forget_loads(self) -> None:
        """Free the loads of a steady linear problem, once the solver has them. A drift may need them again."""
        if not any(component.drift_term for component in self.components):
            for component in self.components:
                component.forget_coefficients()

    def pack(self, values: Sequence[Array]) -> Array:
        """The y that stands for each component's values. Not collective."""
        y = self.layout.joined(values)
        for component, entries in zip(self.components, self.layout.split(y), strict=True):
            component.weighted(entries)
        return y

    def unpack(self, y: Array) -> list[Array]:
        """The values that y stands for, as new arrays. Not collective."""
        pairs = zip(self.components, self.layout.split(y), strict=True)
        return [component.unweighted(entries) for component, entries in pairs]

    def _state(self, y: Array) -> State:
        return dict(zip(self.names, self.unpack(y), strict=True))

    def blocks(self, values: Sequence[Array], time: float) -> list[Array]:
        """Each component over this rank's block."""
        return [component.block(u, time) for component, u in zip(self.components, values, strict=True)]

    def loads(self, time: float) -> list[Array]:
        """Each component's right-hand side, as its entries of y are weighted."""
        loads = []
        for component in self.components:
            with naming_component(component.context):
                loads.append(component.whole_load(time))
        return loads

    def linear_part(self, time: float) -> Jacobian:
        """J(t), which is the whole Jacobian if the equation is linear."""
        time = time if self.varies and not self.constant_jacobian else 0.0
        if self._linear_part is None or self._linear_part[0] != time:
            rows = [self._linear_row(index, time) for index in range(len(self.components))]
            self._linear_part = time, Jacobian(self.layout, rows, self.constant_jacobian)
        return self._linear_part[1]

    def _linear_row(self, index: int, time: float) -> Row:
        component = self.components[index]
        with naming_component(component.context):
            coefficients = component.at(time)
        couplings = [self._scaled(index, coupling) for coupling in coefficients.couplings]
        return Row(coefficients.slope, coefficients.sides, couplings, coefficients.drift)

    def _scaled(self, row: int, coupling: Coupling) -> Coupling:
        """A coupling between values, as one between the entries of y."""
        if coupling.column == row:
            return coupling
        factor = self.components[row].weighted(self.components[coupling.column].unweighted(coupling.factor))
        return coupling._replace(factor=factor)

    def evaluate(self, time: float, y: Array, f: Array, multiply: Product | None = None) -> None:
        """f = F(t, y). `multiply` may stand in for the layout's products with A. Any velocities are passed over."""
        y = y[: self.layout.length]
        f = f[: self.layout.length]
        self.linear_part(time).apply(y, f, multiply)
        self.subtract_loads(time, f)
        if not self.linear:
            f += self.reactions(time, y)

    def subtract_loads(self, time: float, f: Array) -> None:
        for target, load in zip(self.layout.split(f), self.loads(time), strict=True):
            target -= load

    def reactions(self, time: float, y: Array) -> Array:
        """R(t, y), as a new array."""
        state = self._state(y)
        reactions = np.zeros(self.layout.length)
        for component, target in zip(self.components, self.layout.split(reactions), strict=True):
            if not component.linear:
                target[:] = component.weighted(component.reaction(time, state))
        return reactions

    def crosses_pole(self, start: Array, end: Array, time: float = 0.0) -> bool:
        """Whether a reaction may be infinite on the way from one y to another."""
        tests = [test for component in self.components for test in component.pole_tests]
        if not tests:
            return False
        first = self._state(start)
        second = self._state(end)
        return bool(self.space.comm.allreduce(int(any(test(first, second, time) for test in tests))))

    def jacobian(self, time: float, y: Array) -> Jacobian:
        """∂F/∂y."""
        linear_part = self.linear_part(time)
        if self.linear:
            return linear_part
        state = self._state(y)
        amplitudes = {component.name: component.amplitude for component in self.components}
        steps = DifferenceSteps(self.space, state, amplitudes)
        rows = []
        for index, component in enumerate(self.components):
            slope, couplings = component.linearized(time, state, steps)
            scaled = [self._scaled(index, coupling) for coupling in couplings]
            rows.append(linear_part.rows[index]._replace(slope=slope, couplings=scaled))
        return Jacobian(self.layout, rows, constant=False)

    def pulses(self, t_end: float, step: float, size: float) -> list[float]:
        """Times within the data's features that are briefer than `step`, for a y of about this `size`."""
        return on_root(self.space.comm, partial(self._pulses, t_end, step, size))

    def _pulses(self, t_end: float, step: float, size: float) -> list[float]:
        times = set[float]()
        state: dict[str, Any] = {component.name: TYPICAL_SHARE * size * component.unit for component in self.components}
        for space, term in self._terms:
            box = space.grid.bounds
            if isinstance(term, Exterior):  # which acts from all round the box
                box = box + np.ptp(box, axis=1)[:, None] * [-1, 1]
            for formula in term.formulas():
                function = space.function(formula, term.label, "t", self.dtypes)
                if "t" in function.names:
                    times.update(pulse_times(function, box, state, t_end, step))
        return sorted(times)

    def upwinded(self, time: float) -> bool:
        """Whether the differences of some drift depend on the solution."""
        return any(component.drift_term and component.upwinded(time) for component in self.components)

    def follow_fronts(self, time: float, y: Array) -> None:
        """Fit the drifts' upwinding to the y from which a step starts."""
        for component, entries in zip(self.components, self.layout.split(y), strict=True):
            # One that varies may become strong within the step.
            if component.drift_term and (component.varies or component.upwinded(time)):
                component.drift_term.follow(component.unweighted(entries), time)

    def tighten(self, y: Array, noise: float) -> bool:
        """Raise the drifts' upwinding where a steady y calls for it. Returns whether the solve must be repeated."""
        changed = False
        for component, entries in zip(self.components, self.layout.split(y), strict=True):
            if component.drift_term and component.upwinded(0.0):
                changed |= component.drift_term.tighten(component.unweighted(entries), component.certain_sign(), noise)
        return changed

    @property
    def dispersive(self) -> bool:
        """Whether A makes some component oscillate without decay, as in Schrödinger's equation."""
        return any(component.dispersive for component in self.components)

    @property
    def oscillates(self) -> bool:
        """Whether some component is dispersive, or is a wave."""
        return self.dispersive or bool(self.phase.waves)

    @property
    def amplitude(self) -> float:
        """The size of the y that the data alone would raise, very roughly."""
        return max(component.amplitude / component.unit for component in self.components)

    @property
    def data_error(self) -> float:
        """The relative error that the integration of rough data has left, roughly."""
        return max(component.data_error for component in self.components)

    @property
    def units(self) -> list[float]:
        return [component.unit for component in self.components]

    def set_units(self, units: Sequence[float]) -> None:
        """Measure the components in other units. A y that was made before no longer stands for the same values."""
        for component, unit in zip(self.components, units, strict=True):
            component.set_unit(unit)
        self._linear_part = None
