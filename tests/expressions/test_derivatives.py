"""Derivatives through the tree, against differences and mpmath."""

import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fraclap_mpi.expressions.derivatives import NoDerivativeError
from fraclap_mpi.expressions.expression import Expression
from fraclap_mpi.expressions.vocabulary import ALIASES, FUNCTIONS, WITH_PARAMETERS

U = np.array([0.23, 0.41, 0.77])


def differences(expression, at, name, direction=1, step=1e-4):
    """Central, and of the fourth order."""
    values = [expression.evaluate(at | {name: at[name] + k * step * direction}) for k in (-2, -1, 1, 2)]
    return (values[0] - 8 * values[1] + 8 * values[2] - values[3]) / (12 * step)


def calls():
    """Every function, with u in each of its arguments but a special function's parameters."""
    for name in [*FUNCTIONS, *ALIASES]:
        usual = ALIASES.get(name, name)
        count = FUNCTIONS[usual].arguments
        for index in [count - 1] if usual in WITH_PARAMETERS else range(count):
            arguments = ["0.6", "0.35", "0.7", "0.5"][:count]
            arguments[index] = "1 + u^2" if usual == "arccosh" else "0.9*u + 0.1*u^2"
            yield f"{name}({', '.join(arguments)})"


@pytest.mark.parametrize(
    "text",
    [
        *calls(),
        "u^u - 2^-u + +u % 0.3",
        "x/u/(1 + u)*u^3*sin(u)/2",
        "where(u > 0.4, u^2, -u) + (0.3 < u < 0.5) * u + (not u > 0.5 or x > 0)",
        "max(u, 0.3, 1 - 2*u, u^2 + 0.2) * min(u, 0.5, 2*u^2)",
        "abs(u - 0.5)^2 + abs(0.5 - u)^3",
    ],
)
def test_the_whole_vocabulary(text):
    expression = Expression(text)
    at = {"u": U, "x": -0.3}
    found = expression.derivative("u").evaluate(at)
    np.testing.assert_allclose(found, differences(expression, at, "u"), rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize(
    "text",
    [
        "u^3 - exp(1j*u)/u + sqrt(u)*arccosh(u)",
        "-1j*abs(u)^2*u",
        "abs(u*(1 + 2j))^1.5 + angle(u) + sign(u)*u",
        "conj(u)*sin(u) + real(u)*imag(u^2) + max(abs(u), 0.6)",
    ],
)
def test_a_complex_unknown_and_its_conjugate(text):
    expression = Expression(text)
    at = {"u": U * np.exp(1j * np.array([0.4, 2.0, -1.1]))}
    direct, conjugate = (one.evaluate(at) for one in expression.complex_derivatives("u"))
    for direction in (1, 1j, 0.6 - 0.8j):
        expected = differences(expression, at, "u", direction)
        np.testing.assert_allclose(direct * direction + conjugate * np.conj(direction), expected, rtol=1e-8)


def formulas():
    """Each is smooth everywhere, and reads the same to mpmath."""
    forms = ["({}) + ({})", "({}) - ({})", "({}) * ({})", "({}) / (2 + sin({}))", "(2 + cos({}))**sin({})"]
    forms += ["-({})", "exp(sin({}))", "atan({})", "tanh({})", "sqrt(1 + ({})**2)", "erf({})", "log(2 + cos({}))"]

    def combined(inner):
        return st.builds(str.format, st.sampled_from(forms), inner, inner)

    return st.recursive(st.sampled_from(["u", "x", "y", "r", "t", "alpha", "0", "1", "2.5"]), combined, max_leaves=10)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(formulas(), st.sampled_from(["u", "x", "y", "t", "alpha"]))
def test_random_formulas_against_mpmath(text, name):
    at = {"u": 0.7, "x": -0.4, "y": 0.9, "t": 0.2, "alpha": 1.3}

    def exact(value):
        moved = {key: mpmath.mpf(number) for key, number in at.items()} | {name: value}
        return eval(text, vars(mpmath) | moved | {"r": mpmath.hypot(moved["x"], moved["y"])})

    with mpmath.workdps(30):
        expected = float(mpmath.diff(exact, at[name]))
    found = Expression(text).derivative(name).evaluate(at | {"r": np.hypot(at["x"], at["y"])})
    assert found == pytest.approx(expected, rel=1e-10, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [("x", "0"), ("u + sin(x)", "1"), ("x*u - t", "x"), ("u^2", "2*u"), ("u^3", "3*u^2"), ("sin(u)/x", "cos(u)/x")],
)
def test_zeros_and_ones_vanish(text, expected):
    assert Expression(text).derivative("u").tree == Expression(expected).tree


def test_kinks_and_removable_gaps():
    at = {"u": 0.0, "alpha": 1.0}
    for text, name, expected in [
        ("abs(u)", "u", 0),
        ("max(u, 0)", "u", 0.5),
        ("sinc(u)", "u", 0),
        ("u^alpha", "alpha", 0),
    ]:
        assert Expression(text).derivative(name).evaluate(at) == expected


def test_a_very_long_sum_and_product():
    k = np.arange(1, 2501)
    expression = Expression(" + ".join(f"sin({i}*u)/{i}" for i in k))
    derivative = pickle.loads(pickle.dumps(expression.derivative("u")))
    assert derivative.evaluate({"u": 0.3}) == pytest.approx(np.cos(0.3 * k).sum())
    assert Expression("*".join(["u"] * 500)).derivative("u").evaluate({"u": 1.001}) == pytest.approx(500 * 1.001**499)


@pytest.mark.parametrize("text", ["besselj(u, 2)", "hyp2f1(1, u, 2, 0.5)"])
def test_a_parameter_has_no_closed_form(text):
    with pytest.raises(NoDerivativeError, match="no derivative in closed form"):
        Expression(text).derivative("u")
