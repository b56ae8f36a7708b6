"""f, the right-hand side."""

from __future__ import annotations

from ...data.averaging import Averaging
from ...data.cell_averages import Role
from ...data.sampling import Sampler
from ...expressions.function import is_zero
from .base import ComponentContext, Contribution, DiscreteTerm, Term


class Forcing(Term):
    keyword = "rhs"
    label = "the right-hand side"

    def discretized(self, context: ComponentContext, averaging: Averaging) -> DiscreteTerm | None:
        if is_zero(self.value):
            return None
        return DiscreteForcing(averaging.sampler(self.value, self.label, Role.LOAD))


class DiscreteForcing(DiscreteTerm):
    def __init__(self, load: Sampler) -> None:
        self._load = load
        self.load_varies = load.varies

    def at(self, time: float) -> Contribution:
        return Contribution(load=self._load(time))
