"""The integral C ∫ g(y) k(x - y) dy over everything outside the domain, at the unknowns.

Close by, the integral is the scheme's own lattice sum, by FFT on a larger grid. Beyond that it is
`quadrature.farfield`. A constant has no fractional Laplacian, so one near the boundary values is taken
out first, and quadrature errors scale with the variation of g rather than its size.

The constant and the far field leave their errors everywhere. So a direct sum, which keeps faint values, has neither.
"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array, Points
from ...errors import MORE_POINTS, CoarseGridWarning
from ...expressions.function import Function
from ...grid import relative
from ...parallel.runtime import MPI, event, together, warn
from ...quadrature.exponential_growth import require_slower_growth
from ...quadrature.hidden import hidden_features
from ...quadrature.poles import CANDIDATES, MOST_HIDDEN, pole_corrections, roughness, stencil_points
from .complement_rule import ComplementRule

LEAST_PROMINENCE = 1e-3
"""The share of g's size by which a hidden feature must stand out, even if the samples are all the same."""
FFT_ROUNDING = 1e-16
"""The rounding that a product leaves everywhere, over its largest term."""
WARNING_ERROR = 1e-2
"""The quadrature's error, relative to the data's effect, above which the user is warned."""


class ComplementIntegral:
    """The integral for one function g. Every method is collective."""

    def __init__(self, rule: ComplementRule, function: Function) -> None:
        self._rule = rule
        self._toeplitz_sum = rule.toeplitz_sum
        self._space = rule.toeplitz_sum.space
        self._points = rule.points
        self._function = function
        self._warned = False
        self._smooth = rule.toeplitz_sum.definition.scheme.high_order
        self.error = 0.0
        """The largest error of the quadrature so far, relative to the data's effect."""

    def samples(self, time: float) -> Array:
        """The values of g at this rank's near points, and at some far ones weighted by how much they count."""
        with together(self._space.comm), np.errstate(invalid="ignore"):
            samples = self._points(self._function, time)[~self._points.inside]
            if self._rule.far:
                points, weights = self._rule.far[0].sentinels
                samples = np.append(samples, self._function(points, time) * weights)
        return np.nan_to_num(samples, copy=False, posinf=0, neginf=0)

    def __call__(self, time: float) -> tuple[float, Array]:
        """A constant, and the integral of g less that constant."""
        with event("FLExterior"):
            return self._quadrature(time)

    def _quadrature(self, time: float) -> tuple[float, Array]:
        toeplitz_sum = self._toeplitz_sum
        space = self._space
        block = self._rule.block
        comm = space.comm
        own = relative(block, self._rule.halo)

        def data(points: Points) -> Array:
            return self._function(points, time)

        definition = toeplitz_sum.definition
        with together(comm):
            if definition.tempering and space.order.lowest < 2:
                horizon = definition.horizon or math.inf
                require_slower_growth(data, self._function.name, space.grid.bounds, definition.tempering, horizon)
            values = self._points(self._function, time)
        offset = 0.0 if toeplitz_sum.direct else self._offset(values[own][self._points.adjacent[own]])
        cells = self._rough_cells(values)
        hidden = self._hidden_cells(values[~self._points.inside], time)
        with together(comm):
            far = [field(data, offset, self._function.name) for field in self._rule.far]
            sources, near_error = pole_corrections(space.grid, data, cells, hidden, block, space.alpha)
        samples = np.nan_to_num(values[own], posinf=0, neginf=0) - offset
        samples[self._points.inside[own]] = 0
        self._rule.apply_end_weights(samples)
        np.add.at(samples, *sources)
        # Data that grows fast may be so large at the end of the margin that the FFT's rounding shows.
        rounding = FFT_ROUNDING * toeplitz_sum.scale * toeplitz_sum.kernel.diagonal * space.norms(samples.ravel())[1]

        field = self._rule.total(samples, [at_targets for at_targets, _ in far])
        far_error = far[len(far) // 2][1] if far else 0.0
        error = toeplitz_sum.strength * toeplitz_sum.kernel.constant * (far_error + near_error)
        self._check(error + rounding, field, offset)
        return offset, field

    def _hidden_cells(self, samples: Array, time: float) -> Array:
        """The cells with a feature that the near `samples` have missed. Every rank gets the same ones."""
        space = self._space
        dim = self._space.grid.dim
        low, high = space.extremes(np.nan_to_num(samples, posinf=0, neginf=0))
        margin = high - low + LEAST_PROMINENCE * max(high, -low)
        with together(space.comm), np.errstate(all="ignore"):
            limits = (low - margin, high + margin)
            places = hidden_features(space.region, self._rule.block, self._function, time, limits)
        cells = np.unique(np.vstack(space.comm.allgather(np.floor(places.T).astype(int))), axis=0)
        cells = cells[self._within_margin(cells)][:MOST_HIDDEN]
        with together(space.comm):
            next_to_boundary = space.region.contains(space.grid.position(stencil_points(cells).T)).reshape(-1, 4**dim)
        if next_to_boundary.any() and not self._warned:
            self._warned = True
            warn(
                space.comm,
                f"{self._function.name} has a narrow feature next to the boundary; {MORE_POINTS}",
                CoarseGridWarning,
            )
        return np.asarray(cells[~next_to_boundary.any(axis=1)])

    def _within_margin(self, cells: Array) -> Array:
        beyond = np.minimum(cells, np.array(self._space.grid.shape) - 2 - cells).min(axis=1, initial=0)
        return np.asarray(beyond > -self._rule.margin)

    def _offset(self, adjacent: Array) -> float:
        """The value nearest to zero in the range of g along the boundary."""
        comm = self._space.comm
        low = comm.allreduce(adjacent.min(initial=np.inf), MPI.MIN)
        return float(np.clip(0, low, comm.allreduce(adjacent.max(initial=-np.inf), MPI.MAX)))

    def _check(self, error: float, field: Array, offset: float) -> None:
        """Record the quadrature's error relative to the data's effect, and warn once if it is large."""
        space = self._space
        mean = space.comm.allreduce(np.abs(field).sum()) / space.size
        size = mean + abs(offset) * self._toeplitz_sum.lowest_eigenvalue
        self.error = max(self.error, min(error / size, 1) if size else 0)
        if error > WARNING_ERROR * size and not self._warned:
            self._warned = True
            fault = "is too rough to integrate well; its effect may be wrong by a percent or more"
            warn(space.comm, f"{self._function.name} {fault}")

    def _rough_cells(self, values: Array) -> Array:
        """The cells where the grid resolves g worst. Every rank gets the same ones."""
        space = self._space
        cells, scores = roughness(values, self._points.inside, self._rule.halo, self._smooth)
        kept = self._within_margin(cells)
        cells = cells[kept]
        scores = scores[kept]
        most = CANDIDATES[space.grid.dim]

        def worst(cells: Array, scores: Array) -> tuple[Array, Array]:
            order = np.lexsort((*cells.T, -scores))[:most]
            return cells[order], scores[order]

        def merge(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
            return worst(*map(np.concatenate, zip(first, second, strict=True)))

        cells, _ = space.comm.allreduce(worst(cells, scores), op=merge)
        return cells
