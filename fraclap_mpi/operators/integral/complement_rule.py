"""The quadrature rule for everything outside the domain: all of `ComplementIntegral` that any data shares."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array, each_axis
from ...errors import InputError
from ...grid import Grid, index_mesh, widened
from ...parallel.memory import require_room
from ...parallel.runtime import event, together
from ...quadrature.extension import OutsidePoints
from ...quadrature.farfield import FarField
from .padded import PaddedToeplitz
from .toeplitz_sum import Summand, ToeplitzSum

END_WEIGHTS = np.array([-1, 12, 25]) / 24
"""The trapezoidal weights, of order 4, across the face where the lattice sum hands over to the far field."""
HIGH_ORDER_END_WEIGHTS = np.array([-191, 1688, -7843, 60480, 128803, 119272, 121151]) / 120960
"""The end weights of order 8, for the smooth scheme."""
LEAST_MARGIN = 9
"""The fewest steps by which the lattice sum reaches beyond the grid, not counting those with end weights."""
SIDE_PER_MARGIN = 6
"""The margin is also at least the longest side over this, so that the far field stays smooth across the box."""
BYTES_PER_POINT = 20
"""The memory that is reckoned for each point of the larger grid: once for the samples, and once for each term."""
SHARED_BYTES = 40
"""How much of that, for each point of the grid itself, is within what `require_room` allows any solve."""


class ComplementRule:
    """A lattice sum out to `margin` steps beyond the grid, and any far fields past that. Construction is collective.

    `name` is that of the first data, for the message if the larger grid does not fit in memory.
    """

    def __init__(self, toeplitz_sum: ToeplitzSum, name: str) -> None:
        self.toeplitz_sum = toeplitz_sum
        self._end_weights = HIGH_ORDER_END_WEIGHTS if toeplitz_sum.definition.scheme.high_order else END_WEIGHTS
        space = toeplitz_sum.space
        grid = space.grid
        ends = len(self._end_weights)
        margin = max(LEAST_MARGIN + ends, math.ceil(max(grid.shape) / SIDE_PER_MARGIN))
        reach = max(term.kernel.reach for term in toeplitz_sum.terms)
        with event("FLExterior"):
            has_far_field = reach + ends > margin and not toeplitz_sum.direct
            self._far_terms = toeplitz_sum.distant_terms() if has_far_field else []
            truncated = toeplitz_sum.kernel.unbroken < reach
            horizon = toeplitz_sum.definition.horizon or math.inf
            self.far = _far_fields(self._far_terms, grid, margin - ends // 2, horizon, truncated)
            self._to_grid = self.far[0].interpolation(grid.axes(space.partition.block)) if self.far else []
            if not self.far:  # the lattice sum must then take in all that the kernel reaches
                self._far_terms = []
                margin = math.ceil(reach) + ends
            self.margin = margin
            self._require_room(name)
            self._near = [
                PaddedToeplitz(space, term.kernel, margin, toeplitz_sum.direct) for term in toeplitz_sum.terms
            ]
            self.block = self._near[0].block
            """This rank's part of the larger grid."""
            self.halo = widened(self.block, 2)
            with together(space.comm):
                self.points = OutsidePoints(space.region, self.halo)

    def _require_room(self, name: str) -> None:
        space = self.toeplitz_sum.space
        growth = math.prod(1 + 2 * self.margin / n for n in space.grid.shape)
        per_point = BYTES_PER_POINT * (1 + len(self.toeplitz_sum.terms))
        try:
            require_room(space.grid, space.comm, per_point * growth - SHARED_BYTES)
        except InputError as error:
            if self.far or not self.toeplitz_sum.definition.horizon:
                raise
            raise InputError(f"{name} is sampled out to the horizon, so {error}") from None

    def apply_end_weights(self, samples: Array) -> None:
        """Weight the samples over `block`, in place, where the lattice sum ends. Not collective."""
        weights = self._end_weights
        for index, n in zip(index_mesh(self.block), self.toeplitz_sum.space.grid.shape, strict=True):
            from_end = np.minimum(index, n - 1 - index) + self.margin
            samples *= np.append(weights, 1)[np.minimum(from_end, len(weights))]

    def total(self, samples: Array, far_values: list[Array]) -> Array:
        """The integral at the unknowns, from each far field's values and the `samples`, which it overwrites.

        Collective.
        """
        space = self.toeplitz_sum.space
        field = np.zeros(space.count)
        for term, near in zip(self.toeplitz_sum.terms, self._near, strict=True):
            expendable = samples if near is self._near[-1] else samples.copy()
            field -= term.factor * space.compress(near.apply(expendable))
        for term, values in zip(self._far_terms, far_values, strict=True):
            field += term.factor * term.kernel.constant * space.compress(each_axis(self._to_grid, values))
        return field


def _far_fields(terms: list[Summand], grid: Grid, steps: int, horizon: float, truncated: bool) -> list[FarField]:
    """Each term's far field, from so many steps beyond the grid; none if a horizon is too near for that."""
    last = np.array(grid.shape)[:, None] - 1

    def box_beyond_grid(margin: int) -> Array:
        return grid.position(np.hstack([np.full_like(last, -margin), last + margin]))

    hole = box_beyond_grid(steps)
    box = box_beyond_grid(1)
    if not truncated:
        return [FarField(term.kernel, hole, box, horizon) for term in terms]
    from ...quadrature.horizon import truncated_far_fields  # SciPy is slow to import

    return truncated_far_fields([term.kernel for term in terms], hole, box)
