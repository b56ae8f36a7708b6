"""The operator as the user states it, on no grid in particular."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.sampling import is_formula
from ..errors import InputError, require_between, require_choice
from ..expressions.function import Formula
from ..expressions.parser import Expression
from ..fields.order import PYTHON_FUNCTION
from ..kernel.entries import Kernel, require_order

SCHEMES = ("plain", "corrected", "smooth")
SMOOTH_DEGREE = 4
"""The stencil's radius in the smooth scheme, whose order is then 10 - α."""


@dataclass(frozen=True)
class Definition:
    """The fields are arguments of `FractionalLaplacian`, options of the command line and keys of the report."""

    alpha: Formula
    scheme: str
    window: float | None = None
    coefficient: Formula | None = None
    tempering: float | None = None
    horizon: float | None = None

    @classmethod
    def checked(cls, **arguments: Any) -> Definition:
        """From a user's arguments. A value that changes nothing becomes None."""
        given = cls(**arguments)
        require_choice("scheme", given.scheme, SCHEMES)
        alpha = _simplified("alpha", given.alpha)
        coefficient = _simplified("coefficient", given.coefficient)
        if not _varies(alpha):
            require_order(alpha)
        stated = dataclasses.replace(
            given,
            alpha=alpha if _varies(alpha) else float(alpha),
            coefficient=coefficient if _varies(coefficient) else _positive("coefficient", coefficient, idle=1),
            tempering=_positive("tempering", given.tempering, idle=0),
            horizon=_positive("horizon", given.horizon, idle=math.inf),
        )
        if stated.window is not None and stated._general:
            other = "the smooth scheme" if stated.scheme == "smooth" else "tempering or a horizon"
            raise InputError(f"a window belongs to the paper's kernel and stencil, so it cannot go with {other}")
        return stated

    def report(self) -> dict[str, Any]:
        return {name: PYTHON_FUNCTION if callable(value) else value for name, value in vars(self).items()}

    def kernel(self, dim: int, alpha: float, spacing: float) -> Kernel:
        """The kernel of one order, with its lengths measured in steps of `spacing`."""
        if not self._general:
            return Kernel(dim, alpha, self.window)
        if (self.tempering or 0) * spacing > 1e12 or (self.horizon or math.inf) < 1e-12 * spacing:
            raise InputError("the kernel reaches less than 1e-12 of a grid step; its limit is a multiple of alpha = 2")
        from ..kernel.general import GeneralKernel  # SciPy is slow to import

        return GeneralKernel(
            dim,
            alpha,
            tempering=(self.tempering or 0) * spacing,
            horizon=(self.horizon or math.inf) / spacing,
            degree=SMOOTH_DEGREE if self.scheme == "smooth" else 1,
        )

    @property
    def _general(self) -> bool:
        return bool(self.tempering or self.horizon or self.scheme == "smooth")


NAMES = tuple(field.name for field in dataclasses.fields(Definition))


def reported_arguments(report: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of the operator that a result was computed with. Early files lack some."""
    return {name: report.get(name) for name in NAMES}


def described(report: Mapping[str, Any]) -> str:
    """The kernel in a few words."""
    given = {name: report[name] for name in ("alpha", "coefficient", "tempering", "horizon") if report.get(name)}
    return ", ".join(f"{name} = {value:{'s' if _varies(value) else 'g'}}" for name, value in given.items())


def _varies(value: object) -> bool:
    return isinstance(value, str) or (callable(value) and is_formula(value))


def _simplified(name: str, value: Any) -> Any:
    """An expression without variables becomes its number."""
    if not (value is None or is_formula(value)):
        raise InputError(f"{name} must be a number, an expression or a function, not {type(value).__name__}")
    if not isinstance(value, str):
        return value
    if value == PYTHON_FUNCTION:
        raise InputError(f"the saved {name} was a Python function, which no file can hold; give it again")
    expression = Expression(value)
    if expression.names:
        return value
    number = expression({})
    if np.iscomplexobj(number):
        raise InputError(f"{name} must be real, not {number:g}; a diffusivity may be complex")
    return number


def _positive(name: str, value: Any, idle: float) -> float | None:
    if value is None or (isinstance(value, numbers.Real) and float(value) == idle):
        return None
    if idle == 0 and isinstance(value, numbers.Real) and float(value) < 0:
        raise InputError(f"{name} must not be negative, but is {value}")
    require_between(name, value, 0)
    return float(value)
