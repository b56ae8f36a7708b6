"""The search for thin layers in positive data that can only be sampled: D, the kernel's coefficient and the order.

A layer in which such data is small holds the solution back by the integral of its reciprocal. So what the samples
miss of that integral counts as an error.
"""

from __future__ import annotations

import numbers
from typing import NamedTuple

import numpy as np

from ..expressions.algebra import call
from ..expressions.function import Formula
from ..expressions.tree import Number
from ..fields.patch import Edge
from ..fields.scheme import Scheme
from ..fields.space import Space
from ..parallel.runtime import together
from .cell_averages import Role, cell_averages
from .roughness import Roughness


class ThinLayers(NamedTuple):
    """What the search has found in one piece of data."""

    name: str
    missed: float = 0.0
    """The part of the reciprocal's integral that the samples miss."""


def thin_layers(space: Space, scheme: Scheme, formula: Formula, name: str) -> ThinLayers:
    """Search a formula at t = 0. Collective."""
    function = space.function(formula, name, "t")
    if function.uniform or function.random or scheme.edge is Edge.STAIRCASE:
        return ThinLayers(name)
    reciprocal = function.reciprocal()
    with together(space.comm):
        samples = space.evaluate(reciprocal)
    mean = space.mean(samples)
    if not np.isfinite(mean):
        return ThinLayers(name)
    roughness = Roughness(space, reciprocal, 0.0, space.expand(samples))
    interior = ~roughness.next_to_boundary()
    if not space.comm.allreduce(int((roughness.rough & interior).any())):
        return ThinLayers(name)
    averages = cell_averages(
        space, scheme, reciprocal, 0.0, role=Role.FACTOR, roughness=roughness, samples=samples.copy()
    )
    counted = averages.chosen & space.compress(interior)
    return ThinLayers(name, abs(space.mean(np.where(counted, averages.values - samples, 0))) / mean)


def thin_layers_of_kernel(
    space: Space, scheme: Scheme, alpha: Formula, coefficient: Formula | None
) -> list[ThinLayers]:
    """Search a kernel's coefficient and its order, where those vary. Collective."""
    found = []
    if coefficient is not None and _may_vary(coefficient):
        found.append(thin_layers(space, scheme, coefficient, "the coefficient"))
    if _may_vary(alpha):
        found.append(thin_layers(space, scheme, _strength(space, alpha), "alpha"))
    return found


def _may_vary(formula: Formula) -> bool:
    return not isinstance(formula, numbers.Number)


def _strength(space: Space, alpha: Formula) -> Formula:
    """n^α for a grid of n points across, which is how strongly the order acts on the finest mode."""
    points_across = float(max(space.grid.shape))
    order = space.function(alpha, "alpha")
    if order.expression is None:
        return lambda *points: points_across ** order(points)
    return order.expression.with_tree(call("**", Number(points_across), order.expression.tree))
