"""Several components in one real PETSc vector.

A rank's part holds its unknowns of the first component, then those of the second, and so on. A complex
component has its real and imaginary parts interleaved, so that NumPy can view it as complex.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ..arrays import Array
from ..operators.base import Operator
from ..parallel.runtime import MPI, PETSc


class Layout:
    """`operators` and `dtypes` are by name. The components called `still` do not diffuse, and need no product."""

    def __init__(
        self, operators: Mapping[str, Operator], dtypes: Mapping[str, type], still: Collection[str] = ()
    ) -> None:
        self.names = list(operators)
        self.operators = list(operators.values())
        self.dtypes = [dtypes[name] for name in self.names]
        self.space = self.operators[0].space
        self.still = [name in still for name in self.names]
        self.widths = [2 if dtype is complex else 1 for dtype in self.dtypes]
        ends = [0, *itertools.accumulate(width * self.space.count for width in self.widths)]
        self.slices = [slice(*pair) for pair in itertools.pairwise(ends)]
        self.length = ends[-1]
        self.size = sum(self.widths) * self.space.size
        """The entries of a vector, on this rank and in all."""

    def split(self, array: Array) -> list[Array]:
        """A view of each component."""
        return [array[part].view(dtype) for part, dtype in zip(self.slices, self.dtypes, strict=True)]

    def vector(self, parts: Sequence[Array] = ()) -> PETSc.Vec:
        """Collective. A new `Vec` that holds these, or zeros."""
        vector = PETSc.Vec().createMPI((self.length, self.size), comm=self.space.comm)
        for target, part in zip(self.split(vector.array), parts, strict=False):
            target[:] = part
        return vector

    def spread(self, factors: Sequence[Array | float]) -> Array:
        """Real factors of each component, as one for every entry."""
        count = self.space.count
        return np.concatenate([np.broadcast_to(f, count).repeat(n) for f, n in zip(factors, self.widths, strict=True)])

    def multiply(self, x: Array, y: Array) -> None:
        """Collective. y = A x, with each component's own A."""
        for operator, still, source, target in zip(
            self.operators, self.still, self.split(x), self.split(y), strict=True
        ):
            if still:
                target[:] = 0
            elif source.dtype == complex:
                product = np.empty(len(source))
                for part in (np.real, np.imag):
                    operator.multiply(np.ascontiguousarray(part(source)), product)
                    part(target)[:] = product
            else:
                operator.multiply(source, target)

    def dots(self, first: PETSc.Vec, second: PETSc.Vec) -> Array:
        """Collective. Their real inner product within each component."""
        x = first.array_r
        y = second.array_r
        sums = np.array([x[part] @ y[part] for part in self.slices])
        self.space.comm.Allreduce(MPI.IN_PLACE, sums)
        return sums

    def norms(self, vector: PETSc.Vec) -> Array:
        """Collective. That of each component."""
        return np.sqrt(self.dots(vector, vector))

    def blame(self, vector: PETSc.Vec) -> str:
        """Collective. For a message: the component in which a vector is not finite, or else largest."""
        if len(self.names) == 1:
            return ""
        with np.errstate(all="ignore"):
            sizes = [self.space.mean(np.abs(part)) for part in self.split(vector.array_r)]
        return f" in the component {self.names[int(np.argmax(sizes))]}"
