"""An expression as a short sum of products a(t) f(x), where it is written as one."""

from __future__ import annotations

import ast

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
            in_time, in_space = "1", "-1" if sign is ast.Sub else "1"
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
