"""The drift b(x, t), one term for each axis, and the form in which it acts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self, TypeGuard

import numpy as np

from ...arrays import Array
from ...data.sampling import Sampler, sampler
from ...data.selection import is_keyed
from ...errors import InputError
from ...expressions.function import AXES, is_zero
from ...fields.space import Space
from ...operators.base import Operator
from .base import ComponentContext, Switch, Term


class DriftAlongAxis(Term):
    axis: ClassVar[int]

    def resolved(self, space: Space, name: str, names: Sequence[str]) -> Self:
        if self.axis >= space.grid.dim and not is_zero(self.value):
            raise InputError(f"there is {self.label.replace('the', 'a')}, but the domain is {space.grid.dim}D")
        return super().resolved(space, name, names)

    def sampler(self, context: ComponentContext) -> Sampler:
        """The drift along this axis, at the unknowns. Collective."""
        return sampler(context.space, self.value, self.label, context.timed)


class DriftX(DriftAlongAxis):
    keyword = "drift_x"
    label = "the drift along x"
    axis = 0


class DriftY(DriftAlongAxis):
    keyword = "drift_y"
    label = "the drift along y"
    axis = 1


class DriftZ(DriftAlongAxis):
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


def is_drift(term: Term) -> TypeGuard[DriftAlongAxis]:
    return isinstance(term, DriftAlongAxis) and not is_zero(term.value)


def outruns_diffusion(operator: Operator, drift: Array, diffusivity: float) -> bool:
    """Whether the drift along an axis carries data off faster than the operator smooths it. Collective.

    That is so where its centred difference, b / 2h, outweighs the diagonal of D A.
    """
    space = operator.space
    fastest = space.extremes(np.abs(drift))[1]
    return fastest / space.grid.spacing > 2 * diffusivity * operator.diagonal


def by_axes(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The same arguments, with any `drift` as drift_x, drift_y and drift_z."""
    terms = dict(arguments)
    if "drift" not in terms:
        return terms
    drift = terms.pop("drift")
    if is_keyed(drift) and drift.keys() <= set(AXES):  # which no component may be called
        drift = [drift.get(axis) for axis in AXES]
    for index, axis in enumerate(AXES):
        if is_keyed(drift):
            along_axis = {name: _along(own, index) for name, own in drift.items()}
        else:
            along_axis = _along(drift, index)
        if terms.get(f"drift_{axis}") is None:
            terms[f"drift_{axis}"] = along_axis
        elif along_axis is not None:
            raise InputError(f"give drift or drift_{axis}, not both")
    return terms


def _along(drift: Any, index: int) -> Any:
    """The drift along one axis. One formula alone is the drift along x."""
    parts = drift if isinstance(drift, list | tuple | np.ndarray) else [drift]
    if len(parts) > len(AXES):
        raise InputError(f"drift has one part for each axis, not {len(parts)}; give an array for one axis as drift_x")
    return parts[index] if index < len(parts) else None
