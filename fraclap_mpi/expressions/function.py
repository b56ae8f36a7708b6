"""One face for a number, an expression and a Python function of x, y, z, t and u."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array, Points, squared_norm
from ..errors import InputError
from .parser import Expression

Formula: TypeAlias = float | str | Callable[..., Any]
AXES = ("x", "y", "z")


class Function:
    """A formula, checked against the variables that its role allows.

    A Python function takes the coordinates in order, and `t` and `u` if it has parameters of
    those names. `name` is what messages call the formula.
    """

    def __init__(self, formula: Formula, name: str, dim: int, alpha: float | None = None, allow: str = "") -> None:
        self.name = name
        self._alpha = alpha
        self._formula: Expression | Callable[..., Any]
        if isinstance(formula, numbers.Real):
            if not np.isfinite(float(formula)):
                raise InputError(f"{name} is not finite: it is {formula} everywhere")
            formula = repr(float(formula))
        if isinstance(formula, str):
            self._formula = expression = Expression(formula)
            self.names, self.linear = expression.names, expression.linear
        elif callable(formula):
            self._formula = formula
            self.names = {*AXES[:dim], *_extra_parameters(formula, name, dim)}
            self.linear = "u" not in self.names
        else:
            raise InputError(f"{name} must be a number, an expression or a function, not {type(formula).__name__}")
        allowed = [*AXES[:dim], "r", *allow, *["alpha"] * (alpha is not None)]
        if stray := sorted(self.names.difference(allowed)):
            raise InputError(f"{name} uses {stray[0]}, but here it may use only {', '.join(allowed)}")

    @property
    def uniform(self) -> bool:
        """Whether it ignores the coordinates."""
        return self.names.isdisjoint({*AXES, "r"})

    def __call__(self, points: Points, time: float = 0.0, state: Array | None = None) -> Array:
        """The values at `points`, finite or not. The array may be a read-only broadcast."""
        variables = {"t": time, "u": state, "alpha": self._alpha, **dict(zip(AXES, points, strict=False))}
        shape = np.broadcast_shapes(*(x.shape for x in points), np.shape(variables["u"]))
        if isinstance(self._formula, Expression):
            if "r" in self.names:
                variables["r"] = np.sqrt(squared_norm(points))
            values = np.asarray(self._formula(variables))
        else:
            extras = {key: variables[key] for key in self.names & {"t", "u"}}
            with np.errstate(all="ignore"):
                values = np.asarray(self._formula(*(np.broadcast_to(x, shape) for x in points), **extras))
        if values.dtype.kind not in "biuf" or (values.ndim and values.size > 1 and values.ndim != len(shape)):
            raise InputError(f"{self.name} must give one real number per point, not {values.dtype} {values.shape}")
        try:
            return np.broadcast_to(values.astype(float, copy=False), shape)
        except ValueError:
            raise InputError(f"{self.name} gave shape {values.shape} for points of shape {shape}") from None

    def finite(self, points: Points, time: float = 0.0, state: Array | None = None) -> Array:
        """The values at `points`, or an error that says where one is not finite."""
        values = self(points, time, state)
        require_finite(self.name, values, points, time if "t" in self.names else None)
        return values


def require_finite(name: str, values: Array, points: Points, time: float | None = None) -> None:
    finite = np.isfinite(values)
    if finite.all():
        return
    first = np.unravel_index(finite.argmin(), values.shape)
    place = [f"{axis} = {np.broadcast_to(x, values.shape)[first]:g}" for axis, x in zip(AXES, points, strict=False)]
    if time is not None:
        place.append(f"t = {time:g}")
    raise InputError(f"{name} is not finite: it is {values[first]} at {', '.join(place) or 'every point'}")


def _extra_parameters(function: Callable[..., Any], name: str, dim: int) -> set[str]:
    try:
        signature = inspect.signature(function)
    except ValueError:  # NumPy's own functions have none
        return set()
    extras = {"t", "u"} & set(signature.parameters)
    try:
        signature.bind(*range(dim), **dict.fromkeys(extras))
    except TypeError:
        raise InputError(
            f"{name} takes {signature}, but must take {', '.join(AXES[:dim])} first and then, by name, t or u"
        ) from None
    return extras
