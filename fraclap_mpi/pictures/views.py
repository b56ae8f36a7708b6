"""The values that a picture shows, brought to rank 0. It is sent at most `PIXELS` a side, however large the grid.

A sampler is planned once, and then takes a view of each snapshot or mode. Both steps are collective.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..expressions.function import AXES
from ..fields.evaluation import Probes
from ..fields.gridfunction import EXTERIOR
from ..fields.result_data import ResultData
from ..fields.space import Space
from ..parallel.redistribute import Redistribution
from ..parallel.runtime import on_root, together
from .cuts import Line, Plane
from .rim import crossings

PIXELS = {1: 2**14, 2: 1024, 3: 512}
APPROACH = np.linspace(0, 1, 17)[1:-1] ** 3
"""The distances from the boundary, in grid steps, at which a curve gets more points to follow dist^(α/2)."""
FEWEST_SAMPLES = 1024
"""The fewest samples along a cut, so that it looks smooth on a coarse grid too."""
EXTERIOR_HEIGHT = 3
"""A scale holds exterior data up to this many times the largest value inside, so that a pole does not flatten that."""
ROUNDING = 1e-9
"""A slice within this many steps of zero is labelled as zero."""


@dataclass
class Curve:
    """Values against a coordinate or the time; NaN where there are none."""

    along: Array
    values: Array
    name: str


@dataclass
class Sheet:
    """Values at evenly spaced points of a plane, `step` apart; NaN outside the domain."""

    plane: Plane
    coordinates: list[Array]
    step: float
    values: Array
    name: str
    opacity: Array | None = None


class LineSampler:
    """A sampler of values along a line, by the result's own evaluation; with no line, at a 1D grid's points."""

    def __init__(self, space: Space, line: Line | None) -> None:
        self.line = line or Line(*space.grid.bounds.T)
        regular = _grid_fractions(space) if line is None else _line_fractions(space, line)
        inner, outer = on_root(space.comm, lambda: crossings(space.region, self.line, regular))
        approach = inner + np.outer(APPROACH, np.sign(inner - outer)) * space.grid.spacing / self.line.length
        fractions = np.unique(np.concatenate([regular, inner, outer, approach.ravel().clip(0, 1)]))
        self._regular = np.isin(fractions, regular)
        self._space = space
        self._points = self.line.points(fractions)
        self._inside = on_root(space.comm, lambda: space.region.holds(self._points))
        within = self._points[:, self._inside]
        self._probes = Probes(space, within if space.comm.rank == 0 else within[:, :0])

        axis = self.line.axis
        self.label = "distance along the cut" if axis is None else AXES[axis]
        self._along = fractions * self.line.length if axis is None else self._points[axis]
        changes = np.flatnonzero(np.diff(~self._inside, prepend=False, append=False)).reshape(-1, 2)
        self.gaps = [(self._along[first], self._along[stop - 1]) for first, stop in changes if stop - first > 2]
        """The stretches outside the domain."""

    def __call__(self, state: ResultData) -> Curve:
        space = self._space
        (component,) = state.all_components
        time = state.exterior_time
        found = self._probes(state.local, component.continuation, time)
        values = np.full(len(self._inside), np.nan, state.local.dtype)
        with together(space.comm):
            if space.comm.rank == 0:
                values[self._inside] = found
                values[~self._inside] = self._outside(state, time)
        return Curve(self._along, np.where(np.isfinite(values), values, np.nan), _name(state))

    def to_fit(self, curve: Curve, log: bool) -> Array:
        """The values that a scale must hold.

        It need not follow a pole of the exterior data, nor on a log scale the fall to zero at the boundary.
        """
        size = np.abs(np.nan_to_num(curve.values[self._inside])).max(initial=0) or np.inf
        kept = np.abs(curve.values) <= EXTERIOR_HEIGHT * size
        return np.asarray(curve.values[kept & self._regular if log else kept])

    def _outside(self, state: ResultData, time: float) -> Array | float:
        (component,) = state.all_components
        if component.continuation.lost or state.facts.problem == "apply" or self._inside.all():
            return np.nan
        if component.continuation.exterior is None:
            return 0.0
        exterior = self._space.function(component.continuation.exterior, EXTERIOR, "t", {"u": component.dtype})
        return exterior(self._space.region.outside_of(self._points[:, ~self._inside]), time)


def _grid_fractions(space: Space) -> Array:
    cells = space.grid.steps[0]
    return np.append(np.arange(0, cells, math.ceil(cells / PIXELS[1])) / cells, 1)


def _line_fractions(space: Space, line: Line) -> Array:
    """Several to a cell; along a grid line from side to side, the grid points are among them."""
    cells = max(1, round(min(line.length / space.grid.spacing, PIXELS[1])))
    return np.linspace(0, 1, cells * math.ceil(FEWEST_SAMPLES / cells) + 1)


class PlaneSampler:
    """A sampler of values on a plane; with no plane, of the grid's own, which in 3D are on three central planes."""

    def __init__(self, space: Space, plane: Plane | None, most: int) -> None:
        grid = space.grid
        self._space = space
        self._plane = plane
        self._stride = math.ceil(max(grid.shape) / min(most, PIXELS[grid.dim]))
        self._axes = [x[:: self._stride] for x in grid.axes()]
        if plane:
            mesh = np.broadcast_arrays(*plane.points(*np.ix_(*(self._axes[axis] for axis in plane.axes))))
            points = np.reshape(mesh, (grid.dim, -1))
            self._inside = on_root(space.comm, lambda: space.region.holds(points)).reshape(mesh[0].shape)
            within = points[:, self._inside.ravel()]
            self._probes = Probes(space, within if space.comm.rank == 0 else within[:, :0])

    def __call__(self, state: ResultData) -> list[Sheet]:
        if self._plane:
            (component,) = state.all_components
            found = self._probes(state.local, component.continuation, state.exterior_time)
            values = np.full(self._inside.shape, np.nan, state.local.dtype)
            if self._space.comm.rank == 0:
                values[self._inside] = found
            return [self._sheet(state, self._plane, values)]

        partition = self._space.partition
        kept = tuple(slice(-part.start % self._stride, None, self._stride) for part in partition.block)
        block = np.where(self._space.inside[kept], state.local[kept], np.nan)
        boxes = -(-partition.boxes // self._stride)
        whole = [(0, len(x)) for x in self._axes]
        if len(whole) == 2:
            values = Redistribution(partition.private, boxes, partition.on_root(whole))(block)
            return [self._sheet(state, Plane(), values)]
        sheets = []
        for normal in (2, 1, 0):
            middle = len(self._axes[normal]) // 2
            box = [*whole[:normal], (middle, middle + 1), *whole[normal + 1 :]]
            values = Redistribution(partition.private, boxes, partition.on_root(box))(block)
            level = float(self._axes[normal][middle])
            if abs(level) < ROUNDING * self._space.grid.spacing:
                level = 0.0
            sheets.append(self._sheet(state, Plane(normal, level), values.squeeze(normal) if values.size else values))
        return sheets

    def _sheet(self, state: ResultData, plane: Plane, values: Array) -> Sheet:
        coordinates = [self._axes[axis] for axis in plane.axes]
        return Sheet(plane, coordinates, self._stride * self._space.grid.spacing, values, _name(state))


def _name(state: ResultData) -> str:
    """The label that tells a snapshot or a mode from the others."""
    facts = state.facts
    if facts.spectrum and facts.spectrum.eigenvalue is not None:
        return f"λ = {facts.spectrum.eigenvalue:.6g}"
    return f"t = {facts.evolution.time:.4g}" if facts.evolution else ""
