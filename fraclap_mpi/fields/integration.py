"""Integrals over the domain of F(x, u), as accurate as u.

Next to the boundary u is G + φ v, with G the exterior data continued inward and φ = dist^(α/2). The
scheme's own weights w suit what vanishes like φ, and the cut cells' weights ω suit what is smooth:

    ∫ F(x, u) ≈ h^d Σ w (F(x, u) - F(x, G)) + ω F(x, G).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..expressions.function import Function
from ..parallel.runtime import together
from .facts import Figures
from .gridfunction import Continuation, FieldComponent
from .patch import Edge
from .space import Space


def figures_of(components: Sequence[FieldComponent], values: Sequence[Array], time: float) -> tuple[Figures, ...]:
    """The integral and range of each component, given at the unknowns. Collective."""
    figures = []
    for component, u in zip(components, values, strict=True):
        least, greatest = component.space.extremes(np.abs(u) if component.dtype is complex else u)
        figures.append(Figures(integral([component], [u], time), least, greatest))
    return tuple(figures)


def integral(
    components: Sequence[FieldComponent],
    values: Sequence[Array],
    time: float,
    integrand: Function | None = None,
    given: Array | None = None,
) -> Any:
    """∫ F for components given at the unknowns. F is the first of them unless there is an `integrand`. Collective.

    The weights are those of the roughest component that F uses. `given` is the integrand at the unknowns.
    """
    used = [component for component in components if integrand and component.name in integrand.names] or components[:1]
    _, space, continuation, _ = min(used, key=lambda component: component.space.alpha)
    edge = continuation.edge if space.boundary.restored else continuation.edge_on(space)
    exterior = any(_has_exterior(component) for component in used)
    if edge is Edge.STAIRCASE and exterior:
        edge = Edge.FREE  # the error that this makes in ∫ φ v is less than the plain scheme's own
    cell = space.grid.spacing**space.grid.dim
    with together(space.comm), np.errstate(over="ignore", invalid="ignore"):
        state = {component.name: u for component, u in zip(components, values, strict=True)}
        whole = values[0] if given is None else given
        total = whole.sum() * cell
        if not np.isfinite(total):
            total = (whole * cell).sum()
        if edge is Edge.PROFILE:
            rows, weights = space.boundary.profile_weights
            total += (cell * (weights - 1)) @ whole[rows]
        if edge.free:
            rows, excess = space.boundary.excess_weights
            total += (cell * excess) @ whole[rows]
        elif exterior or integrand:
            rows, weights = _smooth_weights(space, edge)
            beyond = {component.name: continued(component, state[component.name], rows, time) for component in used}
            smooth = integrand(space.boundary.points(rows), time, beyond) if integrand else beyond[used[0].name]
            # An integrand such as u log u is undefined at G = 0, but tends to zero there.
            total += cell * (weights @ np.where(np.isfinite(smooth), smooth, 0))
    return space.comm.allreduce(whole.dtype.type(total).item())


def _has_exterior(component: FieldComponent) -> bool:
    return component.continuation.exterior is not None or component.continuation.lost


def _smooth_weights(space: Space, edge: Edge) -> tuple[Array, Array]:
    """The rows next to the boundary, and the weights ω - w there."""
    rows, weights = space.boundary.excess_weights
    if edge is not Edge.PROFILE:
        return rows, weights
    profile_rows, profile_weights = space.boundary.profile_weights
    return np.append(rows, profile_rows), np.append(weights, 1 - profile_weights)


def continued(component: FieldComponent, values: Array, rows: Array, time: float) -> Array:
    """The continued exterior data G at some unknowns."""
    boundary = component.space.boundary
    kept = boundary.kept_exteriors.get(component.name, {})
    if time in kept and _has_exterior(component):
        extended = values.copy()
        extended[boundary.kept_rows] = kept[time]
        return extended[rows]

    def real(continuation: Continuation, part: Array) -> Array:
        exterior = continuation.function(component.space)
        return boundary.extended(exterior, time, part)[rows] if exterior else np.zeros(len(rows))

    if component.dtype is float:
        return real(component.continuation, values)
    first, second = component.continuation.parts()
    return real(first, values.real) + 1j * real(second, values.imag)
