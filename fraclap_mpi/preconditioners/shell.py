"""The matrix-free preconditioner of a whole Jacobian, as a PETSc shell. PETSc fixes the names of some methods.

It is block diagonal, and leaves the couplings to the Krylov method. Only real components with a stiff coupling are
taken together, in one V-cycle.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from ..linear.jacobian import Jacobian
from ..linear.layout import Layout, Product
from ..parallel.runtime import PETSc
from .aggregation import AggregationCycle, has_stiff_coupling
from .component import ComponentPreconditioner

ORDINARY_NORMS = (1e-8, 1e8)
"""A vector with any other norm is scaled first, as single precision has a short range."""


class PreconditionerShell:
    """The context of the shell. With `may_couple`, `auto` may take components together. Every method is collective."""

    def __init__(self, layout: Layout, name: str, may_couple: bool) -> None:
        self._layout = layout
        self._components = [ComponentPreconditioner(layout, index, name) for index in range(len(layout.names))]
        self._may_couple = may_couple and name == "auto" and layout.real
        self._cycle: AggregationCycle | None = None
        """The V-cycle of all the components, while their coupling is stiff."""
        self._cycles_jacobian: Jacobian | None = None

    @property
    def names(self) -> list[str]:
        """The preconditioner of each component."""
        return ["aggregation" if self._cycle else component.name for component in self._components]

    @property
    def symmetric(self) -> bool:
        """Whether it is symmetric and definite for a symmetric Jacobian."""
        return not self._cycle and all(component.symmetric for component in self._components)

    def update(self, jacobian: Jacobian, shift: float, rebuild: bool) -> None:
        """Adapt to shift + J: in full if `rebuild`, and otherwise only as far as is cheap or needed."""
        if self._may_couple and has_stiff_coupling(jacobian, shift):
            if rebuild or self._differs_from_the_cycles(jacobian):  # the stiff terms must balance as in the matrix
                self._rebuild_cycle(jacobian, shift)
            return
        for component, row in zip(self._components, jacobian.rows, strict=True):
            if rebuild or self._cycle:
                component.rebuild(row, shift)
            else:
                component.refresh(row, shift)
        if self._cycle:
            self._cycle.destroy()
        self._cycle = None
        self._cycles_jacobian = None

    def _rebuild_cycle(self, jacobian: Jacobian, shift: float) -> None:
        if not self._cycle:
            drift = next((row.drift for row in jacobian.rows if row.drift), None)
            self._cycle = AggregationCycle(self._layout.operators, drift)
        self._cycle.update(jacobian.rows, shift)
        self._cycles_jacobian = jacobian

    def _differs_from_the_cycles(self, jacobian: Jacobian) -> bool:
        if self._cycles_jacobian is None:
            return True
        old = _pointwise_factors(self._cycles_jacobian)
        new = _pointwise_factors(jacobian)
        same = len(old) == len(new) and all(map(np.array_equal, old, new))
        return bool(self._layout.space.comm.allreduce(int(not same)))

    def make_exact(self) -> None:
        """Use double precision from now on, which is safe with any Krylov method."""
        for component in self._components:
            component.make_exact()

    def split_context(self, index: int) -> SplitShell:
        return SplitShell(self._components[index], self._layout.dtypes[index])

    def apply(self, _pc: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        _apply_in_range(self._solve, x, y)

    def applyTranspose(self, _pc: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        _apply_in_range(self._solve_transposed, x, y)

    def _solve(self, x: Array, y: Array) -> None:
        sources = self._layout.split(x)
        targets = self._layout.split(y)
        if self._cycle:
            self._cycle.solve(sources, targets)
            return
        for component, source, target in zip(self._components, sources, targets, strict=True):
            component.inverse.solve(source, target)

    def _solve_transposed(self, x: Array, y: Array) -> None:
        sources = self._layout.split(x)
        targets = self._layout.split(y)
        if self._cycle:
            self._cycle.solve_transposed(sources, targets)
            return
        for component, source, target in zip(self._components, sources, targets, strict=True):
            component.inverse.solve_transposed(source, target)

    def view(self, _pc: Any, viewer: Any) -> None:
        for name, preconditioner in zip(self._layout.names, self.names, strict=True):
            viewer.printfASCII(f"  fraclap_mpi: {preconditioner} for {name}\n")


class SplitShell:
    """The context of one component's shell, under `-pc_type fieldsplit`."""

    def __init__(self, component: ComponentPreconditioner, dtype: type) -> None:
        self._component = component
        self._dtype = dtype

    def apply(self, _pc: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        _apply_in_range(self._on_entries(self._component.inverse.solve), x, y)

    def applyTranspose(self, _pc: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        _apply_in_range(self._on_entries(self._component.inverse.solve_transposed), x, y)

    def _on_entries(self, solve: Product) -> Product:
        return lambda x, y: solve(x.view(self._dtype), y.view(self._dtype))


def _apply_in_range(solve: Product, x: PETSc.Vec, y: PETSc.Vec) -> None:
    norm = x.norm()  # which the Krylov method has just computed, and PETSc remembers
    with np.errstate(all="ignore"):  # the Krylov method reports what is not finite
        if norm == 0 or ORDINARY_NORMS[0] < norm < ORDINARY_NORMS[1]:
            solve(x.array_r, y.array_w)
        else:
            solve(x.array_r / norm, y.array_w)
            y.scale(norm)


def _pointwise_factors(jacobian: Jacobian) -> list[Array]:
    slopes = [row.slope for row in jacobian.rows if row.slope is not None]
    return slopes + [coupling.factor for row in jacobian.rows for coupling in row.couplings]
