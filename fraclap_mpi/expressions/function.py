"""One face for a number, an expression and a Python function of x, y, z, t and u."""

from __future__ import annotations

import numbers
import pickle
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array, Points, squared_norm
from ..errors import InputError
from .parser import Expression
from .signature import Arguments, arguments_of

Formula: TypeAlias = float | str | Callable[..., Any]
AXES = ("x", "y", "z")


class Function:
    """A formula, checked against the variables that its role allows.

    `allow` names those beyond the coordinates, and `name` is what messages call the formula.
    """

    def __init__(self, formula: Formula, name: str, dim: int, alpha: float | None = None, allow: str = "") -> None:
        self.name, self.formula = name, formula
        self._alpha = alpha
        self._evaluate: Callable[[Mapping[str, Any]], Any]
        if isinstance(formula, numbers.Real):
            if not np.isfinite(float(formula)):
                raise InputError(f"{name} is not finite: it is {formula} everywhere")
            formula = repr(float(formula))
        if isinstance(formula, str):
            self._evaluate = expression = Expression(formula)
            self.names, self.linear = expression.names, expression.linear
        elif callable(formula):
            arguments = arguments_of(formula, name, AXES[:dim])
            self._evaluate = partial(_call, formula, arguments)
            self.names = {*arguments.positional, *arguments.keywords}
            self.linear = "u" not in self.names
        else:
            raise InputError(f"{name} must be a number, an expression or a function, not {type(formula).__name__}")
        allowed = [*AXES[:dim], "r", *allow]
        if alpha is not None:
            allowed.append("alpha")
        if stray := sorted(self.names.difference(allowed)):
            raise InputError(f"{name} uses {stray[0]}, but here it may use only {', '.join(allowed)}")

    @property
    def uniform(self) -> bool:
        """Whether it ignores the coordinates."""
        return self.names.isdisjoint({*AXES, "r"})

    def __call__(self, points: Points, time: float = 0.0, state: Array | None = None) -> Array:
        """The values at `points`, finite or not. The array may be a read-only broadcast."""
        shape = np.broadcast_shapes(*(x.shape for x in points), () if state is None else state.shape)
        if callable(self.formula):
            points = [np.broadcast_to(x, shape) for x in points]
        values = np.asarray(self.unchecked(points, time, state))
        if values.dtype.kind not in "biuf" or (values.ndim and values.size > 1 and values.ndim != len(shape)):
            raise InputError(f"{self.name} must give one real number per point, not {values.dtype} {values.shape}")
        try:
            return np.broadcast_to(values.astype(float, copy=False), shape)
        except ValueError:
            raise InputError(f"{self.name} gave shape {values.shape} for points of shape {shape}") from None

    def unchecked(self, points: Any, time: float, state: Any = None) -> Any:
        """Whatever the formula returns for coordinates that act like arrays."""
        variables = {"t": time, "u": state, "alpha": self._alpha, **dict(zip(AXES, points, strict=False))}
        with np.errstate(all="ignore"):
            if "r" in self.names:
                variables["r"] = np.sqrt(squared_norm(points))
            return self._evaluate(variables)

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


def _call(function: Callable[..., Any], arguments: Arguments, variables: Mapping[str, Any]) -> Any:
    keywords = {name: variables[name] for name in arguments.keywords}
    return function(*(variables[name] for name in arguments.positional), **keywords)


class Portable:
    """Pickles as the formula that it wraps, even if that is a lambda, which `pickle` alone refuses."""

    def __init__(self, formula: Formula | None) -> None:
        self._formula = formula

    def __reduce__(self) -> tuple[Any, ...]:
        if not callable(self._formula):
            return pickle.loads, (pickle.dumps(self._formula),)
        import cloudpickle

        return pickle.loads, (cloudpickle.dumps(self._formula),)
