"""The place of several components in one real vector.

A rank's part holds its unknowns of the first component, then those of the second, and so on. A complex
component has its real and imaginary parts interleaved, so that NumPy can view it as complex.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array
from ..operators.base import Operator
from ..parallel.runtime import MPI, PETSc

Product: TypeAlias = Callable[[Array, Array], None]
"""A linear map, which writes the image of its first argument into its second."""


class Layout:
    """The components' operators and types, by name. Those that are `immobile` do not diffuse, and need no product."""

    def __init__(
        self, operators: Mapping[str, Operator], dtypes: Mapping[str, type], immobile: Collection[str] = ()
    ) -> None:
        self.names = list(operators)
        self.operators = list(operators.values())
        self.dtypes = [dtypes[name] for name in self.names]
        self.immobile = [name in immobile for name in self.names]
        self.space = self.operators[0].space
        self.prefix = self.operators[0].prefix
        self._is_shared = self.space.comm.size > 1
        self.widths = [2 if dtype is complex else 1 for dtype in self.dtypes]
        """The number of real entries for each unknown."""
        ends = [0, *itertools.accumulate(width * self.space.count for width in self.widths)]
        self.slices = [slice(*pair) for pair in itertools.pairwise(ends)]
        self.length = ends[-1]
        """The number of a vector's entries on this rank."""
        self.size = sum(self.widths) * self.space.size
        """The number of a vector's entries on all the ranks."""

    @property
    def real(self) -> bool:
        return complex not in self.dtypes

    def split(self, array: Array) -> list[Array]:
        """A view of each component. Any further entries, such as the velocities of waves, are passed over."""
        if len(self.dtypes) == 1:  # on a small grid the loop would cost a tenth of a product
            return [array[: self.length].view(self.dtypes[0])]
        return [array[part].view(dtype) for part, dtype in zip(self.slices, self.dtypes, strict=True)]

    def joined(self, components: Sequence[Array]) -> Array:
        """A new array that holds these components."""
        array = np.empty(self.length)
        for target, values in zip(self.split(array), components, strict=True):
            target[:] = values
        return array

    def spread(self, factors: Sequence[Array | float]) -> Array:
        """Real factors of each component, as one for every entry."""
        pairs = zip(factors, self.widths, strict=True)
        return np.concatenate([np.broadcast_to(factor, self.space.count).repeat(width) for factor, width in pairs])

    def new_vector(self, entries: Array | float = 0.0) -> PETSc.Vec:
        """A new `Vec` with these entries, for the caller to own. Collective."""
        # Not createWithArray: on PETSc 3.18 such a vector starts with stale norms in its cache.
        vector = PETSc.Vec().createMPI((self.length, self.size), comm=self.space.comm)
        vector.array_w[:] = entries
        return vector

    def new_solver(self, kind: Any) -> Any:
        """A new solver of the class `kind` with our options prefix, for the caller to own. Collective."""
        solver = kind().create(comm=self.space.comm)
        solver.setOptionsPrefix(self.prefix)
        return solver

    def multiply(self, x: Array, y: Array) -> None:
        """y = A x, with each component's own A. Collective."""
        self._each([operator.multiply for operator in self.operators], x, y)

    def multiply_dense(self, x: Array, y: Array) -> None:
        """y = A x, by each component's dense matrix. There must be only one rank."""
        for operator, immobile, part, width in zip(
            self.operators, self.immobile, self.slices, self.widths, strict=True
        ):
            if immobile:
                y[part] = 0
            else:
                operator.multiply_dense(x[part].reshape(-1, width), y[part].reshape(-1, width))

    def multiply_transposed(self, x: Array, y: Array) -> None:
        """y = Aᵀ x, with each component's own A. Collective."""
        self._each([operator.multiply_transposed for operator in self.operators], x, y)

    def _each(self, products: Sequence[Product], x: Array, y: Array) -> None:
        for product, immobile, source, target in zip(
            products, self.immobile, self.split(x), self.split(y), strict=True
        ):
            if immobile:
                target[:] = 0
            else:
                apply_to_parts(product, source, target)

    def dots(self, x: Array, y: Array) -> Array:
        """The real inner product within each component. Collective."""
        sums = np.array([x[part].dot(y[part]) for part in self.slices])
        if self._is_shared:
            self.space.comm.Allreduce(MPI.IN_PLACE, sums)
        return sums

    def norm(self, x: Array) -> float:
        """The norm of all the components together. Collective."""
        return float(np.sqrt(self.dots(x, x).sum()))

    def norms(self, x: Array) -> Array:
        """The norm of each component. Collective."""
        return np.sqrt(self.dots(x, x))

    def blame(self, x: Array) -> str:
        """A message's words for the component in which x is not finite, or else largest. Collective."""
        if len(self.names) == 1:
            return ""
        with np.errstate(all="ignore"):
            sizes = [self.space.mean(np.abs(values)) for values in self.split(x)]
        return f" in the component {self.names[int(np.argmax(sizes))]}"


def apply_to_parts(product: Product, x: Array, y: Array) -> None:
    """A real linear map on x, or on its real and imaginary parts in turn."""
    if x.dtype != complex:
        product(x, y)
        return
    image = np.empty(len(x))
    for part in (np.real, np.imag):
        product(np.ascontiguousarray(part(x)), image)
        part(y)[:] = image
