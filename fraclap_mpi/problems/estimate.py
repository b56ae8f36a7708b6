"""Richardson's estimate of the discretization error, from the same problem at 2h and 4h.

If the error goes like h^p, it is ‖u_h - u_2h‖ / (2^p - 1), and the ratio of the two differences
gives p. How the boundary happens to cut each grid makes that ratio erratic, so the scheme's usual
order is taken unless the measured one is clearly different.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..errors import ConvergenceError, InputError
from ..fields.space import Space
from ..operators.laplacian import FractionalLaplacian
from ..parallel.grid import Field
from ..parallel.redistribute import Redistribution
from ..parallel.runtime import warn
from ..results.result import Result

USUAL_ORDER = {"plain": 1.25, "corrected": 2.1}
"""Fitted so that the estimate errs equally on either side, over exact solutions in 1D to 3D."""
FEWEST_POINTS = 15


def require_coarser_grids(laplacian: FractionalLaplacian) -> None:
    if min(laplacian.shape) < FEWEST_POINTS:
        raise InputError(f"an error estimate needs at least {FEWEST_POINTS} points along every side")


def add_estimate(
    result: Result, laplacian: FractionalLaplacian, rerun: Callable[[FractionalLaplacian, Callable[[Any], Any]], Result]
) -> None:
    """Collective. Put `error_estimate` in the report.

    `rerun(coarse, thin)` solves on a coarser operator; `thin` takes data from the fine grid to it.
    """
    finer, spaces, differences = result, [], []
    try:
        for _ in range(2):
            laplacian = laplacian._coarsened()
            spaces.append(laplacian._matrix.space)
            coarser = rerun(laplacian, partial(_thinned, spaces))
            differences.append(coarser.error(_thinned(spaces[-1:], finer))[0])
            finer = coarser
    except (InputError, ConvergenceError) as error:
        warn(result.space.comm, f"there is no error estimate, because on a coarser grid {error}")
        return
    near, far = differences
    usual, measured = USUAL_ORDER[laplacian.scheme], math.log2(far / near) if near and far else 0
    order = usual if abs(measured - usual) < 0.75 else np.clip(measured, 0.7, 3)
    result.report["error_estimate"] = float(near / (2**order - 1))


def _thinned(spaces: list[Space], data: Any) -> Any:
    """Data at every second grid point, once for each of the ever coarser `spaces`. Formulas pass."""
    for space in spaces:
        if isinstance(data, Field):
            kept = data.local[tuple(slice(1 - part.start % 2, None, 2) for part in data.grid.block)]
            local = Redistribution(space.grid.private, data.grid.boxes // 2, space.grid.boxes)(kept)
            data = Field(space.lattice, space.grid, local)
        elif np.ndim(data):
            data = np.asarray(data)[(slice(1, None, 2),) * np.ndim(data)]
    return data
