"""u = g outside the domain."""

from __future__ import annotations

from ..fields.gridfunction import EXTERIOR, is_zero
from ..operators.inflow import Inflow
from .term import Contribution, FormulaTerm, Part, Setting


class Exterior(FormulaTerm):
    keyword, label = "exterior", EXTERIOR
    problems = ("solve", "apply", "evolve")

    def discretized(self, setting: Setting) -> Part | None:
        if is_zero(self.value):
            return None
        inflow = Inflow(setting.matrix, self.value, setting.timed)

        def at(time: float) -> Contribution:
            source, guess = inflow.source(time)
            return Contribution(inflow=source, guess=None if setting.timed else guess)

        return Part(at, inflow.varies, outside=inflow.outside, error=lambda: inflow.error)
