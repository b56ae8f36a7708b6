"""Values on the grid, with what it takes to read them as a function on the whole space."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from ..expressions.constants import substituted
from ..expressions.function import Formula, Function
from ..parallel.grid import Field
from .patch import Edge
from .space import Space

EXTERIOR = "the exterior data"


class Continuation(NamedTuple):
    """What a function does at the boundary and beyond."""

    edge: Edge = Edge.FREE
    exterior: Formula | None = None
    """g; None for zero."""
    lost: bool = False
    """Whether g was a Python function, which no file can hold."""

    @classmethod
    def of(cls, report: Mapping[str, Any], exterior: Formula | None = None) -> Continuation:
        """For the result with this report. `exterior` is needed only if the report cannot hold it."""
        if report["problem"] == "apply":
            return cls()
        parameters = report["parameters"]
        exterior = parameters.get("exterior") if exterior is None else exterior
        if exterior is None and "exterior" in report.get("functions", ()):
            return cls(lost=True)
        exterior = None if is_zero(exterior) else substituted(exterior, parameters.get("constants", {}))
        if report.get("steps") == 0 or report["scheme"] == "smooth":  # an initial state need not match g
            return cls(Edge.FREE, exterior)
        return cls(Edge.STAIRCASE if report["scheme"] == "plain" else Edge.PROFILE, exterior)

    def function(self, space: Space) -> Function | None:
        return None if self.exterior is None else space.function(self.exterior, EXTERIOR, "t")

    def edge_on(self, space: Space) -> Edge:
        """A stored domain may have come back as a mask."""
        return Edge.STAIRCASE if self.edge is Edge.PROFILE and space.domain.staircase else self.edge


def is_zero(formula: object) -> bool:
    return formula is None or (isinstance(formula, int | float | str | np.number) and formula in (0, "0"))


@dataclass(eq=False, repr=False)
class GridFunction(Field):
    """All of a result that is data. Storage and pictures need no more."""

    space: Space
    report: dict[str, Any] = field(default_factory=dict)
    continuation: Continuation = Continuation()
    snapshots: Sequence[Self] = ()
    modes: Sequence[Self] = ()
    solver: Any = None
