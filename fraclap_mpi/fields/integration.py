"""Integrals over the domain of F(x, u), as accurate as u.

Next to the boundary u is G + φ v, with G the exterior data continued inward and φ = dist^(α/2). The
scheme's own weights w suit what vanishes like φ, and the cut cells' weights ω suit what is smooth:

    ∫ F(x, u) ≈ h^d Σ w (F(x, u) - F(x, G)) + ω F(x, G).
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..expressions.function import Function
from ..parallel.runtime import together
from .gridfunction import Continuation
from .patch import Edge
from .space import Space


def statistics(space: Space, values: Array, continuation: Continuation, time: float) -> dict[str, float]:
    """Collective. The report's figures of a function, given at the unknowns."""
    least, greatest = space.extremes(values)
    return {"integral": integral(space, values, continuation, time), "minimum": least, "maximum": greatest}


def integral(
    space: Space, values: Array, continuation: Continuation, time: float, integrand: Function | None = None
) -> float:
    """Collective. ∫ F for u given at the unknowns. F is u itself unless there is an `integrand`."""
    edge, exterior = continuation.edge_on(space), continuation.function(space)
    if edge is Edge.STAIRCASE and exterior:
        edge = Edge.FREE  # the error that this makes in ∫ φ v is less than the plain scheme's own
    cell = space.lattice.spacing**space.lattice.dim
    with together(space.comm), np.errstate(over="ignore", invalid="ignore"):
        whole = values if integrand is None else space.evaluate(integrand, time, values)
        total = whole.sum() * cell
        if not np.isfinite(total):
            total = (whole * cell).sum()
        if edge is Edge.PROFILE:
            rows, weights = space.shore.profile_weights
            total += (cell * (weights - 1)) @ whole[rows]
        if edge is Edge.FREE:
            rows, excess = space.shore.excess_weights
            total += (cell * excess) @ whole[rows]
        elif exterior or integrand:
            total += cell * _smooth_part(space, edge, values, exterior, time, integrand)
    return float(space.comm.allreduce(total))


def _smooth_part(
    space: Space, edge: Edge, values: Array, exterior: Function | None, time: float, integrand: Function | None
) -> float:
    """Σ (ω - w) F(x, G)."""
    shore = space.shore
    rows, weights = shore.excess_weights
    if edge is Edge.PROFILE:
        profile_rows, profile_weights = shore.profile_weights
        rows, weights = np.append(rows, profile_rows), np.append(weights, 1 - profile_weights)
    smooth = shore.extended(exterior, time, values)[rows] if exterior else np.zeros(len(rows))
    if integrand:
        smooth = integrand(shore.points(rows), time, smooth)
    # An integrand such as u log u is undefined at G = 0, but tends to zero there.
    return float(weights @ np.where(np.isfinite(smooth), smooth, 0))
