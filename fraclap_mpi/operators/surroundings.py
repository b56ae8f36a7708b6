"""The scheme's matrix on the grid and a margin round it, for values that lie outside the bounds."""

from __future__ import annotations

from ..arrays import Array
from ..fields.space import Space
from ..kernel.entries import Kernel
from ..parallel.grid import as_block
from ..parallel.redistribute import Redistribution
from ..transforms.exchange import Workspace
from ..transforms.portable import Toeplitz


class Surroundings:
    """A larger grid, evenly split. `boxes` and `block` are in the indices of the space's own grid."""

    def __init__(self, space: Space, kernel: Kernel, margin: int) -> None:
        inner = space.grid
        grid = inner.resized([n + 2 * margin for n in inner.shape])
        self.boxes = grid.boxes - margin
        self.block = as_block(self.boxes[grid.comm.rank])
        self._matrix = Toeplitz(grid, Workspace(), kernel, 1.0)
        self._crop = Redistribution(grid.private, self.boxes, inner.boxes)

    def apply(self, values: Array) -> Array:
        """Collective. M `values` at unit spacing, over the rank's block of the inner grid. Overwrites `values`."""
        self._matrix(values, values)
        return self._crop(values)
