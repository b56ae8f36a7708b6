"""The driver of `solve`, `evolve` and `eigen`: a run alone, with an error estimate, or refined to an accuracy."""

from __future__ import annotations

from contextlib import AbstractContextManager

from ..errors import ConvergenceError, InputError
from ..operators.base import Operator
from ..parallel.runtime import warn
from ..results.exact import ExactSolution
from ..results.result import Result
from .accuracy import Refinement
from .base import Problem
from .estimate import add_estimate, require_coarser_grids

OTHER_NOISE = "rand() and randn() give every grid other data"


def run_problem(
    problem: Problem, operator: Operator, *, estimate_error: bool, accuracy: float | None, exact: ExactSolution
) -> Result:
    """The result that the user gets, with all that is known of its error. Collective."""
    needs_estimate = estimate_error and accuracy is None  # refinement ends with an estimate of its own
    if accuracy is not None and problem.is_random:
        raise InputError(f"accuracy cannot judge random data, because {OTHER_NOISE}; choose the points yourself")
    if needs_estimate and problem.is_random:
        warn(operator.space.comm, f"there is no error estimate: it cannot judge random data, because {OTHER_NOISE}")
        needs_estimate = False
    if needs_estimate:
        require_coarser_grids(operator)
    run = problem.run(operator) if accuracy is None else _run_to_accuracy(problem, operator, accuracy)
    with run as result:
        exact.add_errors_to(result)
        if needs_estimate:
            add_estimate(problem, operator, result)
    return result


def _run_to_accuracy(problem: Problem, operator: Operator, accuracy: float) -> AbstractContextManager[Result]:
    problem.aim_at(accuracy, operator)
    try:
        finest = Refinement(problem, operator, accuracy).run()
    except ConvergenceError as error:
        if error.result is not None:
            problem.give_up(error.result)
        raise
    return problem.accept(finest.operator, finest.result)
