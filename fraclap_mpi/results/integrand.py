"""A formula to integrate over the domain. Its factors in x alone may be rough, as a region's indicator is."""

from __future__ import annotations

import cmath
from collections.abc import Mapping, Sequence
from typing import Any

from ..arrays import Array
from ..data.averaging import Averaging
from ..data.factors import FactoredFormula
from ..errors import InputError
from ..expressions.function import Formula, Function
from ..fields.gridfunction import FieldComponent
from ..fields.integration import integral
from ..fields.scheme import CORRECTED, PLAIN
from ..fields.space import Space
from ..parallel.runtime import together, warn


def require_one_order(function: Function, orders: Mapping[str, Formula]) -> None:
    """Refuse `alpha` in a formula that belongs to no one component, unless their `orders` are all the same."""
    first, *others = orders
    differing = [name for name in others if orders[name] != orders[first]]
    if differing and "alpha" in function.names:
        raise InputError(
            f"alpha is ambiguous in {function.name}, because {first} and {differing[0]} have different orders; "
            "write out the one that you mean"
        )


class Integrand:
    """A formula in the given components, which a call integrates. Construction and calls are collective.

    The first integral that is not finite gets a warning. It is no reason to give up a run.
    """

    def __init__(self, formula: Formula, name: str, components: Sequence[FieldComponent], t_end: float) -> None:
        space = components[0].space
        unknowns = {component.name: component.dtype for component in components}
        self._function = space.function(formula, name, "t", unknowns)
        require_one_order(self._function, {component.name: component.space.order.formula for component in components})
        self._evaluate = FactoredFormula.of(
            space, Averaging(space, PLAIN if space.boundary.staircase else CORRECTED, t_end), self._function, unknowns
        )
        self._has_warned = False

    def __call__(self, components: Sequence[FieldComponent], values: Sequence[Array], time: float) -> Any:
        state = {component.name: u for component, u in zip(components, values, strict=True)}
        given = self._evaluate(time, state)
        total = integral(components, values, time, self._function, given)
        if not cmath.isfinite(total) and not self._has_warned:
            self._has_warned = True
            space = components[0].space
            warn(space.comm, self._fault(space, given, time))
        return total

    def _fault(self, space: Space, given: Array, time: float) -> str:
        """The reason why the integral of these values is not finite."""
        try:
            with together(space.comm):
                space.require_finite(self._function.name, given, time or None)
        except InputError as error:
            return str(error)
        return f"the integral of {self._function.name} is too large for double precision"
