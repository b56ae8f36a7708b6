"""A tree as nested Python functions that call NumPy, so that an evaluation need not look at the tree."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np

from .tree import Call, Comparison, Constant, Node, Noise, Number, Operand, Product, Sum, Variable
from .vocabulary import COMPARISONS, OPERATIONS

Evaluator: TypeAlias = Callable[[Mapping[str, Any]], Any]
"""Takes the values of the variables, by name. That of rand() or randn() is a function from a stream to its values."""


def compiled(node: Node) -> Evaluator:
    """The evaluator of a tree. Whatever has no variables is evaluated now, once."""
    evaluate: Evaluator
    match node:
        case Number(number) | Constant(value=float() | complex() as number):
            return lambda _: number
        case Variable(name):
            return itemgetter(name)
        case Noise(name, stream):
            return lambda variables: variables[name](stream)
        case Constant(definition=definition):
            return compiled(definition)
        case Sum(terms):
            evaluate = _chain(terms, np.add, np.subtract, np.negative)
        case Product(factors):
            evaluate = _chain(factors, np.multiply, np.divide, np.reciprocal)
        case Call(function, arguments):
            evaluate = _call(OPERATIONS[function].apply, arguments)
        case Comparison(tests, sides):
            evaluate = _call(_all_of(tests), sides)
    if node.variables:
        return evaluate
    value = evaluate({})
    return lambda _: value


def _call(function: Callable[..., Any], arguments: Sequence[Node]) -> Evaluator:
    evaluators = [compiled(argument) for argument in arguments]
    match evaluators:  # the usual cases need no list at each evaluation
        case [only]:
            return lambda variables: function(only(variables))
        case [first, second]:
            return lambda variables: function(first(variables), second(variables))
    return lambda variables: function(*[evaluate(variables) for evaluate in evaluators])


def _chain(operands: Sequence[Operand], direct: np.ufunc, inverse: np.ufunc, invert: np.ufunc) -> Evaluator:
    """A sum or a product as a loop, which needs neither a deep stack nor all the operands at once."""
    start = operands[0]
    first = _call(invert, [start.node]) if start.inverse else compiled(start.node)
    rest = [(inverse if operand.inverse else direct, compiled(operand.node)) for operand in operands[1:]]

    def evaluate(variables: Mapping[str, Any]) -> Any:
        total = first(variables)
        for operation, operand in rest:
            total = operation(total, operand(variables))
        return total

    return evaluate


def _all_of(tests: Sequence[str]) -> Callable[..., Any]:
    """A chain of comparisons, as a function of its sides."""
    comparisons = [COMPARISONS[test] for test in tests]
    return lambda *sides: math.prod(compare(sides[i], sides[i + 1]) for i, compare in enumerate(comparisons))
