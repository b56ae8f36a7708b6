"""The names, functions and operators that an expression may use."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError

UNKNOWN = "u"
"""The name of the unknown, unless the user names components."""
VARIABLES = ("x", "y", "z", "r", "t", UNKNOWN, "alpha")
CONSTANTS = {"pi": math.pi, "e": math.e}

LARGEST_PARAMETER = 1e4
"""SciPy sums a special function's series term by term, which takes minutes if a parameter is much larger."""
MULTIPLIED_POWERS = (2, 3, 4)
"""NumPy's general power is ten times slower than multiplying, and u^3 is evaluated often."""


class Operation(NamedTuple):
    """A function or an operator, and the number of its arguments."""

    apply: Callable[..., Any]
    arguments: int


def _special(name: str, arguments: int) -> Operation:
    """One of SciPy's special functions. All its arguments but the last are parameters."""

    def apply(*values: Any) -> Any:
        from scipy import special  # a slow import, which most runs never need

        if any(np.any(np.abs(parameter) > LARGEST_PARAMETER) for parameter in values[:-1]):
            raise InputError(f"a parameter of {name} is larger than 1e4")
        return getattr(special, name)(*values)

    return Operation(apply, arguments)


def _repeated(function: Callable[[Any, Any], Any]) -> Operation:
    """A function of two arguments that takes more too."""
    return Operation(lambda *values: reduce(function, values), 2)


def _power(base: Any, exponent: Any) -> Any:
    if getattr(exponent, "ndim", 0) == 0 and exponent in MULTIPLIED_POWERS:
        return reduce(np.multiply, [base] * int(exponent))
    return np.power(base, exponent)


def _truth(function: Callable[..., Any]) -> Callable[..., Any]:
    """A test that gives 1 and 0, so that its results add and negate like numbers."""
    return lambda *values: function(*values) * 1.0


def _is_complex(value: Any) -> bool:
    """Unlike NumPy's test, this lets intervals pass."""
    return isinstance(value, complex | np.generic | np.ndarray) and np.iscomplexobj(value)


def _ordering(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that orders its arguments, made to refuse complex ones. NumPy would go by their real parts."""

    def apply(*values: Any) -> Any:
        if any(map(_is_complex, values)):
            raise TypeError("complex numbers have no order")
        return function(*values)

    return apply


def _sign(value: Any) -> Any:
    """value / |value|, and 0 at 0. Before NumPy 2, its own sign of a complex number was that of the real part."""
    if not _is_complex(value):
        return np.sign(value)
    return np.where(value == 0, 0, np.divide(value, np.abs(value)))[()]


def _sign_change(value: Any, change: Any) -> Any:
    """The derivative of the sign, which turns with a complex number's angle."""
    if not _is_complex(value):
        return 0.0
    return np.where(value == 0, 0, 1j * _sign(value) * np.imag(np.divide(change, value)))[()]


_ELEMENTARY = (
    "sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh exp exp2 expm1 "
    "log log2 log10 log1p sqrt cbrt square abs floor ceil sinc conj real imag angle"
)
WITH_PARAMETERS = {"jv": 2, "yv": 2, "iv": 2, "kv": 2, "hyp1f1": 3, "hyp2f1": 4}
"""The special functions that may refuse their parameters, with their numbers of arguments."""
VARIADIC = ("minimum", "maximum")
FUNCTIONS: dict[str, Operation] = {
    **{name: Operation(getattr(np, name), 1) for name in _ELEMENTARY.split()},
    **{name: Operation(getattr(np, name), 2) for name in ("arctan2", "hypot", "power", "mod", "heaviside")},
    "sign": Operation(_sign, 1),
    "where": Operation(np.where, 3),
    "clip": Operation(_ordering(np.clip), 3),
    **{name: _repeated(_ordering(getattr(np, name))) for name in VARIADIC},
    **{name: _special(name, 1) for name in ("gamma", "gammaln", "erf", "erfc")},
    **{name: _special(name, 1) for name in ("j0", "j1", "y0", "y1", "i0", "i1", "k0", "k1")},
    **{name: _special(name, arguments) for name, arguments in WITH_PARAMETERS.items()},
}
"""What a user may call."""
ALIASES = {
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    **{f"bessel{kind}": f"{kind}v" for kind in "jyik"},
    "jn": "jv",
    "yn": "yv",
    "ln": "log",
    "arg": "angle",
    "pow": "power",
    "min": "minimum",
    "max": "maximum",
}
HELPERS: dict[str, Operation] = {
    "digamma": _special("digamma", 1),
    "hyp0f1": _special("hyp0f1", 2),
    "sign_change": Operation(_sign_change, 2),
}
"""Functions that only derivatives call."""
OPERATORS: dict[str, Operation] = {
    "**": Operation(_power, 2),
    "negative": Operation(np.negative, 1),
    "positive": Operation(np.positive, 1),
    "and": _repeated(_truth(np.logical_and)),
    "or": _repeated(_truth(np.logical_or)),
    "not": Operation(_truth(np.logical_not), 1),
}
OPERATIONS = FUNCTIONS | HELPERS | OPERATORS
COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": _truth(_ordering(np.less)),
    "<=": _truth(_ordering(np.less_equal)),
    ">": _truth(_ordering(np.greater)),
    ">=": _truth(_ordering(np.greater_equal)),
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
}
