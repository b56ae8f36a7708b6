"""b·∇u, or ∇·(b u), by differences.

Centred differences are second order, and do not oscillate while the operator ties neighbours together more
strongly than b / 2h. Where it does not, the shortfall ν is made up by a flux between each two points,

    -ν (θ δ + (1 - θ) (δ - δ') / 3),

with δ the difference of u between them and δ' the next one upstream. With θ = 0 that is still second order. With
θ = 1 no entry off the diagonal is positive, so there is a maximum principle. θ follows the roughness of u, but is
held fixed for a solve or a time step, which therefore stays linear.

A steady problem whose drift traps the process in a well turns on the small rate of escape. If the grid then misses a
boundary layer, the term also holds what `layer` changes in the operator, and ν is Scharfetter and Gummel's.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..operators.base import Operator
from .field import DriftField
from .jumps import Jumps
from .layer import BoundaryLayer, inward_peclet, layer_share
from .shortfall import bare_shortfall, find_shortfalls, fitted_shortfall, ties_of
from .stencils import Stencil
from .upwinding import Upwinding
from .wells import error_of_climbing, error_of_jumping, misplaced_killing

BEND_SHARE = 1 / 3
"""The factor of δ - δ' that makes the differences third order where the drift alone acts."""


def apply_real_map(product: Callable[[Array], Array], values: Array) -> Array:
    """A real linear map of values that may be complex."""
    if np.iscomplexobj(values):
        return product(values.real) + 1j * product(values.imag)
    return product(values)


class Drift:
    """The drift's term at one time, for b at the unknowns by axis. Every method is collective.

    `diffusivity` is None where nothing may be dissipated. `weights` are the solvers' unknowns y over u.
    """

    def __init__(
        self,
        operator: Operator,
        upwinding: Upwinding,
        by_axis: Mapping[int, Array],
        conservative: bool,
        diffusivity: Array | float | None,
        weights: Array,
    ) -> None:
        space = operator.space
        self._upwinding = upwinding
        halo = upwinding.halo
        self._halo = halo
        self._field = DriftField(halo, by_axis, conservative)
        self._weights = weights
        self.fastest = max(space.extremes(np.abs(b))[1] for b in by_axis.values())
        """The largest |b| along any axis."""
        self.crossing_rate = space.extremes(sum(np.abs(b) for b in by_axis.values()))[1] / space.grid.spacing
        """The largest number of cells that it crosses in unit time, along all the axes together."""
        self._operator = operator
        self._diffusivity = 0.0 if diffusivity is None else diffusivity
        self._shortfalls: dict[int, Array] = {}
        """ν / h, between each point and the next; or for b·∇u, on both sides of each point."""
        if diffusivity is not None:
            scheme_weights = operator.weighted(operator.weighted(np.ones(space.count)))
            self._shortfalls = find_shortfalls(self._field, self._ties(), scheme_weights, bare_shortfall)
        self.layer: BoundaryLayer | None = None
        """What a steady solution has turned out to need beside the boundary, if anything."""
        self._matrices: dict[bool, Any] = {}
        """The sparse matrix and its transpose, each once it is wanted, for θ as it was at `_revision`."""
        self._revision = upwinding.revision

    def _ties(self) -> Array:
        return ties_of(self._operator, self._diffusivity, self._halo)

    @property
    def dominates(self) -> bool:
        """Whether the drift outweighs the operator anywhere, so that θ matters."""
        return bool(self._shortfalls)

    @property
    def may_trap(self) -> bool:
        """Whether b may have a well."""
        return self._field.may_trap

    def contraction(self) -> Array:
        """The rate at which the drift draws the process together at each unknown."""
        return self._field.contraction()

    def fit_to_layer(self, roughness: Array) -> bool:
        """Mend the operator where a steady u of this `roughness` jumps at the boundary. Returns whether it did."""
        halo = self._halo
        if self._field.conservative:  # a density falls to zero where the drift comes in, and has no layer
            return False
        peclet = inward_peclet(self._field, self._ties())
        share = layer_share(halo, peclet, roughness)
        if halo.space.extremes(share)[1] == 0:
            return False
        self._set_layer(share, peclet)
        return True

    def drop_correction(self) -> bool:
        """Take all of the boundary correction out, for a strict maximum principle. Returns whether any was left."""
        space = self._halo.space
        if self.layer and space.extremes(self.layer.share)[0] == 1:
            return False
        self._set_layer(np.ones(space.count), peclet=np.zeros(space.count))
        return True

    def _set_layer(self, share: Array, peclet: Array) -> None:
        self.layer = BoundaryLayer(self._halo, Jumps(self._operator), share, peclet, self._diffusivity)
        self._shortfalls = find_shortfalls(self._field, self._ties(), self.layer.weights, fitted_shortfall)
        self._upwinding.revision += 1

    def escape_error(self) -> float:
        """The relative error, roughly, that the rate of escape from a well leaves in a steady u; 0 if there is none."""
        if self._halo.space.order.lowest == 2:  # there are no jumps
            return error_of_climbing(self._field, self._ties()) if self.layer or self.may_trap else 0.0
        if self.layer:
            return error_of_jumping(self._halo, self.layer.jumps.killing, self._field.bottoms())
        return 0.0

    @cached_property
    def escape_defect(self) -> float:
        """The rate, roughly, at which escape from a well puts an evolution wrong. That is not fitted to any layer."""
        if not (self.dominates and self.may_trap):
            return 0.0
        return misplaced_killing(self._halo, Jumps(self._operator).killing, self._diffusivity, self._field.bottoms())

    def share_in_wells(self, u: Array) -> float:
        """The largest |u| at the bottom of a well, over the largest anywhere."""
        space = self._halo.space
        return space.norms(u[self._field.bottoms()])[1] / (space.norms(u)[1] or 1)

    def of_padded(self, padded: Array) -> Array:
        """The term at the unknowns, for u with its values outside the domain."""
        return self._product(padded, transposed=False)

    def _product(self, padded: Array, transposed: bool) -> Array:
        if self.dominates and self._revision != self._upwinding.revision:
            self._matrices.clear()
            self._revision = self._upwinding.revision
        if transposed not in self._matrices:
            self._matrices[transposed] = self._sparse_matrix(transposed)
        return self._halo.unknowns(apply_real_map(self._matrices[transposed].dot, padded))

    def apply(self, y: Array) -> Array:
        """The term in the solvers' unknowns, for zero outside the domain."""
        u = y / self._weights
        term = self.of_padded(self._halo.padded(u))
        if self.layer:
            term += apply_real_map(self.layer.apply, u)
        return self._weights * term

    def apply_transposed(self, y: Array) -> Array:
        """The transpose of `apply`."""
        u = y * self._weights
        term = self._product(self._halo.padded(u), transposed=True)
        if self.layer:
            term += apply_real_map(self.layer.apply_transposed, u)
        return term / self._weights

    def diagonal(self) -> Array:
        return self._halo.unknowns(self._diagonals()[0]) + (self.layer.diagonal if self.layer else 0.0)

    def _sparse_matrix(self, transposed: bool) -> Any:
        """The term as a matrix on padded arrays. SciPy stores each diagonal by columns, and we by rows."""
        from scipy.sparse import dia_matrix  # SciPy is slow to import

        halo = self._halo
        diagonals = self._diagonals()
        if transposed:  # a column has entries in the rows of the neighbouring ranks too
            entries = [halo.padded(halo.unknowns(by_rows)) for by_rows in diagonals.values()]
            offsets = [-offset for offset in diagonals]
        else:
            entries = [np.roll(by_rows, offset) for offset, by_rows in diagonals.items()]
            offsets = list(diagonals)
        return dia_matrix((np.array(entries), offsets), shape=(len(halo.inside),) * 2)

    def _diagonals(self) -> dict[int, Array]:
        """Each row's entries, by their offsets in a padded array."""
        halo = self._halo
        theta = halo.padded(self._upwinding.theta) if self.dominates else np.zeros(0)
        diagonals: dict[int, Array] = {}
        for axis in self._field.rates:
            for steps, entries in self._rows(axis, self._dissipation(axis, theta)).items():
                offset = steps * halo.strides[axis]
                diagonals[offset] = diagonals.get(offset, 0) + entries
        return diagonals

    def _dissipation(self, axis: int, theta: Array) -> tuple[Array, Array] | None:
        """The weights of δ and of δ' in the flux that makes up the shortfall."""
        shortfall = self._shortfalls.get(axis)
        if shortfall is None:
            return None
        if self._field.conservative:
            theta = np.maximum(theta, self._halo.shifted(theta, axis, 1))
        bend = shortfall * (1 - theta) * BEND_SHARE
        return shortfall * theta + bend, bend

    def _rows(self, axis: int, dissipation: tuple[Array, Array] | None) -> dict[int, Array]:
        """Each row's entries, by their steps along one axis: the flux to the next point less that from the last."""
        halo = self._halo
        rate = self._field.rates[axis]
        here, there = self._field.on_both_sides(axis) if self._field.conservative else (rate, rate)
        flux = {0: here, 1: there}
        if dissipation is not None:
            direct, bend = dissipation
            forward = np.where(here + there > 0, bend, 0)
            backward = bend - forward
            flux = {-1: -forward, 0: here + direct + forward, 1: there - direct - backward, 2: backward}
        rows: dict[int, Array] = {}
        for steps, entries in flux.items():
            from_the_last = halo.shifted(entries, axis, -1) if self._field.conservative else entries
            rows[steps] = rows.get(steps, 0) + entries
            rows[steps - 1] = rows.get(steps - 1, 0) - from_the_last
        return rows

    def upwind_stencil(self, sharpness: float = 0.0) -> Stencil:
        """Differences from upstream alone, for a preconditioner. They are of first order; second at `sharpness` 1."""
        halo = self._halo
        count = self._halo.space.count
        steps = (-1, 1, -2, 2) if sharpness else (-1, 1)
        centre = np.zeros(count)
        around = np.zeros((count, len(steps) // 2, len(halo.strides), 2))
        for axis, rate in self._field.rates.items():
            speed = np.maximum(*np.abs(self._field.on_both_sides(axis))) if self._field.conservative else np.abs(rate)
            rows = self._rows(axis, (speed, sharpness * speed))
            centre += halo.unknowns(rows[0])
            for step in steps:
                around[:, abs(step) - 1, axis, int(step > 0)] = halo.unknowns(rows[step])
        return Stencil(centre, around.reshape(count, len(steps) * len(halo.strides)))

    def downstream(self) -> list[int]:
        """The way that the drift mostly runs on this rank: 1 or -1 for each axis."""
        axes = range(len(self._halo.strides))
        return [-1 if axis in self._field.rates and self._field.rates[axis].sum() < 0 else 1 for axis in axes]
