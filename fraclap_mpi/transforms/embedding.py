"""How a transform T of whole blocks acts on vectors of unknowns:  y = factor D T D x + diagonal x."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled.library import Record, Step, members
from .exchange import Workspace

RUN = 2**14
"""The entries that are multiplied at a time, so that the temporary array stays in the cache."""


class Scaling(NamedTuple):
    """A diagonal matrix that differs from the identity in few rows, which are in order."""

    rows: Array
    factors: Array

    def times(self, other: Scaling) -> Scaling:
        rows = np.union1d(self.rows, other.rows)
        factors = np.ones(len(rows))
        for part in (self, other):
            factors[np.searchsorted(rows, part.rows)] *= part.factors
        return Scaling(rows, factors)


IDENTITY = Scaling(np.zeros(0, dtype=int), np.zeros(0))


class EmbeddingRecord(Record):
    _fields_ = members("rows *first_run *runs *scaled *factors *diagonal *x *y .factor")


class Embedding:
    """The unknowns are the points of a block of `shape` that are `inside`, or all of them."""

    def __init__(self, shape: tuple[int, ...], inside: Array | None = None) -> None:
        self._shape = shape
        self._inside = inside
        self._scaling = IDENTITY
        self._diagonal: Array | None = None
        self._first_run, self._starts, self._columns = _runs(shape, inside)
        self._vector_shape = (int(self._starts[-1]),)

    def scaled(self, scaling: Scaling, diagonal: Array | None = None) -> Embedding:
        """An embedding of the same unknowns, with a D and a diagonal."""
        twin = copy.copy(self)
        twin._scaling = scaling
        twin._diagonal = diagonal
        for cached in ("_record", "_bare"):
            vars(twin).pop(cached, None)
        return twin

    def start_with_diagonal(self, x: Array, y: Array) -> Embedding:
        """y = diagonal x. Gives the embedding without the diagonal, for a T that is added term by term."""
        if self._diagonal is None:
            y.fill(0)
            return self
        np.multiply(self._diagonal, x, out=y)
        return self._bare

    @cached_property
    def _bare(self) -> Embedding:
        return self.scaled(self._scaling)

    def around(
        self, transform: Callable[[Array, Array], None], x: Array, y: Array, factor: float, workspace: Workspace
    ) -> None:
        """Embed x, transform it and extract y, in NumPy. `transform` maps a contiguous block to another, or itself."""
        rows, factors = self._scaling
        source = x
        if len(rows):
            np.copyto(y, x)
            y[rows] *= factors
            source = y
        if self._inside is None:
            transform(source.reshape(self._shape), y.reshape(self._shape))
        else:
            block = workspace.array("block", self._shape, float)
            block.fill(0)
            block[self._inside] = source
            transform(block, block)
            y[:] = block[self._inside]
        y[rows] *= factors
        if factor != 1:
            y *= factor
        if self._diagonal is not None:
            add_product(y, self._diagonal, x)

    def run(self, steps: list[Step], slot: EmbeddingRecord, x: Array, y: Array, factor: float) -> None:
        """Run compiled `steps` from x to y. They find the unknowns through `slot`."""
        x = np.ascontiguousarray(x, dtype=float)
        if not x.shape == y.shape == self._vector_shape or y.dtype != x.dtype or not y.flags.carray:
            raise ValueError(f"expected vectors of shape {self._vector_shape}, the second writable and contiguous")
        slot.become(self._record)
        slot.x = x.ctypes.data
        slot.y = y.ctypes.data
        slot.factor = factor
        for step in steps:
            step()

    @cached_property
    def _record(self) -> EmbeddingRecord:
        rows, factors = self._scaling
        runs = np.stack([self._starts, self._columns, np.searchsorted(rows, self._starts)], axis=1)
        record = EmbeddingRecord(rows=len(self._first_run) - 1, first_run=self._first_run, runs=runs)
        record.set(scaled=rows, factors=factors, diagonal=self._diagonal)
        return record


def _runs(shape: tuple[int, ...], inside: Array | None) -> tuple[Array, Array, Array]:
    """Each row's first run of unknowns, and each run's first unknown and column. All have one entry more."""
    rows = math.prod(shape[:-1])
    width = shape[-1]
    if inside is None:
        numbers = np.arange(rows + 1)
        return numbers, numbers * width, np.zeros_like(numbers)
    changes = np.diff(inside.reshape(rows, width), axis=1, prepend=False, append=False)
    starts, stops = np.flatnonzero(changes).reshape(-1, 2).T
    first_run = np.searchsorted(starts, np.arange(rows + 1) * (width + 1))
    return first_run, np.append(0, np.cumsum(stops - starts)), np.append(starts % (width + 1), 0)


def add_product(y: Array, a: Array, x: Array) -> None:
    """y += a x, through the cache instead of a whole temporary."""
    for start in range(0, len(y), RUN):
        run = slice(start, start + RUN)
        y[run] += a[run] * x[run]
