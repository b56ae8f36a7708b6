"""The Toeplitz product as a plain sum, for a kernel of finite reach.

An FFT leaves the rounding of the largest value everywhere. A sum leaves at each point only that of its own terms, so
values keep their digits however faint they are. Its cost grows with the number of entries.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, squared_norm
from ..kernel.entries import Kernel
from ..parallel.partition import Partition
from ..parallel.redistribute import Redistribution
from .embedding import Embedding
from .exchange import Workspace


def reach_on(shape: Sequence[int], kernel: Kernel) -> list[int]:
    """The steps along each axis within which the kernel couples points of a grid."""
    return [math.ceil(min(kernel.reach, n - 1)) for n in shape]


class DirectToeplitz:
    """y(i) = `scale` Σ t(i - j) x(j), by a convolution along the last axis for each offset across it.

    Making and applying it is collective.
    """

    def __init__(self, partition: Partition, workspace: Workspace, kernel: Kernel, scale: float) -> None:
        self._workspace = workspace
        self._reach = reach_on(partition.shape, kernel)
        with_halo = partition.boxes + np.outer(self._reach, [-1, 1])
        self._halo = Redistribution(partition.private, partition.boxes, with_halo)
        offsets = np.ix_(*(np.arange(reach + 1) for reach in self._reach))
        entries = scale * kernel(offsets) * (squared_norm(offsets) <= kernel.reach**2)
        self._lines: dict[tuple[int, ...], Array] = {}
        """The entries along the last axis, for each offset across it that is not negative."""
        for across in np.ndindex(entries.shape[:-1]):
            half = np.trim_zeros(entries[across], "b")
            if len(half):
                self._lines[across] = np.append(half[:0:-1], half)

    def apply(self, embedding: Embedding, x: Array, y: Array) -> None:
        embedding.around(self._transform, x, y, 1.0, self._workspace)

    def _transform(self, source: Array, target: Array) -> None:
        padded = self._halo(source)
        if not source.size:
            return
        *shape, length = source.shape
        # The lines are laid end to end. Their halos keep them apart.
        total = np.zeros(math.prod(shape) * padded.shape[-1])
        for across, line in self._lines.items():
            first, *others = self._mirror_images(padded, across, shape)
            half = len(line) // 2
            total[half : len(total) - half] += np.correlate(sum(others, first).ravel(), line, "valid")
        target[...] = total.reshape(*shape, -1)[..., self._reach[-1] : self._reach[-1] + length]

    def _mirror_images(self, padded: Array, across: tuple[int, ...], shape: list[int]) -> list[Array]:
        """The block's lines, shifted by an offset with each choice of signs. The kernel is the same for all."""
        images = []
        for shifts in itertools.product(*(sorted({-step, step}) for step in across)):
            starts = [reach + shift for reach, shift in zip(self._reach, shifts, strict=False)]
            images.append(padded[tuple(slice(start, start + n) for start, n in zip(starts, shape, strict=True))])
        return images
