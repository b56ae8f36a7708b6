"""β, the order of Caputo's derivative in time."""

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
        if isinstance(self.value, bool) or not isinstance(self.value, numbers.Real) or not 0 < float(self.value) <= 1:
            raise InputError(f"{labelled(self.label, name, names)} must be above 0 and at most 1, not {self.value!r}")
        return type(self)(float(self.value))
