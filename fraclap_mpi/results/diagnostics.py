"""The measurements that a user asks for: u at some points, and some integrals, once or after every step."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from ..arrays import Array
from ..equation.statement import Equation
from ..errors import InputError
from ..expressions.constants import bind_constants
from ..expressions.function import Formula
from ..fields.evaluation import Probes, as_points
from ..fields.facts import Measurements, Series
from ..fields.gridfunction import FieldComponent
from ..fields.space import Space
from ..parallel.runtime import warn
from .integrand import Integrand, require_one_order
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
    """The probes and records of one run. Construction and the methods that measure are collective."""

    def __init__(
        self, space: Space, probes: ArrayLike | None, record: Record | None, equation: Equation, t_end: float = 0.0
    ) -> None:
        self._space = space
        points = as_points([] if probes is None else probes, space.grid.dim, "probes")
        self.points: list[list[float]] = points.T.tolist()
        self._ours = points if space.comm.rank == 0 else points[:, :0]
        self._probes: dict[Space, Probes] = {}
        self._integrands = {
            name: bind_constants(text, equation.constants) for name, text in named_integrands(record).items()
        }
        self._t_end = t_end
        self._integrands_on_grid = dict[str, Integrand]()
        self._faulty = set[str]()
        orders = {name: own.get("alpha", space.order.formula) for name, own in equation.operators.items()}
        for name, formula in self._integrands.items():  # a fault is to be found before the solve
            function = space.function(formula, f"the record {name!r}", "t", dict.fromkeys(equation.components, float))
            require_one_order(function, orders)

    def __bool__(self) -> bool:
        return bool(self.points or self._integrands)

    def _probed(self, component: FieldComponent, values: Array, time: float) -> list[Any]:
        space = component.space
        if space not in self._probes:
            self._probes[space] = Probes(space, self._ours)
        return space.comm.bcast(self._probes[space](space.expand(values), component.continuation, time).tolist())

    def measure(
        self, components: Sequence[FieldComponent], values: Sequence[Array], time: float, is_start: bool = False
    ) -> Measurements:
        """The measurements of a state whose components are given at the unknowns.

        At a run's start, a record that cannot be evaluated is refused. Later it is NaN, so that the run is not lost.
        """
        probes = []
        if self.points:
            columns = [self._probed(component, u, time) for component, u in zip(components, values, strict=True)]
            probes = list(zip(*columns, strict=True))
        integrals = {}
        for name in self._integrands:
            try:
                integrals[name] = self._integrand(name, components)(components, values, time)
            except InputError as error:
                if is_start:
                    raise
                if name not in self._faulty:
                    warn(self._space.comm, str(error))
                self._faulty.add(name)
                integrals[name] = math.nan
        return Measurements(self.points, probes, integrals)

    def _integrand(self, name: str, components: Sequence[FieldComponent]) -> Integrand:
        if name not in self._integrands_on_grid:
            label = f"the record {name!r}"
            self._integrands_on_grid[name] = Integrand(self._integrands[name], label, components, self._t_end)
        return self._integrands_on_grid[name]

    def add_to(self, result: Result) -> None:
        """Measure a result, and add what is found to its facts."""
        if self:
            values = [self._space.compress(block) for block in result.blocks]
            measurements = self.measure(result.all_components, values, result.exterior_time)
            result.amend(result.facts._replace(measurements=measurements))

    def empty_series(self) -> Series:
        return Series([], {name: [] for name in self._integrands}, [[] for _ in self.points])

    def latest(self, series: Series) -> Measurements | None:
        """The measurements at the end of a series; None if nothing is measured."""
        if not self:
            return None
        probes = [column[-1] for column in series.probes]
        return Measurements(self.points, probes, {name: column[-1] for name, column in series.integrals.items()})
