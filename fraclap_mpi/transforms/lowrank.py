"""The low-rank term of `kernel.wrapping`, on a distributed array."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array, each_axis
from ..kernel.wrapping import Wrapping
from ..parallel.grid import Grid
from ..parallel.runtime import MPI, event


class LowRank:
    """y += `scale` B K Bᵀ x, in three parts: `read` all lines of x, `mix`, and `add` to all lines of y.

    The lines run along the last axis. The ranks share out the terms of K.
    """

    def __init__(self, grid: Grid, wrapping: Wrapping, scale: float) -> None:
        self._comm, self._scale = grid.private, scale
        *self._bases, self._last = (basis[part] for basis, part in zip(wrapping.bases, grid.block, strict=True))
        self._last_rows = np.ascontiguousarray(self._last.T)
        self._terms = wrapping.terms[self._comm.rank :: self._comm.size]
        self._block = np.zeros((*grid.local_shape[:-1], len(self._last_rows)))
        self._lines = self._block.reshape(-1, len(self._last_rows))

    def read(self, which: slice, lines: Array) -> None:
        np.matmul(lines, self._last, out=self._lines[which])

    def mix(self) -> None:
        """Collective, with two small reductions."""
        with event("FLLowRank"):
            moments = self._summed(self._scale * _leading_axes([basis.T for basis in self._bases], self._block))
            total = np.zeros_like(moments)
            for factors in self._terms:
                lowest = tuple(slice(len(factor)) for factor in factors)
                total[lowest] += each_axis(factors, moments[lowest])
            _leading_axes(self._bases, self._summed(total), out=self._block)

    def add(self, which: slice, lines: Array) -> None:
        lines += self._lines[which] @ self._last_rows

    def _summed(self, values: Array) -> Array:
        self._comm.Allreduce(MPI.IN_PLACE, values)
        return values


def _leading_axes(matrices: list[Array], values: Array, out: Array | None = None) -> Array:
    """Apply one matrix to each axis but the last."""
    if len(matrices) == 2:
        first, (old, *rest) = matrices[0], values.shape
        values = (first @ values.reshape(old, math.prod(rest))).reshape(len(first), *rest)
    return np.asarray(np.matmul(matrices[-1], values, out=out))
