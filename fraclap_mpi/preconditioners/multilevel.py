"""A V-cycle whose work does not grow with the grid, on any domain, without an FFT.

On the modes that one level resolves and the next does not, the fractional Laplacian is close to a
multiple of the ordinary one. So level l, of spacing 2^l h, smooths with

    A_l = 2^(-αl) γ (L + E_l) + potential,

where L is the unit finite-difference Laplacian and γ matches the diagonal of M. The diagonal E_l
tells a coarse level where between its points the boundary lies: it makes the level's row sums
those of the Galerkin product. Damped Jacobi before and after keeps the cycle symmetric and definite.
In place of 2^α from one level to the next, other kernels have the ratio of their own symbol, and a
variable order has that of each point. With a coefficient k², the unknown is k u, and L has on its diagonal what
makes it vanish on k: it is then the Laplacian whose conductances are k(x) k(y).
"""

from __future__ import annotations

from functools import partial
from itertools import pairwise, zip_longest

import numpy as np

from ..arrays import Array, along
from ..compiled.library import Library, Record, Step, members, widest
from ..kernel.entries import Kernel
from ..operators.approximation import Approximation
from ..parallel.redistribute import halo_refresh
from ..parallel.runtime import Comm, event
from ..transforms.embedding import EmbeddingRecord

LEAK_DAMPING = 0.1
"""How much a point's leak through the boundary shields it from the coarse correction."""


class _LevelRecord(Record):
    _fields_ = members(
        "planes rows columns plane_step row_step plane_odd row_odd column_odd "
        "*rhs *solution *work *spare *smoother *damping .kept .coarsening"
    )


class _Level:
    """One grid. Arrays have a halo of one point; coarse point j lies on fine point 2j + 1.

    `damping` is 1 / (1 + LEAK_DAMPING E) in the domain and 0 outside, so neither E nor the domain is stored.
    """

    def __init__(self, comm: Comm, boxes: Array, active: Array, precision: type) -> None:
        self.boxes = boxes
        self.halo = halo_refresh(comm, boxes, 1, wanted_by=active)
        self.own = (slice(1, -1),) * boxes.shape[1]
        self._odd = boxes[comm.rank, :, 0] % 2
        self._coarse_shape = np.diff(boxes[comm.rank] // 2)[:, 0]
        arrays: list[Array] = [np.zeros(np.diff(boxes[comm.rank])[:, 0] + 2, precision) for _ in range(5)]
        self.rhs, self.solution, self.work, self.smoother, self.damping = arrays
        self.surplus: Array | None = None
        """For a variable order: each point's gain from the level above, over that of the middle order."""
        self.shield = self.damping
        self.bulk: Array | float = 0.0
        """With a coefficient: `damping` before that has changed it, and what it adds to the diagonal."""

    def set_leak(self, inside: Array, leak: Array) -> None:
        np.divide(inside, 1 + LEAK_DAMPING * leak, out=self.damping)

    def set_smoother(self, relaxation: float, added: Array | float) -> None:
        """`relaxation` over the diagonal of L + E + `added`."""
        damping = self.shield
        smoother = self.smoother
        np.multiply(damping, added + (self.bulk + 2 * damping.ndim - 1 / LEAK_DAMPING), out=smoother)
        smoother += 1 / LEAK_DAMPING
        np.divide(damping, smoother, out=smoother)
        smoother *= relaxation

    def record(self, kept: float, coarsening: float) -> _LevelRecord:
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

    def laplacian(self, values: Array, leak: Array | float) -> Array:
        """(L + `leak`) `values`, in `rhs`."""
        np.add(leak, 2 * values.ndim, out=self.rhs)
        self.rhs *= values
        self.rhs -= self.neighbours(values)
        return self.rhs

    def injected(self, values: Array) -> Array:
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


def _coarsened(comm: Comm, fine: _Level, inside: Array, leak: Array) -> tuple[_Level, Array, Array]:
    """The next level, with its own domain and E."""
    occupied = np.diff(fine.boxes).min(axis=(1, 2)) > 0
    coarse = _Level(comm, fine.boxes // 2, occupied, fine.work.dtype.type)
    inside = np.pad(fine.injected(inside), 1).astype(fine.work.dtype)
    np.multiply(fine.interpolate(coarse, inside.copy()), fine.damping[fine.own], out=fine.solution[fine.own])
    product = fine.laplacian(fine.solution, leak)
    product *= fine.damping
    excess = 4 / 4**inside.ndim * fine.restrict(product) - coarse.laplacian(inside.copy(), 0)[coarse.own]
    leak = np.pad(np.maximum(excess, 0), 1) * inside
    coarse.set_leak(inside, leak)
    return coarse, inside, leak


def _quotient(above: Array, below: Array) -> Array:
    """Zero where `below` is."""
    return np.asarray(np.divide(above, below, out=np.zeros_like(above), where=below > 0))


def _gain(kernel: Kernel, depth: int) -> float:
    """How much stiffer the operator is on the modes of this level than on those of the next."""
    return kernel.symbol(2 * 0.5**depth) / kernel.symbol(0.5**depth)


class MultilevelPreconditioner:
    """Every method is collective."""

    def __init__(self, approximation: Approximation, precision: type) -> None:
        self._approximation = approximation
        self._embedding = approximation.embedding
        space = approximation.space
        comm = space.partition.private
        dim = space.grid.dim
        self._unit = approximation.kernel.diagonal / (2 * dim)
        depths = range(min(space.grid.shape).bit_length())
        self._gains = np.array([_gain(approximation.kernel, depth) for depth in depths])
        # Lower orders need less smoothing, and less of the first coarse correction; fitted to iteration counts.
        orders = np.log2(self._gains)
        self._relaxation: list[float] = np.clip(0.64 * orders - 0.07, 0.5, 0.97).tolist()
        self._relaxation[0] = float(0.545 + 0.13 * orders[0])
        self._gains[0] *= 0.525 + 0.27 * orders[0]
        self._coarsening: list[float] = (self._gains / 4**dim).tolist()

        level = _Level(comm, space.partition.boxes, np.ones(comm.size, dtype=bool), precision)
        inside = np.pad(space.inside, 1)
        leak = level.smoother  # which is not needed yet
        if approximation.boundary_potential is not None:
            leak[level.own][space.inside] = np.maximum(approximation.boundary_potential, 0) / (
                self._unit * approximation.scale
            )
        level.set_leak(inside, leak)
        self._levels = [level]
        for _ in depths[1:]:
            level, inside, leak = _coarsened(comm, level, inside, leak)
            self._levels.append(level)
        if space.order.values is not None:
            self._follow_the_order(space.expand(space.order.values))
        if approximation.coefficient:
            self._follow_the_coefficient(np.pad(space.expand(approximation.coefficient.root), 1).astype(precision))
        self._slot = EmbeddingRecord()
        self._steps = self._compiled_cycle(Library(widest(), precision)) if widest() else None

    def _follow_the_order(self, orders: Array) -> None:
        ends = self._approximation.extreme_kernels
        for depth, (fine, coarse) in enumerate(pairwise(self._levels)):
            orders = fine.injected(np.pad(orders, 1))
            powers = [np.log(_gain(kernel, depth) / _gain(self._approximation.kernel, depth)) for kernel in ends]
            surplus = np.exp(np.interp(orders, [kernel.alpha for kernel in ends], powers))
            coarse.surplus = np.pad(surplus, 1).astype(coarse.rhs.dtype)

    def _follow_the_coefficient(self, root: Array) -> None:
        for fine, coarse in zip_longest(self._levels, self._levels[1:]):
            inside = np.sign(fine.shield)
            fine.bulk = _quotient(fine.neighbours(root), root * inside) - fine.neighbours(inside.copy())
            fine.bulk *= inside
            if coarse is None:
                return
            within = np.sign(coarse.shield)
            mean = np.pad(_quotient(fine.restrict(root), fine.restrict(inside)), 1) * within
            # The coarse correction is interpolated as u is, with the weights k.
            shares = _quotient(fine.interpolate(coarse, within), fine.interpolate(coarse, mean.copy()))
            fine.damping = fine.shield * root * np.pad(shares, 1)
            root = mean

    def update(self, shift: float, potential: Array | None) -> None:
        """Adapt to A + shift + diag(potential) at unit spacing, with neither addition negative."""
        space = self._approximation.space
        if space.order.values is not None and shift:
            shift, potential = 0.0, np.full(space.count, shift) if potential is None else shift + potential
        local = None if potential is None else space.expand(potential / self._unit)
        for depth, level in enumerate(self._levels):
            added: Array | float = shift / self._unit * float(self._gains[:depth].prod())
            if local is not None:
                local = np.pad(local, 1) if level.surplus is None else np.pad(local, 1) * level.surplus
                added = added + local
                local = self._coarsening[depth] * level.restrict(local)
            level.set_smoother(self._relaxation[depth], added)

    def __call__(self, x: Array, y: Array, factor: float) -> None:
        """y = `factor` times the approximate solution for x."""
        with event("FLMultilevel"):
            if self._steps is None:
                self._embedding.around(self._solve, x, y, factor / self._unit, self._approximation.workspace)
            else:
                self._embedding.run(self._steps, self._slot, x, y, factor / self._unit)

    def _compiled_cycle(self, library: Library) -> list[Step]:
        """`_cycle`, as a list of sweeps and halo exchanges. It leaves each level's answer in `work`."""
        records = [level.record(1 - self._relaxation[i], self._coarsening[i]) for i, level in enumerate(self._levels)]
        alone = self._approximation.space.comm.size == 1

        def halo(level: _Level, values: Array) -> list[Step]:
            return [] if alone else [partial(level.halo.fill, values, values)]

        steps: list[Step] = []
        for depth, level in reversed(list(enumerate(self._levels))):
            record = records[depth]
            unknowns = None if depth else self._slot
            coarser = steps
            steps = [library.step("presmooth", record, unknowns), *halo(level, level.solution)]
            if level.surplus is not None:
                steps.insert(0, partial(np.multiply, level.rhs, level.surplus, out=level.rhs))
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
        level = self._levels[depth]
        kept = 1 - self._relaxation[depth]
        if level.surplus is not None:
            level.rhs *= level.surplus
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
