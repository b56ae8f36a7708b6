"""What a user asks to have measured: u at some points, and some integrals, once or after every step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..expressions.constants import Constants, substituted
from ..expressions.function import Formula
from ..fields.evaluation import Probes, as_points
from ..fields.gridfunction import Continuation
from ..fields.integration import integral
from ..fields.space import Space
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


class Gauges:
    """Construction and every method are collective."""

    def __init__(self, space: Space, probes: ArrayLike | None, record: Record | None, constants: Constants) -> None:
        self._space = space
        points = as_points([] if probes is None else probes, space.lattice.dim, "probes")
        self.points: list[list[float]] = points.T.tolist()
        self._probes = Probes(space, points if space.comm.rank == 0 else points[:, :0]) if self.points else None
        self._integrands = {
            name: space.function(substituted(formula, constants), f"the record {name!r}", "tu")
            for name, formula in named_integrands(record).items()
        }

    def __bool__(self) -> bool:
        return bool(self.points or self._integrands)

    def read(self, values: Array, continuation: Continuation, time: float) -> dict[str, Any]:
        """The report's entries, for u given at the unknowns."""
        space = self._space
        found: dict[str, Any] = {}
        if self._probes:
            found["probes"] = space.comm.bcast(self._probes(space.expand(values), continuation, time).tolist())
            found["probe_points"] = self.points
        if self._integrands:
            found["integrals"] = {
                name: integral(space, values, continuation, time, integrand)
                for name, integrand in self._integrands.items()
            }
        return found

    def add_to(self, result: Result) -> None:
        if self:
            time = result.report.get("time", 0.0)
            result.report |= self.read(self._space.compress(result.local), result.continuation, time)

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

    def extend(self, series: dict[str, Any], values: Array, continuation: Continuation, time: float) -> None:
        found = self.read(values, continuation, time)
        series["times"].append(time)
        for name, value in found.get("integrals", {}).items():
            series["integrals"][name].append(value)
        for column, value in zip(series["probes"], found.get("probes", ()), strict=True):
            column.append(value)
