"""The grid's error in eigenpairs."""

from __future__ import annotations

from collections.abc import Sequence

from ..arrays import Array
from ..equation.discrete import DiscreteEquation
from ..errors import ResolutionWarning
from ..parallel.runtime import warn
from .model import ErrorModel
from .verdict import MOST_ERROR, how_far, remedy

RESOLVED = 0.01
"""The relative error of an eigenvalue up to which its mode counts as resolved."""


class ModeErrors:
    """The relative errors of some eigenpairs. Construction and every method are collective."""

    def __init__(self, equation: DiscreteEquation, eigenvalues: Sequence[float], modes: Sequence[Array]) -> None:
        self._space = equation.space
        model = ErrorModel(equation.components[0])
        (row,) = equation.linear_part(0.0).rows
        self._errors = []
        is_resolved = []
        for eigenvalue, values in zip(eigenvalues, modes, strict=True):
            content = model.content(values)
            of_eigenvalue = model.of_eigenvalue(content, values, row, eigenvalue)
            self._errors.append(of_eigenvalue + content.tail)
            is_resolved.append(of_eigenvalue <= RESOLVED and self._errors[-1] <= MOST_ERROR)
        self.resolved = [*is_resolved, False].index(False)
        """The number of modes before the first that the grid does not resolve."""

    def judge(self) -> None:
        """Warn unless all are resolved."""
        count = len(self._errors)
        if self.resolved == count:
            return
        which = f"only the first {self.resolved}" if self.resolved else "none"
        error = max(self._errors)
        fault = f"the grid resolves {which} of the {count} modes to {RESOLVED:.0%}, and one may be {how_far(error)}"
        warn(self._space.comm, f"{fault}; {remedy(self._space, error)}", ResolutionWarning)
