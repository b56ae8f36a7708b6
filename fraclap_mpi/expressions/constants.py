"""Named constants. They are written into an expression's text, so nothing further on need know of them."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError
from .complexes import is_complex_number, spelt
from .parser import Expression
from .vocabulary import CONSTANTS, VARIABLES

Constants: TypeAlias = Mapping[str, complex | str]
"""Each is a number, or an expression in alpha, pi and the constants before it."""

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*+(?!\s*\()")
RESERVED = (*VARIABLES, *CONSTANTS, "and", "or", "not")


def checked_constants(constants: Constants | None) -> dict[str, float | str]:
    """The same constants, each reduced to a real number, or to an expression in alpha alone."""
    if not isinstance(constants, Mapping | None):
        raise InputError(f"constants must be a dict of names and numbers, not {constants!r}")
    known: dict[str, float | str] = {}
    for name, value in (constants or {}).items():
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f"a constant's name must be a word, not {name!r}")
        if name in RESERVED:
            raise InputError(f"{name} has a meaning in every expression, so it cannot be set; choose another name")
        if isinstance(value, str) or is_complex_number(value):
            expression = parsed(spelt(value), known)
            if stray := sorted(expression.names - {"alpha"}):
                raise InputError(f"the constant {name} cannot depend on {stray[0]}")
            known[name] = expression.text if expression.names else _number(expression({}))
        elif isinstance(value, numbers.Real):
            known[name] = float(value)
        else:
            raise InputError(f"the constant {name} must be a number, not {value!r}")
        if isinstance(number := known[name], float) and not math.isfinite(number):
            raise InputError(f"the constant {name} is not finite: it is {number}")
    return known


def _number(value: Any) -> float | str:
    return spelt(complex(value)) if np.iscomplexobj(value) else float(value)


def substituted(data: Any, constants: Constants) -> Any:
    """An expression with the values of checked constants in place of their names. Other data passes."""
    if not isinstance(data, str) or not constants:
        return data
    return _NAME.sub(lambda name: f"({constants[name[0]]})" if name[0] in constants else name[0], data)


def parsed(text: str, constants: Constants, unknowns: Collection[str] = ()) -> Expression:
    return Expression(substituted(text, constants), constants, unknowns)
