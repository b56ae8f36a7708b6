"""A formula to integrate over the domain. Its factors in x alone may be rough, as a region's indicator is."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..arrays import Array
from ..data.averaging import Averaging
from ..data.factors import evaluator
from ..expressions.function import Formula
from ..fields.gridfunction import Member
from ..fields.integration import integral
from ..fields.scheme import CORRECTED, PLAIN


class Integrand:
    """For the components `members`. Construction and calls are collective."""

    def __init__(self, formula: Formula, name: str, members: Sequence[Member], t_end: float) -> None:
        space = members[0].space
        unknowns = {member.name: member.dtype for member in members}
        self._function = space.function(formula, name, "t", unknowns)
        self._evaluate = evaluator(
            space, Averaging(space, PLAIN if space.domain.staircase else CORRECTED, t_end), self._function, unknowns
        )

    def __call__(self, members: Sequence[Member], values: Sequence[Array], time: float) -> Any:
        state = {member.name: u for member, u in zip(members, values, strict=True)}
        return integral(members, values, time, self._function, self._evaluate(time, state))
