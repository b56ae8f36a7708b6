"""The operator beside a boundary layer that is thinner than the grid.

Where a strong drift holds the process back from the boundary, the grid sees u jump there. It does not see the profile
dist^(α/2) for which the boundary correction is made. On such a u the correction's row sums act as rates of killing, of
either sign, and a process that is trapped in a well lives or dies by them. So beside the layer the correction is taken
out, which restores the maximum principle. In the notation of `jumps`, and with s the layer's share, that adds

    C (s (w - 1) u) - s e u.

What is left ends the domain halfway between two grid points. The jumps into the rest of it, a volume v at each of the
last unknowns, are put back as in the trapezoidal rule:

    -f C (s v u).

The limiter f, which tends to 1 further in, keeps that to a part of the rate of killing. So no row sum is negative.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..fields.halo import Halo
from ..fields.space import Space
from .field import DriftField
from .jumps import Jumps
from .shortfall import cell_peclet
from .stencils import at_neighbours

UNRESOLVED = (0.5, 1.0)
"""A layer's share goes from 0 to 1 between these cell Péclet numbers, at which it is 1 and ½ step thick."""
HALF_CELL = 0.75
"""A boundary 1½ steps from a point, over one that is 2 steps away. No further point gains more from the half cell."""


def inward_peclet(field: DriftField, ties: Array) -> Array:
    """The cell Péclet number away from the boundary at the last unknowns, and 0 at the others. Collective."""
    halo = field.halo
    space = halo.space
    normal = space.boundary.band.normal
    sign = 1 if field.conservative else -1  # under b·∇u the process moves against b
    inward = np.zeros(space.count)
    for axis, rate in field.rates.items():
        inward += sign * halo.unknowns(cell_peclet(rate, ties)) * _from_band(space, normal[axis])
    return inward * last_unknowns(halo)


def layer_share(halo: Halo, peclet: Array, roughness: Array) -> Array:
    """s, for an `inward_peclet` number and the `roughness` of u, from 0 to 1. Collective.

    Beside the boundary it says whether u jumps there. Further in, the correction is too small to need a choice.
    """
    is_last = last_unknowns(halo)
    at_boundary = roughness * np.interp(peclet, UNRESOLVED, (0, 1))
    _, largest = halo.space.extremes(at_boundary)
    kept = is_last * (1 - at_boundary)
    kept = np.maximum(kept, at_neighbours(halo, kept).max(axis=1))
    return np.minimum(1 - kept, largest)


class BoundaryLayer:
    """D times both terms, for a `share` s and an `inward_peclet` number. Every method is collective."""

    def __init__(self, halo: Halo, jumps: Jumps, share: Array, peclet: Array, diffusivity: Array | float) -> None:
        self.share = share
        self.jumps = jumps
        self._diffusivity = diffusivity
        self._excess = share * (jumps.weights - 1)
        self.diagonal = -diffusivity * share * jumps.correction

        # u is small within the layer, which is 1 / (2 Pe) steps thick, so jumps into that do not count.
        thickness = UNRESOLVED[0] / np.maximum(peclet, UNRESOLVED[0])
        self._volume = share * (1 - thickness) * _missed_volume(halo)
        spared = np.abs(jumps.apply(self._volume))
        most = (1 - HALF_CELL**halo.space.alpha) * jumps.killing
        most[last_unknowns(halo)] = 0  # upwinding may cancel nearly all of their killing
        self._limiter = np.divide(most, most + spared, out=np.zeros(len(most)), where=most > 0)
        self.weights = jumps.weights - self._excess + np.minimum(self._volume, 0)
        """The least weight that each unknown now has in the jumps to it."""

    def apply(self, u: Array) -> Array:
        """The terms for real values of u."""
        jumps = self.jumps
        changed = jumps.apply(self._excess * u) - self._limiter * jumps.apply(self._volume * u)
        return self._diffusivity * changed + self.diagonal * u

    def apply_transposed(self, u: Array) -> Array:
        jumps = self.jumps
        scaled = self._diffusivity * u
        undone = self._excess * jumps.apply_transposed(scaled)
        return undone - self._volume * jumps.apply_transposed(self._limiter * scaled) + self.diagonal * u


def last_unknowns(halo: Halo) -> Array:
    """Whether each unknown has a neighbour outside the domain. Collective."""
    return np.asarray((at_neighbours(halo, np.ones(halo.space.count)) == 0).any(axis=1))


def _from_band(space: Space, values: Array) -> Array:
    """Values on the boundary's band as values at the unknowns, with zero further in."""
    block = np.zeros(space.inside.shape)
    block[space.boundary.band.within(space.partition.block)] = values
    return space.compress(block)


def _missed_volume(halo: Halo) -> Array:
    """v, in cells: the part of each grid line between the cell and the boundary, by the square of the normal's part."""
    space = halo.space
    band = space.boundary.band
    depth = _from_band(space, band.depth)
    volume = np.zeros(space.count)
    for axis, along_axis in enumerate(band.normal):
        normal = _from_band(space, along_axis)
        below, above = (halo.unknowns(halo.shifted(halo.inside, axis, sign)) for sign in (-1, 1))
        is_cut = ~np.where(normal > 0, below, above)
        cosine = np.abs(normal)
        volume += is_cut * cosine * (np.minimum(depth, cosine) - cosine / 2)
    return volume
