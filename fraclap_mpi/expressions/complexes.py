"""A complex formula as two real ones, so that all that samples and integrates data need know only those."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from .algebra import call, minus, over, plus, sum_of, times
from .expression import Expression
from .tree import ONE, ZERO, Call, Constant, Node, Number, Operand, Product, Sum

LARGEST_EXPANSION = 500
"""The most nodes in the parts of two factors that are multiplied out. Each complex factor doubles their number."""


def is_complex_number(value: object) -> bool:
    return isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real)


def complex_as_text(value: Any) -> Any:
    """A complex number as the text of an expression, which reports and checkpoints can hold. Other data passes."""
    return repr(complex(value)) if is_complex_number(value) else value


def parts_of(formula: Any) -> tuple[Any, Any]:
    """The real and imaginary parts of a formula in the coordinates and t. None stands for zero."""
    if formula is None:
        return None, None
    if callable(formula):
        return _PartOf(formula, np.real), _PartOf(formula, np.imag)
    if isinstance(formula, str):
        formula = Expression(formula)
    if not isinstance(formula, Expression):
        return formula.real, formula.imag
    real, imaginary = _split(formula.tree)
    return formula.with_tree(real), formula.with_tree(imaginary)


class _PartOf:
    """The real or the imaginary part of a Python function. `inspect` takes its signature from `__wrapped__`."""

    def __init__(self, function: Callable[..., Any], part: Callable[[Any], Any]) -> None:
        self.__wrapped__ = function
        self._part = part

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._part(self.__wrapped__(*arguments, **keywords))


def _split(node: Node) -> tuple[Node, Node]:
    """The two parts of a tree.

    Sums, products and exponentials are written out, so that bounds and factors in t can still be found.
    """
    if not node.has_imaginary:
        return node, ZERO
    match node:
        case Number(value) | Constant(value=complex() as value):
            return Number(value.real), Number(value.imag)
        case Constant(definition=definition):
            return _split(definition)
        case Call("negative", [argument]):
            real, imaginary = _split(argument)
            return call("negative", real), call("negative", imaginary)
        case Sum(terms):
            parts = [(_split(term), inverse) for term, inverse in terms]
            real = sum_of(Operand(pair[0], inverse) for pair, inverse in parts)
            imaginary = sum_of(Operand(pair[1], inverse) for pair, inverse in parts)
            return real, imaginary
        case Product(factors):
            return _split_product(factors)
        case Call("exp", [exponent]):
            real, imaginary = _split(exponent)
            modulus = ONE if real == ZERO else call("exp", real)
            return times(modulus, call("cos", imaginary)), times(modulus, call("sin", imaginary))
    return _unexpanded(node)


def _split_product(factors: tuple[Operand, ...]) -> tuple[Node, Node]:
    """The two parts of a product, by (a + ib)(c + id) = ac - bd + i(ad + bc) for one factor after another."""
    a: Node = ONE
    b: Node = ZERO
    for count, (factor, is_divisor) in enumerate(factors, start=1):
        c, d = _split(factor)
        if is_divisor and not factor.has_imaginary:
            a = over(a, c)
            b = over(b, c)
        elif is_divisor or (count > 1 and a.size + b.size + c.size + d.size > LARGEST_EXPANSION):
            a, b = _unexpanded(Product(factors[:count]))
        else:
            real = minus(times(a, c), times(b, d))
            b = plus(times(a, d), times(b, c))
            a = real
    return a, b


def _unexpanded(node: Node) -> tuple[Node, Node]:
    return call("real", node), call("imag", node)
