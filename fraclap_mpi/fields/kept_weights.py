"""The quadrature next to the boundary, as arrays, for a result whose file cannot hold all that it is found from.

That is so if the domain, the order or the exterior data is a Python function. With these arrays, the integrals of the
result and of its snapshots stay as they were. Each has a row for every point whose weight is not 1.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Array
from ..geometry.region import indices_of
from ..parallel.runtime import together
from .gridfunction import FieldComponent
from .integration import continued
from .patch import Edge
from .result_data import ResultData
from .space import Space

GROUP = "quadrature"


def kept_weights(result: ResultData, snapshot_times: Sequence[float]) -> dict[str, Array]:
    """The arrays by their places in a file; none if all can be found again. They are whole on rank 0. Collective."""
    space = result.space
    facts = result.facts
    has_lost_shape = space.domain.describe() is None and not space.boundary.staircase
    has_lost_exterior = any("exterior" in own.functions for own in facts.components)
    if not (has_lost_shape or has_lost_exterior or "alpha" in facts.lost_arguments()):
        return {}
    if any(component.continuation.lost for component in result.all_components) and not space.boundary.restored:
        return {}  # it has come from an early file, and its true weights are not known
    times = np.unique([*snapshot_times, result.exterior_time])
    arrays = {f"{GROUP}/times": times, f"{GROUP}/staircase": np.array([space.boundary.staircase], dtype="u1")}
    for component, block in zip(result.all_components, result.blocks, strict=True):
        for key, ours in _arrays_of(component, space.compress(block), times).items():
            arrays[f"{GROUP}/{component.name}/{key}"] = np.concatenate(space.comm.gather(ours) or [ours])
    return arrays


def _arrays_of(component: FieldComponent, values: Array, times: Array) -> dict[str, Array]:
    """This rank's points, their weights w and ω, and the continued exterior data G there, a column for each time."""
    space = component.space
    boundary = space.boundary
    profile = np.ones(space.count)
    if component.continuation.edge is Edge.PROFILE:
        rows, weights = boundary.profile_weights
        profile[rows] = weights
    smooth = np.ones(space.count)
    rows, excess = boundary.excess_weights
    smooth[rows] += excess
    kept = (profile != 1) | (smooth != 1)
    rows = np.flatnonzero(kept)
    arrays = {
        "indices": indices_of(space.expand(kept), space.partition.block).T,
        "profile": profile[rows],
        "smooth": smooth[rows],
    }
    if component.continuation.exterior is not None or boundary.kept_exteriors.get(component.name):
        with together(space.comm):
            arrays["exterior"] = np.column_stack([continued(component, values, rows, time) for time in times.tolist()])
    return arrays


def restore_weights(components: Sequence[FieldComponent], arrays: Mapping[str, Array]) -> None:
    """Give the components' spaces the arrays that were kept, if there are any. Not collective."""
    if not arrays:
        return
    staircase = bool(arrays[f"{GROUP}/staircase"][0])
    for component in components:
        space = component.space
        place = f"{GROUP}/{component.name}"
        ours, rows = _on_this_rank(space, arrays[f"{place}/indices"])
        space.boundary.restore(rows, arrays[f"{place}/profile"][ours], arrays[f"{place}/smooth"][ours], staircase)
        if f"{place}/exterior" in arrays:
            columns = zip(arrays[f"{GROUP}/times"].tolist(), arrays[f"{place}/exterior"][ours].T, strict=True)
            space.boundary.kept_exteriors[component.name] = dict(columns)


def _on_this_rank(space: Space, indices: Array) -> tuple[Array, Array]:
    """Which of the points with these grid indices are this rank's, and their rows among its unknowns, ascending."""
    local = indices - [part.start for part in space.partition.block]
    ours = np.flatnonzero(((local >= 0) & (local < space.inside.shape)).all(axis=1))
    shape = np.maximum(space.inside.shape, 1).tolist()  # NumPy refuses that of an empty block
    rows = np.searchsorted(np.flatnonzero(space.inside), np.ravel_multi_index(local[ours].T, shape))
    order = np.argsort(rows)
    return ours[order], rows[order]
