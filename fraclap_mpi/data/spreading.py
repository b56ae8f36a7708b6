"""The transpose of interpolation: from masses at places in some cells, to values at the grid points.

The scheme is symmetric, so data acts through its integrals against the solution's local shape ψ_j. That
is the interpolation weight of point j, times φ(x) / φ(x_j) next to the boundary, with φ = dist^power.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, dilated
from ..fields.patch import NEAR, SHALLOWEST, Patch
from ..fields.space import Space
from ..fields.stencil import CellStencil
from ..geometry.distance import Distance
from ..parallel.routing import Route

REACH = {1: 32, 2: NEAR, 3: NEAR}
"""How far in, in grid steps, φ is used. In 1D a boundary has few cells, so that can be far."""
LEAST_PROFILE = 1e-30
"""The stand-in for φ at a point outside the domain, whose weight of zero is divided by it."""


class Spreading:
    """The plan that spreads masses in some cells to the points round them. Construction is not collective.

    `cells` has the grid indices of their lower corners, one row per axis.
    With `power` None there is no φ. `near_boundary` marks the cells that have it.
    """

    def __init__(self, space: Space, cells: Array, width: int, power: float | None) -> None:
        self._space = space
        self.cells = cells
        self._power = power or 0.0
        self.stencil = CellStencil(len(cells), width)
        self._reach = REACH[len(cells)]
        self.near_boundary = np.zeros(cells.shape[1], dtype=bool)
        if not cells.size:
            return
        margin = int(self._reach) + 2
        block = tuple(slice(int(axis.min()) - margin, int(axis.max()) + margin + 1) for axis in cells)
        patch = Patch(space.region, block)
        self._patch = patch
        self._nodes = patch.numbers(cells)[:, None] + self.stencil.offsets @ patch.strides
        self._known = patch.inside.take(self._nodes)
        self._node_profile = np.ones(patch.inside.size, dtype=np.float32)
        candidates = np.flatnonzero(dilated(~patch.inside, margin - 1).take(patch.numbers(cells)))
        if power is not None and len(candidates):
            self._measure(candidates)

    def _measure(self, candidates: Array) -> None:
        """Find which of the candidate cells are near the boundary, and φ at the points of their stencils."""
        patch = self._patch
        cells = self.cells[:, candidates]
        block = tuple(slice(int(axis.min()) - 2, int(axis.max()) + 4) for axis in cells)
        self._distance = Distance(patch.region, block, self._reach + 3 * np.sqrt(len(cells)))
        nodes = np.unique(self._nodes[candidates][self._known[candidates]])
        found, band = self._distance.measure(patch.indices(nodes).astype(float))
        depth = np.full(patch.inside.size, np.inf, dtype=np.float32)
        depth[nodes[found]] = self._distance.rounded(band)
        around = depth[self._nodes[candidates]]
        self.near_boundary[candidates] = around.min(axis=1) < self._reach - 1
        self._known[candidates] &= (around > SHALLOWEST) & (np.isfinite(around) | ~self.near_boundary[candidates, None])
        self._node_profile[nodes[found]] = (depth[nodes[found]] / self._reach) ** self._power_at(band.indices)

    def _power_at(self, places: Array) -> Array | float:
        """The power of φ at some places. The given one is for the middle order, and follows a variable one."""
        order = self._space.order
        return self._power * (order.boundary_exponent_at(places) / order.boundary_exponent)

    def profile(self, places: Array) -> Array:
        """The profile φ at places in the domain, in cells near the boundary. It is about 1 at most."""
        values = np.ones(places.shape[1])
        if len(values):
            found, band = self._distance.measure(places)
            values[found] = (self._distance.rounded(band) / self._reach) ** self._power_at(band.indices)
        return values

    def to_points(self, moments: Array) -> Array:
        """The sums Σ mass ψ_j at the unknowns, from each cell's Σ mass φ × the stencil's weights. Collective."""
        space = self._space
        indices: Array = np.zeros((len(self.cells), 0), dtype=int)
        totals: Array = np.zeros(0)
        if self.cells.size:
            weights = self.stencil.folded(moments, self._known)
            weights[self.near_boundary] /= np.maximum(
                self._node_profile[self._nodes[self.near_boundary]], LEAST_PROFILE
            )
            totals = np.bincount(self._nodes.ravel(), weights.ravel())
            nodes = np.flatnonzero(totals)
            indices = self._patch.indices(nodes)
            totals = totals[nodes]
        route = Route(space.partition, indices)
        block = np.zeros(space.inside.shape)
        ours = route.send(indices) - space.partition.boxes[space.comm.rank, :, :1]
        np.add.at(block, tuple(ours), route.send(totals))
        return space.compress(block)


def as_load(space: Space, masses: Array, corrected: bool) -> Array:
    """The f whose quadrature, with the scheme's own weights, has these masses at the unknowns. In place."""
    if corrected:
        rows, weights = space.boundary.profile_weights
        masses[rows] /= weights
    return masses
