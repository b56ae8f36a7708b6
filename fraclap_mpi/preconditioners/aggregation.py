"""A V-cycle for a drift, or a coupling between components, that is too strong to be left to the Krylov method.

As in `multilevel`, each level has a multiple of the ordinary Laplacian stand for A on the modes that it alone
resolves. A coarse point is the sum of 2^d fine ones, which keeps the drift's differences upwind on every level.
The smoother is an incomplete factorization, with the points in the order of the flow, so one sweep carries values far
downstream. One of the true differences can be unstable, and first-order ones smear across the flow far more than those
do. So the finest level has differences of nearly second order, from upstream alone. The components at one point
are numbered together, so the factorization solves their coupling.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..drift.differences import Drift
from ..drift.stencils import Stencil, neighbour_numbers
from ..fields.halo import Halo
from ..linear.jacobian import Jacobian, Row
from ..operators.base import Operator
from ..parallel.memory import require_room
from ..parallel.ownership import Owner
from ..parallel.runtime import PETSc
from .sparse import laplacian_stencil, least_decay, require_indices

STRONG = 4.0
"""The drift counts as strong if it is this many times the rest of the equation, on some mode and somewhere."""
STIFF = 8.0
"""A coupling counts as stiff if it is this many times the rest, for the slowest mode and somewhere."""
SHARPNESS = 0.8
"""How far the finest level's differences are from first order towards second."""
TRIED_MODES = 12
SHORTEST_WAVE = 2.0
"""The drift is compared with the rest on so many waves, from the longest to one of this many radians a step."""
BYTES_PER_DIMENSION = 200
BYTES_PER_COMPONENT = 60
"""The measured memory for each unknown of each component, in these two parts."""


def has_strong_drift(operator: Operator, row: Row, shift: float) -> bool:
    """Whether a row with a real diffusivity has a drift that no preconditioner can ignore. Collective."""
    if not row.drift or np.iscomplexobj(row.sides.left):
        return False
    space = operator.space
    diffusivity = space.mean(np.broadcast_to(row.sides.product, space.count))
    angles = np.geomspace(math.pi / max(space.grid.steps), SHORTEST_WAVE, TRIED_MODES)
    rest = shift + diffusivity * np.array([operator.approximation.least_symbol(angle) for angle in angles])
    return bool((row.drift.fastest * angles / space.grid.spacing > STRONG * rest).any())


def has_stiff_coupling(jacobian: Jacobian, shift: float) -> bool:
    """Whether two or more real rows have one. If only one has, it costs the Krylov method little. Collective.

    Growth counts among the rest: it makes the matrix indefinite, as in Helmholtz's equation, where a V-cycle fails.
    """
    space = jacobian.layout.space
    margins = []
    for row, operator in zip(jacobian.rows, jacobian.layout.operators, strict=True):
        if row.couplings:
            rest = shift + space.extremes(row.sides.product)[1] * operator.lowest_eigenvalue
            largest = max(abs(end) for coupling in row.couplings for end in space.extremes(coupling.factor))
            if largest > STIFF * rest:
                margins.append(largest - STIFF * rest)
    if len(margins) < 2:
        return False
    growth = _growth_rate(jacobian, shift)
    return sum(margin > STIFF * growth for margin in margins) > 1


def _growth_rate(jacobian: Jacobian, shift: float) -> float:
    """The fastest growth under the mean of the pointwise terms of shift + J, or 0 if there is none. Collective."""
    space = jacobian.layout.space
    width = len(jacobian.rows)
    means = np.zeros((width, width))
    for index, row in enumerate(jacobian.rows):
        means[index, index] = space.mean(np.broadcast_to(row.pointwise(shift), space.count))
        for coupling in row.couplings:
            means[index, coupling.column] += space.mean(np.broadcast_to(coupling.factor, space.count))
    if not np.isfinite(means).all():
        return 0.0  # the solver reports that
    return max(0.0, -float(np.linalg.eigvals(means).real.min()))


class _Level:
    """One level's matrix, smoother and vectors, which `owner` takes. An empty row, outside the domain, gets a 1."""

    def __init__(self, mat: PETSc.Mat, owner: Owner) -> None:
        self._mat = owner.own(mat)
        self.rhs = owner.own(mat.getDiagonal())
        self.rhs.array[self.rhs.array_r == 0] = 1
        mat.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        mat.setDiagonal(self.rhs)
        self.solution = owner.own(self.rhs.duplicate())
        self._residual = owner.own(self.rhs.duplicate())
        self._change = owner.own(self.rhs.duplicate())
        self._smoother = owner.own(PETSc.PC().create(comm=mat.comm))
        self._smoother.setOptionsPrefix("fraclap_aggregation_")
        self._smoother.setType("bjacobi")
        self._smoother.setOperators(mat)
        self._smoother.setUp()

    def presmooth(self, transposed: bool) -> None:
        smooth = self._smoother.applyTranspose if transposed else self._smoother.apply
        smooth(self.rhs, self.solution)

    def residual(self, transposed: bool) -> PETSc.Vec:
        multiply = self._mat.multTranspose if transposed else self._mat.mult
        multiply(self.solution, self._residual)
        self._residual.aypx(-1, self.rhs)
        return self._residual

    def postsmooth(self, transposed: bool) -> None:
        smooth = self._smoother.applyTranspose if transposed else self._smoother.apply
        smooth(self.residual(transposed), self._change)
        self.solution.axpy(1, self._change)


class AggregationCycle:
    """The V-cycle for real components, with its points in the order of `drift`. Every method is collective."""

    def __init__(self, operators: Sequence[Operator], drift: Drift | None) -> None:
        space = operators[0].space
        dim = space.grid.dim
        width = len(operators)
        require_indices((4 * dim + width) * width * space.count, space)
        bytes_per_unknown = (BYTES_PER_DIMENSION * dim + BYTES_PER_COMPONENT * width) * width
        require_room(space.grid, space.comm, bytes_per_unknown * space.size / space.grid.size)
        self._operators = operators
        self._space = space

        places = np.nonzero(space.inside)
        signs = drift.downstream() if drift else [1] * dim
        self._order = np.lexsort([sign * place for sign, place in zip(signs, places, strict=True)][::-1])
        """This rank's unknowns, in the order of the flow."""
        numbers = np.argsort(self._order) + (space.comm.scan(space.count) - space.count)
        columns = np.column_stack([numbers, neighbour_numbers(Halo(space), numbers, reach=2)])
        self._columns = (width * columns[self._order]).astype(PETSc.IntType)
        """The first component's columns, at each point and then at its neighbours; negative outside the domain."""

        self._owner = Owner()
        self._prolongations = self._new_prolongations(places)
        self._levels_owner = Owner()
        self._levels: list[_Level] = []
        self._weights: list[Array] = []
        """For each component, the solvers' unknown over u. The levels act on u."""

    def _new_prolongations(self, places: Sequence[Array]) -> list[PETSc.Mat]:
        """The matrices that copy each coarse point to its fine ones, from the finest level down.

        Coarse levels cover the whole box. Their slowest axis is the one along which the grid is split first.
        """
        space = self._space
        comm = space.comm
        width = len(self._operators)
        axes = [1, 0, 2] if space.grid.dim == 3 else list(range(space.grid.dim))
        shape = np.array(space.grid.shape)[axes]
        points = np.array([places[axis][self._order] + space.partition.block[axis].start for axis in axes])
        prolongations = []
        while shape.max() > 2:
            shape = (shape + 1) // 2
            holders = 1 if space.grid.dim == 1 else comm.size
            first, last = (min(rank, holders) * int(shape.prod()) // holders for rank in (comm.rank, comm.rank + 1))
            rows = width * points.shape[1]
            columns = width * np.ravel_multi_index(tuple(points // 2), tuple(shape))[:, None] + np.arange(width)
            csr = np.arange(rows + 1, dtype=PETSc.IntType), columns.ravel().astype(PETSc.IntType), np.ones(rows)
            sizes = (rows, None), (width * (last - first), None)
            prolongations.append(self._owner.own(PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)))
            points = np.array(np.unravel_index(np.arange(first, last), tuple(shape)))
        return prolongations

    def destroy(self) -> None:
        self._levels_owner.destroy()
        self._owner.destroy()

    def update(self, rows: Sequence[Row], shift: float) -> None:
        """Build the levels for shift + these rows."""
        count = self._space.count
        pairs = list(zip(self._operators, rows, strict=True))
        self._weights = [
            operator.weighted(np.ones(count)) / (1 if row.sides.right is None else row.sides.right)
            for operator, row in pairs
        ]
        self._levels_owner.destroy()
        with Owner() as scratch:
            diffusion = scratch.own(self._new_matrix([_diffusion(operator, row) for operator, row in pairs]))
            local = scratch.own(self._new_matrix([_local(row, shift, count, 0.0) for row in rows], rows))
            if any(row.drift for row in rows):
                finest = self._new_matrix([_local(row, shift, count, SHARPNESS) for row in rows], rows)
            else:
                finest = local.copy()
            finest.axpy(1, diffusion)
            self._levels = [_Level(finest, self._levels_owner)]
            for prolongation in self._prolongations:
                diffusion = scratch.own(diffusion.ptap(prolongation))
                local = scratch.own(local.ptap(prolongation))
                # Summing alone would coarsen the Laplacian as an operator of order 1.
                factors = scratch.own(diffusion.createVecLeft())
                by_component = [2 ** (1 - operator.space.alpha) for operator in self._operators]
                factors.array_w[:] = np.resize(by_component, factors.local_size)
                diffusion.diagonalScale(factors)
                self._levels.append(_Level(diffusion + local, self._levels_owner))

    def _new_matrix(self, stencils: Sequence[Stencil], coupled_rows: Sequence[Row] = ()) -> PETSc.Mat:
        """The finest level's matrix with each component's stencil, and the couplings of any rows."""
        from scipy.sparse import coo_matrix  # SciPy is slow to import

        space = self._space
        width = len(stencils)
        triples = []
        for index, stencil in enumerate(stencils):
            entries = np.column_stack(stencil)[self._order]
            columns = self._columns[:, : entries.shape[1]] + index
            present = (columns >= 0) & (entries != 0)
            present[:, 0] = True
            triples.append((entries[present], width * np.nonzero(present)[0] + index, columns[present]))
        for index, row in enumerate(coupled_rows):
            for column, _, factor in row.couplings:
                entries = (factor * self._weights[column] / self._weights[index])[self._order]
                triples.append((entries, width * np.arange(space.count) + index, self._columns[:, 0] + column))
        sizes = width * space.count, width * space.size
        entries, numbers, columns = map(np.concatenate, zip(*triples, strict=True))
        local = coo_matrix((entries, (numbers, columns)), sizes).tocsr()
        csr = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data
        return PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=space.comm)

    def solve(self, sources: Sequence[Array], targets: Sequence[Array]) -> None:
        """One cycle, from each component's source to its target."""
        self._solve(sources, targets, self._weights, transposed=False)

    def solve_transposed(self, sources: Sequence[Array], targets: Sequence[Array]) -> None:
        self._solve(sources, targets, [1 / weights for weights in self._weights], transposed=True)

    def _solve(
        self, sources: Sequence[Array], targets: Sequence[Array], weights: Sequence[Array], transposed: bool
    ) -> None:
        finest = self._levels[0]
        width = len(sources)
        for index, source in enumerate(sources):
            finest.rhs.array[index::width] = (source / weights[index])[self._order]
        self._cycle(0, transposed)
        for index, target in enumerate(targets):
            target[self._order] = finest.solution.array_r[index::width]
            target *= weights[index]

    def _cycle(self, depth: int, transposed: bool) -> None:
        level = self._levels[depth]
        level.presmooth(transposed)
        if depth < len(self._prolongations):
            coarse = self._levels[depth + 1]
            self._prolongations[depth].multTranspose(level.residual(transposed), coarse.rhs)
            self._cycle(depth + 1, transposed)
            self._prolongations[depth].multAdd(coarse.solution, level.solution, level.solution)
        level.postsmooth(transposed)


def _diffusion(operator: Operator, row: Row) -> Stencil:
    """The multiple of the Laplacian that has the diagonal of D A."""
    diffusivity = row.sides.product * operator.approximation.local_scale
    centre, around = laplacian_stencil(operator.approximation, operator.diagonal / (2 * operator.space.grid.dim))
    return Stencil(diffusivity * centre, np.reshape(diffusivity, (-1, 1)) * around)


def _local(row: Row, shift: float, count: int, sharpness: float) -> Stencil:
    """The drift, the shift and the slope. A negative sum of the last two counts only where a coupling offsets it."""
    centre, around = row.drift.upwind_stencil(sharpness) if row.drift else (np.zeros(count), np.zeros((count, 0)))
    pointwise = row.pointwise(shift)
    leak = np.maximum(least_decay(row.drift) - np.maximum(pointwise, 0), 0)
    return Stencil(centre + leak + (pointwise if row.couplings else np.maximum(pointwise, 0)), around)
