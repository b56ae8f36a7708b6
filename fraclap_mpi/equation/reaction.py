"""R(x, t, u). An expression that is linear in u is split as offset + slope u, and needs no Newton's method."""

from __future__ import annotations

from ..arrays import Array
from ..data.averaging import Role
from ..expressions.constants import substituted
from ..parallel.runtime import together
from .term import Contribution, FormulaTerm, Part, Setting

LARGE = 2.0**300
"""A value of u at which the offset is lost in rounding, rather than the slope."""


class Reaction(FormulaTerm):
    keyword, label = "reaction", "the reaction"
    problems = ("solve", "evolve", "eigen")

    def discretized(self, setting: Setting) -> Part:
        space = setting.space
        function = space.function(self.value, self.label, "tu" if setting.timed else "u")

        def values(time: float, u: Array) -> Array:
            with together(space.comm):
                return space.evaluate(function, time, u)

        if not function.linear:
            return Part(lambda _: Contribution(), nonlinear=values)
        at_zero, far = (substituted(self.value, {"u": u}) for u in (0.0, LARGE))
        offset = setting.averaging.sampler(at_zero, self.label, Role.LOAD)
        if "u" not in function.names:
            return Part(lambda time: Contribution(load=-offset(time)), offset.varies)
        slope = setting.averaging.sampler(f"({far}) / {LARGE} - ({at_zero}) / {LARGE}", self.label, Role.POTENTIAL)
        return Part(lambda time: Contribution(load=-offset(time), slope=slope(time)), offset.varies)
