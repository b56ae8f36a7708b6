"""The products of a short Krylov solve, kept so that its answer's product need not be made again."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ...linear.layout import Layout
from ...parallel.runtime import MPI

CAPACITY = 4
"""The products that are kept. A solve from a good guess makes no more."""
ROUNDING = 1e-13
"""An operand that lies outside the basis by this part of itself lies in it."""


class ProductCache:
    """An orthonormal basis of the operands since `clear`, with their products. Every method is collective."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._comm = layout.space.comm
        self._basis = np.empty((CAPACITY, layout.length))
        self._images = np.empty((CAPACITY, layout.length))
        self._used = 0

    def clear(self) -> None:
        self._used = 0

    def multiply(self, x: Array, y: Array, noise: float = 0.0) -> None:
        """y = A x. With `noise`, x may first be moved by that much, if that saves the product."""
        used = self._used
        if used == CAPACITY:
            self._layout.multiply(x, y)
            return
        basis = self._basis[:used]
        new = self._basis[used]
        image = self._images[used]
        weights = np.zeros(0)
        rest = x
        if used:
            weights = basis @ x
            self._comm.Allreduce(MPI.IN_PLACE, weights)
            rest = np.subtract(x, np.dot(weights, basis), out=new)
            np.dot(weights, self._images[:used], out=y)
        square = np.array([rest @ rest])
        self._comm.Allreduce(MPI.IN_PLACE, square)
        norm = math.sqrt(square[0])
        if not 0 < norm < math.inf:
            self._layout.multiply(x, y)
        elif not used or norm > max(noise, ROUNDING * math.hypot(*weights)):
            np.multiply(rest, 1 / norm, out=new)
            self._layout.multiply(new, image)
            if used:
                y += norm * image
            else:
                np.multiply(image, norm, out=y)
            self._used += 1
        elif noise:
            x -= rest
