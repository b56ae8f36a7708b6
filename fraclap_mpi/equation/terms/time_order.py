"""β, the order of the derivative in time: Caputo's below 1, and 2 for a wave."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Self

from ...data.selection import labelled
from ...errors import InputError
from ...fields.space import Space
from .base import Switch


class TimeOrder(Switch):
    keyword = "time_order"
    label = "the time order"
    problems = ("solve", "evolve")
    """A steady state does not depend on it."""

    def resolved(self, space: Space, name: str, names: Sequence[str]) -> Self:
        is_number = isinstance(self.value, numbers.Real) and not isinstance(self.value, bool)
        if not is_number or not (0 < self.value <= 1 or self.value == 2):
            label = labelled(self.label, name, names)
            raise InputError(f"{label} must be above 0 and at most 1, or else 2 for a wave, not {self.value!r}")
        return type(self)(float(self.value))
