"""One interface for a number, an expression and a Python function of x, y, z, t and the unknowns."""

from __future__ import annotations

import copy
import math
import numbers
import pickle
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array, Points, squared_norm
from ..errors import InputError
from ..grid import Grid
from .algebra import over
from .analysis import is_linear
from .complexes import complex_as_text
from .expression import Expression
from .noise import NOISE, point_numbers
from .signature import Arguments, arguments_of
from .tree import ONE, ZERO, Number
from .vocabulary import UNKNOWN

Formula: TypeAlias = complex | str | Expression | Callable[..., Any]
State: TypeAlias = Mapping[str, Array]
"""The values of the unknowns, by name."""
AXES = ("x", "y", "z")


class Function:
    """A formula, checked against the variables that its role allows.

    `allow` is "t" if it may use the time, and `name` is what messages call the formula. `dtype` is that of its values.
    rand() and randn() need a `grid`, and have the values of its nearest point.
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
        grid: Grid | None = None,
    ) -> None:
        self.name = name
        self.dtype = dtype
        self.grid = grid
        self._alpha = alpha
        self._unknowns = unknowns or (UNKNOWN,)
        self.expression: Expression | None = None
        """The parsed formula; None for a Python function."""
        self.names: frozenset[str]
        """The variables that it uses."""
        self._evaluate: Callable[[Mapping[str, Any]], Any]
        if callable(formula):
            arguments = arguments_of(formula, name, AXES[:dim], self._unknowns)
            self._evaluate = partial(_call, formula, arguments)
            self.names = frozenset([*arguments.positional, *arguments.keywords])
        else:
            self.expression = _as_expression(formula, name)
            self.expression.require_known_names(self._unknowns)
            self._evaluate = self.expression.evaluate
            self.names = self.expression.names
        self.random = not self.names.isdisjoint(NOISE)
        """Whether it uses rand() or randn()."""
        if self.random and not (grid and self.expression and self.expression.stream):
            raise InputError(
                f"{name} cannot use {min(self.names.intersection(NOISE))}, which is only for the data that a problem "
                "takes at the grid points, such as an initial state, a right-hand side or a potential"
            )
        allowed = [*AXES[:dim], "r", *allow, *unknowns]
        if alpha is not None:
            allowed.append("alpha")
        forbidden = sorted(self.names.difference(allowed, NOISE))
        if forbidden:
            raise InputError(f"{name} uses {forbidden[0]}, but here it may use only {', '.join(allowed)}")
        if isinstance(alpha, Function) and "alpha" in self.names:
            self.names |= alpha.names

    @property
    def linear(self) -> bool:
        """Whether it is known to be of the first degree in the unknowns, and in their real and imaginary parts."""
        if self.expression is None:
            return self.names.isdisjoint(self._unknowns)
        return is_linear(self.expression.tree, self._unknowns)

    @property
    def uniform(self) -> bool:
        """Whether it ignores the coordinates."""
        return self.names.isdisjoint({*AXES, "r", *NOISE})

    def __call__(self, points: Points, time: float = 0.0, state: State | None = None) -> Array:
        """The values at `points`, finite or not. The array may be a read-only broadcast."""
        shape = np.broadcast_shapes(*(x.shape for x in (*points, *(state or {}).values())))
        if self.expression is None:
            points = [np.broadcast_to(x, shape) for x in points]
        values = np.asarray(self.unchecked(points, time, state))
        kinds = "biufc" if self.dtype is complex else "biuf"
        if values.dtype.kind not in kinds or (values.ndim and values.size > 1 and values.ndim != len(shape)):
            number = "number" if self.dtype is complex else "real number"
            raise InputError(f"{self.name} must give one {number} per point, not {values.dtype} {values.shape}")
        try:
            return np.broadcast_to(values.astype(self.dtype, copy=False), shape)
        except ValueError:
            raise InputError(f"{self.name} gave shape {values.shape} for points of shape {shape}") from None

    def unchecked(self, points: Any, time: Any, state: State | None = None) -> Any:
        """Whatever the formula returns for coordinates and times that act like arrays."""
        variables: dict[str, Any] = {"t": time, "alpha": self._alpha}
        if state:
            variables.update(state)
        variables.update(zip(AXES, points, strict=False))
        if self.random and self.grid and variables.keys().isdisjoint(NOISE):  # an enclosure brings its own
            numbers = point_numbers(self.grid, points)
            variables.update({name: partial(kind.values, numbers) for name, kind in NOISE.items()})
        if "r" in self.names:
            with np.errstate(all="ignore"):
                variables["r"] = np.sqrt(squared_norm(points))
        if "alpha" in self.names and isinstance(self._alpha, Function):
            variables["alpha"] = self._alpha.unchecked(points, time)
        return self._evaluate(variables)

    def gives_complex(self, points: Points, state: State | None = None) -> bool:
        """Whether its values at `points` are complex. A fault is left for the first true evaluation to report."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return np.iscomplexobj(self.unchecked(points, 0.0, state))
        except Exception:  # a user's function may fail in any way
            return False

    def reciprocal(self) -> Function:
        def evaluate(variables: Mapping[str, Any]) -> Any:
            with np.errstate(all="ignore"):
                return 1 / self._evaluate(variables)

        other = copy.copy(self)
        other._evaluate = evaluate
        if self.expression is not None:
            other.expression = self.expression.with_tree(over(ONE, self.expression.tree))
        return other

    def finite(self, points: Points, time: float = 0.0, state: State | None = None) -> Array:
        """The values at `points`, or an error that says where one is not finite."""
        values = self(points, time, state)
        require_finite(self.name, values, points, time if "t" in self.names else None)
        return values


def _as_expression(formula: object, name: str) -> Expression:
    if isinstance(formula, Expression):
        return formula
    if isinstance(formula, numbers.Real):
        number = float(formula)
        if not math.isfinite(number):
            raise InputError(f"{name} is not finite: it is {formula} everywhere")
        return Expression(repr(number), unknowns=None).with_tree(Number(number))
    text = complex_as_text(formula)
    if not isinstance(text, str):
        raise InputError(f"{name} must be a number, an expression or a function, not {type(formula).__name__}")
    return Expression(text, unknowns=None)


def is_zero(data: object) -> bool:
    """Whether data is absent, or is the real number 0, as such or as a whole expression."""
    if isinstance(data, str):
        data = Expression(data, unknowns=None)
    if not isinstance(data, Expression):
        return data is None or (isinstance(data, int | float | np.number) and data == 0)
    try:
        return data.tree == ZERO and not data.tree.has_imaginary
    except InputError:  # a file's name, or a fault that is reported where the data is used
        return False


def is_random(data: object) -> bool:
    """Whether data is an expression that uses rand() or randn()."""
    try:
        return isinstance(data, Expression) and not data.names.isdisjoint(NOISE)
    except InputError:  # a fault that is reported where the data is used
        return False


def with_stream(data: Any, stream: str) -> Any:
    """An expression with its rand() and randn() drawn from this stream. Other data passes."""
    return data.with_stream(stream) if is_random(data) else data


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
    with np.errstate(all="ignore"):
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
