"""The unknowns: the grid points inside the domain, and values at them.

A rank's unknowns are the inside points of its block, in C order.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array, Points
from ..errors import InputError
from ..expressions.function import Formula, Function, require_finite
from ..geometry.domains import Domain
from ..geometry.region import Region
from ..lattice import CHUNK, Lattice, chosen_points
from ..parallel.grid import Field, Grid
from ..parallel.redistribute import Redistribution
from ..parallel.runtime import MPI, together, warn
from .shore import Shore

Data: TypeAlias = Formula | Array | Field
"""A number, an expression, a function, an array over the whole grid, or an earlier result."""


class Space:
    """The grid points of `domain`, split as `grid` says. Construction is collective."""

    def __init__(self, domain: Domain, lattice: Lattice, grid: Grid, alpha: float) -> None:
        self.domain, self.lattice, self.grid, self.comm, self.alpha = domain, lattice, grid, grid.comm, alpha
        self.region = Region(domain, lattice)
        with together(self.comm):
            self.inside = self.region.mask(grid.block)
        self.count = int(np.count_nonzero(self.inside))
        self.size = self.comm.allreduce(self.count)
        self.full = self.count == self.inside.size
        """Whether this rank's whole block is inside."""
        self.shore = Shore(self.region, grid.block, self.inside, alpha)
        if self.size == 0:
            raise InputError(f"the domain is empty: it contains none of the {lattice}")

    def check_resolution(self) -> None:
        """Collective. Warn if the grid misrepresents the shape."""
        with together(self.comm):
            places = self.region.cut_off(self.grid.block), self.region.thin_feature(self.grid.block)
        messages = (
            "the shape is cut off by the bounds near ({}); widen them if that is not meant",
            "the domain has a feature thinner than the grid near ({}); use more points to resolve it",
        )
        for found, message in zip(zip(*self.comm.allgather(places), strict=True), messages, strict=True):
            if place := next((point.tolist() for point in found if point is not None), None):
                warn(self.comm, message.format(", ".join(f"{x:.4g}" for x in place)))

    def mean(self, values: Array) -> float:
        """Collective. The mean over the unknowns."""
        return float(self.comm.allreduce((values / self.size).sum()))

    def extremes(self, values: Array | float) -> tuple[float, float]:
        """Collective, for an array. The least and the greatest value."""
        if not isinstance(values, np.ndarray):
            return values, values
        ends = np.array([-values.min(initial=np.inf), values.max(initial=-np.inf)])
        self.comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MAX)
        return -float(ends[0]), float(ends[1])

    def norms(self, values: Array) -> tuple[float, float]:
        """Collective. The ℓ² and maximum norms."""
        largest = float(self.comm.allreduce(np.abs(values).max(initial=0), op=MPI.MAX))
        scaled = values / (largest or 1)
        return largest * math.sqrt(self.comm.allreduce(scaled @ scaled)), largest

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
        for _, points in chosen_points(self.lattice.mesh(self.grid.block), self.inside):
            count = np.broadcast(*points).size
            yield slice(done, done + count), points
            done += count

    def function(self, formula: Formula, name: str, allow: str = "") -> Function:
        return Function(formula, name, self.lattice.dim, self.alpha, allow)

    def evaluate(self, function: Function, time: float = 0.0, state: Array | None = None) -> Array:
        """A function at the unknowns, finite or not. Not collective."""
        values = np.empty(self.count)
        runs = ((slice(i, i + CHUNK), ()) for i in range(0, self.count, CHUNK)) if function.uniform else self.chunks()
        for run, points in runs:
            shape = np.broadcast_shapes(*(x.shape for x in points)) or (-1,)
            values[run].reshape(shape)[...] = function(
                points, time, None if state is None else state[run].reshape(shape)
            )
        return values

    def require_finite(self, name: str, values: Array, time: float | None = None) -> None:
        """Not collective."""
        if not np.isfinite(values).all():
            for run, points in self.chunks():
                require_finite(name, values[run].reshape(np.broadcast(*points).shape), points, time)

    def sample(self, data: Data, name: str, time: float | None = None) -> Array:
        """Collective. A new array of the data at the unknowns. It may use t if `time` is given."""
        return self.sampler(data, name, timed=time is not None)(time or 0.0)

    def sampler(self, data: Data, name: str, timed: bool) -> Sampler:
        """Collective. The same, for data that is needed at many times."""
        if isinstance(data, numbers.Real | str) or callable(data):
            function = self.function(data, name, "t" * timed)
            return Sampler(self, name, lambda time: self.evaluate(function, time), "t" in function.names)
        block = self._block_of(data, name)
        return Sampler(self, name, lambda _: np.array(self.compress(block), dtype=float), False)

    def _block_of(self, data: Any, name: str) -> Array:
        if isinstance(data, Field):
            if not data.lattice.matches(self.lattice):
                raise InputError(f"{name} is on {data.lattice}, but the problem is on {self.lattice}")
            if MPI.Comm.Compare(data.grid.comm, self.comm) not in (MPI.IDENT, MPI.CONGRUENT):
                raise InputError(f"{name} lives on another communicator; gather it first")
            return Redistribution(self.grid.private, data.grid.boxes, self.grid.boxes)(data.local)
        with together(self.comm):
            array = np.asarray(data)
            if array.dtype.kind not in "biuf":
                raise InputError(f"{name} must be real numbers, an expression or a function, not {array.dtype}")
            require_shape(name, array.shape, self.lattice)
        return np.asarray(array[self.grid.block])


class Sampler:
    """Data at the unknowns as a function of time. Calls are collective and give new arrays."""

    def __init__(self, space: Space, name: str, values: Callable[[float], Array], varies: bool) -> None:
        self._space, self._name, self._values, self.varies = space, name, values, varies

    def __call__(self, time: float) -> Array:
        with together(self._space.comm):
            values = self._values(time)
            self._space.require_finite(self._name, values, time if self.varies else None)
        return values


def require_shape(name: str, shape: tuple[int, ...], lattice: Lattice) -> None:
    if shape != lattice.shape:
        hint = "; arrays are indexed [ix, iy, iz], so transpose it" if shape[::-1] == lattice.shape else ""
        raise InputError(f"{name} has shape {shape}, but the grid has shape {lattice.shape}{hint}")
