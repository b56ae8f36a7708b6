"""What a user asks to have measured: u at some points, and some integrals, once or after every step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from ..arrays import Array
from ..equation.statement import Equation
from ..errors import InputError
from ..expressions.constants import substituted
from ..expressions.function import Formula
from ..fields.evaluation import Probes, as_points
from ..fields.gridfunction import Member
from ..fields.reports import one_or_all
from ..fields.space import Space
from .integrand import Integrand
from .result import Result

Record: TypeAlias = str | Sequence[str] | Mapping[str, Formula]
"""Integrands: expressions, or a dict that names expressions and functions."""


def named_integrands(record: Record | None) -> dict[str, Formula]:
    if isinstance(record, Mapping):
        return dict(record)
    texts = [record] if isinstance(record, str) or callable(record) else list(record or ())
    if not all(isinstance(text, str) for text in texts):
        raise InputError("record takes expressions; to record a function, name it in a dict: {'mass': lambda u: u}")
    return {str(text): text for text in texts}


class Diagnostics:
    """Construction and every method are collective."""

    def __init__(
        self, space: Space, probes: ArrayLike | None, record: Record | None, equation: Equation, t_end: float = 0.0
    ) -> None:
        self._space = space
        points = as_points([] if probes is None else probes, space.grid.dim, "probes")
        self.points: list[list[float]] = points.T.tolist()
        self._ours = points if space.comm.rank == 0 else points[:, :0]
        self._probes: dict[Space, Probes] = {}
        self._integrands = {
            name: substituted(text, equation.constants) for name, text in named_integrands(record).items()
        }
        self._t_end = t_end
        self._ready = dict[str, Integrand]()
        for name, formula in self._integrands.items():  # a fault is to be found before the solve
            space.function(formula, f"the record {name!r}", "t", dict.fromkeys(equation.components, float))

    def __bool__(self) -> bool:
        return bool(self.points or self._integrands)

    def _probed(self, member: Member, values: Array, time: float) -> list[Any]:
        space = member.space
        if space not in self._probes:
            self._probes[space] = Probes(space, self._ours)
        return space.comm.bcast(self._probes[space](space.expand(values), member.continuation, time).tolist())

    def read(self, members: Sequence[Member], values: Sequence[Array], time: float) -> dict[str, Any]:
        """The report's entries, for components given at the unknowns."""
        found: dict[str, Any] = {}
        if self.points:
            columns = [self._probed(member, u, time) for member, u in zip(members, values, strict=True)]
            found["probes"] = [one_or_all(row) for row in zip(*columns, strict=True)]
            found["probe_points"] = self.points
        if self._integrands:
            self._ready = self._ready or {
                name: Integrand(formula, f"the record {name!r}", members, self._t_end)
                for name, formula in self._integrands.items()
            }
            found["integrals"] = {name: integrand(members, values, time) for name, integrand in self._ready.items()}
        return found

    def add_to(self, result: Result) -> None:
        if self:
            values = [self._space.compress(block) for block in result.blocks]
            result.report |= self.read(result.members, values, result.report.get("time", 0.0))

    def empty_series(self) -> dict[str, Any]:
        return {"times": [], "integrals": {name: [] for name in self._integrands}, "probes": [[] for _ in self.points]}

    def latest(self, series: dict[str, Any]) -> dict[str, Any]:
        """What `read` gave at the end of a series."""
        found: dict[str, Any] = {}
        if self.points:
            found |= {"probes": [column[-1] for column in series["probes"]], "probe_points": self.points}
        if self._integrands:
            found["integrals"] = {name: column[-1] for name, column in series["integrals"].items()}
        return found

    def extend(self, series: dict[str, Any], members: Sequence[Member], values: Sequence[Array], time: float) -> None:
        found = self.read(members, values, time)
        series["times"].append(time)
        for name, value in found.get("integrals", {}).items():
            series["integrals"][name].append(value)
        for column, value in zip(series["probes"], found.get("probes", ()), strict=True):
            column.append(value)
