"""Named constants, and expressions that know them by name."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError
from .complexes import complex_as_text, is_complex_number
from .expression import Expression
from .tree import Constant, Number
from .vocabulary import CONSTANTS, VARIABLES

Constants: TypeAlias = Mapping[str, complex | str]
"""Each is a number, or an expression in alpha, pi and the constants before it."""

RESERVED = (*VARIABLES, *CONSTANTS, "and", "or", "not")


class CheckedConstants(dict[str, float | str]):
    """Constants as reports and checkpoints hold them: each is a real number, or text that uses no name but alpha.

    It also remembers how each was defined. To give one another value, and let those that are defined through it
    follow, check `definitions` again with that change.
    """

    def __init__(self) -> None:
        super().__init__()
        self.definitions: dict[str, complex | str] = {}
        self.nodes: dict[str, Constant] = {}
        """What stands for each in a tree."""

    def define(self, name: str, definition: complex | str) -> None:
        """Add a constant, which may use the earlier ones."""
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f"a constant's name must be a word, not {name!r}")
        if name in RESERVED:
            raise InputError(f"{name} has a meaning in every expression, so it cannot be set; choose another name")
        node = self._node(name, definition)
        if isinstance(node.value, float) and not math.isfinite(node.value):
            raise InputError(f"the constant {name} is not finite: it is {node.value}")
        self[name] = node.value if isinstance(node.value, float) else node.text
        self.definitions[name] = definition
        self.nodes[name] = node

    def _node(self, name: str, definition: object) -> Constant:
        if isinstance(definition, numbers.Real):
            number = float(definition)
            return Constant(name, Number(number), number, str(number))
        if not isinstance(definition, str) and not is_complex_number(definition):
            raise InputError(f"the constant {name} must be a number, not {definition!r}")
        expression = Expression(complex_as_text(definition), self.nodes)
        strangers = sorted(expression.names - {"alpha"})
        if strangers:
            raise InputError(f"the constant {name} cannot depend on {strangers[0]}")
        if expression.names:
            return Constant(name, expression.tree, None, expression.written_out())
        result = expression.evaluate({})
        value = complex(result) if np.iscomplexobj(result) else float(result)
        return Constant(name, expression.tree, value, str(value))


def checked_constants(constants: Constants | None) -> CheckedConstants:
    if isinstance(constants, CheckedConstants):
        return constants
    if not isinstance(constants, Mapping | None):
        raise InputError(f"constants must be a dict of names and numbers, not {constants!r}")
    checked = CheckedConstants()
    for name, definition in (constants or {}).items():
        checked.define(name, definition)
    return checked


def bind_constants(data: Any, constants: Constants) -> Any:
    """Text as an expression that knows these constants. Other data passes."""
    if not isinstance(data, str):
        return data
    return Expression(data, checked_constants(constants).nodes, unknowns=None)


def written_out(data: Any, constants: Constants) -> Any:
    """Text with the constants' values in place of their names, to be kept without them. Other data passes."""
    return bind_constants(data, constants).written_out() if isinstance(data, str) else data


def parsed(text: str, constants: Constants, unknowns: Collection[str] = ()) -> Expression:
    """An expression that is read and checked at once."""
    return Expression(text, checked_constants(constants).nodes, unknowns)
