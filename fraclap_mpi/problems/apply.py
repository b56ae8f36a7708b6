"""The operator applied alone."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.sampling import Data, resolved, sample
from ..equation.discrete import DiscreteEquation
from ..equation.statement import Equation, prepared, stated
from ..equation.term import Setting
from ..expressions.constants import substituted
from ..expressions.function import Formula
from ..operators.laplacian import FractionalLaplacian, matrix_of
from ..operators.shell import scaled_product
from ..results.gauges import Gauges, Record
from ..results.ledger import Ledger, require_finite_figures
from ..results.result import Result

FIELD = "the field"


def apply(
    laplacian: FractionalLaplacian,
    field: Data,
    *,
    exterior: Formula | None = None,
    equation: Equation | None = None,
    probes: ArrayLike | None = None,
    record: Record | None = None,
    **terms: Any,
) -> Result:
    """Collective. D (-Δ)^(α/2) u at the grid points of the domain; zero at the others.

    u is `field` inside the domain and `exterior`, by default zero, outside. Give one formula as
    both for the fractional Laplacian of a function on the whole space. The other arguments are those of `solve`.
    """
    matrix = matrix_of(laplacian, "apply")
    space = matrix.space
    whole = prepared(stated(equation, {}, exterior=exterior, **terms), "apply", space)
    given = resolved(space, field, FIELD, "field")
    ledger = Ledger("apply", matrix, whole, field=given)
    with ledger.timed("Set-up"):
        gauges = Gauges(space, probes, record, whole.constants)
        u = sample(space, substituted(given, whole.constants), FIELD)
        ledger.check_smoothness(space.expand(u), substituted(whole.arguments().get("exterior"), whole.constants))
        discrete = DiscreteEquation(whole, Setting(matrix))
        load, _, sides, _ = discrete.take()
    with ledger.timed("Solve"), np.errstate(all="ignore"):
        x = discrete.vector(u)
        y = x.duplicate()
        scaled_product(matrix.multiply, *sides, x.array_r, y.array_w)
        y.axpy(-1, matrix.bare_vector(load))
        values = discrete.values(y)
    result = require_finite_figures(ledger.result(space.expand(values)))
    gauges.add_to(result)
    return result
