"""An expression as a short sum of products, such as a(t) f(x), where it is written as one."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Sequence

from .parser import PRODUCT, SUM, Expression, chain

MOST_PRODUCTS = 4
SPACE = {"x", "y", "z", "r", "alpha"}
"""The order may vary in space."""


def separated(text: str, exponentials: bool = False) -> list[tuple[str, str]] | None:
    """The texts of each a and f, or None if there is no such form.

    With `exponentials`, exp(p + q) counts as exp(p) exp(q), though those may overflow where it does not.
    """
    products: dict[str, list[str]] = {}
    try:
        for sign, term in chain(Expression(text).tree, SUM):
            in_time = "1"
            in_space = "-1" if sign is ast.Sub else "1"
            for operation, whole in chain(term, PRODUCT):
                for factor in _factors(whole) if exponentials else [whole]:
                    names = {node.id for node in ast.walk(factor) if isinstance(node, ast.Name)}
                    written = f"{'*' if operation is ast.Mult else '/'}({ast.unparse(factor)})"
                    if "t" not in names:
                        in_space += written
                    elif names.isdisjoint(SPACE):
                        in_time += written
                    else:
                        return None
            products.setdefault(in_time, []).append(in_space)
    except RecursionError:  # `unparse` cannot write a very long sum
        return None
    return [(a, "+".join(terms)) for a, terms in products.items()] if len(products) <= MOST_PRODUCTS else None


def with_coefficients(text: str, unknowns: Sequence[str]) -> list[tuple[str, str]] | None:
    """The texts of each b(x, t) and F(u, x, t), or None if no term has such a factor b."""
    rests: dict[str, list[str]] = {}
    try:
        for sign, term in chain(Expression(text, unknowns=unknowns).tree, SUM):
            coefficient = "1"
            rest = "-1" if sign is ast.Sub else "1"
            for operation, factor in _operands(term, True):
                names = {node.id for node in ast.walk(factor) if isinstance(node, ast.Name)}
                if names & SPACE and names.isdisjoint(unknowns):
                    coefficient += f"{operation}({ast.unparse(factor)})"
                else:
                    rest += f"{operation}({ast.unparse(factor)})"
            rests.setdefault(coefficient, []).append(rest)
    except RecursionError:
        return None
    if list(rests) == ["1"] or len(rests) > 2 * MOST_PRODUCTS:
        return None
    return [(coefficient, "+".join(terms)) for coefficient, terms in rests.items()]


def _operands(node: ast.expr, above: bool) -> Iterator[tuple[str, ast.expr]]:
    """The factors of a product and of those within it, each with * or /."""
    match node:
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            yield "*", ast.Constant(-1)
            yield from _operands(operand, above)
        case ast.BinOp(op=ast.Mult() | ast.Div()):
            for operation, factor in chain(node, PRODUCT):
                yield from _operands(factor, above == (operation is ast.Mult))
        case _:
            yield "*" if above else "/", node


def _factors(node: ast.expr) -> list[ast.expr]:
    """The exponential of a sum as that of its terms with t, and that of the others."""
    match node:
        case ast.Call(func=ast.Name(id="exp"), args=[exponent]):
            sums: dict[bool, ast.expr] = {}
            for sign, term in chain(exponent, SUM):
                timed = any(isinstance(part, ast.Name) and part.id == "t" for part in ast.walk(term))
                operation = ast.Sub() if sign is ast.Sub else ast.Add()
                sums[timed] = ast.BinOp(sums.get(timed, ast.Constant(0)), operation, term)
            return [ast.Call(node.func, [total], []) for total in sums.values()]
    return [node]
