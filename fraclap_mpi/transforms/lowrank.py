"""The low-rank term of `kernel.wrapping`, on a distributed array."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, each_axis
from ..compiled.library import Library
from ..kernel.wrapping import Wrapping
from ..parallel.partition import Partition
from ..parallel.runtime import MPI, event
from .split import Split, packed


class LowRank:
    """y += `scale` B K Bᵀ x, in three parts: `read` all lines of x, `mix`, and `add` to all lines of y.

    The lines run along the last axis. The ranks share out the terms of K.
    """

    def __init__(self, partition: Partition, wrapping: Wrapping, scale: float, dtype: DTypeLike = float) -> None:
        self._comm = partition.private
        self._scale = scale
        bases = (basis[part] for basis, part in zip(wrapping.bases, partition.block, strict=True))
        *self._bases, self._last = (basis.astype(dtype, copy=False) for basis in bases)
        self._last_rows = np.ascontiguousarray(self._last.T)
        ours = slice(self._comm.rank, None, self._comm.size)
        self._factors = [factor[ours].astype(dtype, copy=False) for factor in wrapping.factors]
        self._degrees = wrapping.degrees[ours]
        self._block = np.zeros((*partition.local_shape[:-1], len(self._last_rows)), dtype)
        self.lines = self._block.reshape(-1, len(self._last_rows))

    def read(self, which: slice, lines: Array) -> None:
        np.matmul(lines, self._last, out=self.lines[which])

    def mix(self) -> None:
        """Take the three steps of the low-rank term in turn. Collective, with two small reductions.

        A caller that takes them itself may put other work between them.
        """
        self.collect()
        self.combine()
        self.spread()

    def collect(self) -> None:
        with event("FLLowRank"):
            self._start_sum(self._scale * _leading_axes([basis.T for basis in self._bases], self._block))

    def combine(self) -> None:
        with event("FLLowRank"):
            self._start_sum(self._core(self.finish_sum()))

    def spread(self) -> None:
        with event("FLLowRank"):
            _leading_axes(self._bases, self.finish_sum(), out=self._block)

    def add(self, which: slice, lines: Array) -> None:
        lines += self.lines[which] @ self._last_rows

    def _core(self, moments: Array) -> Array:
        total = np.zeros_like(moments)
        for term, degrees in enumerate(self._degrees):
            factors = [factor[term, :count, :count] for factor, count in zip(self._factors, degrees, strict=True)]
            lowest = tuple(map(slice, degrees))
            total[lowest] += each_axis(factors, moments[lowest])
        return total

    def _start_sum(self, values: Array) -> None:
        self._sum = values
        self._request = self._comm.Iallreduce(MPI.IN_PLACE, values)

    def finish_sum(self) -> Array:
        """Wait for the reduction that the last step began."""
        self._request.Wait()
        return self._sum


class CompiledLowRank(LowRank):
    """The compiled pass along the rows reads and adds, folding each line about its middle."""

    def __init__(self, partition: Partition, wrapping: Wrapping, scale: float, library: Library) -> None:
        super().__init__(partition, wrapping, scale, library.dtype)
        pairs, unpaired = divmod(len(self._last), 2)
        folded = self._last[: pairs + unpaired].copy()
        folded[pairs:] /= 2  # a middle point is its own mirror image
        even = folded[:, ::2]
        odd = folded[:, 1::2]
        self.analysis = Split(even.T, odd.T)
        self.synthesis = Split(even, odd)

        # Three `Split`s for each term, as a table. In 2D the first is empty.
        self._panels = [packed(factor[:, ::2, ::2], factor[:, 1::2, 1::2]) for factor in self._factors]
        terms = np.zeros((len(self._degrees), 3, 4), dtype=int)
        for axis, panels in enumerate(self._panels, start=3 - len(self._panels)):
            terms[:, axis, :2] = self._degrees[:, axis - 3, None] // 2
            terms[:, axis, 2] = panels.shape[2]
            terms[:, axis, 3] = panels.ctypes.data + panels.strides[0] * np.arange(len(terms))

        planes, rows, columns = [1, *(basis.shape[1] for basis in wrapping.bases)][-3:]
        side = math.ceil(max(rows, columns) / library.lanes) * library.lanes
        moments, total, spare = (library.vectors(planes + more, side**2 // library.lanes + 1) for more in (0, 0, 2))
        self._combine_terms = library.step("combine_terms", terms, len(terms), side, moments, total, spare)
        squares = [part.reshape(planes, -1)[:, : side**2].reshape(planes, side, side) for part in (moments, total)]
        self._moments = squares[0][:, :rows, :columns]
        self._total = squares[1].swapaxes(1, 2)[:, :rows, :columns]

    def _core(self, moments: Array) -> Array:
        self._moments[...] = moments
        self._total[...] = 0
        self._combine_terms()
        return self._total.copy().reshape(moments.shape)


def _leading_axes(matrices: list[Array], values: Array, out: Array | None = None) -> Array:
    """Apply one matrix to each axis but the last."""
    if len(matrices) == 2:
        first = matrices[0]
        old, *rest = values.shape
        values = (first @ values.reshape(old, math.prod(rest))).reshape(len(first), *rest)
    return np.asarray(np.matmul(matrices[-1], values, out=out))
