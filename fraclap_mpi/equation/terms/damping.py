"""The damping of a wave, c(x, t) ∂u/∂t."""

from __future__ import annotations

from collections.abc import Mapping

from ...data.averaging import Averaging
from ...data.cell_averages import Role
from ...data.sampling import Sampler
from ...errors import InputError
from ...fields.space import Space
from .base import Term


class Damping(Term):
    """A coefficient of the time derivative, which `Component` asks for. A steady state does not depend on it."""

    keyword = "damping"
    label = "the damping"

    def is_complex(self, space: Space, unknowns: Mapping[str, type]) -> bool:
        if super().is_complex(space, unknowns):
            raise InputError(f"{self.label} must be real")
        return False

    def sampler(self, averaging: Averaging) -> Sampler:
        return averaging.sampler(self.value, self.label, Role.FACTOR)
