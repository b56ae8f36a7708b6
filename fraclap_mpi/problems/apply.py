"""The operator applied alone."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.sampling import Data
from ..data.selection import Each, shared_out
from ..equation.discrete import DiscreteEquation
from ..equation.statement import Equation, prepared, stated
from ..expressions.constants import substituted
from ..expressions.function import Formula
from ..fields.gridfunction import Continuation
from ..laplacian import FractionalLaplacian, operator_of
from ..operators.factory import operators_for
from ..results.diagnostics import Diagnostics, Record
from ..results.result import Result
from ..results.run_log import RunLog, require_finite_figures

FIELD = "the field"


def apply(
    laplacian: FractionalLaplacian,
    field: Each[Data],
    *,
    exterior: Each[Formula] | None = None,
    equation: Equation | None = None,
    probes: ArrayLike | None = None,
    record: Record | None = None,
    **terms: Any,
) -> Result:
    """Collective. D (-Δ)^(α/2) u at the grid points of the domain; zero at the others.

    u is `field` inside the domain and `exterior`, by default zero, outside. Give one formula as
    both for the fractional Laplacian of a function on the whole space. The other arguments are those of `solve`.
    """
    operator = operator_of(laplacian, "apply")
    space = operator.space
    whole = prepared(stated(equation, {}, field, exterior=exterior, **terms), "apply", space)
    given = shared_out(space, field, FIELD, "field", list(whole.components))
    operators = operators_for(operator, whole.operators)
    log = RunLog("apply", operators, whole, field=given)
    with log.timed("Set-up"):
        diagnostics = Diagnostics(space, probes, record, whole)
        discrete = DiscreteEquation(whole, operators, given, FIELD)
        x = discrete.pack([u for u in discrete.starting_values() if u is not None])
        for component, u in zip(log.components(discrete.layout.split(x)), discrete.unpack(x), strict=True):
            exterior = substituted(whole.of(component.name).get("exterior"), whole.constants)
            log.check_smoothness(component._replace(continuation=Continuation(exterior=exterior)), space.expand(u))
        discrete.loads(0.0)
    with log.timed("Solve"), np.errstate(all="ignore"):
        y = np.empty_like(x)
        discrete.evaluate(0.0, x, y)
        values = discrete.unpack(y)
    result = log.result([space.expand(u) for u in values])
    require_finite_figures(result)
    diagnostics.add_to(result)
    return result
