"""The scheme's matrix on the grid and a margin round it, for values that lie outside the bounds."""

from __future__ import annotations

from ...arrays import Array
from ...fields.space import Space
from ...kernel.entries import Kernel
from ...parallel.partition import as_block
from ...parallel.redistribute import Redistribution
from ...transforms.convolution import toeplitz
from ...transforms.direct import DirectToeplitz
from ...transforms.embedding import Embedding
from ...transforms.exchange import Workspace


class PaddedToeplitz:
    """The matrix on a larger grid, which has a partition of its own. Construction is collective.

    `boxes` and `block` are in the indices of the space's own grid. With `direct` the product is a sum, and no FFT.
    """

    def __init__(self, space: Space, kernel: Kernel, margin: int, direct: bool = False) -> None:
        inner = space.partition
        partition = inner.resized([n + 2 * margin for n in inner.shape])
        self.boxes = partition.boxes - margin
        self.block = as_block(self.boxes[partition.comm.rank])
        self._matrix = (DirectToeplitz if direct else toeplitz)(partition, Workspace(), kernel, 1.0)
        self._embedding = Embedding(partition.local_shape)
        self._crop = Redistribution(partition.private, self.boxes, inner.boxes)

    def apply(self, values: Array) -> Array:
        """The product M `values` at unit spacing, over the rank's block of the inner grid. Collective.

        It overwrites `values`.
        """
        flat = values.reshape(-1)
        self._matrix.apply(self._embedding, flat, flat)
        return self._crop(flat.reshape(values.shape))
