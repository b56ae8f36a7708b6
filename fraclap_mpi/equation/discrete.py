"""The equations of all the components on one grid, as the solvers see them:  dy/dt + F(t, y) = 0.

Each component of a system is measured in a unit of its own, near its size, so that no norm overlooks a small one.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..data.averaging import Role
from ..data.pulses import pulse_times
from ..data.sampling import is_complex, sample_any
from ..expressions.constants import substituted
from ..linear.jacobian import Coupling, Row, apply_rows
from ..linear.layout import Layout
from ..operators.base import Operator
from ..parallel.runtime import PETSc, on_root
from .component import Component
from .statement import Equation
from .terms.base import ComponentContext, naming_component
from .terms.exterior import Exterior
from .terms.slopes import DifferenceSteps
from .units import likely_sizes


class DiscreteEquation:
    """Construction and every method are collective. Values are a list of arrays, one for each component.

    `start` is resolved data by name, for some or all of them: an initial state, or else a first guess. With the
    equation's own data it decides which components are complex.
    """

    def __init__(
        self,
        equation: Equation,
        operators: Mapping[str, Operator],
        start: Mapping[str, Any],
        label: str,
        t_end: float | None = None,
    ) -> None:
        self.names = list(equation.components)
        self._label = label
        self._timed = t_end is not None
        self._start = {name: substituted(data, equation.constants) for name, data in start.items()}
        self.operator = operators[self.names[0]]
        self.space = self.operator.space
        self.dtypes: dict[str, type] = dict.fromkeys(self.names, float)
        self._contexts = [ComponentContext(operators[name], t_end, name, self.dtypes) for name in self.names]
        self._find_complex(equation)
        self._terms = [
            term.with_constants(equation.constants) for terms in equation.components.values() for term in terms
        ]
        self.components: list[Component] = []
        for context in self._contexts:
            with naming_component(context):
                self.components.append(Component(equation, context))
        self.layout = Layout(operators, self.dtypes, [part.name for part in self.components if part.still])
        self.linear = all(part.linear for part in self.components)
        self.varies = any(part.varies for part in self.components)
        self.plain = self.layout.widths == [1] and not self.components[0].advection
        """Whether this is one real equation without drift, which has solvers of its own."""
        self.right: Array | None = None
        """What multiplies y before A does."""
        if any(part.root is not None for part in self.components):
            self.right = self.layout.spread([1.0 if part.root is None else part.root for part in self.components])

    def _find_complex(self, equation: Equation) -> None:
        """A reaction may pass it on from one component to another."""
        for _ in self.names:
            for context, (name, terms) in zip(self._contexts, equation.components.items(), strict=True):
                with naming_component(context):
                    given = name in self._start and is_complex(self.space, self._start[name], self._label)
                    stated = (term.with_constants(equation.constants) for term in terms)
                    if given or any(term.is_complex(self.space, self.dtypes) for term in stated):
                        self.dtypes[name] = complex

    def starting_values(self) -> list[Array | None]:
        """An initial state is integrated where it is rough, and a guess merely sampled."""
        values: list[Array | None] = []
        for context in self._contexts:
            with naming_component(context):
                if (data := self._start.get(context.name)) is None:
                    values.append(None)
                elif self._timed:
                    values.append(context.averaging.sampler(data, self._label, Role.STATE)(0.0))
                else:
                    values.append(sample_any(context.space, data, self._label))
        return values

    def first_guess(self) -> PETSc.Vec | None:
        """For a steady problem, whose units it also chooses. Exterior data stands in where the user has none."""
        given = self.starting_values()
        self.at(0.0)
        values = [part.at(0.0).guess if u is None else u for part, u in zip(self.components, given, strict=True)]
        self.set_units(likely_sizes(self.components, values))
        if all(u is None for u in values):
            return None
        return self.vector([np.zeros(self.space.count) if u is None else u for u in values])

    def take(self) -> tuple[PETSc.Vec, list[Row]]:
        """The right-hand side and the matrix of a steady linear problem, of which no needless copy is kept."""
        loads, rows = self.at(0.0)
        for part in self.components if not any(part.advection for part in self.components) else ():
            part.take()
        return self.layout.vector(loads), rows

    def vector(self, values: Sequence[Array]) -> PETSc.Vec:
        """A new `Vec` that stands for these."""
        vector = self.layout.vector(values)
        for part, array in zip(self.components, self.layout.split(vector.array), strict=True):
            part.weighted(array)
        return vector

    def values(self, vector: PETSc.Vec) -> list[Array]:
        """What a `Vec` stands for, as new arrays."""
        return [part.unweighted(y) for part, y in zip(self.components, self.layout.split(vector.array_r), strict=True)]

    def blocks(self, values: Sequence[Array], time: float) -> list[Array]:
        """Each component over this rank's block."""
        return [part.block(u, time) for part, u in zip(self.components, values, strict=True)]

    def at(self, time: float) -> tuple[list[Array], list[Row]]:
        """The loads, and the linear part of F."""
        loads = []
        rows = []
        for index, part in enumerate(self.components):
            with naming_component(part.context):
                found = part.at(time)
                loads.append(part.whole_load(time))
            rows.append(
                Row(found.slope, found.sides, [self._scaled(index, one) for one in found.couplings], found.drift)
            )
        return loads, rows

    def _scaled(self, row: int, coupling: Coupling) -> Coupling:
        """From a factor between values to one between the entries of a vector."""
        if coupling.column == row:
            return coupling
        factor = self.components[row].weighted(self.components[coupling.column].unweighted(coupling.factor))
        return coupling._replace(factor=factor)

    def linear_part(self, time: float, x: Array, products: Array, f: Array) -> None:
        """f = F without the reactions, given the `products` of x with A."""
        loads, rows = self.at(time)
        apply_rows(self.layout, rows, x, products, f)
        for target, load in zip(self.layout.split(f), loads, strict=True):
            target -= load

    def products(self, x: Array) -> Array:
        y = np.empty(len(x))
        self.layout.multiply(x if self.right is None else self.right * x, y)
        return y

    def whole(self, time: float, x: PETSc.Vec) -> Array:
        """F."""
        f = np.empty(self.layout.length)
        self.linear_part(time, x.array_r, self.products(x.array_r), f)
        if not self.linear:
            f += self.reactions(time, x)
        return f

    def reactions(self, time: float, x: PETSc.Vec) -> Array:
        """The rest of F."""
        state = dict(zip(self.names, self.values(x), strict=True))
        if self.layout.widths == [1]:  # then no copy is needed
            return self.components[0].weighted(self.components[0].reaction(time, state))
        f = np.zeros(self.layout.length)
        for part, target in zip(self.components, self.layout.split(f), strict=True):
            if not part.linear:
                target[:] = part.weighted(part.reaction(time, state))
        return f

    def crosses_pole(self, start: PETSc.Vec, end: PETSc.Vec) -> bool:
        """Whether a steady reaction may be infinite on the way."""
        if not (tests := [test for part in self.components for test in part.pole_tests]):
            return False
        first, second = (dict(zip(self.names, self.values(x), strict=True)) for x in (start, end))
        return bool(self.space.comm.allreduce(int(any(test(first, second) for test in tests))))

    def jacobian(self, time: float, x: PETSc.Vec) -> list[Row]:
        rows = self.at(time)[1]
        if self.linear:
            return rows
        state = dict(zip(self.names, self.values(x), strict=True))
        amplitudes = {component.name: component.amplitude for component in self.components}
        steps = DifferenceSteps(self.space, state, amplitudes)
        for index, component in enumerate(self.components):
            slope, couplings = component.linearized(time, state, steps)
            scaled = [self._scaled(index, coupling) for coupling in couplings]
            rows[index] = rows[index]._replace(slope=slope, couplings=scaled)
        return rows

    def pulses(self, t_end: float, step: float, size: float) -> list[float]:
        """Times within the data's features that are briefer than `step`, for a y of about this `size`."""
        return on_root(self.space.comm, partial(self._pulses, t_end, step, size))

    def _pulses(self, t_end: float, step: float, size: float) -> list[float]:
        space = self.space
        times = set[float]()
        state: dict[str, Any] = {part.name: 0.7 * size * part.unit for part in self.components}
        for term in self._terms:
            box = space.grid.bounds
            if isinstance(term, Exterior):
                box = box + np.ptp(box, axis=1)[:, None] * [-1, 1]
            for formula in term.formulas():
                function = space.function(formula, term.label, "t", self.dtypes)
                if "t" in function.names:
                    times.update(pulse_times(function, box, state, t_end, step))
        return sorted(times)

    def upwinded(self, time: float) -> bool:
        """Whether the differences of some drift depend on the solution."""
        return any(part.advection and part.upwinded(time) for part in self.components)

    def follow_fronts(self, time: float, x: PETSc.Vec) -> None:
        """Before a step from x."""
        for part, y in zip(self.components, self.layout.split(x.array_r), strict=True):
            if part.advection and (advection := part.upwinded(time) or (part.varies and part.advection)):
                advection.follow(part.unweighted(y), time)

    def tighten(self, x: PETSc.Vec, noise: float) -> bool:
        """After a steady solve. Returns whether the equations have changed, so that it must be repeated."""
        changed = False
        for part, y in zip(self.components, self.layout.split(x.array_r), strict=True):
            if part.advection and (advection := part.upwinded(0.0)):
                changed |= advection.tighten(part.unweighted(y), part.certain_sign(), noise)
        return changed

    def diffusivities(self, time: float) -> list[float]:
        """The largest |D| of each component."""
        return [part.largest_diffusivity(time) for part in self.components]

    @property
    def dispersive(self) -> bool:
        """Whether A makes some component oscillate without decay, as in Schrödinger's equation."""
        return any(part.dispersive for part in self.components)

    @property
    def amplitude(self) -> float:
        """The size of the y that the data alone would raise, very roughly."""
        return max(part.amplitude / part.unit for part in self.components)

    @property
    def data_error(self) -> float:
        """The relative error that the integration of rough data has left, roughly."""
        return max(part.data_error for part in self.components)

    @property
    def units(self) -> list[float]:
        return [part.unit for part in self.components]

    def set_units(self, units: Sequence[float]) -> None:
        """Vectors that were made before no longer stand for the same values."""
        for part, unit in zip(self.components, units, strict=True):
            part.set_unit(unit)
