"""Whether an initial state meets the exterior data as solutions do: like G + φ v, with φ = dist^(α/2) and v smooth.

If so, its values and integrals are taken as those of every later state are, and a record does not jump at the first
step. Any other, such as a constant, is taken as smooth up to the boundary.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..geometry.boundary import Band
from ..parallel.redistribute import halo_exchange
from ..parallel.runtime import together
from .gridfunction import FieldComponent, GridFunction
from .integration import continued
from .patch import Edge

REACH = 2
LINE = np.arange(REACH + 1)[:, None]
"""The steps inward along a grid line, of the points that give a second difference."""
SHALLOWEST = 0.25
"""The least depth, in steps along its line, of a line's first point. Nearer the boundary, u / φ says little about v."""


def matches_exterior(component: FieldComponent, values: Array, source: object) -> bool:
    """Whether the state with these values at t = 0 does so. `source` is the data that gave them. Collective."""
    return _is_own_solution(component, values, source) or _follows_profile(component, values)


def _is_own_solution(component: FieldComponent, values: Array, source: object) -> bool:
    """Whether the source is a solution on the same points, with the same exterior data at the boundary."""
    if not isinstance(source, GridFunction):
        return False
    space = component.space
    (theirs,) = source.all_components
    if theirs.continuation.edge.free or not source.grid.matches(space.grid) or theirs.space.size != space.size:
        return False
    rows = space.boundary.band_rows
    with together(space.comm):
        now = continued(component, values, rows, 0.0)
        earlier = theirs._replace(space=space, dtype=component.dtype)
        same = theirs.continuation.lost or np.allclose(continued(earlier, values, rows, source.exterior_time), now)
    return not space.comm.allreduce(int(not same))


def _follows_profile(component: FieldComponent, values: Array) -> bool:
    """Whether v is straighter than u itself, on the grid lines that lead in from the boundary."""
    space = component.space
    with together(space.comm):
        exterior = np.zeros_like(values)
        exterior[space.boundary.band_rows] = continued(component, values, space.boundary.band_rows, 0.0)
    halo = halo_exchange(space.partition, REACH)
    first = _first_of_lines(space.boundary.band)
    axis = np.abs(first.normal).argmax(axis=0)
    inward = np.take_along_axis(first.normal, axis[None], axis=0)[0]
    indices = np.array(first.within(space.partition.block)) + REACH
    steps = np.sign(inward).astype(int) * (np.arange(space.grid.dim)[:, None] == axis)
    lines = tuple(indices[:, None] + LINE * steps[:, None])

    whole = halo(space.inside)[lines].all(axis=0)
    u = halo(space.expand(values))[lines]
    g = halo(space.expand(exterior))[lines]
    g[2] = 2 * g[1] - g[0]  # G is linear, and is known only as far in as the second point
    # The plain scheme acts as if the boundary were a whole step away.
    depth = 1.0 if component.continuation.edge is Edge.STAIRCASE else first.depth / np.abs(inward)
    profile = ((depth + LINE) / (depth + 1)) ** space.order.boundary_exponent_at(first.indices)
    v = (u - g) / profile
    bend_of_v, bend_of_u = space.comm.allreduce(np.array([_bend(v[:, whole]), _bend(u[:, whole])]))
    return bool(bend_of_v <= bend_of_u)


def _first_of_lines(band: Band) -> Band:
    """The first point of each grid line that leads in from the boundary, along the axis nearest to the normal."""
    slant = np.abs(band.normal).max(axis=0)
    return band.select((band.depth > SHALLOWEST * slant) & (band.depth <= (1 + SHALLOWEST) * slant))


def _bend(lines: Array) -> float:
    """The sum of the sizes of the second differences, for a column of three values on each line."""
    return float(np.abs(np.diff(lines, 2, axis=0)).sum())
