"""A complex formula as two real ones, so that all that samples and integrates data need know only those."""

from __future__ import annotations

import ast
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from .parser import Expression

ZERO = "0"


def is_complex_number(value: object) -> bool:
    return isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real)


def spelt(value: Any) -> Any:
    """A complex number as an expression, which reports and checkpoints can hold. Other data passes."""
    return repr(complex(value)) if is_complex_number(value) else value


def parts_of(formula: Any) -> tuple[Any, Any]:
    """The real and imaginary parts of a formula in the coordinates and t. None stands for zero."""
    if formula is None:
        return None, None
    if callable(formula):
        return _PartOf(formula, np.real), _PartOf(formula, np.imag)
    if not isinstance(formula, str):
        return formula.real, formula.imag
    try:
        return _split(Expression(formula).tree)
    except RecursionError:
        return f"real({formula})", f"imag({formula})"


class _PartOf:
    """`inspect` takes its signature from `__wrapped__`."""

    def __init__(self, function: Callable[..., Any], part: Callable[[Any], Any]) -> None:
        self.__wrapped__ = function
        self._part = part

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._part(self.__wrapped__(*arguments, **keywords))


def _split(node: ast.expr) -> tuple[str, str]:
    """Sums, products and exponentials are written out, so that bounds and factors in t can still be found."""
    if not _has_imaginary(node):
        return ast.unparse(node), ZERO
    match node:
        case ast.Constant(value=complex() as value):
            return ZERO, repr(value.imag)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            a, b = _split(operand)
            return _sum(ZERO, "-", a), _sum(ZERO, "-", b)
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub() as op, right=right):
            a, b = _split(left)
            c, d = _split(right)
            sign = "+" if isinstance(op, ast.Add) else "-"
            return _sum(a, sign, c), _sum(b, sign, d)
        case ast.BinOp(left=left, op=ast.Mult(), right=right):
            a, b = _split(left)
            c, d = _split(right)
            if len(a + b + c + d) < 2000:  # each such product doubles the length
                return _sum(_times(a, c), "-", _times(b, d)), _sum(_times(a, d), "+", _times(b, c))
        case ast.BinOp(left=left, op=ast.Div(), right=right) if not _has_imaginary(right):
            a, b = _split(left)
            divisor = ast.unparse(right)
            return _times(a, divisor, "/"), _times(b, divisor, "/")
        case ast.Call(func=ast.Name(id="exp"), args=[argument]):
            a, b = _split(argument)
            modulus = "" if a == ZERO else f"exp({a}) * "
            return f"{modulus}cos({b})", f"{modulus}sin({b})"
    return f"real({ast.unparse(node)})", f"imag({ast.unparse(node)})"


def _has_imaginary(node: ast.expr) -> bool:
    return any(isinstance(part, ast.Constant) and isinstance(part.value, complex) for part in ast.walk(node))


def _sum(first: str, sign: str, second: str) -> str:
    if second == ZERO:
        return first
    return f"{sign}({second})" if first == ZERO else f"{first} {sign} ({second})"


def _times(first: str, second: str, operator: str = "*") -> str:
    return (
        ZERO if ZERO in (first, second) and (first == ZERO or operator == "*") else f"({first}) {operator} ({second})"
    )
