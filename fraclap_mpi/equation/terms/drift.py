"""The drift b(x, t), one term for each axis, and the form in which it acts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from ...data.sampling import sampler
from ...data.selection import is_keyed
from ...errors import InputError
from ...expressions.function import AXES, is_zero
from ...fields.space import Space
from .base import ComponentContext, Contribution, Part, Switch, Term


class Velocity(Term):
    axis: ClassVar[int]

    def resolved(self, space: Space, name: str, names: Sequence[str]) -> Self:
        if self.axis >= space.grid.dim and not is_zero(self.value):
            raise InputError(f"there is {self.label.replace('the', 'a')}, but the domain is {space.grid.dim}D")
        return super().resolved(space, name, names)

    def discretized(self, context: ComponentContext) -> Part | None:
        if is_zero(self.value):
            return None
        values = sampler(context.space, self.value, self.label, context.timed)

        def at(time: float) -> Contribution:
            b = values(time)
            averaging = context.averaging
            rate = context.space.norms(b)[1] / context.space.grid.spacing
            averaging.carried |= rate > 2 * averaging.diffusivity * context.operator.diagonal
            return Contribution(velocity={self.axis: b})

        return Part(at, values.varies, drifts=True)


class DriftX(Velocity):
    keyword = "drift_x"
    label = "the drift along x"
    axis = 0


class DriftY(Velocity):
    keyword = "drift_y"
    label = "the drift along y"
    axis = 1


class DriftZ(Velocity):
    keyword = "drift_z"
    label = "the drift along z"
    axis = 2


class Conservative(Switch):
    """The drift's term is ∇·(b u), and not b·∇u."""

    keyword = "conservative"
    label = "conservative"

    def resolved(self, space: Space, name: str, names: Sequence[str]) -> Self:
        if self.value not in (True, False):
            raise InputError(f"conservative must be True or False, not {self.value!r}")
        return type(self)(bool(self.value))


def is_drift(term: Term) -> bool:
    return isinstance(term, Velocity) and not is_zero(term.value)


def by_axes(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The same arguments, with any `drift` as drift_x, drift_y and drift_z."""
    terms = dict(arguments)
    if "drift" not in terms:
        return terms
    drift = terms.pop("drift")
    if is_keyed(drift) and drift.keys() <= set(AXES):  # which no component may be called
        drift = [drift.get(axis) for axis in AXES]
    for index, axis in enumerate(AXES):
        part = {name: _along(one, index) for name, one in drift.items()} if is_keyed(drift) else _along(drift, index)
        if terms.get(f"drift_{axis}") is None:
            terms[f"drift_{axis}"] = part
        elif part is not None:
            raise InputError(f"give drift or drift_{axis}, not both")
    return terms


def _along(drift: Any, index: int) -> Any:
    """One formula alone is the drift along x."""
    parts = drift if isinstance(drift, list | tuple | np.ndarray) else [drift]
    if len(parts) > len(AXES):
        raise InputError(f"drift has one part for each axis, not {len(parts)}; give an array for one axis as drift_x")
    return parts[index] if index < len(parts) else None
