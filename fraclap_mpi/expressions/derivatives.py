"""The derivative of a tree, by the chain rule.

What is found is d/ds F(v + s d) at s = 0, for a real s and a direction d. For a real variable d is 1. For a complex
one d = 1 and d = i together give the derivatives with respect to it and to its conjugate. So conj, real and abs need
no rules but their ordinary ones.

At a kink, as that of abs or maximum, the derivative is the mean of the two sides'. A jump counts for nothing.
"""

from __future__ import annotations

from functools import cache

from ..errors import InputError
from .algebra import call, minus, plus, product_of, replaced, sum_of, times
from .syntax import parse
from .tree import ZERO, Call, Constant, Node, Number, Operand, Product, Sum, Variable
from .vocabulary import FUNCTIONS, HELPERS, VARIADIC

ARGUMENTS = ("a", "b", "c", "d")
CHANGE = "change"
_POWER = ("b * a^(b - 1) * change", "where(a^b == 0, 0, a^b * log(a)) * change")
RULES: dict[str, tuple[str | None, ...]] = {
    "negative": ("-change",),
    "positive": ("change",),
    "**": _POWER,
    "power": _POWER,
    "square": ("2 * a * change",),
    "sqrt": ("change / (2 * sqrt(a))",),
    "cbrt": ("change / (3 * cbrt(a)^2)",),
    "exp": ("exp(a) * change",),
    "expm1": ("exp(a) * change",),
    "exp2": ("log(2) * exp2(a) * change",),
    "log": ("change / a",),
    "log1p": ("change / (1 + a)",),
    "log2": ("change / log(2) / a",),
    "log10": ("change / log(10) / a",),
    "sin": ("cos(a) * change",),
    "cos": ("-sin(a) * change",),
    "tan": ("change / cos(a)^2",),
    "sinc": ("-pi^2 / 3 * a * hyp0f1(2.5, -(pi * a / 2)^2) * change",),  # this form does not cancel near 0
    "arcsin": ("change / sqrt(1 - a^2)",),
    "arccos": ("-change / sqrt(1 - a^2)",),
    "arctan": ("change / (1 + a^2)",),
    "arctan2": ("b * change / (a^2 + b^2)", "-a * change / (a^2 + b^2)"),
    "hypot": ("a * change / hypot(a, b)", "b * change / hypot(a, b)"),
    "sinh": ("cosh(a) * change",),
    "cosh": ("sinh(a) * change",),
    "tanh": ("change / cosh(a)^2",),
    "arcsinh": ("change / sqrt(1 + a^2)",),
    "arccosh": ("change / sqrt(a - 1) / sqrt(a + 1)",),
    "arctanh": ("change / (1 - a^2)",),
    "conj": ("conj(change)",),
    "real": ("real(change)",),
    "imag": ("imag(change)",),
    "abs": ("real(sign(a) * conj(change))",),
    "angle": ("imag(change / a)",),
    "sign": ("sign_change(a, change)",),
    "floor": ("0",),
    "ceil": ("0",),
    "mod": ("change", "-floor(a / b) * change"),
    "heaviside": ("0", "(a == 0) * change"),
    "gamma": ("gamma(a) * digamma(a) * change",),
    "gammaln": ("digamma(a) * change",),
    "erf": ("2 / sqrt(pi) * exp(-a^2) * change",),
    "erfc": ("-2 / sqrt(pi) * exp(-a^2) * change",),
    "j0": ("-j1(a) * change",),
    "y0": ("-y1(a) * change",),
    "i0": ("i1(a) * change",),
    "k0": ("-k1(a) * change",),
    "j1": ("(j0(a) - jv(2, a)) / 2 * change",),
    "y1": ("(y0(a) - yv(2, a)) / 2 * change",),
    "i1": ("(i0(a) + iv(2, a)) / 2 * change",),
    "k1": ("-(k0(a) + kv(2, a)) / 2 * change",),
    "jv": (None, "(jv(a - 1, b) - jv(a + 1, b)) / 2 * change"),
    "yv": (None, "(yv(a - 1, b) - yv(a + 1, b)) / 2 * change"),
    "iv": (None, "(iv(a - 1, b) + iv(a + 1, b)) / 2 * change"),
    "kv": (None, "-(kv(a - 1, b) + kv(a + 1, b)) / 2 * change"),
    "hyp0f1": (None, "hyp0f1(a + 1, b) / a * change"),
    "hyp1f1": (None, None, "a / b * hyp1f1(a + 1, b + 1, c) * change"),
    "hyp2f1": (None, None, None, "a * b / c * hyp2f1(a + 1, b + 1, c + 1, d) * change"),
    "digamma": (None,),
    "sign_change": (None, None),
}
"""For each argument of a function of a, b, c and d, what the `change` of that argument adds to the function's.

None means that the vocabulary has no closed form for it.
"""


class NoDerivativeError(InputError):
    """An expression has no derivative in closed form, as a Bessel function has none with respect to its order."""


def derivative(node: Node, name: str, direction: Number) -> Node:
    """The derivative with respect to a variable or a named constant, along a direction in the complex plane."""
    if not node.depends_on(name):
        return ZERO
    match node:
        case Variable() | Constant() if node.name == name:
            return direction
        case Constant(definition=definition):
            return derivative(definition, name, direction)
        case Sum(terms):
            return sum_of([Operand(derivative(term, name, direction), inverse) for term, inverse in terms])
        case Product(factors):
            return _of_product(factors, name, direction)
        case Call("and" | "or" | "not"):
            return ZERO
        case Call("**" | "power", [Call("abs", [inner]), Number(2)]):  # the usual |u|² needs no root and no division
            change = derivative(inner, name, direction)
            return times(Number(2.0), call("real", times(inner, call("conj", change))))
        case Call(function, arguments):
            return _of_call(function, arguments, [derivative(argument, name, direction) for argument in arguments])
    return ZERO  # a comparison


def _of_product(factors: tuple[Operand, ...], name: str, direction: Number) -> Node:
    """The product rule, applied to halves so that n factors give n log n, and not n²."""
    varying = [index for index, factor in enumerate(factors) if factor.node.depends_on(name)]
    if len(varying) > 1:
        middle = varying[len(varying) // 2]
        left = factors[:middle]
        right = factors[middle:]
        from_left = product_of([Operand(_of_product(left, name, direction)), *right])
        from_right = product_of([*left, Operand(_of_product(right, name, direction))])
        return plus(from_left, from_right)
    index = varying[0]
    factor = factors[index]
    change = derivative(factor.node, name, direction)
    replacement = [Operand(call("negative", change)), factor, factor] if factor.inverse else [Operand(change)]
    return product_of([*factors[:index], *replacement, *factors[index + 1 :]])


def _of_call(function: str, arguments: tuple[Node, ...], changes: list[Node]) -> Node:
    """The chain rule, given the derivatives of the arguments."""
    if function == "where":
        return call("where", arguments[0], changes[1], changes[2])
    if function in VARIADIC:
        return _of_extreme(function, arguments, changes)
    if function == "clip":
        raised = Call("maximum", arguments[:2])
        change = _of_extreme("maximum", arguments[:2], changes[:2])
        return _of_extreme("minimum", (raised, arguments[2]), [change, changes[2]])
    names = dict(zip(ARGUMENTS, arguments, strict=False))
    terms = []
    for index, (rule, change) in enumerate(zip(RULES[function], changes, strict=True)):
        if change == ZERO:
            continue
        if rule is None:
            raise NoDerivativeError(f"{function} has no derivative in closed form in its argument {index + 1}")
        terms.append(replaced(_tree_of(rule), names | {CHANGE: change}))
    return plus(*terms)


def _of_extreme(function: str, arguments: tuple[Node, ...], changes: list[Node]) -> Node:
    """The derivative of a minimum or a maximum: that of the argument which is chosen."""
    if len(arguments) == 1:
        return changes[0]
    middle = len(arguments) // 2
    first = _extreme(function, arguments[:middle])
    second = _extreme(function, arguments[middle:])
    of_first = _of_extreme(function, arguments[:middle], changes[:middle])
    of_second = _of_extreme(function, arguments[middle:], changes[middle:])
    if function == "minimum":
        return plus(times(_exceeds(second, first), of_first), times(_exceeds(first, second), of_second))
    return plus(times(_exceeds(first, second), of_first), times(_exceeds(second, first), of_second))


def _extreme(function: str, arguments: tuple[Node, ...]) -> Node:
    return arguments[0] if len(arguments) == 1 else Call(function, arguments)


def _exceeds(first: Node, second: Node) -> Node:
    """1 where the first is the larger, 0 where the second is, and a half where they are equal."""
    return call("heaviside", call("real", minus(first, second)), Number(0.5))


@cache
def _tree_of(rule: str) -> Node:
    return parse(rule, {}, FUNCTIONS | HELPERS)
