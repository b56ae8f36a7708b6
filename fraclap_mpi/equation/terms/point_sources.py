"""Point sources in f. Each is the transpose of interpolation at its place."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from ...arrays import Array
from ...data.averaging import Averaging
from ...data.cell_averages import Role
from ...data.spreading import Spreading, as_load
from ...errors import InputError
from ...expressions.complexes import complex_as_text, parts_of
from ...expressions.constants import Constants, bind_constants
from ...expressions.function import Formula, Function
from ...fields.evaluation import as_points
from ...fields.space import Space
from ...parallel.runtime import together
from .base import ComponentContext, Contribution, DiscreteTerm, Term

STRENGTH = "a source's strength"


class PointSources(Term):
    """Point sources. Once resolved, they are a list of [coordinates, strength], where a strength may use t."""

    keyword = "sources"
    label = "a source"

    def resolved(self, space: Space, name: str, names: Sequence[str]) -> Self:
        dim = space.grid.dim
        sources = []
        for place, strength in _pairs(self.value, dim):
            point = as_points(place, dim, "sources")
            strength = complex_as_text(strength)
            if point.shape[1] != 1 or not isinstance(strength, numbers.Real | str):
                raise InputError(f"a source is a point, or a point and its strength, not {(place, strength)!r}")
            if not space.region.holds(point)[0]:
                raise InputError(f"the source at ({', '.join(f'{x:.12g}' for x in point[:, 0])}) is outside the domain")
            sources.append([point[:, 0].tolist(), strength if isinstance(strength, str) else float(strength)])
        return dataclasses.replace(self, value=sources)

    def is_complex(self, space: Space, unknowns: Mapping[str, type]) -> bool:
        return any(space.is_complex(strength, STRENGTH) for _, strength in self.value)

    def with_constants(self, constants: Constants) -> Self:
        return dataclasses.replace(
            self, value=[[at, bind_constants(strength, constants)] for at, strength in self.value]
        )

    def formulas(self) -> list[Any]:
        return [strength for _, strength in self.value]

    def discretized(self, context: ComponentContext, averaging: Averaging) -> DiscreteTerm | None:
        if not self.value:
            return None
        return DiscreteSources(self, context, averaging.width(Role.LOAD))


class DiscreteSources(DiscreteTerm):
    """Point sources, each spread over a stencil of `width` points by the rank that has its cell."""

    def __init__(self, term: PointSources, context: ComponentContext, width: int) -> None:
        space = context.space
        self._space = space
        self._corrected = context.operator.scheme.corrects_boundary
        self._points = np.array([point for point, _ in term.value]).T
        if space.order.lowest <= space.grid.dim:  # u goes like |x - y|^(α-d)
            self.poles = [point for point, _ in term.value]

        def functions(strengths: Iterable[Formula]) -> list[Function]:
            return [space.function(strength, STRENGTH, "t" if context.timed else "") for strength in strengths]

        self._imaginary_strengths: list[Function] = []
        if term.is_complex(space, context.unknowns):
            parts = [parts_of(strength) for strength in term.formulas()]
            self._real_strengths = functions(real for real, _ in parts)
            self._imaginary_strengths = functions(imaginary for _, imaginary in parts)
        else:
            self._real_strengths = functions(term.formulas())
        self.load_varies = any("t" in one.names for one in self._real_strengths + self._imaginary_strengths)

        places = space.grid.places(self._points)
        cells = np.floor(places).astype(int)
        nearest = np.clip(cells.T, 0, np.array(space.grid.shape) - 1)
        box = space.partition.boxes[space.comm.rank]
        ours = np.flatnonzero(((nearest >= box[:, 0]) & (nearest < box[:, 1])).all(axis=1))
        with together(space.comm):
            power = space.order.boundary_exponent if self._corrected else None
            spreading = Spreading(space, cells[:, ours], width, power)
            moments = spreading.stencil.weights((places - cells)[:, ours]) / space.grid.spacing ** len(places)
            moments[spreading.near_boundary] *= spreading.profile(places[:, ours[spreading.near_boundary]])[:, None]
        self._ours: list[int] = ours.tolist()
        self._spreading = spreading
        self._moments = moments

    def at(self, time: float) -> Contribution:
        load = self._load(self._real_strengths, time)
        if self._imaginary_strengths:
            load = load + 1j * self._load(self._imaginary_strengths, time)
        return Contribution(load=load)

    def _load(self, strengths: Sequence[Function], time: float) -> Array:
        with together(self._space.comm):
            sizes: Array = np.array([float(strengths[i].finite(self._points[:, i], time)) for i in self._ours])
        return as_load(self._space, self._spreading.to_points(sizes[:, None] * self._moments), self._corrected)


def _pairs(sources: Any, dim: int) -> list[tuple[Any, Any]]:
    """Pairs of a point and its strength, from a dict of those, one point, or a list of points and pairs."""
    if isinstance(sources, Mapping):
        return list(sources.items())
    if isinstance(sources, numbers.Real | str):
        return [(sources, 1.0)]
    items = list(sources)
    if dim > 1 and items and all(isinstance(item, numbers.Real) for item in items):
        return [(items, 1.0)]
    pairs = []
    for item in items:
        has_strength = not isinstance(item, numbers.Real) and len(item) == 2 and (dim == 1 or np.ndim(item[0]) == 1)
        pairs.append((item[0], item[1]) if has_strength else (item, 1.0))
    return pairs
