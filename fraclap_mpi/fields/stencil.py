"""Polynomial interpolation in one cell, from the grid points round it, of which some may be unknown."""

from __future__ import annotations

import itertools

import numpy as np

from ..arrays import Array, lagrange

SLOPE_PENALTY = 1e-9
"""The fit's penalty on a slope, which leaves flat one that the known points do not determine."""
CONSTANT_PENALTY = 1e-300
"""The fit's penalty on the constant, which only keeps it solvable when no point is known."""


class CellStencil:
    """The `width`^d points round a cell: 2 for multilinear interpolation, or 4 for cubic.

    Unknown points take their values from a fit to the known ones: a constant for width 2, which keeps
    all weights positive, and a plane for width 4. Arrays have one row per cell and one column per point.
    """

    def __init__(self, dim: int, width: int) -> None:
        self.nodes = np.arange(width) - (width // 2 - 1)
        self.offsets = np.array(list(itertools.product(self.nodes, repeat=dim)))
        centred = self.offsets - 0.5
        self._closeness = (1 + (centred**2).sum(axis=1)) ** -2
        """Each point's weight in the least-squares fit."""
        self._basis = np.column_stack([np.ones(len(centred)), centred])[:, : dim + 1 if width > 2 else 1]
        self._products = np.einsum("pi,pj->pij", self._basis, self._basis).reshape(len(centred), -1)

    def weights(self, fractions: Array) -> Array:
        """The interpolation weights at places within the cells, which have one row per axis."""
        weights = np.ones((fractions.shape[1], 1))
        for factor in lagrange(self.nodes, fractions):
            weights = np.einsum("ci,cj->cij", weights, factor).reshape(len(factor), weights.shape[1] * len(self.nodes))
        return weights

    def folded(self, weights: Array, known: Array) -> Array:
        """Interpolation weights, with those of the unknown points passed on to the known ones."""
        partial = np.flatnonzero(~known.all(axis=1))
        size = self._basis.shape[1]
        trust = known[partial] * self._closeness
        normal = (trust @ self._products).reshape(-1, size, size)
        normal += np.diag([CONSTANT_PENALTY, *[SLOPE_PENALTY] * (size - 1)])
        lost = (weights[partial] * ~known[partial]) @ self._basis
        shares = np.linalg.solve(normal, (lost * trust.any(axis=1, keepdims=True))[..., None])[..., 0]
        folded = weights * known
        folded[partial] += trust * (shares @ self._basis.T)
        return folded
