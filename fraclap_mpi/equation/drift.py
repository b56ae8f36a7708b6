"""The drift of one component through a run: its differences at each time, and where they are upwind."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..drift.differences import Drift, apply_real_map
from ..drift.upwinding import Upwinding
from ..expressions.function import Formula, is_zero
from ..fields.gridfunction import EXTERIOR
from ..parallel.runtime import together
from ..quadrature.extension import OutsidePoints
from .terms.base import ComponentContext
from .terms.diffusion import is_imaginary

NOTICEABLE = 0.1
"""A smaller rise of θ is not worth another solve."""


class DriftTerm:
    """One component's b·∇u. `weights` are the solvers' unknowns over u. Every method is collective."""

    def __init__(self, context: ComponentContext, conservative: bool, exterior: Formula | None, weights: Array) -> None:
        space = context.space
        self._space = space
        self._operator = context.operator
        self._conservative = conservative
        self._weights = weights
        self._upwinding = Upwinding(space)
        self._tightenings = 0
        self._exterior = None
        if exterior is not None and not is_zero(exterior):
            self._exterior = space.function(exterior, EXTERIOR, "t", {context.name: context.unknowns[context.name]})
            with together(space.comm):
                self._outside_points = OutsidePoints(space.region, self._upwinding.halo.block)

        # The last of each of these is kept, with what it was made from.
        self._differences: tuple[list[Any], Drift] | None = None
        self._outside_values: tuple[float, Array] | None = None
        self._of_exterior: tuple[tuple[Drift, int, float], Array] | None = None

    def differences(self, by_axis: Mapping[int, Array], diffusivity: Any) -> Drift:
        """The differences for this b and D. They are made anew only for new arrays."""
        given = [diffusivity, *by_axis.values()]
        if self._differences is None or not all(map(operator.is_, given, self._differences[0])):
            dissipating = None if is_imaginary(self._space, diffusivity) else abs(diffusivity)
            drift = Drift(self._operator, self._upwinding, by_axis, self._conservative, dissipating, self._weights)
            self._differences = given, drift
        return self._differences[1]

    def _outside(self, time: float) -> Array | None:
        """g on the padded block, if there is any."""
        if self._exterior is None:
            return None
        time = self._time_of_exterior(time)
        if self._outside_values is None or self._outside_values[0] != time:
            with together(self._space.comm):
                values = self._outside_points(self._exterior, time)
            self._outside_values = time, np.nan_to_num(values, posinf=0, neginf=0).ravel()
        return self._outside_values[1]

    def _time_of_exterior(self, time: float) -> float:
        return time if self._exterior is not None and "t" in self._exterior.names else 0.0

    def of_exterior(self, drift: Drift, time: float) -> Array | None:
        """The term for u = 0 in the domain and g outside, weighted."""
        outside = self._outside(time)
        if outside is None:
            return None
        key = drift, self._upwinding.revision, self._time_of_exterior(time)
        if self._of_exterior is None or self._of_exterior[0] != key:
            term = drift.of_padded(outside)
            if drift.layer:  # which acts on u - g, as the boundary correction does
                term = term - apply_real_map(drift.layer.apply, self._continued_exterior(time))
            self._of_exterior = key, self._weights * term
        return self._of_exterior[1]

    def _continued_exterior(self, time: float) -> Array:
        """g, continued to the unknowns that the boundary correction reaches."""
        assert self._exterior is not None
        with together(self._space.comm):
            return self._space.boundary.continued(self._exterior, time)

    def follow(self, u: Array, time: float) -> None:
        """Fit θ to the state from which a step starts."""
        self._upwinding.set(self._theta_for(u, time))

    def _theta_for(self, u: Array, time: float) -> Array:
        """The θ that suits u. A front moves on, so its neighbours count too."""
        return self._upwinding.widened(self._upwinding.roughness(u, self._outside(time)))

    def tighten(self, u: Array, sign: int, noise: float) -> bool:
        """Raise θ where the first steady solution is rough, or any lacks its `sign`. Returns whether the term changed.

        If the drift may trap the process, the operator is mended beside the boundary for the same two reasons.
        """
        upwinding = self._upwinding
        space = self._space
        self._tightenings += 1
        theta = upwinding.theta
        if self._tightenings == 1:
            theta = np.maximum(theta, self._theta_for(u, 0.0))

        outside = self._outside(0.0)
        if outside is not None and space.extremes(sign * outside.real)[0] < 0:
            sign = 0  # the exterior data has the other sign somewhere, so u may too
        wrong = 1.0 * (sign * u.real < -noise * space.norms(u)[1])
        has_wrong_sign = space.extremes(wrong)[1] > 0
        mended = self._mend_boundary(theta, wrong)
        if has_wrong_sign:  # each try takes in twice as many points round those
            for _ in range(min(2**self._tightenings, max(space.grid.shape))):
                wrong = upwinding.widened(wrong)
            theta = np.maximum(theta, wrong)

        if space.extremes(theta - upwinding.theta)[1] <= (0 if has_wrong_sign else NOTICEABLE):
            return mended
        upwinding.set(theta)
        return True

    def _mend_boundary(self, roughness: Array, wrong: Array) -> bool:
        """Fit to the first solution's layer, or drop the correction if upwinding has left the sign `wrong`."""
        assert self._differences is not None
        (diffusivity, *_), drift = self._differences
        if np.iscomplexobj(diffusivity) or not self._operator.scheme.corrects_boundary or not drift.may_trap:
            return False
        if self._tightenings == 1:
            return drift.fit_to_layer(roughness)
        upwinding_failed = self._space.extremes(wrong * self._upwinding.theta)[1] == 1
        return upwinding_failed and drift.drop_correction()
