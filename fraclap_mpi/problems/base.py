"""The interface through which the driver runs, estimates and refines a problem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext

from ..equation.statement import Equation, has_random_data
from ..operators.base import Operator
from ..results.result import Result


class Problem(ABC):
    """A problem with its data and settings, which can be run on any grid. Every method is collective.

    The run that the user gets is a context. Its body may add to the result, which is then stored as it ends.
    """

    equation: Equation
    spare_bytes = 60
    """The memory for each grid point that refinement adds: the coarser grids' results, and the first guess."""

    @property
    def is_random(self) -> bool:
        """Whether its answer depends on rand() or randn(), so that each grid has another problem. Not collective."""
        return has_random_data(self.equation)

    @abstractmethod
    def run(self, operator: Operator) -> AbstractContextManager[Result]:
        """The user's own run, on this operator."""

    @abstractmethod
    def rerun(self, operator: Operator, finer: Result) -> Result:
        """The run that gave `finer`, again on a coarser grid, for an error estimate. It stores nothing."""

    def difference(self, coarse: Result, fine: Result) -> float:
        """The relative difference of two grids' results, in the ℓ² norm at the coarser one's points."""
        in_l2, _ = coarse.error(fine)
        return in_l2

    def time_error(self, operator: Operator, result: Result) -> float | None:
        """The relative error that the time steps left in a rerun or a trial; None if there are no steps."""
        return None

    def noise(self, result: Result) -> float:
        """The relative size of any error, besides the grid's, that may show in a result's difference from others."""
        return 0.0

    @abstractmethod
    def aim_at(self, accuracy: float, operator: Operator) -> None:
        """Prepare for trials: tighten every tolerance, so that the accuracy is left to the grid."""

    @abstractmethod
    def trial(self, operator: Operator, coarser: Result | None) -> Result:
        """A run on one of refinement's grids, which may prove to be the last. It stores nothing."""

    def accept(self, operator: Operator, trial: Result) -> AbstractContextManager[Result]:
        """The user's own run, once a trial on this operator has met the accuracy."""
        return nullcontext(trial)

    def give_up(self, best: Result) -> None:
        """Store whatever is worth keeping of a refinement that has failed."""
        return
