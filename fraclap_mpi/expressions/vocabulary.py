"""The names, functions and operators that an expression may use."""

from __future__ import annotations

import ast
import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from ..errors import InputError

UNKNOWN = "u"
"""The name of the unknown, unless the user names components."""
VARIABLES = ("x", "y", "z", "r", "t", UNKNOWN, "alpha")
CONSTANTS = {"pi": math.pi, "e": math.e}


def _special(name: str) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        from scipy import special  # a slow import, which most runs never need

        # SciPy sums these series term by term, for minutes if a parameter is huge.
        if any(np.any(np.abs(parameter) > 1e4) for parameter in arguments[:-1]):
            raise InputError(f"a parameter of {name} is larger than 1e4")
        return getattr(special, name)(*arguments)

    return call


_ELEMENTARY = (
    "sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh exp exp2 expm1 "
    "log log2 log10 log1p sqrt cbrt square abs sign floor ceil sinc conj real imag angle"
)
_BESSEL = {"besselj": "jv", "bessely": "yv", "besseli": "iv", "besselk": "kv", "jn": "jv", "yn": "yv"}
_BINARY = "minimum maximum arctan2 hypot power mod heaviside"
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _ELEMENTARY.split()},
    **{f"a{name}": (getattr(np, f"arc{name}"), 1) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: (getattr(np, name), 2) for name in _BINARY.split()},
    **{name: (_special(name), 1) for name in ("gamma", "gammaln", "erf", "erfc")},
    **{name: (_special(name), 1) for name in ("j0", "j1", "y0", "y1", "i0", "i1", "k0", "k1")},
    **{name: (_special(name), 2) for name in ("jv", "yv", "iv", "kv")},
    **{name: (_special(scipy_name), 2) for name, scipy_name in _BESSEL.items()},
    "ln": (np.log, 1),
    "arg": (np.angle, 1),
    "pow": (np.power, 2),
    "atan2": (np.arctan2, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (np.where, 3),
    "clip": (np.clip, 3),
    "hyp1f1": (_special("hyp1f1"), 3),
    "hyp2f1": (_special("hyp2f1"), 4),
}


def _power(base: Any, exponent: Any) -> Any:
    """NumPy's general power is ten times slower than multiplying, and u^3 is evaluated often."""
    if np.ndim(exponent) == 0 and exponent in (2, 3, 4):
        return reduce(np.multiply, [base] * int(exponent))
    return np.power(base, exponent)


def _truth(function: Callable[..., Any]) -> Callable[..., Any]:
    """True and false as 1 and 0, so that they add and negate like numbers."""
    return lambda *arguments: function(*arguments) * 1.0


def _order(function: Callable[..., Any]) -> Callable[..., Any]:
    """NumPy would compare complex numbers by their real parts."""

    def compare(first: Any, second: Any) -> Any:
        if any(isinstance(side, complex | np.ndarray) and np.iscomplexobj(side) for side in (first, second)):
            raise TypeError("complex numbers have no order")
        return function(first, second) * 1.0

    return compare


OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: _power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: _order(np.less),
    ast.LtE: _order(np.less_equal),
    ast.Gt: _order(np.greater),
    ast.GtE: _order(np.greater_equal),
    ast.Eq: _truth(np.equal),
    ast.NotEq: _truth(np.not_equal),
    **dict.fromkeys([ast.And, ast.BitAnd], _truth(np.logical_and)),
    **dict.fromkeys([ast.Or, ast.BitOr], _truth(np.logical_or)),
    **dict.fromkeys([ast.Not, ast.Invert], _truth(np.logical_not)),
}
