"""Looking between the grid's points for a feature of the exterior data that is higher than all its samples."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..expressions.function import Function
from ..geometry.region import Region
from ..grid import Block, block_shape
from .bisection import Bounded, Boxes, BranchAndBound, unit_vertices

MOST_BOXES = 1024
"""The boxes of one size that are followed. It limits the work where the bounds are only loose."""
CLEARANCE = 0.25
"""The steps by which a feature must be clear of the domain. Closer to the boundary, a formula may well have a pole."""


def hidden_features(
    region: Region, block: Block, function: Function, time: float, limits: tuple[float, float]
) -> Array:
    """Places, in grid indices with a row per axis, where the function is beyond `limits`, outside the domain.

    Only a function that takes intervals can be searched.
    """
    searcher = BranchAndBound(region.grid, function, time)
    found = [np.zeros((len(block), 0))]

    def promising(generation: Bounded) -> Array:
        excess = generation.excess(*limits)
        centres = generation.boxes.centres
        clear = _clear_of_domain(region, centres) & (excess > 0)
        candidates = centres[:, clear]
        found.append(candidates[:, searcher.leaves(candidates, *limits)])
        # A box that is centred in the domain comes last, and is dropped once it is no larger than a cell.
        small = generation.boxes.sides.max() <= 1
        kept = np.flatnonzero(clear if small else excess > 0)
        return np.asarray(kept[np.lexsort((-excess[kept], ~clear[kept]))[:MOST_BOXES]])

    if any(block_shape(block)):
        whole = Boxes.at(np.array([[part.start] for part in block]), np.array(block_shape(block)))
        searcher.search(whole.halved(), promising)
    return np.hstack(found)


def _clear_of_domain(region: Region, places: Array) -> Array:
    """Whether each place is outside the domain, and so are the vertices of a small box round it."""
    dim = len(places)
    position = region.grid.position
    clear = ~region.contains(position(places))
    if clear.any():
        around = places[:, clear, None] + CLEARANCE * (2 * unit_vertices(dim) - 1)
        clear[np.flatnonzero(clear)] = ~region.contains(position(around.reshape(dim, -1))).reshape(-1, 2**dim).any(
            axis=1
        )
    return clear
