"""From the text of an expression to its tree. Python's parser reads the text, but nothing is run as Python."""

from __future__ import annotations

import ast
import itertools
import math
import re
import sys
import warnings
from collections.abc import Mapping

from ..errors import InputError, counted, suggestion
from .noise import NOISE
from .tree import Call, Comparison, Node, Noise, Number, Operand, Product, Sum, Variable
from .vocabulary import ALIASES, CONSTANTS, FUNCTIONS, VARIADIC, Operation

LONGEST = 200_000
"""The most characters, which bounds the time and memory that Python's parser takes."""
DEEPEST = 200
"""The most levels of nesting. A walk over a tree takes a few of Python's 1,000 frames for each."""
TOO_DEEP = "it is nested too deeply, or is a sum longer than about 2,500 terms"
SHOWN = 60
"""The most characters of an expression that a message quotes."""

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*+(?!\s*\()")
"""A word that is neither a part of a number, as in 1.e3, nor a function that is called."""
_OPERATORS: dict[type, str] = {
    ast.Pow: "**",
    ast.Mod: "mod",
    ast.USub: "negative",
    ast.UAdd: "positive",
    ast.And: "and",
    ast.BitAnd: "and",
    ast.Or: "or",
    ast.BitOr: "or",
    ast.Not: "not",
    ast.Invert: "not",
}
_TESTS: dict[type, str] = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}


def unreadable(text: str, reason: str) -> InputError:
    """The error for a fault in an expression."""
    shown = text if len(text) <= SHOWN else text[: SHOWN - 3] + "..."
    return InputError(f"cannot read the expression {shown!r}: {reason}")


def with_names_replaced(text: str, replacements: Mapping[str, str]) -> str:
    if not replacements:
        return text
    return _NAME.sub(lambda name: replacements.get(name[0], name[0]), text)


def parse(
    text: str, constants: Mapping[str, Node], functions: Mapping[str, Operation] = FUNCTIONS, stream: str = ""
) -> Node:
    """The tree of an expression. Every name that is not a constant's becomes a variable.

    The calls of rand() and randn() are numbered from the left, and each has that branch of the `stream`.
    """
    if len(text) > LONGEST:
        raise unreadable(text, f"it is longer than {LONGEST:,} characters")
    # Python would refuse a constant called lambda, and would change the letter µ, so each gets a placeholder.
    placeholders = {name: f"_constant_{index}_" for index, name in enumerate(constants)}
    source = " ".join(with_names_replaced(text, placeholders).split()).replace("^", "**")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            syntax = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError) as error:
        raise unreadable(text, getattr(error, "msg", str(error))) from None
    except (RecursionError, MemoryError):
        raise unreadable(text, TOO_DEEP) from None
    bound = {placeholders[name]: node for name, node in constants.items()}
    return _Translator(text, bound, functions, stream).translate(syntax, 0)


class _Translator:
    """Turns Python's syntax tree into ours, and refuses whatever is not a formula."""

    def __init__(
        self, text: str, constants: Mapping[str, Node], functions: Mapping[str, Operation], stream: str
    ) -> None:
        self._text = text
        self._constants = constants
        self._functions = functions
        self._streams = (f"{stream}/{number}" for number in itertools.count())

    def translate(self, syntax: ast.expr, depth: int) -> Node:
        if depth > DEEPEST:
            raise unreadable(self._text, TOO_DEEP)
        match syntax:
            case ast.Constant(value=int() | float() as value):
                return Number(float(value) if value <= sys.float_info.max else math.inf)
            case ast.Constant(value=complex() as imaginary):
                return Number(imaginary)
            case ast.Name(id=name) if name in CONSTANTS:
                return Number(CONSTANTS[name])
            case ast.Name(id=name):
                return self._constants.get(name) or Variable(name)
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) if not _is_condition(syntax):
                raise unreadable(self._text, "put each comparison beside & or | in parentheses")
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return Sum(self._chain(syntax, ast.Add, ast.Sub, depth))
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                return Product(self._chain(syntax, ast.Mult, ast.Div, depth))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return Call(_OPERATORS[type(op)], self._children([left, right], depth))
            case ast.UnaryOp(op=sign, operand=operand):
                return Call(_OPERATORS[type(sign)], self._children([operand], depth))
            case ast.BoolOp(op=connective, values=values):
                return Call(_OPERATORS[type(connective)], self._children(values, depth))
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _TESTS for op in ops):
                return Comparison(tuple(_TESTS[type(op)] for op in ops), self._children([left, *rest], depth))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if f"{name}()" in NOISE:
                if arguments:
                    raise unreadable(self._text, f"{name}() takes no arguments; the seed is an option of its own")
                return Noise(f"{name}()", next(self._streams))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return Call(self._function(name, len(arguments)), self._children(arguments, depth))
        reason = "only numbers, variables, arithmetic, comparisons and plain function calls are allowed"
        raise unreadable(self._text, reason)

    def _children(self, children: list[ast.expr], depth: int) -> tuple[Node, ...]:
        nodes = [self.translate(child, depth + 1) for child in children]
        return tuple(nodes)

    def _chain(self, syntax: ast.expr, direct: type, inverse: type, depth: int) -> tuple[Operand, ...]:
        """The operands of a run of two operators, such as + and -, which Python nests to the left."""
        backwards = []
        while isinstance(syntax, ast.BinOp) and isinstance(syntax.op, (direct, inverse)):
            backwards.append((syntax.right, isinstance(syntax.op, inverse)))
            syntax = syntax.left
        backwards.append((syntax, False))
        operands = [Operand(self.translate(child, depth + 1), is_inverse) for child, is_inverse in reversed(backwards)]
        return tuple(operands)

    def _function(self, typed: str, given: int) -> str:
        """The usual name of a function that is called with so many arguments."""
        name = ALIASES.get(typed, typed)
        if name not in self._functions:
            raise unreadable(
                self._text, f"unknown function {typed!r}{suggestion(typed, [*FUNCTIONS, *ALIASES, *NOISE])}"
            )
        wanted = self._functions[name].arguments
        if given < wanted or (given > wanted and name not in VARIADIC):
            raise unreadable(self._text, f"{typed} takes {counted(wanted, 'argument')}, not {given}")
        return name


def _is_condition(syntax: ast.expr) -> bool:
    """Whether & and | join conditions. `x > 0 & y > 0` parses as `x > (0 & y) > 0`, which is not what was meant."""
    match syntax:
        case ast.BinOp(left=left, op=ast.BitAnd() | ast.BitOr(), right=right):
            return all(isinstance(side, ast.Compare | ast.BoolOp) or _is_condition(side) for side in (left, right))
        case ast.UnaryOp(op=ast.Not() | ast.Invert()):
            return True
    return False
