"""The unknowns: the grid points inside the domain, and values at them.

A rank's unknowns are the inside points of its block, in C order.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ..arrays import Array, Points
from ..errors import CoarseGridWarning, InputError, counted
from ..expressions.function import Formula, Function, State, require_finite
from ..geometry.domains import Domain
from ..geometry.region import Region
from ..grid import CHUNK, Grid, chosen_points
from ..parallel.partition import Partition
from ..parallel.runtime import MPI, together, warn
from .boundary_band import BoundaryBand
from .order import Order

FEWEST_ACROSS = 7
"""A slender grid with fewer points than this across its shortest side gets a warning."""
SLENDER = 8
"""A grid is slender if its longest side has more than this many times the points of its shortest."""


class Space:
    """The grid points of `domain`, split as `partition` says. Construction is collective."""

    def __init__(self, domain: Domain, grid: Grid, partition: Partition, alpha: Formula) -> None:
        self.domain = domain
        self.grid = grid
        self.partition = partition
        self.comm = partition.comm
        self.region = Region(domain, grid)
        with together(self.comm):
            self.inside = self.region.kept_mask(partition.block)
        self.count = int(np.count_nonzero(self.inside))
        self.size = self.comm.allreduce(self.count)
        self.full = self.count == self.inside.size
        """Whether this rank's whole block is inside."""
        if self.size == 0:
            raise InputError(f"the domain is empty: it contains none of the {grid}")
        self.order = Order(alpha, self.region, partition, self.inside)
        self.alpha = self.order.middle
        """The order, or the middle of its range."""
        self.boundary = BoundaryBand(self.region, partition.block, self.inside, self.order)

    def check_resolution(self) -> None:
        """Warn if the grid misrepresents the shape. Collective."""
        fewest = min(self.grid.shape)
        if fewest < FEWEST_ACROSS and max(self.grid.shape) > SLENDER * fewest:
            across = counted(fewest, "point")
            warn(
                self.comm,
                f"the grid has only {across} across its shortest side; use more points to resolve it",
                CoarseGridWarning,
            )
        with together(self.comm):
            cut_off = self.region.kept(Region.cut_off, self.partition.block)
            thin = self.region.kept(Region.thin_feature, self.partition.block)
        place = self._first_found(cut_off)
        if place:
            warn(self.comm, f"the shape is cut off by the bounds near ({place}); widen them if that is not meant")
        place = self._first_found(thin)
        if place:
            fault = f"the domain has a feature thinner than the grid near ({place})"
            warn(self.comm, f"{fault}; use more points to resolve it", CoarseGridWarning)

    def _first_found(self, point: Array | None) -> str | None:
        """The coordinates, as text, of the point of the first rank that has one. Collective."""
        for found in self.comm.allgather(point):
            if found is not None:
                return ", ".join(f"{x:.8g}" for x in found)
        return None

    def mean(self, values: Array) -> float:
        """The mean over the unknowns. Collective."""
        return float(self.comm.allreduce((values / self.size).sum()))

    def extremes(self, values: Array | float) -> tuple[float, float]:
        """The least and the greatest value. Collective, for an array."""
        if not isinstance(values, np.ndarray):
            return values, values
        ends = np.array([-values.min(initial=np.inf), values.max(initial=-np.inf)])
        self.comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MAX)
        return -float(ends[0]), float(ends[1])

    def norms(self, values: Array) -> tuple[float, float]:
        """The ℓ² and maximum norms. Collective."""
        largest = float(self.comm.allreduce(np.abs(values).max(initial=0), op=MPI.MAX))
        scaled = values / (largest or 1)
        return largest * math.sqrt(self.comm.allreduce(np.vdot(scaled, scaled).real)), largest

    def compress(self, block: Array) -> Array:
        """The unknowns of an array over this rank's block; a view if they are all of it."""
        return block.reshape(-1) if self.full else block[self.inside]

    def expand(self, values: Array) -> Array:
        """An array over this rank's block, zero outside the domain; a view if there is no outside."""
        if self.full:
            return values.reshape(self.inside.shape)
        block = np.zeros(self.inside.shape, dtype=values.dtype)
        block[self.inside] = values
        return block

    def chunks(self) -> Iterator[tuple[slice, Points]]:
        """The coordinates of the unknowns, a cache-sized run at a time."""
        done = 0
        for _, points in chosen_points(self.grid.mesh(self.partition.block), self.inside):
            count = np.broadcast(*points).size
            yield slice(done, done + count), points
            done += count

    def _chunks_without_points(self) -> Iterator[tuple[slice, Points]]:
        """Runs of unknowns, for a function that needs no coordinates."""
        for start in range(0, self.count, CHUNK):
            yield slice(start, start + CHUNK), ()

    def function(
        self, formula: Formula, name: str, allow: str = "", unknowns: Mapping[str, type] | None = None
    ) -> Function:
        """A formula as a function on this space, in which `alpha` is the order.

        It is real, unless it depends on `unknowns`, which are each float or complex, and gives complex values.
        """
        function = Function(
            formula, name, self.grid.dim, self.order.in_formulas, allow, list(unknowns or ()), grid=self.grid
        )
        if unknowns and function.gives_complex(
            self._centre(), {key: np.ones(2, kind) for key, kind in unknowns.items()}
        ):
            function.dtype = complex
        return function

    def is_complex(self, formula: Formula, name: str) -> bool:
        """Whether a formula in the coordinates and t gives complex values."""
        return self.function(formula, name, "t").gives_complex(self._centre())

    def _centre(self) -> Points:
        return np.repeat(self.grid.bounds.mean(axis=1, keepdims=True), 2, axis=1)

    def evaluate(self, function: Function, time: float = 0.0, state: State | None = None) -> Array:
        """A function at the unknowns, finite or not. Not collective."""
        values: Array = np.empty(self.count, function.dtype)
        runs = self._chunks_without_points() if function.uniform else self.chunks()
        for run, points in runs:
            shape = np.broadcast_shapes(*(x.shape for x in points)) or (-1,)
            here = {name: unknown[run].reshape(shape) for name, unknown in (state or {}).items()}
            values[run].reshape(shape)[...] = function(points, time, here)
        return values

    def require_finite(self, name: str, values: Array, time: float | None = None) -> None:
        """Refuse values at the unknowns that are not finite, and name a point that has one. Not collective."""
        if not np.isfinite(values).all():
            for run, points in self.chunks():
                require_finite(name, values[run].reshape(np.broadcast(*points).shape), points, time)


def require_shape(name: str, shape: tuple[int, ...], grid: Grid) -> None:
    if shape != grid.shape:
        hint = "; arrays are indexed [ix, iy, iz], so transpose it" if shape[::-1] == grid.shape else ""
        raise InputError(f"{name} has shape {shape}, but the grid has shape {grid.shape}{hint}")
