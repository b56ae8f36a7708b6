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
from ..errors import InputError, require_between
from ..expressions.expression import Expression
from ..expressions.function import Formula
from ..fields.order import PYTHON_FUNCTION
from ..fields.scheme import Scheme, scheme_named
from ..geometry.domains import Domain
from ..kernel.entries import Kernel, require_order

MOST_TEMPERING = 1e12
"""The largest rate of tempering, and one over the least horizon, in grid steps. Beyond, the entries are rounding."""


@dataclass(frozen=True)
class Definition:
    """The operator's arguments. Each is also an option of the command line and a key of the report."""

    alpha: Formula
    scheme: Scheme
    window: float | None = None
    coefficient: Formula | None = None
    tempering: float | None = None
    horizon: float | None = None

    @classmethod
    def checked(
        cls,
        *,
        alpha: Any,
        scheme: str,
        window: float | None = None,
        coefficient: Any = None,
        tempering: Any = None,
        horizon: Any = None,
    ) -> Definition:
        """The definition that a user's arguments give. A value that changes nothing becomes None."""
        chosen = scheme_named(scheme)
        alpha = _simplified("alpha", alpha)
        coefficient = _simplified("coefficient", coefficient)
        if not _varies(alpha):
            require_order(alpha)
            alpha = float(alpha)
        if not _varies(coefficient):
            coefficient = _positive("coefficient", coefficient, neutral=1)
        tempering = _positive("tempering", tempering, neutral=0)
        horizon = _positive("horizon", horizon, neutral=math.inf)
        definition = cls(alpha, chosen, window, coefficient, tempering, horizon)
        if window is not None and not definition._has_papers_kernel:
            other = "the smooth scheme" if chosen.high_order else "tempering or a horizon"
            raise InputError(f"a window belongs to the paper's kernel and stencil, so it cannot go with {other}")
        return definition

    def arguments(self) -> dict[str, Any]:
        """The arguments for `checked` that give this definition."""
        return vars(self) | {"scheme": self.scheme.name}

    def report(self) -> dict[str, Any]:
        """The same arguments, with a note in place of each Python function."""
        return {name: PYTHON_FUNCTION if callable(value) else value for name, value in self.arguments().items()}

    def require_suitable(self, domain: Domain) -> None:
        if self.scheme.corrects_boundary and domain.staircase:
            raise InputError("a mask has no boundary between grid points to correct for; use the plain scheme")

    def kernel(self, dim: int, alpha: float, spacing: float) -> Kernel:
        """The kernel of one order, with its lengths measured in steps of `spacing`."""
        if self._has_papers_kernel:
            return Kernel(dim, alpha, self.window)
        tempering = (self.tempering or 0) * spacing
        horizon = (self.horizon or math.inf) / spacing
        if tempering > MOST_TEMPERING or horizon < 1 / MOST_TEMPERING:
            raise InputError("the kernel reaches less than 1e-12 of a grid step; its limit is a multiple of alpha = 2")
        from ..kernel.general import GeneralKernel  # SciPy is slow to import

        return GeneralKernel(dim, alpha, tempering=tempering, horizon=horizon, degree=self.scheme.stencil_radius)

    @property
    def _has_papers_kernel(self) -> bool:
        return not (self.tempering or self.horizon or self.scheme.high_order)


NAMES = tuple(field.name for field in dataclasses.fields(Definition))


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
    number = expression.evaluate({})
    if np.iscomplexobj(number):
        raise InputError(f"{name} must be real, not {number:g}; a diffusivity may be complex")
    return number


def _positive(name: str, value: Any, neutral: float) -> float | None:
    if value is None or (isinstance(value, numbers.Real) and float(value) == neutral):
        return None
    if neutral == 0 and isinstance(value, numbers.Real) and float(value) < 0:
        raise InputError(f"{name} must not be negative, but is {value}")
    require_between(name, value, 0)
    return float(value)
