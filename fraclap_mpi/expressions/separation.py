"""An expression as a short sum of products, such as a(t) f(x), where it is written as one."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple

from .algebra import plus, product_of
from .expression import Expression
from .noise import NOISE
from .tree import ONE, Call, Node, Number, Operand, Product, Sum, factors_of, terms_of

MOST_PRODUCTS = 4
"""The most products a(t) f(x) that are worth keeping apart, as each f is stored over the grid."""
MOST_COEFFICIENTS = 8
"""The most such products in the b(x, t) of a reaction, which has no other way to be integrated where it is rough."""
SPACE = frozenset({"x", "y", "z", "r", "alpha", *NOISE})
"""The variables that may depend on the place. The order is among them."""
MINUS_ONE = Number(-1.0)


class TimeProduct(NamedTuple):
    """A product a(t) f(x)."""

    in_time: Expression
    in_space: Expression


class CoefficientProduct(NamedTuple):
    """b(x, t) F(u, x, t)."""

    coefficient: Expression
    rest: Expression


def separated(expression: Expression, exponentials: bool = False) -> list[TimeProduct] | None:
    """The expression as Σ a(t) f(x), or None if it has no such form.

    With `exponentials`, exp(p + q) counts as exp(p) exp(q), though those may overflow where it does not.
    """
    products: dict[Node, list[Node]] = {}
    for term, subtracted in terms_of(expression.tree):
        in_time = []
        in_space = [Operand(MINUS_ONE if subtracted else ONE)]
        factors = _with_exponentials_split(term) if exponentials else factors_of(term)
        for factor in factors:
            if "t" not in factor.node.variables:
                in_space.append(factor)
            elif factor.node.variables.isdisjoint(SPACE):
                in_time.append(factor)
            else:
                return None
        products.setdefault(product_of(in_time), []).append(Product(tuple(in_space)))
    if len(products) > MOST_PRODUCTS:
        return None
    return [
        TimeProduct(expression.with_tree(in_time), expression.with_tree(plus(*terms)))
        for in_time, terms in products.items()
    ]


def with_coefficients(expression: Expression, unknowns: Collection[str]) -> list[CoefficientProduct] | None:
    """The expression as Σ b(x, t) F(u, x, t), or None if no term has such a factor b."""
    products: dict[Node, list[Node]] = {}
    for term, subtracted in terms_of(expression.tree):
        coefficient = [Operand(ONE)]
        rest = [Operand(MINUS_ONE if subtracted else ONE)]
        for factor in _all_factors(term, is_divisor=False):
            variables = factor.node.variables
            if variables & SPACE and variables.isdisjoint(unknowns):
                coefficient.append(factor)
            else:
                rest.append(factor)
        products.setdefault(Product(tuple(coefficient)), []).append(product_of(rest))
    if len(products) > MOST_COEFFICIENTS or not any(coefficient.variables for coefficient in products):
        return None
    return [
        CoefficientProduct(expression.with_tree(coefficient), expression.with_tree(plus(*terms)))
        for coefficient, terms in products.items()
    ]


def _all_factors(node: Node, is_divisor: bool) -> Iterator[Operand]:
    """The factors of a product, and of the products within it."""
    match node:
        case Call("negative", [argument]):
            yield Operand(MINUS_ONE)
            yield from _all_factors(argument, is_divisor)
        case Product(factors):
            for factor, inverse in factors:
                yield from _all_factors(factor, is_divisor != inverse)
        case _:
            yield Operand(node, is_divisor)


def _with_exponentials_split(term: Node) -> Iterator[Operand]:
    """The factors of a product. The exponential of a sum gives that of its terms with t, and that of the others."""
    for factor in factors_of(term):
        match factor.node:
            case Call("exp", [exponent]):
                by_time: dict[bool, list[Operand]] = {}
                for summand in terms_of(exponent):
                    by_time.setdefault("t" in summand.node.variables, []).append(summand)
                for summands in by_time.values():
                    yield Operand(Call("exp", (Sum(tuple(summands)),)), factor.inverse)
            case _:
                yield factor
