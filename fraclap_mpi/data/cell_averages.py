"""Integrating a function over the cells where its samples misrepresent it, and handing that to the unknowns."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple

import numpy as np

from ..arrays import Array, along, dilated
from ..expressions.function import Function
from ..fields.scheme import Scheme
from ..fields.space import Space
from ..geometry.region import indices_of
from ..parallel.redistribute import halo_exchange
from ..parallel.runtime import together
from .refinement import Refinement
from .roughness import Roughness
from .spreading import Spreading, as_load

LINEAR = 2
CUBIC = 4
"""The widths of the two stencils by which a cell's integral is shared among the points round it."""
MARGIN = {1: 32, 2: 4, 3: 4}
"""By dimension, the most points round a rough one that are integrated too, so that a peak's flanks are."""
MOST_WITH_MARGIN = 8000
"""The most rough points that get a margin. For more it would cost too much, and only their stencils are integrated."""


class Role(Enum):
    """What data is for, which decides what its averages must preserve."""

    LOAD = "a density, which keeps its effect on the solution exactly"
    STATE = "values of u, which stay within the data's range"
    OSCILLATING_STATE = "values of a u whose finest detail never dies out, so that its loss is an error"
    POTENTIAL = "a factor of u, which stays within the data's range"
    FACTOR = "a factor of a function of u, which stays within the data's range"


class CellAverages(NamedTuple):
    chosen: Array
    """Which unknowns were integrated. Elsewhere `values` mean nothing."""
    values: Array
    error: float
    """The quadrature's relative error."""


def cell_averages(
    space: Space,
    scheme: Scheme,
    function: Function,
    time: float,
    *,
    role: Role,
    roughness: Roughness,
    samples: Array,
    width: int = LINEAR,
) -> CellAverages:
    """The function integrated round its rough points. Collective. The `samples` are finite, and may be overwritten."""
    if width == CUBIC and space.comm.allreduce(int((roughness.rough & roughness.next_to_boundary()).any())):
        width = LINEAR  # cubics would extrapolate at a pole on the boundary
    rough_points = space.comm.allreduce(int(np.count_nonzero(roughness.rough)))
    margin = MARGIN[space.grid.dim] if rough_points < MOST_WITH_MARGIN else width // 2
    chosen, cells = _chosen_and_cells(space, roughness.rough, samples, margin, width)
    profiles = 2 if role is Role.POTENTIAL else 1  # a potential acts on the solution, which has the profile too
    power = profiles * space.order.boundary_exponent if scheme.corrects_boundary else None
    with together(space.comm):
        spreading = Spreading(space, cells, width, power)
    mass_elsewhere = space.comm.allreduce(np.abs(samples[~chosen]).sum())
    moments, error = Refinement(space, spreading, function, time, roughness.bounded).integrate(mass_elsewhere)
    masses = spreading.to_points(moments.data)
    if role is Role.LOAD:
        return CellAverages(chosen, as_load(space, masses, scheme.corrects_boundary), error)
    volumes = spreading.to_points(moments.unit)
    return CellAverages(chosen, np.divide(masses, volumes, out=samples, where=volumes > 0), error)


def tolerable_miss(space: Space) -> float:
    """The part of a function's mass that samples may miss without a warning.

    It is a tenth, and as much as four rows of cells hold, since on a coarse grid any jump is that far off.
    """
    return 0.1 + 4 / max(space.grid.shape)


def _chosen_and_cells(space: Space, rough: Array, samples: Array, margin: int, width: int) -> tuple[Array, Array]:
    """The unknowns round the rough points and on their flanks, and this rank's cells whose stencils reach one.

    Collective.
    """
    partition = space.partition
    dim = space.grid.dim
    halo = margin + width
    spread = halo_exchange(partition, halo)
    inside = spread(space.inside)
    chosen = dilated(spread(rough), width // 2)
    if margin > width // 2:
        _add_flanks(chosen, spread(space.expand(samples)), margin - width // 2)
    chosen &= inside
    reaching = dilated(chosen, width // 2 - 1)
    for axis in range(dim):
        for marks in (reaching, inside):
            marks[along(axis, slice(-1))] |= marks[along(axis, slice(1, None))]
    # A cell goes with its lower corner, and the first along an axis with its upper one.
    first = [halo - 1 if span.start == 0 else halo for span in partition.block]
    ours = np.zeros_like(reaching)
    ours[tuple(slice(start, -halo) for start in first)] = bool(space.inside.size)
    cells = indices_of(reaching & inside & ours, spread.block)
    return space.compress(chosen[(slice(halo, -halo),) * dim]), cells


def _add_flanks(chosen: Array, samples: Array, reach: int) -> None:
    """Widen the chosen points by up to `reach` along each axis, for as long as the samples keep rising or falling.

    Where averages give way to samples, the mass errs by h²/12 times the slope. So they do that far down a flank, or
    at its end. To go on would only flatten the waves beyond.
    """
    for axis in range(chosen.ndim):
        marks = np.moveaxis(chosen, axis, 0)
        slopes = np.sign(np.diff(np.moveaxis(samples, axis, 0), axis=0))
        monotone = slopes[:-1] * slopes[1:] > 0
        for _ in range(reach):
            marks[1:-1] |= monotone & (marks[:-2] | marks[2:])
