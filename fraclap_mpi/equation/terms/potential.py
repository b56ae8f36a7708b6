"""q(x, t) u."""

from __future__ import annotations

from ...data.averaging import Role
from .base import ComponentContext, Contribution, Part, Term


class Potential(Term):
    keyword = "potential"
    label = "the potential"
    problems = ("solve", "evolve", "eigen")

    def discretized(self, context: ComponentContext) -> Part:
        values = context.averaging.sampler(self.value, self.label, Role.POTENTIAL)
        return Part(lambda time: Contribution(slope=values(time)), values.varies)
