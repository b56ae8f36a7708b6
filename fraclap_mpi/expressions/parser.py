"""Formulas typed by users. They are parsed into a tree of NumPy calls and never run as Python."""

from __future__ import annotations

import ast
import math
import warnings
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError, suggestion
from .vocabulary import CONSTANTS, FUNCTIONS, OPERATORS, VARIABLES

Evaluator: TypeAlias = Callable[[Mapping[str, Any]], Any]

LONGEST = 4000
DEEPEST = 200


class Expression:
    """A formula in the names of `VARIABLES`.

    `names` holds the variables that it uses. `linear` says that it has the form a + b u.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self.names: set[str] = set()
        if len(text) > LONGEST:
            raise self._error(f"it is longer than {LONGEST} characters")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                tree = ast.parse(" ".join(text.split()).replace("^", "**"), mode="eval").body
        except (SyntaxError, ValueError) as error:
            raise self._error(getattr(error, "msg", str(error))) from None
        except (RecursionError, MemoryError):
            raise self._error("it is nested too deeply") from None
        self._evaluate = self._compile(tree, 0)
        self.linear = _degree(tree) <= 1

    def __call__(self, variables: Mapping[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            return self._evaluate(variables)

    def _error(self, reason: str) -> InputError:
        shown = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        return InputError(f"cannot read the expression {shown!r}: {reason}")

    def _compile(self, node: ast.expr, depth: int) -> Evaluator:
        if depth > DEEPEST:
            raise self._error("it is nested too deeply")

        def call(function: Callable[..., Any], *operands: ast.expr) -> Evaluator:
            parts = [self._compile(operand, depth + 1) for operand in operands]
            return lambda variables: function(*[part(variables) for part in parts])

        match node:
            case ast.Constant(value=int() | float() as value):
                number = float(value) if abs(value) < 1.79e308 else math.inf
                return lambda _: number
            case ast.Name(id=name):
                return self._name(name)
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) if not _is_condition(node):
                raise self._error("put each comparison beside & or | in parentheses")
            case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
                return call(OPERATORS[type(op)], left, right)
            case ast.UnaryOp(op=sign, operand=operand):
                return call(OPERATORS[type(sign)], operand)
            case ast.BoolOp(op=connective, values=values):
                return call(lambda *terms: reduce(OPERATORS[type(connective)], terms), *values)
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in OPERATORS for op in ops):
                tests = [OPERATORS[type(op)] for op in ops]
                return call(
                    lambda *terms: math.prod(test(*terms[i : i + 2]) for i, test in enumerate(tests)), left, *rest
                )
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return call(self._function(name, len(arguments)), *arguments)
        raise self._error("only numbers, variables, arithmetic, comparisons and plain function calls are allowed")

    def _name(self, name: str) -> Evaluator:
        if name in CONSTANTS:
            return lambda _: CONSTANTS[name]
        if name in FUNCTIONS:
            raise self._error(f"{name} is a function and needs arguments")
        if name not in VARIABLES:
            raise self._error(f"unknown name {name!r}{suggestion(name, [*VARIABLES, *CONSTANTS])}")
        self.names.add(name)
        return lambda variables: variables[name]

    def _function(self, name: str, given: int) -> Callable[..., Any]:
        if name not in FUNCTIONS:
            raise self._error(f"unknown function {name!r}{suggestion(name, FUNCTIONS)}")
        function, wanted = FUNCTIONS[name]
        if function in (np.minimum, np.maximum) and given > wanted:
            return lambda *terms: reduce(function, terms)
        if given != wanted:
            raise self._error(f"{name} takes {wanted} argument{'s' * (wanted > 1)}, not {given}")
        return function


def _is_condition(node: ast.expr) -> bool:
    """`x > 0 & y > 0` parses as `x > (0 & y) > 0`; this tells it from what was meant."""
    match node:
        case ast.BinOp(left=left, op=ast.BitAnd() | ast.BitOr(), right=right):
            return all(isinstance(side, ast.Compare | ast.BoolOp) or _is_condition(side) for side in (left, right))
        case ast.UnaryOp(op=ast.Not() | ast.Invert()):
            return True
    return False


def _degree(node: ast.AST) -> int:
    """The degree in u: 0, 1, or more for anything that is not linear."""
    match node:
        case ast.Name(id=name):
            return int(name == "u")
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub(), right=right):
            return max(_degree(left), _degree(right))
        case ast.BinOp(left=left, op=ast.Mult(), right=right):
            return _degree(left) + _degree(right)
        case ast.BinOp(left=left, op=ast.Div(), right=right):
            return _degree(left) + 2 * _degree(right)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
            return _degree(operand)
        case ast.Call(func=ast.Name(id="where"), args=[condition, first, second]):
            return max(2 * _degree(condition), _degree(first), _degree(second))
    return 2 * any(_degree(child) for child in ast.iter_child_nodes(node))
