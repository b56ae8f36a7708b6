"""The drift of one component through a run: its term at each time, what it brings in, and where it is upwind."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..drift.differences import Drift
from ..drift.upwinding import Upwinding
from ..expressions.function import Formula, is_zero
from ..fields.gridfunction import EXTERIOR
from ..parallel.runtime import together
from ..quadrature.extension import OutsidePoints
from .terms.base import ComponentContext
from .terms.diffusion import is_imaginary

NOTICEABLE = 0.1
"""A smaller rise of θ is not worth another solve."""


class Advection:
    """`weights` are those of the solvers' unknowns. Construction and every method are collective."""

    def __init__(self, context: ComponentContext, conservative: bool, exterior: Formula | None, weights: Array) -> None:
        space = self._space = context.space
        self._upwinding = Upwinding(context.space)
        self._operator = context.operator
        self._conservative = conservative
        self._weights = weights
        self._last: tuple[list[Any], Drift] | None = None
        self._brought: tuple[tuple[Drift, int, float], Array] | None = None
        self._exterior = None
        self._rounds = 0
        if exterior is not None and not is_zero(exterior):
            self._exterior = space.function(exterior, EXTERIOR, "t", {context.name: context.unknowns[context.name]})
            with together(space.comm):
                self._points = OutsidePoints(space.region, self._upwinding.halo.block)
        self._values: tuple[float, Array] | None = None

    def drift(self, velocity: Mapping[int, Array], diffusivity: Any) -> Drift:
        """It is made anew only for new arrays."""
        given = [diffusivity, *velocity.values()]
        if self._last is None or any(new is not old for new, old in zip(given, self._last[0], strict=True)):
            dissipating = None if is_imaginary(self._space, diffusivity) else abs(diffusivity)
            self._last = (
                given,
                Drift(self._operator, self._upwinding, velocity, self._conservative, dissipating, self._weights),
            )
        return self._last[1]

    def _outside(self, time: float) -> Array | None:
        """g, padded."""
        if self._exterior is None:
            return None
        time = time if "t" in self._exterior.names else 0.0
        if self._values is None or self._values[0] != time:
            with together(self._space.comm):
                self._values = time, np.nan_to_num(self._points(self._exterior, time), posinf=0, neginf=0).ravel()
        return self._values[1]

    def of_exterior(self, drift: Drift, time: float) -> Array | None:
        """The term for u = 0 in the domain and g outside, weighted."""
        if self._exterior is None:
            return None
        key = drift, self._upwinding.revision, time if "t" in self._exterior.names else 0.0
        if (self._brought is None or self._brought[0] != key) and (outside := self._outside(time)) is not None:
            self._brought = key, self._weights * drift.of_padded(outside)
        return self._brought and self._brought[1]

    def follow(self, u: Array, time: float) -> None:
        """Fit θ to the state from which a step starts. A front moves on, so its neighbours count too."""
        self._upwinding.set(self._upwinding.widened(self._upwinding.roughness(u, self._outside(time))))

    def tighten(self, u: Array, sign: int, noise: float) -> bool:
        """Raise θ where the first steady solution is rough, or any lacks its `sign`. Returns whether it rose."""
        upwinding = self._upwinding
        space = self._space
        theta = upwinding.theta
        self._rounds = self._rounds + 1
        if self._rounds == 1:
            theta = np.maximum(theta, upwinding.widened(upwinding.roughness(u, self._outside(0.0))))
        if (outside := self._outside(0.0)) is not None and space.extremes(sign * outside.real)[0] < 0:
            sign = 0
        wrong = 1.0 * (sign * u.real < -noise * space.norms(u)[1])
        if violated := space.extremes(wrong)[1] > 0:
            for _ in range(min(2**self._rounds, max(space.grid.shape))):
                wrong = upwinding.widened(wrong)
            theta = np.maximum(theta, wrong)
        if space.extremes(theta - upwinding.theta)[1] <= (0 if violated else NOTICEABLE):
            return False
        upwinding.set(theta)
        return True
