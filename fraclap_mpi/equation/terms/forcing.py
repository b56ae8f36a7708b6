"""f, the right-hand side."""

from __future__ import annotations

from ...data.averaging import Role
from ...expressions.function import is_zero
from .base import ComponentContext, Contribution, Part, Term


class Forcing(Term):
    keyword = "rhs"
    label = "the right-hand side"

    def discretized(self, context: ComponentContext) -> Part | None:
        if is_zero(self.value):
            return None
        values = context.averaging.sampler(self.value, self.label, Role.LOAD)
        return Part(lambda time: Contribution(load=values(time)), values.varies, load_only=True)
