"""q(x, t) u."""

from __future__ import annotations

from ..data.sampling import sampler
from .term import Contribution, Part, Setting, Term


class Potential(Term):
    keyword, label = "potential", "the potential"
    problems = ("solve", "evolve", "eigen")

    def discretized(self, setting: Setting) -> Part:
        values = sampler(setting.space, self.value, self.label, setting.timed)
        return Part(lambda time: Contribution(slope=values(time)), values.varies)
