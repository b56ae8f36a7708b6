"""Choosing among the matrix-free preconditioners, and the PETSc shell that runs the choice."""

from __future__ import annotations

import weakref
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..linear.shell import Sides, as_uniform
from ..operators.base import Operator
from ..transforms.lines import has_single_precision
from .multilevel import MultilevelPreconditioner
from .sine import SinePreconditioner, fitting_length, tolerates_larger_box

SINGLE_PRECISION_UP_TO = {"tau": 3e4, "multilevel": 1e6}
"""Condition numbers. A transform spreads its rounding over all modes; with τ, CG stalls from about 1e5."""
STIFFEST = 1e15
"""What is added to the diagonal, at unit spacing, is capped here to stay within single precision."""
KEPT_UP_TO = 2**17
"""Grid points. A small operator keeps its last preconditioner for the next solve, as building it costs more."""


class _Kept(NamedTuple):
    kind: tuple[str, bool]
    method: MultilevelPreconditioner | SinePreconditioner
    shift: float | None
    """What it is adapted to; None if that included a potential."""


_kept: weakref.WeakKeyDictionary[Operator, _Kept] = weakref.WeakKeyDictionary()


def fastest(operator: Operator, shift: float, spread: float) -> str:
    """What `auto` means, for A + shift + a potential between 0 and `spread`.

    τ takes the fewest iterations where the sine transform fits the problem. It cannot see a domain
    smaller than its box or anything that varies, and its transform is slow at some lengths.
    """
    space = operator.space
    if not operator.approximation.uniform or spread > 20 * (operator.lowest_eigenvalue + shift):
        return "multilevel"
    fits = space.size == space.grid.size and all(map(fitting_length, space.grid.shape))
    return "tau" if fits or tolerates_larger_box(operator.approximation) else "multilevel"


class ShellPreconditioner:
    """The context of the shell. Every method is collective.

    In 2D and 3D it works in single precision, unless `exact`, or unless the operator is so ill-conditioned
    that the rounding would cost iterations. The methods see a grid of unit spacing, whatever the user's units.
    """

    def __init__(self, operator: Operator, name: str, exact: bool) -> None:
        self.name = name
        self._operator = operator
        moderate = operator.diagonal < SINGLE_PRECISION_UP_TO.get(name, 0) * operator.lowest_eigenvalue
        self._single = moderate and not exact and operator.approximation.kernel.dim > 1 and has_single_precision()
        self._method: MultilevelPreconditioner | SinePreconditioner | None = None
        self._shift = 0.0
        self._sides = Sides()
        self._typical = 1.0
        self._potential: Array | None = None

    def update(self, shift: float, potential: Array | None, sides: Sides) -> None:
        """Adapt to diag(left) (A + shift + diag(potential)) diag(right), with neither addition negative."""
        # The V-cycle has its own form of a coefficient's potential, which misses much only at a low order.
        share = (
            min(max((1.1 - self._operator.approximation.kernel.alpha) / 0.6, 0), 1) if self.name == "multilevel" else 1
        )
        self._shift, self._potential, self._sides = as_uniform(self._operator, shift, potential, sides, share)
        if isinstance(self._sides.left, np.ndarray):
            self._typical = self._operator.space.mean(self._sides.left)
        self._build()

    def make_exact(self) -> None:
        """Use double precision from now on. Only CG shrugs off the rounding, and others may use any method."""
        keep = self._operator.space.grid.size <= KEPT_UP_TO
        if self._method and keep:
            shift = self._shift if self._potential is None else None
            _kept[self._operator] = _Kept((self.name, self._single), self._method, shift)
        if self._single or keep:
            self._single = False
            self._method = None

    def _build(self) -> MultilevelPreconditioner | SinePreconditioner:
        kept = None if self._method else _kept.pop(self._operator, None)
        if kept and kept.kind == (self.name, self._single):
            self._method = kept.method
            if self._potential is None and kept.shift == self._shift:
                return self._method
        approximation = self._operator.approximation
        precision = np.float32 if self._single else np.float64
        if self._method is None and self.name == "multilevel":
            self._method = MultilevelPreconditioner(approximation, precision)
        elif self._method is None:
            self._method = SinePreconditioner(approximation, self.name == "poisson", precision)
        potential = None if self._potential is None else np.minimum(self._potential / approximation.scale, STIFFEST)
        self._method.update(min(self._shift / approximation.scale, STIFFEST), potential)
        return self._method

    def apply(self, _pc: Any, x: Any, y: Any) -> None:
        self._solve(*self._sides, x, y)

    def applyTranspose(self, _pc: Any, x: Any, y: Any) -> None:
        self._solve(self._sides.right, self._sides.left, x, y)

    def _solve(self, left: Array | float | None, right: Array | float | None, x: Any, y: Any) -> None:
        # Single precision has a short range. CG has just computed this norm, and PETSc remembers it.
        size = x.norm() if self._single else 1.0
        ordinary = self._single and 1e-8 < size < 1e8
        if size == 0 or ordinary:
            size = 1.0
        factor = size / self._operator.approximation.scale
        method = self._method or self._build()
        with nullcontext() if ordinary else np.errstate(all="ignore"):  # the Krylov method reports what is not finite
            source = x.array_r if size == 1 else x.array_r / size
            if isinstance(left, np.ndarray):
                source = source * (self._typical / left)
                factor = factor / self._typical
            elif left is not None:
                factor /= left
            target = y.array_w
            method(source, target, factor)
            if right is not None:
                target /= right

    def view(self, _pc: Any, viewer: Any) -> None:
        viewer.printfASCII(f"  fraclap_mpi: {self.name}\n")
