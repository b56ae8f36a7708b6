"""Richardson's estimate of the discretization error, from the same problem at 2h and 4h.

If the error goes like h^p, it is ‖u_h - u_2h‖ / (2^p - 1), and the ratio of the two differences
gives p. How the boundary happens to cut each grid makes that ratio erratic, so the scheme's usual
order is taken unless the measured one is clearly different.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..errors import ConvergenceError, InputError
from ..operators.matrix import Matrix
from ..parallel.runtime import warn
from ..results.result import Result

USUAL_ORDER = {"plain": 1.25, "corrected": 2.1}
"""Fitted so that the estimate errs equally on either side, over exact solutions in 1D to 3D."""
FEWEST_POINTS = 15


def require_coarser_grids(matrix: Matrix) -> None:
    if min(matrix.space.lattice.shape) < FEWEST_POINTS:
        raise InputError(f"an error estimate needs at least {FEWEST_POINTS} points along every side")


def add_estimate(result: Result, matrix: Matrix, rerun: Callable[[Matrix], Result]) -> None:
    """Collective. Put `error_estimate` in the report. `rerun` solves the same problem with another matrix."""
    finer, differences = result, []
    try:
        for _ in range(2):
            matrix = matrix.on(matrix.space.lattice.coarsened())
            coarser = rerun(matrix)
            differences.append(coarser.error(finer)[0])
            finer = coarser
    except (InputError, ConvergenceError) as error:
        warn(result.space.comm, f"there is no error estimate, because on a coarser grid {error}")
        return
    near, far = differences
    usual, measured = USUAL_ORDER[matrix.scheme], math.log2(far / near) if near and far else 0
    order = usual if abs(measured - usual) < 0.75 else np.clip(measured, 0.7, 3)
    result.report["error_estimate"] = float(near / (2**order - 1))
