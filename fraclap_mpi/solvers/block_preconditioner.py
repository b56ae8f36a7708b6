"""A system's preconditioner: for each component, that of its own equation without the others.

Only real components with a stiff coupling are taken together, in one V-cycle.

A complex block z + D A is preconditioned by the real |z| + |D| A. The quotient then lies on a line from the
phase of z to that of D, whatever the grid. A real Krylov method sees the mirror image of that line too, so the
line is turned until it is its own.

In a time step, with a complex number for D, the same two real solves do better in turn (Axelsson's PRESB). For
W + i T, they solve (W + T) h = Re x + Im x and (W + T) Im y = W h - Re x, and then Re y = h - Im y. The
quotient lies between ½ and 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..drift.differences import Drift
from ..linear.jacobian import Row
from ..linear.layout import Layout
from ..linear.shell import Sides
from ..parallel.runtime import PETSc
from ..preconditioners.aggregation import AggregationCycle, is_stiff, is_strong
from .linear_system import LinearSystem


class DiagonalBlock:
    """For one component. It is also the context of a shell, under `-pc_type fieldsplit`. Every method is collective."""

    def __init__(self, layout: Layout, index: int, preconditioner: str, exact: bool) -> None:
        self._operator = layout.operators[index]
        self._dtype = layout.dtypes[index]
        self._still = layout.still[index]
        self.system = LinearSystem(self._operator, preconditioner, 0.5, exact, inner=True)
        self._source, self._target = self.system.mat.createVecs()
        self._factor: Array | complex = 1.0
        self._in_turn: tuple[float, complex] | None = None
        """The shift and D, if the parts are solved in turn."""
        self.definite = True
        self._chooses = preconditioner == "auto"
        self._transport: AggregationCycle | None = None

    def update(self, shift: float, row: Row, rebuild: bool) -> None:
        slope = row.slope
        sides = row.sides
        space = self._operator.space
        added: Any = shift if slope is None else shift + slope
        if rebuild and self._chooses and row.drift and not np.iscomplexobj(sides.left):
            self._adapt_transport(added, sides, row.drift, shift)
        rebuild = rebuild and not self._transport
        if self._dtype is complex:
            real_sides = Sides(abs(sides.left)) if sides.right is None else sides
            if rebuild:
                self._in_turn = (
                    (shift, sides.left) if shift and isinstance(sides.left, complex) and sides.left.imag else None
                )
            if self._in_turn:
                real_sides = (
                    Sides(abs(sides.left.real) + abs(sides.left.imag)) if np.ndim(sides.left) == 0 else real_sides
                )
            self.system.update(
                shift, None if slope is None else np.abs(added) - shift, real_sides, rebuild and not self._still
            )
            self.definite = slope is None or space.extremes(np.real(added))[0] > 0
        else:
            self.system.update(shift, slope, sides, rebuild and not self._still)
            self.definite = self.system.definite
        if self._still:
            self._factor = 1 / np.where(np.abs(added) > 0.1 * shift, added, shift)
        elif self._dtype is complex and rebuild:
            self._factor = self._turn(added, sides.product)

    def _adapt_transport(self, added: Any, sides: Sides, drift: Drift, shift: float) -> None:
        space = self._operator.space
        if is_strong(drift, self._operator, space.mean(np.broadcast_to(sides.product, space.count)), shift):
            self._transport = self._transport or AggregationCycle([self._operator], drift)
            self._transport.update(0.0, [Row(np.abs(added) if self._dtype is complex else added, sides, (), drift)])
        else:
            self._transport = None

    def _turn(self, added: Any, diffusivity: Any) -> complex:
        operator = self._operator
        z, d = (
            operator.space.comm.allreduce(np.sum(a)) / operator.space.size if np.ndim(a) else a
            for a in (added, diffusivity)
        )
        ends = np.array([z + d * operator.lowest_eigenvalue, z + d * 2 * operator.diagonal])
        middle = np.exp(1j * np.angle(ends)).sum()
        return complex(np.exp(-1j * np.angle(middle))) if abs(middle) > 1e-8 else 1.0

    def solve(self, x: Array, y: Array) -> None:
        if self._transport:
            for part in (np.real, np.imag) if self._dtype is complex else (np.real,):
                self._transport([part(x)], [part(y)])
        elif self._still:
            np.multiply(x, self._factor, out=y)
        elif self._in_turn:
            self._solve_in_turn(x, y, *self._in_turn)
        elif self._dtype is complex:
            self._solve_real(x.real, y.real)
            self._solve_real(x.imag, y.imag)
            y *= self._factor
        else:
            self._solve_real(x, y)

    def _solve_in_turn(self, x: Array, y: Array, shift: float, diffusivity: complex) -> None:
        """T is positive for the conjugate equation, if not for this one. W h follows from (W + T) h."""
        sign = np.sign(diffusivity.imag)
        share = diffusivity.real / (diffusivity.real + abs(diffusivity.imag))
        both = x.real + sign * x.imag
        first = np.empty(len(x))
        second = np.empty(len(x))
        self._solve_real(both, first)
        self._solve_real((1 - share) * shift * first + share * both - x.real, second)
        y.real = first - second
        y.imag = sign * second

    def _solve_real(self, x: Array, y: Array) -> None:
        self._source.array_w[:] = x
        self.system.precondition(self._source, self._target)
        y[:] = self._target.array_r

    def apply(self, _pc: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.solve(x.array_r.view(self._dtype), y.array_w.view(self._dtype))

    @property
    def name(self) -> str:
        if self._transport:
            return "aggregation"
        return "jacobi" if self._still else self.system.name


class BlockPreconditioner:
    """The context of the shell. Every method is collective."""

    def __init__(self, layout: Layout, preconditioner: str, exact: bool, may_join: bool) -> None:
        self._layout = layout
        self.blocks = [DiagonalBlock(layout, index, preconditioner, exact) for index in range(len(layout.names))]
        self._may_join = may_join and preconditioner == "auto" and len(layout.names) > 1 and max(layout.widths) == 1
        self._joint: AggregationCycle | None = None
        self._joined: Sequence[Row] = ()

    def update(self, shift: float, rows: Sequence[Row], rebuild: bool) -> None:
        for block, row in zip(self.blocks, rows, strict=True):
            block.update(shift, row, rebuild)
        if not self._may_join or not is_stiff(rows, self._layout.operators, shift):
            self._joint = None
            self._joined = ()
        elif rebuild or self._differs(rows):  # the balance of the stiff terms must be that of the matrix
            drift = next((row.drift for row in rows if row.drift), None)
            self._joint = self._joint or AggregationCycle(self._layout.operators, drift)
            self._joined = rows
            self._joint.update(shift, rows)

    def _differs(self, rows: Sequence[Row]) -> bool:
        old = _pointwise(self._joined)
        new = _pointwise(rows)
        same = len(old) == len(new) and all(map(np.array_equal, old, new))
        return bool(self._layout.space.comm.allreduce(int(not same)))

    @property
    def names(self) -> list[str]:
        """By component."""
        return ["aggregation" if self._joint else block.name for block in self.blocks]

    def apply(self, _pc: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        sources = self._layout.split(x.array_r)
        targets = self._layout.split(y.array_w)
        if self._joint:
            self._joint(sources, targets)
            return
        for block, source, target in zip(self.blocks, sources, targets, strict=True):
            block.solve(source, target)

    def view(self, _pc: Any, viewer: Any) -> None:
        for name, preconditioner in zip(self._layout.names, self.names, strict=True):
            viewer.printfASCII(f"  fraclap_mpi: {preconditioner} for {name}\n")


def _pointwise(rows: Sequence[Row]) -> list[Array]:
    slopes = [row.slope for row in rows if row.slope is not None]
    return slopes + [coupling.factor for row in rows for coupling in row.couplings]
