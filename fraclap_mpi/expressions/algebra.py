"""Building trees in which zeros and ones vanish. Nothing is reordered, so rounding stays that of the user's formula."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from .tree import ONE, ZERO, Call, Comparison, Node, Number, Operand, Product, Sum, Variable, factors_of, terms_of


def sum_of(terms: Iterable[Operand]) -> Node:
    kept = [term for term in terms if term.node != ZERO]
    numbers = [-node.value if inverse else node.value for node, inverse in kept if isinstance(node, Number)]
    if len(numbers) == len(kept):
        return Number(sum(numbers, 0.0))
    if kept[0].inverse:
        return Sum(tuple(kept))
    if len(kept) == 1:
        return kept[0].node
    return Sum((*terms_of(kept[0].node), *kept[1:]))


def product_of(factors: Iterable[Operand]) -> Node:
    kept = [factor for factor in factors if factor.node != ONE]
    if Operand(ZERO) in kept:
        return ZERO
    if not kept:
        return ONE
    if kept[0].inverse:
        return Product((Operand(ONE), *kept))
    if len(kept) == 1:
        return kept[0].node
    return Product((*factors_of(kept[0].node), *kept[1:]))


def plus(*terms: Node) -> Node:
    return sum_of(map(Operand, terms))


def minus(first: Node, second: Node) -> Node:
    return sum_of([Operand(first), Operand(second, inverse=True)])


def times(*factors: Node) -> Node:
    return product_of(map(Operand, factors))


def over(dividend: Node, divisor: Node) -> Node:
    return product_of([Operand(dividend), Operand(divisor, inverse=True)])


def call(function: str, *arguments: Node) -> Node:
    match function, arguments:
        case "negative", [Number(value)]:
            return Number(0 - value)
        case "positive", [argument]:
            return argument
        case "real", [Number(value)]:
            return Number(value.real)
        case "imag", [Number(value)]:
            return Number(value.imag)
        case "conj", [Number(value)]:
            return Number(value.conjugate())
        case "**" | "power", [base, Number(1)]:
            return base
        case "**" | "power", [_, Number(0)]:
            return ONE
        case "where", [_, first, second] if first == second:
            return first
    return Call(function, arguments)


def replaced(node: Node, replacements: Mapping[str, Node]) -> Node:
    """The tree with other trees in place of some variables."""
    if node.variables.isdisjoint(replacements):
        return node
    children = [replaced(child, replacements) for child in node.children]
    match node:
        case Variable(name):
            return replacements[name]
        case Sum(terms):
            return sum_of(Operand(child, term.inverse) for child, term in zip(children, terms, strict=True))
        case Product(factors):
            return product_of(Operand(child, factor.inverse) for child, factor in zip(children, factors, strict=True))
        case Call(function):
            return call(function, *children)
        case Comparison(tests):
            return Comparison(tests, tuple(children))
    raise TypeError(f"the variables of a constant cannot be replaced: {node}")
