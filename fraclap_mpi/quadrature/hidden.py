"""Looking between the lattice's points for a feature of the exterior data that is higher than all its samples."""

from __future__ import annotations

import itertools

import numpy as np

from ..arrays import Array
from ..expressions.function import Function
from ..expressions.intervals import enclosure
from ..geometry.region import Region
from ..grid import Block

MOST_BOXES = 1024
FINEST = 2.0**-8
"""The side of the last boxes, in steps."""


def hidden_features(
    region: Region, block: Block, function: Function, time: float, limits: tuple[float, float]
) -> Array:
    """Places, in grid indices with a row per axis, where the function is beyond `limits`, outside the domain.

    Boxes are halved for as long as the bounds over them allow such a value. So only an expression can be searched.
    """
    position = region.grid.position
    dim = len(block)
    halves = np.array(list(itertools.product((0, 1), repeat=dim))).T[:, None]
    corners = np.array([[float(part.start)] for part in block])
    sides = np.array([[float(part.stop - part.start)] for part in block])
    found = [np.zeros((dim, 0))]
    while corners.size and sides.max() > FINEST:
        sides = sides / 2
        corners = (corners[..., None] + sides[..., None] * halves).reshape(dim, -1)
        if (bounds := enclosure(function, position(corners), position(corners + sides), time)) is None:
            break
        excess = np.nan_to_num(np.fmax(bounds[1] - limits[1], limits[0] - bounds[0]))
        centres = corners + sides / 2
        # Closer to the boundary than a quarter step, a formula may well have a pole.
        around = region.contains(position((centres[..., None] + (halves - 0.5) / 2).reshape(dim, -1))).reshape(
            -1, 2**dim
        )
        clear = ~around.any(axis=1) & ~region.contains(position(centres)) & (excess > 0)
        values = function(position(centres[:, clear]), time)
        found.append(centres[:, clear][:, (values > limits[1]) | (values < limits[0])])
        # A box that is centred in the domain comes last, and is dropped once it is small.
        kept = np.flatnonzero(clear if sides.max() <= 1 else excess > 0)
        corners = corners[:, kept[np.lexsort((-excess[kept], ~clear[kept]))[:MOST_BOXES]]]
    return np.hstack(found)
