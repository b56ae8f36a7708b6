"""Mending a lattice sum of g K where the grid does not resolve g: at poles, jumps and spikes.

The sum integrates the cubic interpolant of g's samples. On a rough cell the missing ∫ (g - cubic) K
is found by adaptive quadrature, and spread to the 4^d points round the cell as extra samples.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from ..arrays import Array, Points, along, dilated, each_axis, gauss_rule, lagrange
from ..geometry.region import indices_of
from ..grid import CHUNK, Block, Grid
from .cubature import Cells, gauss_weights, integrate, tensor_points

STENCIL = np.arange(-1.0, 3.0)
"""The nodes of the cubic, in steps from a cell's lower corner."""
ROUGH = {1: 1e-4, 2: 0.03, 3: 0.2}
"""A cell is rough if g's fourth difference is this large a part of its second."""
VERY_ROUGH = 1.0
"""The roughness for a high-order scheme. Mending is of fourth order, so it would spoil the sum of a smooth g."""
CANDIDATES = {1: 2048, 2: 4096, 3: 4096}
"""The most cells that are mended."""
MOST_HIDDEN = 64
"""The most cells that are searched for what their samples do not show."""
HIDDEN_HALVINGS = {1: 7, 2: 4, 3: 2}
"""How often such a cell is halved everywhere before adaptive quadrature starts, by dimension."""
ORDER = {1: 8, 2: 6, 3: 4}
"""The Gauss points along each axis of a cell, by dimension."""
ROUNDING = 1e-12
"""The share of g below which its fourth difference is only rounding."""


def roughness(values: Array, inside: Array, block: Block, lenient: bool) -> tuple[Array, Array]:
    """The lower corners, one per row, and scores of the rough cells of `block` less its halo of two."""
    dim = values.ndim
    threshold = VERY_ROUGH if lenient else ROUGH[dim]
    poles = np.isinf(values)
    values = np.where(poles, 0, values) if poles.any() else values
    clear = ~dilated(inside, 2)[(slice(2, -2),) * dim]
    score = np.zeros(clear.shape)
    planes = max(1, CHUNK // math.prod(values.shape[1:]))
    for start in range(0, len(score), planes):
        score[start : start + planes] = _scores(values[start : start + planes + 4], threshold)
    rough = clear & (score > 0)
    inner = tuple(slice(part.start + 2, part.stop - 2) for part in block)
    return indices_of(rough, inner).T, score[rough]


def _scores(values: Array, threshold: float) -> Array:
    """The largest fourth difference that is rough, or else zero, at the points within a halo of two."""
    dim = values.ndim
    rounding = ROUNDING * np.abs(values[(slice(2, -2),) * dim])
    score = np.zeros(rounding.shape)
    for axis in range(dim):
        lines = values[tuple(slice(None) if i == axis else slice(2, -2) for i in range(dim))]
        second = np.diff(lines, 2, axis=axis)
        left, middle, right = (along(axis, slice(i, i + score.shape[axis])) for i in range(3))
        fourth = np.abs(second[left] + second[right] - 2 * second[middle])
        sizes = np.abs(second, out=second)
        floor = threshold / 2 * (sizes[left] + sizes[right]) + rounding
        np.maximum(score, fourth, out=score, where=fourth > floor)
    return score


def stencil_points(cells: Array) -> Array:
    """The indices of the 4^d points round each cell in turn, one per row."""
    dim = cells.shape[1]
    offsets = np.array(list(itertools.product(STENCIL.astype(int), repeat=dim)))
    return np.asarray(cells[:, None] + offsets).reshape(-1, dim)


def pole_corrections(
    grid: Grid, function: Callable[[Points], Array], rough: Array, hidden: Array, block: Block, alpha: float
) -> tuple[tuple[tuple[Array, ...], Array], float]:
    """The extra samples that fall in `block`, for `np.add.at`, and an estimate of the error left in ∫ g K."""
    dim = grid.dim
    h = grid.spacing
    order = ORDER[grid.dim]
    if len(hidden):
        rough = rough[~(rough[:, None] == hidden).all(axis=2).any(axis=1)]
    cells = np.vstack([rough, hidden])
    halvings = np.repeat([0, HIDDEN_HALVINGS[dim]], [len(rough), len(hidden)])
    if not len(cells):
        return (tuple(cells.T), np.zeros(0)), 0.0
    lower = grid.position(cells.T).T
    reach = h * max(grid.shape) / 2
    weights, error = integrate(function, Cells(lower, np.full_like(lower, h), np.ones(len(cells))), order, halvings)

    nodes = grid.position(cells[..., None] + STENCIL)
    samples = np.nan_to_num(function(tensor_points(nodes)), posinf=0, neginf=0)
    cubic = lagrange(STENCIL, gauss_rule(order)[0])
    missing = weights / h**dim - gauss_weights(order, dim) * each_axis([cubic] * dim, samples)
    extra = each_axis([cubic.T] * dim, missing).ravel()

    places = stencil_points(cells) - [part.start for part in block]
    ours = ((places >= 0) & (places < [part.stop - part.start for part in block])).all(axis=1)
    return (tuple(places[ours].T), extra[ours]), error / reach ** (dim + alpha)
