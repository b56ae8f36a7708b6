"""Products with the operator that successive time steps need not repeat.

The states of a run lie close to a space of a few dimensions. So the last increments are kept, with
their products, and each step starts from the combination of them that solves its equation best. That
costs no product. The new state's then follows from those that the Krylov method made for its correction.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from ...arrays import Array
from ...linear.jacobian import Jacobian
from ...linear.layout import Layout
from ...parallel.memory import spare_vectors
from ...parallel.runtime import MPI
from .product_cache import ProductCache

MOST_VECTORS = 12
"""More cost more in passes over them than they save in products."""
FEWEST_VECTORS = 4
"""A smaller basis cannot hold enough increments to extrapolate."""
ROUNDING = 4e-16
"""The relative error of adding a correction to the state."""
AUDIT_EVERY = 24
"""The steps between checks of the products. Each guess is built on the last ones, so their rounding can grow."""
DEPENDENT = 1e-13
"""A direction whose singular value is below this part of the largest is lost in the rounding of the others."""
CACHED_ENTRIES = 2**12
"""So many entries of every basis vector stay in the cache while they are mixed."""


def affordable_vectors(layout: Layout) -> int:
    """The size of the largest basis that fits, with its products, in a quarter of each node's memory. Collective."""
    count = spare_vectors(layout.space.comm, layout.length, MOST_VECTORS)
    return count if count >= FEWEST_VECTORS else 0


class Recycler:
    """Products with A diag(right), for the sides of `jacobian`. Every method is collective.

    With `size` 0, only the last product is remembered.
    """

    def __init__(self, jacobian: Jacobian, size: int) -> None:
        layout = jacobian.layout
        right = jacobian.right()
        space = layout.space
        length = layout.length
        self._comm = space.comm
        self._layout = layout
        self._right = right
        self.size = size
        self._least_right = 1.0 if right is None else space.extremes(right)[0]
        self.cache = ProductCache(layout) if size else None
        """The cache through which the Krylov method makes its products."""
        self._operand = np.zeros(length)
        self._product = np.zeros(length)
        self._basis = np.empty((size, length))
        self._images = np.empty((size, length))
        self._gram = np.zeros((size, size))
        self._projected = np.zeros((size, size))
        """The Jacobian in the basis. Each row and column is as it was when its vector came."""
        self._increments: deque[Array] = deque(maxlen=size // 2)
        """The coordinates in the basis of each recent step's change. The last is that of the step at hand."""
        self._used = 0
        self._unaudited = 0
        self.version = 0
        """A number that changes whenever the operand does."""
        self._corrected = False
        """Whether the first free row holds what has been added to the last proposal."""
        self._jacobian = jacobian

    def product(self, x: Array) -> Array:
        """A x, in an array that the next call overwrites."""
        (changed_entries,) = self._summed(np.array([np.count_nonzero(x != self._operand)]))
        if not changed_entries:
            return self._product
        self.version += 1
        small = False
        if self._increments:
            change = x - self._operand
            moved, norm = np.sqrt(self._summed(np.array([change @ change, x @ x])))
            small = moved < norm
        self._operand[:] = x
        if small:
            self._correct(change, ROUNDING * norm)
        else:
            self._corrected = False
            self._layout.multiply(self._scaled(x), self._product)
        return self._product

    def overshoot(self, stage: Array, start: Array, factor: float, x: Array) -> None:
        """Follow a step that went on from its `stage` to x, `factor` times as far. `start` is its first product."""
        self.product(stage)
        if factor != 1:
            self._product += (factor - 1) * (self._product - start)
        self._operand[:] = x
        self.version += 1

    def forget(self) -> None:
        """Empty the basis, and drop the last product."""
        self._operand[:] = 0
        self._product[:] = 0
        self._used = 0
        self._increments.clear()
        self._corrected = False
        self.version += 1

    def audit(self, allowed: float) -> None:
        """Now and then, make the product afresh. If it had drifted by more than `allowed`, renew the basis's too."""
        self._unaudited += 1
        if self._unaudited < AUDIT_EVERY:
            return
        drift = self._product.copy()
        self._unaudited = 0
        self._layout.multiply(self._scaled(self._operand), self._product)
        drift -= self._product
        if not np.sqrt(self._comm.allreduce(drift @ drift)) <= allowed:
            for vector, image in zip(self._basis[: self._used], self._images, strict=False):
                self._layout.multiply(self._scaled(vector), image)
            self._extend_matrices(0)

    def _scaled(self, x: Array) -> Array:
        return x if self._right is None else self._right * x

    def _correct(self, change: Array, noise: float) -> None:
        """Add the product of a change in the operand, and gather both in the first free row."""
        assert self.cache
        vector = self._basis[self._used]
        image = self._images[self._used]
        product = np.empty_like(change) if self._corrected else image
        scaled = self._scaled(change)
        self.cache.multiply(scaled, product, noise * self._least_right)
        change = scaled if self._right is None else scaled / self._right
        self.cache.clear()
        self._product += product
        if self._corrected:
            vector += change
            image += product
        else:
            vector[:] = change
        self._corrected = True

    def begin_step(self, jacobian: Jacobian) -> None:
        """Take the last step's correction into the basis. The step's matrix is a shift plus this Jacobian."""
        self._jacobian = jacobian
        used = self._used
        if self._corrected:
            vector = self._basis[used]
            image = self._images[used]
            norm = np.sqrt(self._summed(np.array([vector @ vector]))[0])
            if 0 < norm < np.inf:
                vector /= norm
                image /= norm
                self._increments[-1][used] = norm
                self._used = used + 1
                self._extend_matrices(used)
        if self._used == self.size:
            self._shrink()
        self._corrected = False
        self._increments.append(np.zeros(self.size))

    def extrapolate(self, x: Array) -> float:
        """Move x, the last operand, along the polynomial that has best foretold the last step. Returns how far."""
        used = self._used
        past = np.array(self._increments)[:-1, :used]
        differences = np.zeros((len(past), used))
        for order in range(len(past)):
            differences[order] = np.diff(past, order, axis=0)[-1]
        sizes = np.einsum("ij,jk,ik->i", differences, self._gram[:used, :used], differences)
        order = self._comm.bcast(int(sizes.argmin()) if len(sizes) else 0)
        if not order:
            return 0.0
        self._move(x, differences[:order].sum(axis=0))
        return float(np.sqrt(sizes[0]))

    def improve(self, x: Array, residual: Array, shift: float) -> bool:
        """Move x, the last operand, to where Galerkin's method in the basis puts the root of `residual`."""
        used = self._used
        if not used:
            return False
        matrix = (shift * self._gram + self._projected)[:used, :used]
        load = self._summed(self._basis[:used] @ residual)
        if not np.isfinite(load).all() or not np.isfinite(matrix).all():
            return False
        weights = -np.linalg.lstsq(matrix, load, rcond=DEPENDENT)[0]
        self._comm.Bcast(weights)
        self._move(x, weights)
        return True

    def retreat(self, x: Array) -> None:
        """Undo this step's moves."""
        self._move(x, -self._increments[-1][: self._used])

    def _move(self, x: Array, weights: Array) -> None:
        """Add a combination of the basis to the operand, and copy that into x, which is work space until then."""
        used = self._used
        self._product += np.dot(weights, self._images[:used], out=x)
        self._operand += np.dot(weights, self._basis[:used], out=x)
        self._increments[-1][:used] += weights
        self.version += 1
        x[:] = self._operand

    def _extend_matrices(self, first: int) -> None:
        """Fill the rows and columns of the Gram matrix and the projected Jacobian, from `first` on."""
        jacobian = self._jacobian
        used = self._used
        new = slice(first, used)
        basis = self._basis[:used]
        actions = np.empty_like(basis[new])
        for vector, image, action in zip(basis[new], self._images[new], actions, strict=True):
            jacobian.complete(vector, image, action)
        columns = actions @ basis.T
        if not first:
            rows = columns.T
        elif jacobian.symmetric:
            rows = columns
        else:
            rows = np.array([self._projected_row(vector) for vector in basis[new]])
        gram, rows, columns = self._summed(np.array([basis[new] @ basis.T, rows, columns]))
        self._gram[new, :used] = gram
        self._gram[:used, new] = gram.T
        self._projected[new, :used] = rows
        self._projected[:used, new] = columns.T

    def _projected_row(self, vector: Array) -> Array:
        """This rank's share of vectorᵀ J times each basis vector, which takes no new product with A."""
        local = np.zeros(len(vector))
        self._jacobian.add_local_transposed(vector, local)
        used = self._used
        return self._images[:used] @ self._jacobian.times_left_transposed(vector) + self._basis[:used] @ local

    def _shrink(self) -> None:
        """Keep an orthonormal basis of the latest increments."""
        values, vectors = np.linalg.eigh(self._gram)
        kept = values > DEPENDENT * values[-1]
        roots = np.sqrt(values[kept])
        vectors = vectors[:, kept]
        # The columns of vectors / roots are the coordinates of an orthonormal basis of the same space.
        increments = roots[:, None] * (vectors.T @ np.array(self._increments).T)
        directions, coordinates = np.linalg.qr(increments)
        mixing = (vectors / roots @ directions).T
        mixing, coordinates = self._comm.bcast((mixing, coordinates))
        self._used = len(mixing)
        for arrays in (self._basis, self._images):
            for start in range(0, arrays.shape[1], CACHED_ENTRIES):
                run = slice(start, start + CACHED_ENTRIES)
                arrays[: self._used, run] = mixing @ arrays[:, run]
        for increment, column in zip(self._increments, coordinates.T, strict=True):
            increment[:] = np.pad(column, (0, self.size - len(column)))
        self._extend_matrices(0)

    def _summed(self, values: Array) -> Array:
        self._comm.Allreduce(MPI.IN_PLACE, values)
        return values
