"""One face for a number, an expression and a Python function of x, y, z, t and the unknowns."""

from __future__ import annotations

import copy
import numbers
import pickle
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array, Points, squared_norm
from ..errors import InputError
from .complexes import spelt
from .parser import Expression
from .signature import Arguments, arguments_of
from .vocabulary import UNKNOWN

Formula: TypeAlias = complex | str | Callable[..., Any]
State: TypeAlias = Mapping[str, Array]
"""The values of the unknowns, by name."""
AXES = ("x", "y", "z")


class Function:
    """A formula, checked against the variables that its role allows.

    `allow` is "t" if it may use the time, and `name` is what messages call the formula. `dtype` is that of its values.
    """

    def __init__(
        self,
        formula: Formula,
        name: str,
        dim: int,
        alpha: float | Function | None = None,
        allow: str = "",
        unknowns: Sequence[str] = (),
        dtype: type = float,
    ) -> None:
        self.name = name
        self.formula = formula
        self.dtype = dtype
        formula = spelt(formula)
        known = unknowns or (UNKNOWN,)
        self._alpha = alpha
        self._evaluate: Callable[[Mapping[str, Any]], Any]
        if isinstance(formula, numbers.Real):
            if not np.isfinite(float(formula)):
                raise InputError(f"{name} is not finite: it is {formula} everywhere")
            formula = repr(float(formula))
        if isinstance(formula, str):
            self._evaluate = expression = Expression(formula, unknowns=known)
            self.names = expression.names
            self.linear = expression.linear
        elif callable(formula):
            arguments = arguments_of(formula, name, AXES[:dim], known)
            self._evaluate = partial(_call, formula, arguments)
            self.names = {*arguments.positional, *arguments.keywords}
            self.linear = self.names.isdisjoint(known)
        else:
            raise InputError(f"{name} must be a number, an expression or a function, not {type(formula).__name__}")
        allowed = [*AXES[:dim], "r", *allow, *unknowns]
        if alpha is not None:
            allowed.append("alpha")
        if stray := sorted(self.names.difference(allowed)):
            raise InputError(f"{name} uses {stray[0]}, but here it may use only {', '.join(allowed)}")
        if isinstance(alpha, Function) and "alpha" in self.names:
            self.names = self.names | alpha.names

    @property
    def uniform(self) -> bool:
        """Whether it ignores the coordinates."""
        return self.names.isdisjoint({*AXES, "r"})

    def __call__(self, points: Points, time: float = 0.0, state: State | None = None) -> Array:
        """The values at `points`, finite or not. The array may be a read-only broadcast."""
        shape = np.broadcast_shapes(*(x.shape for x in (*points, *(state or {}).values())))
        if callable(self.formula):
            points = [np.broadcast_to(x, shape) for x in points]
        values = np.asarray(self.unchecked(points, time, state))
        kinds, number = ("biufc", "number") if self.dtype is complex else ("biuf", "real number")
        if values.dtype.kind not in kinds or (values.ndim and values.size > 1 and values.ndim != len(shape)):
            raise InputError(f"{self.name} must give one {number} per point, not {values.dtype} {values.shape}")
        try:
            return np.broadcast_to(values.astype(self.dtype, copy=False), shape)
        except ValueError:
            raise InputError(f"{self.name} gave shape {values.shape} for points of shape {shape}") from None

    def unchecked(self, points: Any, time: float, state: State | None = None) -> Any:
        """Whatever the formula returns for coordinates that act like arrays."""
        variables = {"t": time, "alpha": self._alpha, **(state or {}), **dict(zip(AXES, points, strict=False))}
        with np.errstate(all="ignore"):
            if "r" in self.names:
                variables["r"] = np.sqrt(squared_norm(points))
            if isinstance(self._alpha, Function) and "alpha" in self.names:
                variables["alpha"] = self._alpha.unchecked(points, time)
            return self._evaluate(variables)

    def gives_complex(self, points: Points, state: State | None = None) -> bool:
        """By the type of its values at `points`. A fault is left for the first true evaluation to report."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return np.iscomplexobj(self.unchecked(points, 0.0, state))
        except Exception:  # a user's function may fail in any way
            return False

    def reciprocal(self) -> Function:
        other = copy.copy(self)
        other._evaluate = lambda variables: 1 / self._evaluate(variables)
        return other

    def finite(self, points: Points, time: float = 0.0, state: State | None = None) -> Array:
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
