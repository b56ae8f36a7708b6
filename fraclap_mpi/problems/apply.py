"""The operator applied alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..data.sampling import Data
from ..data.selection import Each, shared_out
from ..equation.discrete import DiscreteEquation
from ..equation.statement import Equation, equation_of_call, resolved_equation
from ..expressions.constants import bind_constants
from ..expressions.function import Formula
from ..fields.gridfunction import Continuation
from ..laplacian import FractionalLaplacian, operator_of
from ..operators.base import Operator
from ..operators.factory import operators_for
from ..resolution.steady import error_of_product
from ..resolution.verdict import judge
from ..results.diagnostics import Diagnostics, Record
from ..results.exact import ExactSolution
from ..results.result import Result
from ..results.run_log import RunLog, require_finite_figures
from .scheme_choice import with_chosen_scheme

FIELD = "the field"


def apply(
    laplacian: FractionalLaplacian,
    field: Each[Data],
    *,
    exterior: Each[Formula] | None = None,
    equation: Equation | None = None,
    choose_scheme: bool = False,
    exact: Each[Data] | None = None,
    probes: ArrayLike | None = None,
    record: Record | None = None,
    **terms: Any,
) -> Result:
    """D (-Δ)^(α/2) u at the grid points of the domain; zero at the others. Collective.

    u is `field` inside the domain and `exterior`, by default zero, outside. Give one formula as
    both for the fractional Laplacian of a function on the whole space. The other arguments are those of `solve`.

    With `choose_scheme`, the scheme is not the operator's, but the one that suits how u meets the boundary:
    the plain one if it is smooth there, and the corrected one if it goes like dist^(α/2).
    """
    operator = operator_of(laplacian, "apply")
    space = operator.space
    equation = resolved_equation(equation_of_call(equation, {}, field, exterior=exterior, **terms), "apply", space)
    exact_solution = ExactSolution(space, exact, equation)
    fields = shared_out(space, field, FIELD, "field", list(equation.components))
    application = Application(equation, fields, probes, record)
    result = with_chosen_scheme(operator, application.run) if choose_scheme else application.run(operator)
    exact_solution.add_errors_to(result)
    return result


@dataclass
class Application:
    """An equation's linear part, and the field of each component to apply it to."""

    equation: Equation
    fields: dict[str, Any]
    probes: ArrayLike | None
    record: Record | None

    def run(self, operator: Operator) -> Result:
        """The result with this operator. Collective."""
        equation = self.equation
        space = operator.space
        operators = operators_for(operator, equation.operators)
        log = RunLog("apply", operators, equation, field=self.fields)
        with log.timed("Set-up"):
            diagnostics = Diagnostics(space, self.probes, self.record, equation)
            discrete = DiscreteEquation(equation, operators, self.fields, FIELD)
            x = discrete.pack([u for u in discrete.starting_values() if u is not None])
            self._check_smoothness(log, discrete.unpack(x))
            discrete.loads(0.0)
        with log.timed("Solve"), np.errstate(all="ignore"):
            y = np.empty_like(x)
            discrete.evaluate(0.0, x, y)
            values = discrete.unpack(y)
        result = log.result([space.expand(u) for u in values])
        require_finite_figures(result)
        if not discrete.has_random_start:
            judge(space, error_of_product(discrete, discrete.unpack(x), values))
        diagnostics.add_to(result)
        return result

    def _check_smoothness(self, log: RunLog, values: list[Array]) -> None:
        """Warn if the smooth scheme is given a field that does not join its exterior data smoothly."""
        for component, u in zip(log.components(values), values, strict=True):
            exterior = bind_constants(self.equation.of(component.name).get("exterior"), self.equation.constants)
            continued = component._replace(continuation=Continuation(exterior=exterior))
            log.check_smoothness(continued, component.space.expand(u))
