"""The matrix-free preconditioner of one real field, for  diag(left) A diag(right) + diag(added).

Divided by the diffusivity, and by the sides of the operator's `Approximation`, that is a uniform operator plus a
diagonal. The sine transform or the V-cycle solves with it, for the positive part of that diagonal.
"""

from __future__ import annotations

import weakref
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..linear.jacobian import Sides
from ..operators.base import Operator
from ..transforms.lines import has_single_precision
from .multilevel import MultilevelPreconditioner
from .sine import SinePreconditioner, fitting_length, tolerates_larger_box

SINGLE_PRECISION_UP_TO = {"tau": 3e4, "multilevel": 1e6}
"""Condition numbers. A transform spreads its rounding over all modes; with τ, CG stalls from about 1e5."""
LARGEST_ADDED = 1e15
"""The cap on what is added to the diagonal, at unit spacing, which keeps it within single precision."""
LEAST_DIFFUSION = 1e-12
"""Where D vanishes, one stands in that makes the operator this small beside the time step's shift."""
STEEP = 20.0
"""A potential that varies by more than this many lowest eigenvalues is one that the sine transform cannot follow."""
KEPT_UP_TO = 2**17
"""Grid points. A small operator keeps its last preconditioner for the next solve, as building it costs more."""
COEFFICIENT_ORDERS = (0.5, 1.1)
"""The V-cycle has its own form of a coefficient's potential. That misses all of the true one up to the first order,
and none of it from the second on, so in between it is given a share."""

Method = MultilevelPreconditioner | SinePreconditioner


class _Diagonal(NamedTuple):
    """A diagonal that is nowhere negative, as its least entry and what lies above that."""

    least: float
    excess: Array | None
    spread: float


class _Kept(NamedTuple):
    """The preconditioner that an operator's last solve has left."""

    name: str
    single_precision: bool
    method: Method
    shift: float | None
    """The diagonal that it is adapted to, if that is uniform."""


_kept: weakref.WeakKeyDictionary[Operator, _Kept] = weakref.WeakKeyDictionary()


class ScalarPreconditioner:
    """The preconditioner of one real component. Every method is collective.

    It is `tau`, `poisson` or `multilevel`; `auto` becomes one of them at the first update.


    In 2D and 3D it works in single precision, unless it has been made exact, or the operator is so ill-conditioned
    that the rounding would cost iterations. The methods see a grid of unit spacing, whatever the user's units.
    """

    def __init__(self, operator: Operator, name: str) -> None:
        self.name = name
        self._operator = operator
        self._exact = False
        self._method: Method | None = None
        self._diagonal = _Diagonal(0.0, None, 0.0)
        self._sides = Sides()
        self._typical_left = 1.0

    def update(self, added: Array | float, sides: Sides, shift: float) -> None:
        """Adapt to a new matrix. `shift` is the part of `added` that comes from a time step."""
        operator = self._operator
        if shift > 0 and sides.right is None:
            sides = Sides(np.maximum(sides.left, LEAST_DIFFUSION * shift / operator.diagonal))
        self._diagonal = self._positive_part(added / sides.product)
        self._sides = sides
        if self.name == "auto":
            self.name = self._fastest()
        if not operator.approximation.uniform:
            self._divide_by_the_operators_sides()
        if isinstance(self._sides.left, np.ndarray):
            self._typical_left = operator.space.mean(self._sides.left)
        self._build()

    def _positive_part(self, diagonal: Array | float) -> _Diagonal:
        lowest, highest = self._operator.space.extremes(diagonal)
        least = max(lowest, 0)
        excess = np.maximum(diagonal - least, 0) if highest > least else None
        return _Diagonal(least, excess, highest - least)

    def _fastest(self) -> str:
        """The choice of `auto`.

        τ takes the fewest iterations where the sine transform fits the problem. It cannot see a domain
        smaller than its box or anything that varies, and its transform is slow at some lengths.
        """
        operator = self._operator
        space = operator.space
        steep = self._diagonal.spread > STEEP * (operator.lowest_eigenvalue + self._diagonal.least)
        if steep or not operator.approximation.uniform:
            return "multilevel"
        fits = space.size == space.grid.size and all(map(fitting_length, space.grid.shape))
        return "tau" if fits or tolerates_larger_box(operator.approximation) else "multilevel"

    def _divide_by_the_operators_sides(self) -> None:
        approximation = self._operator.approximation
        least, excess, _ = self._diagonal
        diagonal = (least if excess is None else least + excess) / approximation.local_scale
        if approximation.coefficient:
            share = 1.0
            if self.name == "multilevel":
                share = float(np.interp(approximation.kernel.alpha, COEFFICIENT_ORDERS, (1, 0)))
            diagonal = diagonal + share * approximation.coefficient.potential
        self._diagonal = self._positive_part(diagonal)
        self._sides = self._sides.around(approximation)

    @property
    def _single_precision(self) -> bool:
        operator = self._operator
        moderate = operator.diagonal < SINGLE_PRECISION_UP_TO.get(self.name, 0) * operator.lowest_eigenvalue
        return moderate and not self._exact and operator.space.grid.dim > 1 and has_single_precision()

    def _build(self) -> Method:
        """Adapt the method to the diagonal, after making it or taking over the one that the last solve has left."""
        least, excess, _ = self._diagonal
        kept = None if self._method else _kept.pop(self._operator, None)
        if kept and kept.name == self.name and kept.single_precision == self._single_precision:
            self._method = kept.method
            if excess is None and kept.shift == least:
                return self._method
        self._method = self._method or self._new_method()
        scale = self._operator.approximation.scale
        potential = None if excess is None else np.minimum(excess / scale, LARGEST_ADDED)
        self._method.update(min(least / scale, LARGEST_ADDED), potential)
        return self._method

    def _new_method(self) -> Method:
        approximation = self._operator.approximation
        precision = np.float32 if self._single_precision else np.float64
        if self.name == "multilevel":
            return MultilevelPreconditioner(approximation, precision)
        return SinePreconditioner(approximation, self.name == "poisson", precision)

    def make_exact(self) -> None:
        """Use double precision from now on. The method so far is kept for the operator's next solve, if it is small."""
        small = self._operator.space.grid.size <= KEPT_UP_TO
        if self._method and small:
            shift = self._diagonal.least if self._diagonal.excess is None else None
            _kept[self._operator] = _Kept(self.name, self._single_precision, self._method, shift)
        if small or self._single_precision:
            self._method = None
        self._exact = True

    def solve(self, x: Array, y: Array) -> None:
        """y = the approximate solution for x."""
        self._solve(self._sides.left, self._sides.right, x, y)

    def solve_transposed(self, x: Array, y: Array) -> None:
        """Solve with the transposed matrix. Both methods are symmetric, or nearly so if the order varies."""
        self._solve(self._sides.right, self._sides.left, x, y)

    def _solve(self, left: Array | float | None, right: Array | float | None, x: Array, y: Array) -> None:
        factor = 1 / self._operator.approximation.scale
        if isinstance(left, np.ndarray):  # only its variation is divided out, as single precision has a short range
            x = x * (self._typical_left / left)
            factor /= self._typical_left
        elif left is not None:
            factor /= left
        method = self._method or self._build()
        method(x, y, factor)
        if right is not None:
            y /= right
