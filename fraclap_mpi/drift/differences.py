"""b·∇u, or ∇·(b u), by differences.

Centred differences are second order, and do not oscillate while the operator ties neighbours together more
strongly than b / 2h. Where it does not, the shortfall ν is made up by a flux between each two points,

    -ν (θ δ + (1 - θ) (δ - δ') / 3),

with δ the difference of u between them and δ' the next one upstream. With θ = 0 that is still second order. With
θ = 1 no entry off the diagonal is positive, so there is a maximum principle. θ follows the roughness of u, but is
held fixed for a solve or a time step, which therefore stays linear.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..operators.base import Operator
from .stencils import Stencil
from .upwinding import Upwinding

BEND_SHARE = 1 / 3
"""The factor of δ - δ' that makes the differences third order where the drift alone acts."""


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
        self._conservative = conservative
        self._weights = weights
        self.fastest = max(space.extremes(np.abs(b))[1] for b in by_axis.values())
        """The largest |b| along any axis."""
        self.crossing_rate = space.extremes(sum(np.abs(b) for b in by_axis.values()))[1] / space.grid.spacing
        """The largest number of cells that it crosses in unit time, along all the axes together."""
        self._rates = {axis: halo.padded(b / (2 * space.grid.spacing)) for axis, b in by_axis.items()}
        """b / 2h."""
        self._shortfalls = {} if diffusivity is None else self._find_shortfalls(operator, diffusivity)
        """ν / h, between each point and the next; or for b·∇u, on both sides of each point."""
        self._matrices: dict[bool, Any] = {}
        """The sparse matrix and its transpose, each once it is wanted, for θ as it was at `_revision`."""
        self._revision = upwinding.revision

    def _find_shortfalls(self, operator: Operator, diffusivity: Array | float) -> dict[int, Array]:
        """The shortfall along each axis that has one."""
        halo = self._halo
        ties = halo.padded(diffusivity * operator.approximation.nearest_coupling())
        scheme_weights = operator.weighted(operator.weighted(np.ones(halo.space.count)))
        shares = np.where(halo.inside, halo.padded(scheme_weights), 1)
        shortfalls = {axis: self._shortfall(axis, rate, ties, shares) for axis, rate in self._rates.items()}
        return {axis: nu for axis, nu in shortfalls.items() if halo.space.extremes(halo.unknowns(nu))[1] > 0}

    def _shortfall(self, axis: int, rate: Array, ties: Array, shares: Array) -> Array:
        """ν / h along one axis. The operator's entry from one point to another is one's tie times the other's share."""
        halo = self._halo
        if not self._conservative:
            downstream = np.where(rate > 0, halo.shifted(shares, axis, 1), halo.shifted(shares, axis, -1))
            return np.maximum(np.abs(rate) - ties * downstream, 0)
        here, there = self._on_both_sides(axis, rate)
        next_ties = halo.shifted(ties, axis, 1)
        next_inside = halo.shifted(halo.inside, axis, 1)
        forward = there - np.where(halo.inside, ties, next_ties) * halo.shifted(shares, axis, 1)
        backward = -here - np.where(next_inside, next_ties, ties) * shares
        return np.maximum(np.maximum(forward, backward), 0)

    def _on_both_sides(self, axis: int, rate: Array) -> tuple[Array, Array]:
        """The rate at each point and the next, continued linearly to one that is outside the domain."""
        before, here, there, after = (self._halo.shifted(rate, axis, steps) for steps in (-1, 0, 1, 2))
        known = [self._halo.shifted(self._halo.inside, axis, steps) for steps in (-1, 0, 1, 2)]
        return (
            np.where(known[1], here, np.where(known[3], 2 * there - after, there)),
            np.where(known[2], there, np.where(known[0], 2 * here - before, here)),
        )

    @property
    def dominates(self) -> bool:
        """Whether the drift outweighs the operator anywhere, so that θ matters."""
        return bool(self._shortfalls)

    @cached_property
    def may_trap(self) -> bool:
        """Whether b contracts somewhere, and has no axis along which it sweeps the process one way throughout."""
        halo = self._halo
        ranges = [halo.space.extremes(halo.unknowns(rate)) for rate in self._rates.values()]
        turns_back = all(least <= 0 <= greatest for least, greatest in ranges)
        return turns_back and halo.space.extremes(self.contraction())[1] > 0

    def contraction(self) -> Array:
        """The rate at which the drift draws the process together at each unknown: ∇·b, or -∇·b if conservative."""
        divergence = np.zeros(self._halo.space.count)
        for axis, rate in self._rates.items():
            here, there = self._on_both_sides(axis, rate)
            divergence += 2 * self._halo.unknowns(there - here)
        return -divergence if self._conservative else divergence

    def of_padded(self, padded: Array) -> Array:
        """The term at the unknowns, for u with its values outside the domain."""
        return self._product(padded, transposed=False)

    def _product(self, padded: Array, transposed: bool) -> Array:
        if self.dominates and self._revision != self._upwinding.revision:
            self._matrices.clear()
            self._revision = self._upwinding.revision
        if transposed not in self._matrices:
            self._matrices[transposed] = self._sparse_matrix(transposed)
        matrix = self._matrices[transposed]
        if np.iscomplexobj(padded):
            return self._halo.unknowns(matrix @ padded.real + 1j * (matrix @ padded.imag))
        return self._halo.unknowns(matrix @ padded)

    def apply(self, y: Array) -> Array:
        """The term in the solvers' unknowns, for zero outside the domain."""
        return self._weights * self.of_padded(self._halo.padded(y / self._weights))

    def apply_transposed(self, y: Array) -> Array:
        """The transpose of `apply`."""
        return self._product(self._halo.padded(y * self._weights), transposed=True) / self._weights

    def diagonal(self) -> Array:
        return self._halo.unknowns(self._diagonals()[0])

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
        for axis in self._rates:
            for steps, entries in self._rows(axis, self._dissipation(axis, theta)).items():
                offset = steps * halo.strides[axis]
                diagonals[offset] = diagonals.get(offset, 0) + entries
        return diagonals

    def _dissipation(self, axis: int, theta: Array) -> tuple[Array, Array] | None:
        """The weights of δ and of δ' in the flux that makes up the shortfall."""
        shortfall = self._shortfalls.get(axis)
        if shortfall is None:
            return None
        if self._conservative:
            theta = np.maximum(theta, self._halo.shifted(theta, axis, 1))
        bend = shortfall * (1 - theta) * BEND_SHARE
        return shortfall * theta + bend, bend

    def _rows(self, axis: int, dissipation: tuple[Array, Array] | None) -> dict[int, Array]:
        """Each row's entries, by their steps along one axis: the flux to the next point less that from the last."""
        halo = self._halo
        rate = self._rates[axis]
        here, there = self._on_both_sides(axis, rate) if self._conservative else (rate, rate)
        flux = {0: here, 1: there}
        if dissipation is not None:
            direct, bend = dissipation
            forward = np.where(here + there > 0, bend, 0)
            backward = bend - forward
            flux = {-1: -forward, 0: here + direct + forward, 1: there - direct - backward, 2: backward}
        rows: dict[int, Array] = {}
        for steps, entries in flux.items():
            rows[steps] = rows.get(steps, 0) + entries
            rows[steps - 1] = rows.get(steps - 1, 0) - (
                halo.shifted(entries, axis, -1) if self._conservative else entries
            )
        return rows

    def upwind_stencil(self, sharpness: float = 0.0) -> Stencil:
        """Differences from upstream alone, for a preconditioner. They are of first order; second at `sharpness` 1."""
        halo = self._halo
        count = self._halo.space.count
        steps = (-1, 1, -2, 2) if sharpness else (-1, 1)
        centre = np.zeros(count)
        around = np.zeros((count, len(steps) // 2, len(halo.strides), 2))
        for axis, rate in self._rates.items():
            speed = np.maximum(*np.abs(self._on_both_sides(axis, rate))) if self._conservative else np.abs(rate)
            rows = self._rows(axis, (speed, sharpness * speed))
            centre += halo.unknowns(rows[0])
            for step in steps:
                around[:, abs(step) - 1, axis, int(step > 0)] = halo.unknowns(rows[step])
        return Stencil(centre, around.reshape(count, len(steps) * len(halo.strides)))

    def downstream(self) -> list[int]:
        """The way that the drift mostly runs on this rank: 1 or -1 for each axis."""
        axes = range(len(self._halo.strides))
        return [-1 if axis in self._rates and self._rates[axis].sum() < 0 else 1 for axis in axes]
