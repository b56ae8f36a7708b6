"""The order α over a domain, one number or a function of the coordinates, and the boundary's exponent that it gives."""

from __future__ import annotations

import numbers

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..expressions.function import Formula, Function
from ..geometry.region import Region
from ..grid import chosen_points
from ..parallel.partition import Partition
from ..parallel.runtime import MPI, together

NEGLIGIBLE = 1e-13
"""A range of orders that is only rounding."""
EXPONENT_PER_ORDER = 0.5
"""The integral operator's solutions vanish like dist^(α/2) at the boundary (Ros-Oton and Serra, 2014)."""
PYTHON_FUNCTION = "a Python function"
"""What a report has in place of an order that is a Python function."""


class Order:
    """The order at the unknowns, and its range. Construction is collective.

    `values` has α at this rank's unknowns, and is None if they all have the same.
    """

    def __init__(self, formula: Formula, region: Region, partition: Partition, inside: Array) -> None:
        grid = region.grid
        self._grid = grid
        self.formula = formula
        self.lowest: float
        self.highest: float
        self.middle: float
        self.values: Array | None = None
        self.in_formulas: float | Function
        """What `alpha` means in an expression."""
        if isinstance(formula, numbers.Real):
            self.lowest = self.highest = self.middle = self.in_formulas = float(formula)
            return
        function = Function(formula, "alpha", grid.dim)
        self.in_formulas = function
        with together(partition.comm):
            parts = [function.finite(points).ravel() for _, points in chosen_points(grid.mesh(partition.block), inside)]
        values = np.concatenate([np.zeros(0), *parts])
        lowest = float(partition.comm.allreduce(values.min(initial=np.inf), op=MPI.MIN))
        highest = float(partition.comm.allreduce(values.max(initial=-np.inf), op=MPI.MAX))
        if lowest <= 0 or highest > 2 + NEGLIGIBLE:
            extreme = lowest if lowest <= 0 else highest
            raise InputError(f"alpha must be above 0 and at most 2 throughout the domain, but reaches {extreme:g}")
        self.lowest = min(lowest, 2)
        self.highest = min(highest, 2)
        if highest - lowest > NEGLIGIBLE:
            self.values = np.minimum(values, 2)
        else:
            self.lowest = self.highest
        self.middle = (self.lowest + self.highest) / 2

    def __str__(self) -> str:
        return f"{self.middle:g}" if self.values is None else f"{self.lowest:.3g} to {self.highest:.3g}"

    def at(self, places: Array) -> Array | float:
        """The order at fractional grid indices in the domain, which have one row per axis."""
        if self.values is None or not isinstance(self.in_formulas, Function):
            return self.middle
        found = self.in_formulas(self._grid.position(places))
        return np.asarray(np.clip(np.nan_to_num(found, nan=self.middle), self.lowest, self.highest))

    @property
    def boundary_exponent(self) -> float:
        """The power of the distance with which a solution vanishes at the boundary, for the middle order."""
        return EXPONENT_PER_ORDER * self.middle

    def boundary_exponent_at(self, places: Array) -> Array | float:
        """The boundary's exponent at fractional grid indices in the domain, which have one row per axis."""
        return EXPONENT_PER_ORDER * self.at(places)
