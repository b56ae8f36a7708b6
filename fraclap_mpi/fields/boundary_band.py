"""What integrals need to know of the unknowns next to the boundary. Each part is found when first wanted."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..expressions.function import Function
from ..geometry.boundary import Band, Survey, survey
from ..geometry.cutcells import excess_weights
from ..geometry.distance import tangents
from ..geometry.region import Region
from ..grid import Block
from ..kernel import halfspace
from ..quadrature.extension import Extension
from .order import Order

DEPTH = 3.0
"""No weight differs from 1 beyond this many grid steps."""
FIRST_LAYER = 1.01
"""The depth, in steps, of the points that are next to the boundary, with room for rounding."""
PROBE_BEHIND = 0.75
"""How far outside the boundary, in steps, the probes for a re-entrant corner lie."""
PROBE_ASIDE = 1.5
"""How far along the tangent, in steps, those probes lie."""


class BoundaryBand:
    """The band along the boundary, in one block. A row is the number of an unknown there. Not collective."""

    def __init__(self, region: Region, block: Block, inside: Array, order: Order) -> None:
        self._region = region
        self._block = block
        self._inside = inside
        self._order = order
        self._survey: Survey | None = None
        self.staircase = region.domain.staircase
        """Whether the weights know the boundary only to a grid step."""
        self.restored = False
        """Whether the weights have come from a file, and so are right even if the domain has come back as a mask."""
        self.kept_rows: Array = np.zeros(0, dtype=int)
        self.kept_exteriors: dict[str, dict[float, Array]] = {}
        """The continued exterior data at `kept_rows` that a file has kept, by component and time."""

    def adopt(self, found: Survey, rows: Array, weights: Array) -> None:
        """Take what the correction has found already: its band, and the weights that differ from 1."""
        self._survey = found
        self.profile_weights = (rows, weights)

    def restore(self, rows: Array, profile: Array, smooth: Array, staircase: bool) -> None:
        """Take both kinds of weights from a file. The rows are in order."""
        self.restored = True
        self.kept_rows = rows
        self.profile_weights = (rows, profile)
        self.excess_weights = (rows, smooth - 1)
        self.staircase = staircase

    @cached_property
    def band(self) -> Band:
        """The unknowns within `DEPTH` of the boundary."""
        # The search starts as far out as the correction's does, so that it finds the very same crossings.
        found = self._survey or survey(self._region, self._block, DEPTH + 1, halfspace.OUTWARD)
        close = np.zeros(len(found.points), dtype=bool)
        for run, band in found.chunks():
            close[run] = band.inside & (band.depth < DEPTH)
        return found.select(close).band()

    @cached_property
    def band_rows(self) -> Array:
        """The rows of the band's points."""
        member = np.zeros(self._inside.shape, dtype=bool)
        member[self.band.within(self._block)] = True
        return np.flatnonzero(member[self._inside])

    @cached_property
    def profile_weights(self) -> tuple[Array, Array]:
        """Rows, and their weights for an integrand that vanishes like dist^(α/2)."""
        found = halfspace.weights(self._order.at(self.band.indices), self.band.depth, self.band.normal)
        return self.band_rows[found != 1], found[found != 1]

    @cached_property
    def excess_weights(self) -> tuple[Array, Array]:
        """Rows, and their weights less one for a smooth integrand."""
        return self._region.kept(_excess_rows, self._block)

    @cached_property
    def _extension(self) -> Extension:
        return Extension(self._region, self.band)

    def extended(self, exterior: Function, time: float, values: Array) -> Array:
        """A copy of `values`, with the exterior data continued over those near the boundary."""
        values = values.copy()
        values[self.band_rows] = exterior((), time) if exterior.uniform else self._extension(exterior, time)
        return values

    def continued(self, exterior: Function, time: float) -> Array:
        """The exterior data, continued over all of the correction's band. It is zero at the other unknowns."""
        assert self._survey is not None
        band = self._survey.band()
        block: Array = np.zeros(self._inside.shape, exterior.dtype)
        block[band.within(self._block)] = Extension(self._region, band)(exterior, time)
        return np.asarray(block[self._inside])

    def reentrant(self) -> bool:
        """Whether the boundary turns away from the domain more sharply than the grid can follow."""
        region = self._region
        band = self.band.select(self.band.depth < FIRST_LAYER)
        behind = band.anchor - PROBE_BEHIND * band.normal
        sides = (behind + sign * PROBE_ASIDE * tangent for tangent in tangents(band.normal) for sign in (1, -1))
        return bool(len(band.depth)) and any(region.contains(region.grid.position(side)).any() for side in sides)

    def points(self, rows: Array) -> Array:
        """The coordinates of some unknowns, one row per axis."""
        if not len(rows):
            return np.zeros((self._inside.ndim, 0))
        indices = np.unravel_index(np.flatnonzero(self._inside)[rows], self._inside.shape)
        return self._region.grid.position(np.array(indices) + [[part.start] for part in self._block])


def _excess_rows(region: Region, block: Block) -> tuple[Array, Array]:
    excess = excess_weights(region, block)[region.kept_mask(block)]
    rows = np.flatnonzero(excess)
    return rows, excess[rows]
