"""q(x, t) u."""

from __future__ import annotations

from ...data.averaging import Role
from .base import Contribution, Part, Setting, Term


class Potential(Term):
    keyword = "potential"
    label = "the potential"
    problems = ("solve", "evolve", "eigen")

    def discretized(self, setting: Setting) -> Part:
        values = setting.averaging.sampler(self.value, self.label, Role.POTENTIAL)
        return Part(lambda time: Contribution(slope=values(time)), values.varies)
