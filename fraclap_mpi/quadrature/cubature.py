"""Adaptive quadrature of g against any function that is nearly a polynomial on each of some cells.

The result is one weight per Gauss point of each cell: Σ weight · K(point) ≈ ∫ g K. Cells are halved
where g is rough, so g may jump, oscillate or have integrable poles.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Points, each_axis, gauss_rule, lagrange

TOLERANCE = 1e-8
ROUNDS = 44
"""Also the most halvings of one cell; more would run out of digits."""
SAMPLES_PER_ROUND = 2**16


class Cells(NamedTuple):
    """Boxes, one per row. `importance` is the size of K on each."""

    lower: Array
    size: Array
    importance: Array


class _Parts(NamedTuple):
    """Pieces of cells, with corner and width as fractions of the cell."""

    cell: Array
    corner: Array
    width: Array

    def take(self, chosen: Array) -> _Parts:
        return _Parts(*(values[chosen] for values in self))

    def halved(self) -> _Parts:
        shifts = np.array(list(itertools.product((0, 0.5), repeat=self.corner.shape[1])))
        corner = self.corner[:, None] + self.width[:, None, None] * shifts
        return _Parts(
            self.cell.repeat(len(shifts)), corner.reshape(-1, shifts.shape[1]), self.width.repeat(len(shifts)) / 2
        )


def _joined(first: _Parts, second: _Parts) -> _Parts:
    return _Parts(*map(np.concatenate, zip(first, second, strict=True)))


def tensor_points(coordinates: Array) -> list[Array]:
    """Broadcasting coordinates of shape (cells, nodes, …, nodes), from ones of shape (cells, axes, nodes)."""
    count, dim, order = coordinates.shape
    return [coordinates[:, i].reshape(count, *[1] * i, order, *[1] * (dim - 1 - i)) for i in range(dim)]


def gauss_weights(order: int, dim: int) -> Array:
    """The weights of the tensor Gauss rule on the unit cube."""
    return np.asarray(np.prod(np.meshgrid(*[gauss_rule(order)[1]] * dim), axis=0))


def integrate(
    function: Callable[[Points], Array], cells: Cells, order: int, halvings: Array | int = 0
) -> tuple[Array, float]:
    """The weights, of shape (cells, order, …, order), and an estimate of the error in ∫ g K.

    Each cell is first halved `halvings` times everywhere, to find narrow features of g. Values that
    are not finite count as zero: they are poles that a point has happened to hit.
    """
    count, dim = cells.lower.shape
    nodes, _ = gauss_rule(order)
    tensor_rule = gauss_weights(order, dim)
    highest = tensor_rule[..., None] * np.polynomial.legendre.legvander(2 * nodes - 1, order - 1)[:, -2:]
    probes = np.hstack([np.moveaxis(highest, dim - 1, axis).reshape(-1, 2) for axis in range(dim)])
    volume = cells.size.prod(axis=1)

    def fractions(parts: _Parts) -> Array:
        return np.asarray(parts.corner[..., None] + parts.width[:, None, None] * nodes)

    def sample(parts: _Parts) -> tuple[Array, Array]:
        """g times each part's volume, and how much of it lies in the highest Legendre modes."""
        places = cells.lower[parts.cell, :, None] + cells.size[parts.cell, :, None] * fractions(parts)
        values = function(tensor_points(places)).reshape(len(parts.cell), -1)
        values = np.where(np.isfinite(values), values, 0) * (volume[parts.cell] * parts.width**dim)[:, None]
        return values, np.abs(values @ probes).sum(axis=1) * cells.importance[parts.cell]

    parts = _Parts(np.arange(count), np.zeros((count, dim)), np.ones(count))
    for level in range(np.max(halvings)):
        deeper = np.broadcast_to(halvings, count)[parts.cell] > level
        parts = _joined(parts.take(~deeper), parts.take(deeper).halved())
    values, errors = sample(parts)
    tolerance = TOLERANCE * (np.abs(values) @ tensor_rule.ravel()) @ cells.importance[parts.cell]
    batches, alive = [values], np.ones(len(errors), dtype=bool)
    for _ in range(ROUNDS):
        worst = np.argsort(-errors, kind="stable")[: max(24, SAMPLES_PER_ROUND // (2 * order) ** dim)]
        worst = worst[errors[worst] > tolerance]
        if not len(worst):
            break
        errors[worst], alive[worst] = 0, False
        children = parts.take(worst).halved()
        values, new_errors = sample(children)
        batches.append(values)
        parts, errors = _joined(parts, children), np.append(errors, new_errors)
        alive = np.append(alive, np.ones(len(values), dtype=bool))

    leaves = np.flatnonzero(alive)
    leaves = leaves[np.argsort(parts.cell[leaves], kind="stable")]
    parts, masses = parts.take(leaves), np.concatenate(batches)[leaves].reshape(-1, *tensor_rule.shape) * tensor_rule
    split = parts.width < 1
    to_cell = lagrange(nodes, fractions(parts.take(split))).transpose(1, 0, 3, 2)
    masses[split] = each_axis(list(np.ascontiguousarray(to_cell)), masses[split])
    return np.add.reduceat(masses, np.searchsorted(parts.cell, np.arange(count))), float(np.linalg.norm(errors))
