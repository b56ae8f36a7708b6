"""The errors of a result against an exact solution that the user gives."""

from __future__ import annotations

from functools import partial
from typing import Any

from ..data.sampling import by_parts, sampler
from ..data.selection import labelled, shared_out
from ..equation.statement import Equation
from ..expressions.constants import bind_constants
from ..fields.facts import Errors
from ..fields.space import Space
from .result import EXACT, Result


class ExactSolution:
    """The exact solution of all, some or none of an equation's components. Construction and methods are collective.

    It is tried at once, so that a fault in it does not waste the solve. It may use t if `timed`.
    """

    def __init__(self, space: Space, exact: Any, equation: Equation, timed: bool = False) -> None:
        names = list(equation.components)
        self._by_name = {} if exact is None else shared_out(space, exact, EXACT, "exact", names, whole=False)
        for name, data in self._by_name.items():
            label = labelled(EXACT, name, names)
            real_sampler = partial(sampler, space, name=label, timed=timed)
            values = by_parts(space, bind_constants(data, equation.constants), label, real_sampler)
            if not values.varies:
                values(0.0)

    def add_errors_to(self, result: Result) -> None:
        """Add each component's errors to a result's facts, and the largest of them as the result's own."""
        if not self._by_name:
            return
        errors = {name: Errors(*result.error({name: data})) for name, data in self._by_name.items()}
        components = tuple(own._replace(errors=errors.get(own.name)) for own in result.facts.components)
        largest = Errors(max(own.error_l2 for own in errors.values()), max(own.error_max for own in errors.values()))
        result.amend(result.facts._replace(components=components, errors=largest))
