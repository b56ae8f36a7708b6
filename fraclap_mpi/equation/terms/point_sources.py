"""Point sources in f. Each is the transpose of interpolation at its place."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from ...arrays import Array
from ...data.averaging import Role
from ...data.spreading import Spreading, as_load
from ...errors import InputError
from ...expressions.complexes import parts_of, spelt
from ...expressions.constants import Constants, substituted
from ...expressions.function import Function
from ...fields.evaluation import as_points
from ...fields.space import Space
from ...parallel.runtime import together
from .base import ComponentContext, Contribution, Part, Term

STRENGTH = "a source's strength"


class PointSources(Term):
    """Once resolved, the value is a list of [coordinates, strength]. A strength may be an expression in t."""

    keyword = "sources"
    label = "a source"

    def resolved(self, space: Space, name: str, names: Sequence[str]) -> Self:
        dim = space.grid.dim
        sources = []
        for place, strength in _pairs(self.value, dim):
            point = as_points(place, dim, "sources")
            strength = spelt(strength)
            if point.shape[1] != 1 or not isinstance(strength, numbers.Real | str):
                raise InputError(f"a source is a point, or a point and its strength, not {(place, strength)!r}")
            if not space.region.holds(point)[0]:
                raise InputError(f"the source at ({', '.join(f'{x:.12g}' for x in point[:, 0])}) is outside the domain")
            sources.append([point[:, 0].tolist(), strength if isinstance(strength, str) else float(strength)])
        return dataclasses.replace(self, value=sources)

    def is_complex(self, space: Space, unknowns: Mapping[str, type]) -> bool:
        return any(space.is_complex(strength, STRENGTH) for _, strength in self.value)

    def with_constants(self, constants: Constants) -> Self:
        return dataclasses.replace(self, value=[[at, substituted(strength, constants)] for at, strength in self.value])

    def formulas(self) -> list[Any]:
        return [strength for _, strength in self.value]

    def discretized(self, context: ComponentContext) -> Part | None:
        if not self.value:
            return None
        space = context.space
        corrected = context.operator.scheme.corrects_boundary
        points = np.array([place for place, _ in self.value]).T
        sizes = [size for _, size in self.value]
        parts = zip(*map(parts_of, sizes), strict=True) if self.is_complex(space, {}) else [sizes]
        strengths = [[space.function(size, STRENGTH, "t" if context.timed else "") for size in part] for part in parts]
        places = space.grid.places(points)
        cells = np.floor(places).astype(int)
        nearest = np.clip(cells.T, 0, np.array(space.grid.shape) - 1)
        box = space.partition.boxes[space.comm.rank]
        ours = np.flatnonzero(((nearest >= box[:, 0]) & (nearest < box[:, 1])).all(axis=1))
        with together(space.comm):
            width = context.averaging.width(Role.LOAD)
            power = space.order.boundary_exponent if corrected else None
            spreading = Spreading(space, cells[:, ours], width, power)
            moments = spreading.stencil.weights((places - cells)[:, ours]) / space.grid.spacing ** len(places)
            moments[spreading.near_boundary] *= spreading.profile(places[:, ours[spreading.near_boundary]])[:, None]

        def load(part: list[Function], time: float) -> Array:
            with together(space.comm):
                sizes: Array = np.array([float(part[i].finite(points[:, i], time)) for i in ours])
            return as_load(space, spreading.to_points(sizes[:, None] * moments), corrected)

        def at(time: float) -> Contribution:
            real, *imaginary = (load(part, time) for part in strengths)
            return Contribution(load=real + 1j * imaginary[0] if imaginary else real)

        return Part(at, any("t" in strength.names for part in strengths for strength in part))


def _pairs(sources: Any, dim: int) -> list[tuple[Any, Any]]:
    """From {point: strength}, or one point, or a list of points and of pairs (point, strength)."""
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
