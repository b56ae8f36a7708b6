"""A V-cycle whose work does not grow with the grid, on any domain, without an FFT.

On the modes that one level resolves and the next does not, the fractional Laplacian is close to a
multiple of the ordinary one. So level l, of spacing 2^l h, smooths with

    A_l = 2^(-αl) γ (L + E_l) + potential,

where L is the unit finite-difference Laplacian and γ matches the diagonal of M. The boundary term E_l is
diagonal, and tells a coarse level where between its points the boundary lies: it makes the level's row sums
those of the Galerkin product. Damped Jacobi before and after keeps the cycle symmetric and definite.
In place of 2^α from one level to the next, other kernels have the ratio of their own symbol, and a
variable order has that of each point. With a coefficient k², the unknown is k u, and L has on its diagonal what
makes it vanish on k: it is then the Laplacian whose conductances are k(x) k(y).
"""

from __future__ import annotations

from functools import partial
from itertools import pairwise, zip_longest
from typing import NamedTuple

import numpy as np

from ..arrays import Array, along
from ..compiled.library import Library, Record, Step, members, widest
from ..kernel.entries import Kernel
from ..operators.approximation import Approximation
from ..parallel.redistribute import halo_refresh
from ..parallel.runtime import Comm, event
from ..transforms.embedding import EmbeddingRecord

BOUNDARY_DAMPING = 0.1
"""How strongly a point's boundary term E reduces its share of the coarse correction."""


class _Fit(NamedTuple):
    """A straight line in a level's order, fitted to iteration counts."""

    intercept: float
    slope: float

    def at(self, order: Array) -> Array:
        return self.intercept + self.slope * order


FINEST_RELAXATION = _Fit(0.545, 0.13)
"""Jacobi's weight on the finest level. Lower orders need less smoothing."""
COARSE_RELAXATION = _Fit(-0.07, 0.64)
"""Jacobi's weight on the other levels."""
RELAXATION_RANGE = (0.5, 0.97)
"""The limits of `COARSE_RELAXATION`. Below 1, Jacobi still damps the highest mode."""
FIRST_CORRECTION = _Fit(0.525, 0.27)
"""The factor on the first coarse correction. Lower orders need less of it."""


class _LevelRecord(Record):
    """A level as the compiled sweeps see it."""

    _fields_ = members(
        "planes rows columns plane_step row_step plane_odd row_odd column_odd "
        "*rhs *solution *work *spare *smoother *damping .kept .coarsening"
    )


class _Level:
    """One grid of the cycle. Arrays have a halo of one point; coarse point j lies on fine point 2j + 1.

    `damping` is 1 / (1 + BOUNDARY_DAMPING E) in the domain and 0 outside, so neither E nor the domain is stored.
    """

    def __init__(self, comm: Comm, boxes: Array, active: Array, precision: type) -> None:
        self.boxes = boxes
        self.halo = halo_refresh(comm, boxes, 1, wanted_by=active)
        self.own = (slice(1, -1),) * boxes.shape[1]
        self._odd = boxes[comm.rank, :, 0] % 2
        self._coarse_shape = np.diff(boxes[comm.rank] // 2)[:, 0]
        shape = np.diff(boxes[comm.rank])[:, 0] + 2
        self.rhs: Array = np.zeros(shape, precision)
        self.solution: Array = np.zeros(shape, precision)
        self.work: Array = np.zeros(shape, precision)
        self.smoother: Array = np.zeros(shape, precision)
        self.damping: Array = np.zeros(shape, precision)
        self.relative_gain: Array | None = None
        """For a variable order: each point's gain from the level above, over that of the middle order."""
        self.boundary_damping = self.damping
        """The damping before a coefficient has changed it."""
        self.coefficient_term: Array | float = 0.0
        """What a coefficient adds to the diagonal of L."""

    def set_boundary_term(self, inside: Array, boundary_term: Array) -> None:
        np.divide(inside, 1 + BOUNDARY_DAMPING * boundary_term, out=self.damping)

    def set_smoother(self, relaxation: float, added: Array | float) -> None:
        """Make the smoother `relaxation` over the diagonal of L + E + `added`."""
        damping = self.boundary_damping
        smoother = self.smoother
        np.multiply(damping, added + (self.coefficient_term + 2 * damping.ndim - 1 / BOUNDARY_DAMPING), out=smoother)
        smoother += 1 / BOUNDARY_DAMPING
        np.divide(damping, smoother, out=smoother)
        smoother *= relaxation

    def record(self, kept: float, coarsening: float) -> _LevelRecord:
        """The record of this level. `kept` is 1 less Jacobi's weight, and `coarsening` scales the residual."""
        self.work.fill(0)  # the compiled sweeps read its halo
        lacking = 3 - self.work.ndim
        planes, rows, columns = [1] * lacking + [n - 2 for n in self.work.shape]
        plane_step, row_step, _ = [0] * lacking + [stride // self.work.itemsize for stride in self.work.strides]
        plane_odd, row_odd, column_odd = [0] * lacking + self._odd.tolist()
        record = _LevelRecord(planes=planes, rows=rows, columns=columns, plane_step=plane_step, row_step=row_step)
        record.set(plane_odd=plane_odd, row_odd=row_odd, column_odd=column_odd, kept=kept, coarsening=coarsening)
        record.set(rhs=self.rhs, solution=self.solution, work=self.work, smoother=self.smoother, damping=self.damping)
        record.set(spare=np.zeros(columns + 4, self.work.dtype))
        return record

    def neighbours(self, values: Array) -> Array:
        """The sum over each point's neighbours, in `work`. Its halo holds nothing of use."""
        self.halo.fill(values, values)
        flat = values.reshape(-1)
        strides = [stride // values.itemsize for stride in values.strides]
        reach = strides[0]
        total = self.work.reshape(-1)[reach:-reach]
        starts = [reach + sign * stride for stride in strides for sign in (-1, 1)]
        first, second, *others = (flat[start : start + len(total)] for start in starts)
        np.add(first, second, out=total)
        for other in others:
            total += other
        return self.work

    def laplacian(self, values: Array, boundary_term: Array | float) -> Array:
        """The product (L + `boundary_term`) `values`, in `rhs`."""
        np.add(boundary_term, 2 * values.ndim, out=self.rhs)
        self.rhs *= values
        self.rhs -= self.neighbours(values)
        return self.rhs

    def injected(self, values: Array) -> Array:
        """The entries of `values` at this rank's coarse points."""
        return values[
            tuple(slice(2 - odd, 2 - odd + 2 * n, 2) for odd, n in zip(self._odd, self._coarse_shape, strict=True))
        ]

    def restrict(self, values: Array) -> Array:
        """4^d times the full weighting of `values`, at this rank's coarse points."""
        self.halo.fill(values, values)
        for axis, (odd, n) in enumerate(zip(self._odd, self._coarse_shape, strict=True)):
            left, centre, right = (values[along(axis, slice(i - odd, i - odd + 2 * n, 2))] for i in (1, 2, 3))
            values = left + right
            values += centre
            values += centre
        return values

    def interpolate(self, coarse: _Level, values: Array) -> Array:
        """The multilinear interpolant of the coarse level's `values`, at this rank's points."""
        coarse.halo.fill(values, values)
        for axis in reversed(range(values.ndim)):
            count = values.shape[axis]
            odd = self._odd[axis]
            finer = np.empty((*values.shape[:axis], 2 * count - 1, *values.shape[axis + 1 :]), values.dtype)
            finer[along(axis, slice(0, None, 2))] = values
            between = finer[along(axis, slice(1, None, 2))]
            np.add(values[along(axis, slice(-1))], values[along(axis, slice(1, None))], out=between)
            between *= 0.5
            values = finer[along(axis, slice(1 + odd, odd + self.work.shape[axis] - 1))]
        return values


def _coarsened(comm: Comm, fine: _Level, inside: Array, boundary_term: Array) -> tuple[_Level, Array, Array]:
    """The next level, with its own domain and E."""
    occupied = np.diff(fine.boxes).min(axis=(1, 2)) > 0
    coarse = _Level(comm, fine.boxes // 2, occupied, fine.work.dtype.type)
    inside = np.pad(fine.injected(inside), 1).astype(fine.work.dtype)
    np.multiply(fine.interpolate(coarse, inside.copy()), fine.damping[fine.own], out=fine.solution[fine.own])
    product = fine.laplacian(fine.solution, boundary_term)
    product *= fine.damping
    excess = 4 / 4**inside.ndim * fine.restrict(product) - coarse.laplacian(inside.copy(), 0)[coarse.own]
    boundary_term = np.pad(np.maximum(excess, 0), 1) * inside
    coarse.set_boundary_term(inside, boundary_term)
    return coarse, inside, boundary_term


def _quotient(above: Array, below: Array) -> Array:
    """The quotient, or zero where `below` is not positive."""
    return np.asarray(np.divide(above, below, out=np.zeros_like(above), where=below > 0))


def _gain(kernel: Kernel, depth: int) -> float:
    """How much stiffer the operator is on the modes of this level than on those of the next."""
    return kernel.symbol(2 * 0.5**depth) / kernel.symbol(0.5**depth)


class MultilevelPreconditioner:
    """The V-cycle for one approximation. Construction and every method are collective."""

    def __init__(self, approximation: Approximation, precision: type) -> None:
        space = approximation.space
        kernel = approximation.kernel
        dim = space.grid.dim
        self._space = space
        self._embedding = approximation.embedding
        self._workspace = approximation.workspace
        self._unit = kernel.diagonal / (2 * dim)
        """The γ of the module's formula."""

        depths = range(min(space.grid.shape).bit_length())
        self._gains = np.array([_gain(kernel, depth) for depth in depths])
        orders = np.log2(self._gains)
        self._relaxation: list[float] = np.clip(COARSE_RELAXATION.at(orders), *RELAXATION_RANGE).tolist()
        self._relaxation[0] = float(FINEST_RELAXATION.at(orders[0]))
        self._gains[0] *= FIRST_CORRECTION.at(orders[0])
        self._coarsening: list[float] = (self._gains / 4**dim).tolist()

        self._levels = self._build_levels(approximation, len(depths), precision)
        if space.order.values is not None:
            self._follow_the_order(approximation, space.expand(space.order.values))
        if approximation.coefficient:
            root = space.expand(approximation.coefficient.root)
            self._follow_the_coefficient(np.pad(root, 1).astype(precision))
        self._slot = EmbeddingRecord()
        self._steps = self._compiled_cycle(Library(widest(), precision)) if widest() else None

    def _build_levels(self, approximation: Approximation, count: int, precision: type) -> list[_Level]:
        """The levels from the finest down, each with its domain and its boundary term."""
        space = self._space
        comm = space.partition.private
        level = _Level(comm, space.partition.boxes, np.ones(comm.size, dtype=bool), precision)
        inside = np.pad(space.inside, 1)
        boundary_term = level.smoother  # borrowed, as the smoother is not set until `update`
        if approximation.boundary_potential is not None:
            unit = self._unit * approximation.scale
            boundary_term[level.own][space.inside] = np.maximum(approximation.boundary_potential, 0) / unit
        level.set_boundary_term(inside, boundary_term)
        levels = [level]
        while len(levels) < count:
            level, inside, boundary_term = _coarsened(comm, level, inside, boundary_term)
            levels.append(level)
        return levels

    def _follow_the_order(self, approximation: Approximation, orders: Array) -> None:
        """Give each coarse point the gain of its own order, interpolated between those of the extreme orders."""
        extremes = approximation.extreme_kernels
        extreme_orders = [kernel.alpha for kernel in extremes]
        for depth, (fine, coarse) in enumerate(pairwise(self._levels)):
            orders = fine.injected(np.pad(orders, 1))
            middle = _gain(approximation.kernel, depth)
            logarithms = [np.log(_gain(kernel, depth) / middle) for kernel in extremes]
            relative_gain = np.exp(np.interp(orders, extreme_orders, logarithms))
            coarse.relative_gain = np.pad(relative_gain, 1).astype(coarse.rhs.dtype)

    def _follow_the_coefficient(self, root: Array) -> None:
        """Make each level's L vanish on k, which is `root` on the finest."""
        for fine, coarse in zip_longest(self._levels, self._levels[1:]):
            inside = np.sign(fine.boundary_damping)
            fine.coefficient_term = _quotient(fine.neighbours(root), root * inside) - fine.neighbours(inside.copy())
            fine.coefficient_term *= inside
            if coarse is None:
                return
            within = np.sign(coarse.boundary_damping)
            mean = np.pad(_quotient(fine.restrict(root), fine.restrict(inside)), 1) * within
            # The coarse correction is interpolated as u is, with the weights k.
            shares = _quotient(fine.interpolate(coarse, within), fine.interpolate(coarse, mean.copy()))
            fine.damping = fine.boundary_damping * root * np.pad(shares, 1)
            root = mean

    def update(self, shift: float, potential: Array | None) -> None:
        """Adapt to A + shift + diag(potential) at unit spacing, with neither addition negative."""
        space = self._space
        if space.order.values is not None and shift:
            # The gains differ from point to point, so the shift does not stay uniform on the coarse levels.
            potential = np.full(space.count, shift) if potential is None else shift + potential
            shift = 0.0
        local = None if potential is None else space.expand(potential / self._unit)
        for depth, level in enumerate(self._levels):
            added: Array | float = shift / self._unit * float(self._gains[:depth].prod())
            if local is not None:
                local = np.pad(local, 1)
                if level.relative_gain is not None:
                    local = local * level.relative_gain
                added = added + local
                local = self._coarsening[depth] * level.restrict(local)
            level.set_smoother(self._relaxation[depth], added)

    def __call__(self, x: Array, y: Array, factor: float) -> None:
        """Set y to `factor` times the approximate solution for x."""
        with event("FLMultilevel"):
            if self._steps is None:
                self._embedding.around(self._solve, x, y, factor / self._unit, self._workspace)
            else:
                self._embedding.run(self._steps, self._slot, x, y, factor / self._unit)

    def _compiled_cycle(self, library: Library) -> list[Step]:
        """The compiled twin of `_cycle`, as sweeps and halo exchanges. It leaves each level's answer in `work`."""
        records = [level.record(1 - self._relaxation[i], self._coarsening[i]) for i, level in enumerate(self._levels)]
        alone = self._space.comm.size == 1

        def halo(level: _Level, values: Array) -> list[Step]:
            return [] if alone else [partial(level.halo.fill, values, values)]

        steps: list[Step] = []
        for depth, level in reversed(list(enumerate(self._levels))):
            record = records[depth]
            unknowns = None if depth else self._slot
            coarser = steps
            steps = [library.step("presmooth", record, unknowns), *halo(level, level.solution)]
            if level.relative_gain is not None:
                steps.insert(0, partial(np.multiply, level.rhs, level.relative_gain, out=level.rhs))
            if coarser:
                coarse = self._levels[depth + 1]
                both = records[depth : depth + 2]
                steps += [library.step("find_residual", record), *halo(level, level.work)]
                steps += [library.step("restrict_residual", *both), *coarser, *halo(coarse, coarse.work)]
                steps += [library.step("add_correction", *both), *halo(level, level.solution)]
            steps.append(library.step("postsmooth", record, unknowns))
        return steps

    def _solve(self, source: Array, target: Array) -> None:
        finest = self._levels[0]
        finest.rhs[finest.own] = source
        target[...] = self._cycle(0)[finest.own]

    def _cycle(self, depth: int) -> Array:
        """The approximate solution for the `rhs` of one level: smooth, correct from the next level, and smooth."""
        level = self._levels[depth]
        kept = 1 - self._relaxation[depth]
        if level.relative_gain is not None:
            level.rhs *= level.relative_gain
        x = np.multiply(level.smoother, level.rhs, out=level.solution)
        if depth + 1 < len(self._levels):
            coarse = self._levels[depth + 1]
            residual = level.neighbours(x)
            residual += kept * level.rhs
            residual *= level.damping
            np.multiply(level.restrict(residual), self._coarsening[depth], out=coarse.rhs[coarse.own])
            level.work[level.own] = level.interpolate(coarse, self._cycle(depth + 1))
            level.work *= level.damping
            x += level.work
        update = level.neighbours(x)
        update += level.rhs
        update *= level.smoother
        x *= kept
        x += update
        return x
