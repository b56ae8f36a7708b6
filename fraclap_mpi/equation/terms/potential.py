"""The potential's term, q(x, t) u."""

from __future__ import annotations

from ...data.averaging import Averaging
from ...data.cell_averages import Role
from ...data.sampling import Sampler
from .base import ComponentContext, Contribution, DiscreteTerm, Term


class Potential(Term):
    keyword = "potential"
    label = "the potential"
    problems = ("solve", "evolve", "eigen")

    def discretized(self, context: ComponentContext, averaging: Averaging) -> DiscreteTerm:
        return DiscretePotential(averaging.sampler(self.value, self.label, Role.POTENTIAL))


class DiscretePotential(DiscreteTerm):
    def __init__(self, slope: Sampler) -> None:
        self._slope = slope
        self.slope_varies = slope.varies

    def at(self, time: float) -> Contribution:
        return Contribution(slope=self._slope(time))
