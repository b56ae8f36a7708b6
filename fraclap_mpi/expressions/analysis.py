"""What can be told of an expression from its tree, without values for its variables."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from .evaluation import compiled
from .tree import Call, Comparison, Node, Product, Sum, Variable, walk
from .vocabulary import WITH_PARAMETERS

NONLINEAR = 2
"""The degree that stands for every higher one, and for whatever is no polynomial."""
NOT_ANALYTIC = ("conj", "real", "imag", "abs", "angle", "sign")
"""The functions whose derivative in the complex plane depends on the direction."""
ABRUPT = ("sqrt", "cbrt", "sign", "floor", "ceil", "mod", "heaviside", "angle", "arctan2")
"""The functions that jump at zero, or have a vertical tangent there."""


def is_linear(tree: Node, unknowns: Collection[str]) -> bool:
    """Whether it is of the first degree in the unknowns, and in their real and imaginary parts."""
    return _degree(tree, unknowns) < NONLINEAR


def is_analytic(tree: Node, unknown: str) -> bool:
    """Whether its derivative with respect to the conjugate of a complex unknown is zero."""
    return not any(isinstance(node, Call) and node.function in NOT_ANALYTIC for node in _using(tree, [unknown]))


def may_have_poles(tree: Node, unknowns: Collection[str]) -> bool:
    """Whether it may be infinite at some values of the unknowns, and finite to either side."""
    for node in _using(tree, unknowns):
        match node:
            case Product(factors) if any(inverse and _uses(factor, unknowns) for factor, inverse in factors):
                return True
            case Call("**" | "power", [base, exponent]) if _uses(base, unknowns) and _may_be_negative(exponent):
                return True
            case Call("tan"):
                return True
    return False


def may_be_abrupt(tree: Node, unknown: str) -> bool:
    """Whether it may jump, or have a vertical tangent, as a function of an unknown."""
    for node in _using(tree, [unknown]):
        match node:
            case Comparison():
                return True
            case Call(function) if function in ABRUPT:
                return True
            case Call("**" | "power", [base, exponent]) if _uses(base, [unknown]):
                if exponent.variables or _value(exponent).real < 1:
                    return True
    return False


def may_refuse_values(tree: Node) -> bool:
    """Whether an evaluation may raise an error for some values of the variables, and not for others."""
    return any(isinstance(node, Call) and node.function in WITH_PARAMETERS for node in walk(tree))


def _uses(node: Node, names: Collection[str]) -> bool:
    return not node.variables.isdisjoint(names)


def _using(tree: Node, names: Collection[str]) -> Iterator[Node]:
    """The nodes that depend on some of these variables."""
    return (node for node in walk(tree) if _uses(node, names))


def _value(node: Node) -> complex:
    """The value of a tree without variables."""
    with np.errstate(all="ignore"):
        return complex(compiled(node)({}))


def _may_be_negative(node: Node) -> bool:
    if not node.variables:
        return _value(node).real < 0
    match node:
        case Variable("alpha" | "r" | "t"):
            return False
        case Sum(terms):
            return any(inverse or _may_be_negative(term) for term, inverse in terms)
        case Product():
            return any(map(_may_be_negative, node.children))
    return True


def _degree(node: Node, unknowns: Collection[str]) -> int:
    if not _uses(node, unknowns):
        return 0
    degrees = [_degree(child, unknowns) for child in node.children]
    match node:
        case Variable():
            return 1
        case Sum() | Call("negative" | "positive" | "conj" | "real" | "imag"):
            return max(degrees)
        case Product(factors) if not any(inverse and _uses(factor, unknowns) for factor, inverse in factors):
            return sum(degrees)
        case Call("where") if degrees[0] == 0:
            return max(degrees)
    return NONLINEAR
