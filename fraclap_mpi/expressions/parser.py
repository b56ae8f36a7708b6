"""Formulas typed by users. They are parsed into a tree of NumPy calls and never run as Python."""

from __future__ import annotations

import ast
import math
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError, counted, suggestion
from .vocabulary import CONSTANTS, FUNCTIONS, OPERATORS, UNKNOWN, VARIABLES

Evaluator: TypeAlias = Callable[[Mapping[str, Any]], Any]
Chain: TypeAlias = list[tuple[type, ast.expr]]

SUM = (ast.Add, ast.Sub)
PRODUCT = (ast.Mult, ast.Div)
LONGEST = 200_000
DEEPEST = 200
TOO_DEEP = "it is nested too deeply, or is a sum longer than about 2,500 terms"


class Expression:
    """A formula in the names of `VARIABLES`, and in any `constants` and `unknowns`.

    `names` holds the variables that it uses. `linear` says that it is of the first degree in the unknowns, and in
    their real and imaginary parts.
    """

    def __init__(self, text: str, constants: Collection[str] = (), unknowns: Collection[str] = (UNKNOWN,)) -> None:
        self.text = text
        self._constants = constants
        self._unknowns = unknowns
        self.names: set[str] = set()
        if len(text) > LONGEST:
            raise self._error(f"it is longer than {LONGEST:,} characters")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self.tree = ast.parse(" ".join(text.split()).replace("^", "**"), mode="eval").body
        except (SyntaxError, ValueError) as error:
            raise self._error(getattr(error, "msg", str(error))) from None
        except (RecursionError, MemoryError):
            raise self._error(TOO_DEEP) from None
        self._evaluate = self._compile(self.tree, 0)
        self.linear = _degree(self.tree, unknowns) <= 1

    def __call__(self, variables: Mapping[str, Any]) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self._evaluate(variables)
        except TypeError:
            if "j" not in self.text and not any(
                isinstance(v, np.ndarray) and v.dtype == complex for v in variables.values()
            ):
                raise
            raise self._error(
                "it uses a complex number where only a real one will do; take real, imag or abs"
            ) from None

    def _error(self, reason: str) -> InputError:
        shown = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        return InputError(f"cannot read the expression {shown!r}: {reason}")

    def _compile(self, node: ast.expr, depth: int) -> Evaluator:
        if depth > DEEPEST:
            raise self._error(TOO_DEEP)

        def call(function: Callable[..., Any], *operands: ast.expr) -> Evaluator:
            parts = [self._compile(operand, depth + 1) for operand in operands]
            return lambda variables: function(*[part(variables) for part in parts])

        match node:
            case ast.Constant(value=int() | float() as value):
                number = float(value) if abs(value) < 1.79e308 else math.inf
                return lambda _: number
            case ast.Constant(value=complex() as imaginary):
                return lambda _: imaginary
            case ast.Name(id=name):
                return self._name(name)
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) if not _is_condition(node):
                raise self._error("put each comparison beside & or | in parentheses")
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._chain(chain(node, SUM), depth)
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                return self._chain(chain(node, PRODUCT), depth)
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

    def _chain(self, links: Chain, depth: int) -> Evaluator:
        """A long sum is a loop, so that it needs neither a deep stack nor all its terms at once."""
        (_, first), *rest = [(OPERATORS[kind], self._compile(operand, depth + 1)) for kind, operand in links]

        def evaluate(variables: Mapping[str, Any]) -> Any:
            total = first(variables)
            for operation, operand in rest:
                total = operation(total, operand(variables))
            return total

        return evaluate

    def _name(self, name: str) -> Evaluator:
        if name in CONSTANTS:
            return lambda _: CONSTANTS[name]
        if name not in VARIABLES and name not in self._unknowns:
            if name in FUNCTIONS:
                raise self._error(f"{name} is a function and needs arguments")
            hint = suggestion(name, [*VARIABLES, *CONSTANTS, *self._constants, *self._unknowns])
            if name in ("i", "j"):
                hint = f"; the imaginary unit is 1j, and a constant needs set {name}=VALUE"
            raise self._error(f"unknown name {name!r}{hint or f'; to make it a constant, set {name}=VALUE'}")
        self.names.add(name)
        return lambda variables: variables[name]

    def _function(self, name: str, given: int) -> Callable[..., Any]:
        if name not in FUNCTIONS:
            raise self._error(f"unknown function {name!r}{suggestion(name, FUNCTIONS)}")
        function, wanted = FUNCTIONS[name]
        if function in (np.minimum, np.maximum) and given > wanted:
            return lambda *terms: reduce(function, terms)
        if given != wanted:
            raise self._error(f"{name} takes {counted(wanted, 'argument')}, not {given}")
        return function


def chain(node: ast.expr, kinds: tuple[type, type]) -> Chain:
    """The operands of a run of `SUM` or `PRODUCT` operators, in order, each with the operator before it."""
    links: Chain = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, kinds):
        links.append((type(node.op), node.right))
        node = node.left
    return [(kinds[0], node), *reversed(links)]


def _is_condition(node: ast.expr) -> bool:
    """`x > 0 & y > 0` parses as `x > (0 & y) > 0`; this tells it from what was meant."""
    match node:
        case ast.BinOp(left=left, op=ast.BitAnd() | ast.BitOr(), right=right):
            return all(isinstance(side, ast.Compare | ast.BoolOp) or _is_condition(side) for side in (left, right))
        case ast.UnaryOp(op=ast.Not() | ast.Invert()):
            return True
    return False


def _degree(node: ast.AST, unknowns: Collection[str]) -> int:
    """The degree in the unknowns: 0, 1, or more for anything that is not linear."""

    def of(part: ast.AST) -> int:
        return _degree(part, unknowns)

    match node:
        case ast.Name(id=name):
            return int(name in unknowns)
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            return max(of(term) for _, term in chain(node, SUM))
        case ast.BinOp(op=ast.Mult() | ast.Div()):
            return sum(of(factor) * (1 if kind is ast.Mult else 2) for kind, factor in chain(node, PRODUCT))
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
            return of(operand)
        case ast.Call(func=ast.Name(id="conj" | "real" | "imag"), args=[operand]):
            return of(operand)
        case ast.Call(func=ast.Name(id="where"), args=[condition, first, second]):
            return max(2 * of(condition), of(first), of(second))
    return 2 if any(_degree(child, unknowns) for child in ast.iter_child_nodes(node)) else 0
