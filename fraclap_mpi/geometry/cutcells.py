"""Weights that turn the sum over the grid points in a domain into the integral of a smooth function F.

The sum is the trapezoidal rule on whole cells. A cell that the boundary cuts has another volume V
and centroid c, which sampling finds. Its k inside corners x_j share what the sum misses there:

    V F(c) - Σ F(x_j) / 2^d - a·∇F / 12  ≈  Σ m_j F(x_j) + p_j·∇F(x_j).

The term with the boundary's outward area a is Euler and Maclaurin's, for the whole cells. Differences
turn the dipoles p into weights. Lengths are in grid steps.
"""

from __future__ import annotations

import itertools

import numpy as np

from ..arrays import Array, along
from ..grid import Block, block_shape, relative, widened
from .region import Region, indices_of

SAMPLES = {1: 2**14, 2: 2**17, 3: 2**18}
"""About how many points the cut cells share. Their errors are random, and mostly cancel."""
SAMPLES_PER_CELL = (4, 2**13)
"""The fewest and the most points that one cell gets."""
RUN = 2**15
"""The points that are tried at a time, so that the temporary arrays stay in the cache."""
LATTICE_STEPS = (0.382, 0.285)
"""The lattice rule's steps along y and z, as shares of a cell. The first is the golden section, which spreads best."""
SHIFT_MARGIN = 0.001
"""The least distance of a lattice's shift from 0 and from 1, which keeps its first point off the cell's faces."""


def excess_weights(region: Region, block: Block) -> Array:
    """Each point's weight less one, over a block; zero outside the domain. It does not depend on the block."""
    if 0 in block_shape(block):
        return np.zeros(block_shape(block))
    dim = len(block)
    outer = widened(block, 2)
    inside = region.mask(outer)
    strides = np.array(inside.strides)
    corners = np.array(list(itertools.product((0, 1), repeat=dim)))

    count = inside.astype(np.uint8)
    for axis in range(dim):
        count = count[along(axis, slice(-1))] + count[along(axis, slice(1, None))]
    cells = indices_of((count > 0) & (count < 2**dim), outer)
    nodes = (strides @ (cells - [[part.start] for part in outer]))[:, None] + corners @ strides
    flat = inside.reshape(-1)
    within = flat[nodes]

    volume, moment = _moments(region, cells)
    sharing = within.sum(axis=1)
    area = within @ (1 - 2 * corners) / 2 ** (dim - 1)
    cell, corner = np.nonzero(within)
    nodes = nodes[cell, corner]
    places = [nodes]
    weights = [(volume / sharing - 0.5**dim)[cell]]
    dipoles = ((moment - area / 12)[cell] - volume[cell, None] * corners[corner]) / sharing[cell, None]

    rim, number = np.unique(nodes, return_inverse=True)
    for axis, stride in enumerate(strides):
        ahead = flat.take(rim + stride, mode="clip")
        behind = flat.take(rim - stride, mode="clip")
        slope = np.bincount(number, dipoles[:, axis], len(rim)) / np.where(ahead & behind, 2, 1)
        places += [np.where(ahead, rim + stride, rim), np.where(behind, rim - stride, rim)]
        weights += [slope, -slope]
    excess = np.bincount(np.concatenate(places).clip(0, flat.size - 1), np.concatenate(weights), flat.size)
    return excess.reshape(inside.shape)[relative(block, outer)]


def _moments(region: Region, cells: Array) -> tuple[Array, Array]:
    """The volume within each cell, and its first moment about the cell's lower corner."""
    grid = region.grid
    dim = len(cells)
    surface = 2 * sum(grid.size // n for n in grid.shape)
    count = 2 ** int(np.log2(np.clip(SAMPLES[dim] / surface, *SAMPLES_PER_CELL)))
    # A rank-1 lattice rule, in which every coordinate takes each of `count` even places once.
    steps = np.array([1, *(int(share * count) | 1 for share in LATTICE_STEPS)])[:dim]
    places = np.outer(steps, np.arange(count)) % count
    volume = np.zeros(cells.shape[1])
    moment = np.zeros(cells.T.shape)
    run = max(1, RUN // count)
    for start in range(0, len(volume), run):
        chosen = slice(start, start + run)
        shift = _scrambled(cells[:, chosen]) * count
        fractions = (places[:, None] + shift[..., None]) / count
        fractions -= fractions >= 1
        inside = region.contains(grid.position(cells[:, chosen])[..., None] + grid.spacing * fractions)
        volume[chosen] = inside.mean(axis=1)
        # Measured from the points' own mean, a whole cell's centroid is exact.
        fractions -= fractions.mean(axis=2, keepdims=True) - 0.5
        moment[chosen] = np.einsum("acp,cp->ca", fractions, inside) / count
    return volume, moment


def _scrambled(cells: Array) -> Array:
    """A number in (0, 1) for each cell and axis, evenly spread along any boundary."""
    mixing = np.sqrt([[2, 3, 5], [7, 11, 13], [17, 19, 23]])[: len(cells), : len(cells)]
    return np.asarray(SHIFT_MARGIN + (1 - 2 * SHIFT_MARGIN) * ((mixing @ cells + 0.5) % 1))
