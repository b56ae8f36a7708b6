"""Adaptive quadrature of g against any function that is nearly a polynomial on each of some cells.

The result is one weight per Gauss point of each cell: Σ weight · K(point) ≈ ∫ g K. Cells are halved
where g is rough, so g may jump, oscillate or have integrable poles.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Points, each_axis, gauss_rule, lagrange
from .singularities import Pole, pole_at

TOLERANCE = 1e-8
"""A piece is halved while its error is above this share of ∫ |g| K."""
ROUNDS = 44
"""The most rounds, and so the most halvings of one cell; more would run out of digits."""
MOST_POLES = 8
"""The most poles that are split off and integrated by formula. Each costs a whole new refinement."""
SAMPLES_PER_ROUND = 2**16
"""The values of g that one round may take."""
SAMPLES_AT_ONCE = 2**15
"""The values of g that are worked on at a time, so that the temporary arrays stay in the cache."""
LEAST_PER_ROUND = 24
"""A round may halve this many pieces, however many values that takes."""
DEEPEST = 2.0**-36
"""A piece narrower than this share of its cell, and still in error, is taken to hold a pole."""
POLE_ALLOWANCE = 10
"""The factor on such a piece's error. What lies below the last halving is many times what that halving changed."""


class Cells(NamedTuple):
    """Boxes, one per row. `importance` is the size of K on each."""

    lower: Array
    size: Array
    importance: Array
    envelope: Callable[[Array, Points], Array] | None = None
    """A factor on g, from the numbers of some cells and points in each. It is for a part of K that is no polynomial."""


class Pieces(NamedTuple):
    """Pieces of cells, with corner and width as fractions of the cell."""

    cell: Array
    corner: Array
    width: Array

    @classmethod
    def whole(cls, count: int, dim: int) -> Pieces:
        return cls(np.arange(count), np.zeros((count, dim)), np.ones(count))

    def joined(self, other: Pieces) -> Pieces:
        return Pieces(*map(np.concatenate, zip(self, other, strict=True)))

    def take(self, chosen: Array | slice) -> Pieces:
        return Pieces(*(values[chosen] for values in self))

    def halved(self) -> Pieces:
        shifts = np.array(list(itertools.product((0, 0.5), repeat=self.corner.shape[1])))
        corner = self.corner[:, None] + self.width[:, None, None] * shifts
        return Pieces(
            self.cell.repeat(len(shifts)), corner.reshape(-1, shifts.shape[1]), self.width.repeat(len(shifts)) / 2
        )


def tensor_points(coordinates: Array) -> list[Array]:
    """Broadcasting coordinates of shape (cells, nodes, …, nodes), from ones of shape (cells, axes, nodes)."""
    count, dim, order = coordinates.shape
    return [coordinates[:, i].reshape(count, *[1] * i, order, *[1] * (dim - 1 - i)) for i in range(dim)]


def gauss_weights(order: int, dim: int) -> Array:
    """The weights of the tensor Gauss rule on the unit cube."""
    return np.asarray(np.prod(np.meshgrid(*[gauss_rule(order)[1]] * dim), axis=0))


def highest_modes(order: int, dim: int) -> Array:
    """Columns that take values at the tensor Gauss points to their highest Legendre modes along each axis."""
    modes = np.polynomial.legendre.legvander(2 * gauss_rule(order)[0] - 1, order - 1)[:, max(2, order - 2) :]
    highest = gauss_weights(order, dim)[..., None] * modes
    return np.hstack([np.moveaxis(highest, dim - 1, axis).reshape(order**dim, -1) for axis in range(dim)])


def integrate(
    function: Callable[[Points], Array], cells: Cells, order: int, halvings: Array | int = 0
) -> tuple[Array, float]:
    """The weights, of shape (cells, order, …, order), and an estimate of the error in ∫ g K.

    Each cell is first halved `halvings` times everywhere, to find narrow features of g. Values that
    are not finite count as zero: they are poles that a point has happened to hit.
    """
    weights, error, unresolved = _refined(function, cells, order, halvings)
    poles: list[tuple[int, Pole]] = []

    def tamed(points: Points) -> Array:
        with np.errstate(invalid="ignore"):
            return math.prod((pole.outside(points) for _, pole in poles), start=function(points))

    def covered(points: Array) -> Array:
        fractions = (points.T[:, None] - cells.lower) / cells.size
        return np.asarray(((fractions >= 0) & (fractions < 1)).all(axis=2).any(axis=1))

    while unresolved and len(poles) < MOST_POLES:
        cell, place = unresolved
        pole = pole_at(tamed, place, float(cells.size[cell].min()), covered)
        if pole is None:
            break
        poles.append((cell, pole))
        weights, error, unresolved = _refined(tamed, cells, order, halvings)
    for cell, pole in poles:
        factors = lagrange(gauss_rule(order)[0], (pole.place - cells.lower[cell]) / cells.size[cell])
        envelope = cells.envelope(np.array([cell]), pole.place[:, None]) if cells.envelope else 1.0
        weights[cell] += envelope * pole.mass * reduce(np.multiply.outer, factors)
    return weights, error


def _refined(
    function: Callable[[Points], Array], cells: Cells, order: int, halvings: Array | int
) -> tuple[Array, float, tuple[int, Array] | None]:
    """The weights and their error; and the cell and the place where the halving has not come to an end, if any."""
    count, dim = cells.lower.shape
    nodes, _ = gauss_rule(order)
    tensor_rule = gauss_weights(order, dim)
    probes = highest_modes(order, dim)
    volume = cells.size.prod(axis=1)

    def fractions(parts: Pieces) -> Array:
        return np.asarray(parts.corner[..., None] + parts.width[:, None, None] * nodes)

    def sample(parts: Pieces) -> Array:
        """g times each part's volume, in a row for each."""
        places = cells.lower[parts.cell, :, None] + cells.size[parts.cell, :, None] * fractions(parts)
        points = tensor_points(places)
        values = function(points)
        if cells.envelope:
            with np.errstate(invalid="ignore"):
                values = values * cells.envelope(parts.cell, points)
        values = values.reshape(len(parts.cell), -1)
        finite = np.isfinite(values)
        if not finite.all():
            values = np.where(finite, values, 0)
        return np.asarray(values * (volume[parts.cell] * parts.width**dim)[:, None])

    batches: list[Array] = []
    """The samples of all the parts so far, in their order."""

    def measure(parts: Pieces) -> tuple[Array, float]:
        """Sample more parts. Returns how much of g K lies in the highest Legendre modes of each, and ∫ |g| K."""
        at_once = max(1, SAMPLES_AT_ONCE // order**dim)
        errors = np.empty(len(parts.cell))
        sizes = np.empty(len(parts.cell))
        for start in range(0, len(errors), at_once):
            run = slice(start, start + at_once)
            values = sample(parts.take(run))
            batches.append(values)
            errors[run] = np.abs(values @ probes).sum(axis=1)
            sizes[run] = np.abs(values) @ tensor_rule.ravel()
        importance = cells.importance[parts.cell]
        return errors * importance, float(sizes @ importance)

    parts = Pieces.whole(count, dim)
    for level in range(np.max(halvings)):
        deeper = np.broadcast_to(halvings, count)[parts.cell] > level
        parts = parts.take(~deeper).joined(parts.take(deeper).halved())
    errors, size = measure(parts)
    tolerance = TOLERANCE * size
    alive = np.ones(len(errors), dtype=bool)
    for _ in range(ROUNDS):
        worst = np.argsort(-errors, kind="stable")[: max(LEAST_PER_ROUND, SAMPLES_PER_ROUND // (2 * order) ** dim)]
        worst = worst[errors[worst] > tolerance]
        if not len(worst):
            break
        errors[worst] = 0
        alive[worst] = False
        children = parts.take(worst).halved()
        new_errors, _ = measure(children)
        parts = parts.joined(children)
        errors = np.append(errors, new_errors)
        alive = np.append(alive, np.ones(len(new_errors), dtype=bool))

    unresolved = None
    deepest = (parts.width < DEEPEST) & (errors > tolerance)
    if deepest.any():
        peaks = np.concatenate([np.abs(values).max(axis=1) for values in batches])
        heaviest = np.flatnonzero(deepest)[peaks[deepest].argmax()]
        cell = int(parts.cell[heaviest])
        unresolved = cell, cells.lower[cell] + cells.size[cell] * (parts.corner[heaviest] + parts.width[heaviest] / 2)
    weights = _gathered(parts, alive, batches, count, order)
    return weights, float(np.linalg.norm(errors) + POLE_ALLOWANCE * errors[deepest].sum()), unresolved


def _gathered(parts: Pieces, alive: Array, batches: list[Array], count: int, order: int) -> Array:
    """The weights at the Gauss points of `count` cells, from the samples of their parts that are `alive`."""
    dim = parts.corner.shape[1]
    nodes, rule = gauss_rule(order)
    # Many parts have the same place along an axis, and so the same matrix. A complex number holds its start and width.
    places, numbers = np.unique(parts.corner + 1j * parts.width[:, None], return_inverse=True)
    numbers = numbers.reshape(parts.corner.shape)
    fractions = places.real[:, None] + places.imag[:, None] * nodes
    to_cell = (lagrange(nodes, fractions) * rule[:, None]).swapaxes(1, 2).copy()

    weights = np.zeros((count, order**dim))
    within_cell = np.arange(order**dim)
    start = 0
    for values in batches:
        rows = np.flatnonzero(alive[start : start + len(values)] & values.any(axis=1))
        leaves = start + rows
        start += len(values)
        if len(rows):
            masses = each_axis(list(to_cell[numbers[leaves].T]), values[rows].reshape(-1, *[order] * dim))
            cells, owners = np.unique(parts.cell[leaves], return_inverse=True)
            entries = owners[:, None] * order**dim + within_cell
            weights[cells] += np.bincount(entries.ravel(), masses.ravel()).reshape(len(cells), -1)
    return weights.reshape(count, *[order] * dim)
