"""R(x, t, u). An expression that is linear in u is split as offset + slope u, and needs no Newton's method."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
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
        varies = "t" in function.names

        def values(time: float, u: Array) -> Array:
            with together(space.comm):
                return space.evaluate(function, time, u)

        def split(time: float) -> Contribution:
            offset, far = (values(time, np.full(space.count, u)) for u in (0, LARGE))
            with together(space.comm):
                for found in (offset, far):
                    space.require_finite(self.label, found, time if varies else None)
            return Contribution(load=-offset, slope=(far - offset) / LARGE if "u" in function.names else None)

        return Part(split, varies) if function.linear else Part(lambda _: Contribution(), nonlinear=values)
