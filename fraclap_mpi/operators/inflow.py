"""What the data u = g outside the domain adds to the right-hand side: C ∫ g(y) |x-y|^(-d-α) dy.

Close by, the integral is the scheme's own lattice sum, by FFT on a larger grid. Beyond that it is
`quadrature.farfield`. A constant has no fractional Laplacian, so one near the boundary values is taken
out first, and quadrature errors scale with the variation of g rather than its size.

The boundary correction is for functions that vanish like dist^(α/2). Here that is u - G, with G a
linear extrapolation of g into the domain, so the correction's effect on G is added back.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array, Points, each_axis
from ..expressions.function import Formula
from ..fields.gridfunction import EXTERIOR
from ..lattice import index_mesh, relative, widened
from ..parallel.memory import require_room
from ..parallel.runtime import MPI, event, together, warn
from ..quadrature.extension import Extension, OutsidePoints
from ..quadrature.farfield import FarField
from ..quadrature.poles import CANDIDATES, pole_corrections, roughness
from .matrix import Matrix
from .surroundings import Surroundings

END_WEIGHTS = {
    False: np.array([-1, 12, 25]) / 24,
    True: np.array([-191, 1688, -7843, 60480, 128803, 119272, 121151]) / 120960,
}
"""The trapezoidal weights across the face where the lattice sum hands over: of order 8 if smooth, or else 4."""


class Inflow:
    """g for one matrix. Every method is collective."""

    def __init__(self, matrix: Matrix, formula: Formula, timed: bool) -> None:
        self._matrix, space, lattice = matrix, matrix.space, matrix.space.lattice
        self._function = space.function(formula, EXTERIOR, "t" if timed else "")
        self.varies = "t" in self._function.names
        self._extension = Extension(space.region, matrix.correction.band) if matrix.correction else None
        self._warned = False
        self.error = 0.0
        """The largest error of the quadrature so far, relative to the data's effect."""
        self._end_weights = END_WEIGHTS[matrix.scheme == "smooth"]
        kernel, ends = matrix.kernel, len(self._end_weights)
        margin = max(9 + ends, math.ceil(max(lattice.shape) / 6))
        within_reach = kernel.unbroken < kernel.reach or kernel.reach + ends <= margin
        self._margin = margin = math.ceil(kernel.reach) + ends if within_reach else margin
        self._far: FarField | None = None
        growth = math.prod(1 + 2 * margin / n for n in lattice.shape)
        if self._function.uniform:
            return
        require_room(lattice, space.comm, 40 * growth - 40)
        with event("FLExterior"):
            self._near = Surroundings(space, matrix.kernel, margin)
            self._halo = widened(self._near.block, 2)
            with together(space.comm):
                self._points = OutsidePoints(space.region, self._halo)
            if within_reach:
                return
            last, face = np.array(lattice.shape)[:, None] - 1, margin - ends // 2
            hole, box = (lattice.position(np.hstack([np.full_like(last, -i), last + i])) for i in (face, 1))
            self._far = FarField(matrix.definition.kernel(lattice.dim, 1.0), hole, box)
            self._to_grid = self._far.interpolation(lattice.axes(space.grid.block))

    def outside(self, time: float) -> Array:
        """g on this rank's block, and zero inside the domain."""
        space = self._matrix.space
        with together(space.comm):
            halo = widened(space.grid.block, 1)
            values = OutsidePoints(space.region, halo)(self._function, time)
        return values[relative(space.grid.block, halo)].copy()

    def source(self, time: float) -> tuple[Array, Array]:
        """The term for the right-hand side, and a guess at u that is right next to the boundary."""
        offset, source = self._integral(time)
        added, guess = self.at_boundary(time, offset)
        return source + added, guess

    def linear_part(self, time: float) -> Array:
        """The term less `at_boundary`."""
        offset, source = self._integral(time)
        return source + self._matrix.plain(np.full(len(source), offset)) if offset else source

    def at_boundary(self, time: float, offset: float = 0.0) -> tuple[Array, Array]:
        """The correction's share of the term, with that of the constant `offset`; and the guess."""
        matrix, space = self._matrix, self._matrix.space
        source, guess, extended = np.zeros(space.count), np.full(space.count, offset), np.full(space.count, offset)
        with event("FLExterior"):
            if self._extension and (correction := matrix.correction):
                with together(space.comm):
                    values = self._extension(self._function, time)
                source[correction.rows] = matrix.scale * correction.potential * values
                extended[correction.rows] += (correction.weights - 1) * values
                guess[correction.rows] = np.where(correction.band.depth < 1, values, offset)
            if self._extension or offset:
                source += matrix.plain(extended)
        return source, guess

    def samples(self, time: float) -> Array:
        """g at this rank's near points, and at some far ones weighted by how much they count."""
        with together(self._matrix.space.comm):
            if self._function.uniform:
                return self._function.finite((), time).reshape(1)
            samples = self._points(self._function, time)[~self._points.inside]
            if self._far:
                points, weights = self._far.sentinels
                samples = np.append(samples, self._function(points, time) * weights)
        return np.nan_to_num(samples, copy=False, posinf=0, neginf=0)

    def _integral(self, time: float) -> tuple[float, Array]:
        """A constant, and the integral of g less that constant."""
        if self._function.uniform:
            return float(self._function.finite((), time)), np.zeros(self._matrix.space.count)
        with event("FLExterior"):
            return self._quadrature(time)

    def _quadrature(self, time: float) -> tuple[float, Array]:
        matrix, space, block = self._matrix, self._matrix.space, self._near.block
        comm, own = space.comm, relative(block, self._halo)

        def data(points: Points) -> Array:
            return self._function(points, time)

        with together(comm):
            values = self._points(self._function, time)
        offset = self._offset(values[own][self._points.shore[own]])
        cells = self._rough_cells(values)
        with together(comm):
            far, far_error = self._far(data, offset) if self._far else (None, 0.0)
            sources, near_error = pole_corrections(space.lattice, data, cells, block, matrix.kernel.alpha)
        samples = np.nan_to_num(values[own], posinf=0, neginf=0) - offset
        samples[self._points.inside[own]] = 0
        for index, n in zip(index_mesh(block), space.lattice.shape, strict=True):
            from_end = np.minimum(index, n - 1 - index) + self._margin
            samples *= np.append(self._end_weights, 1)[np.minimum(from_end, len(self._end_weights))]
        np.add.at(samples, *sources)

        field = -matrix.scale * self._near.apply(samples)
        if far is not None:
            field += matrix.kernel.constant * each_axis(self._to_grid, far)
        matrix.applications += 1
        field = space.compress(field)
        self._check(matrix.kernel.constant * (far_error + near_error), field, offset)
        return offset, field

    def _offset(self, shore: Array) -> float:
        """The value nearest to zero in the range of g along the boundary."""
        comm = self._matrix.space.comm
        low = comm.allreduce(shore.min(initial=np.inf), MPI.MIN)
        return float(np.clip(0, low, comm.allreduce(shore.max(initial=-np.inf), MPI.MAX)))

    def _check(self, error: float, field: Array, offset: float) -> None:
        space = self._matrix.space
        size = space.comm.allreduce(np.abs(field).sum()) / space.size + abs(offset) * self._matrix.lowest_eigenvalue
        self.error = max(self.error, min(error / size, 1) if size else 0)
        if error > 1e-2 * size and not self._warned:
            self._warned = True
            warn(space.comm, f"{EXTERIOR} is too rough to integrate well; its effect may be wrong by a percent or more")

    def _rough_cells(self, values: Array) -> Array:
        """The cells where the lattice resolves g worst. Every rank gets the same ones."""
        space = self._matrix.space
        cells, scores = roughness(values, self._points.inside, self._halo, self._matrix.scheme == "smooth")
        beyond = np.minimum(cells, np.array(space.lattice.shape) - 2 - cells).min(axis=1, initial=0)
        kept = beyond > -self._margin
        cells, scores = cells[kept], scores[kept]
        most = CANDIDATES[space.lattice.dim]

        def worst(cells: Array, scores: Array) -> tuple[Array, Array]:
            order = np.lexsort((*cells.T, -scores))[:most]
            return cells[order], scores[order]

        def merge(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
            return worst(*map(np.concatenate, zip(first, second, strict=True)))

        cells, _ = space.comm.allreduce(worst(cells, scores), op=merge)
        return cells
