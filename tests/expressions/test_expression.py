import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from fraclap_mpi import InputError
from fraclap_mpi.expressions.analysis import may_have_poles
from fraclap_mpi.expressions.constants import bind_constants, checked_constants, parsed, written_out
from fraclap_mpi.expressions.expression import Expression
from fraclap_mpi.expressions.function import Function, is_zero

X, Y = np.array([-0.7, 0.2, 0.9]), np.array([0.4, -0.1, 0.3])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 2*y**3", -(X**2) + 2 * Y**3),
        ("2^-1 * 2^3^2 + 0*x", 256),
        ("r * alpha / pi", np.hypot(X, Y) * 1.5 / np.pi),
        ("-(x > 0) + (y > 0)", [1, -1, 0]),
        ("0 < x < 0.5", [0, 1, 0]),
        ("(x > 0) & (y > 0) | (x < -0.5)", [1, 0, 1]),
        ("x > 0 and not y > 0", [0, 1, 0]),
        ("where(x > 0, sqrt(x), 0)", np.sqrt(np.maximum(X, 0))),
        ("maximum(x, y, 0.3) - minimum(abs(x), .5)", [-0.1, 0.1, 0.4]),
        ("gamma(3) * erf(x) * hyp1f1(1, 2, y)", 2 * special.erf(X) * np.expm1(Y) / Y),
        ("ln(2 + x) + pow(y, 2)", np.log(2 + X) + Y**2),
        ("besselj(0.5, r) * sqrt(pi*r/2) + j0(0) + i1(0)", np.sin(np.hypot(X, Y)) + 1),
        ("besselk(0.5, r) * sqrt(2*r/pi)", np.exp(-np.hypot(X, Y))),
        ("8 / 2 / 2 * 3 - 1 - 2", 3),
        ("hyp2f1(1, 1, 2, x)", -np.log1p(-X) / X),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(Function(text, "f", 2, 1.5)([X, Y]), expected, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("__import__('os').getcwd()", "only numbers"),
        ("x.real", "only numbers"),
        ("[x for x in y]", "only numbers"),
        ("'a' * 9", "only numbers"),
        ("1j", "real number"),
        ("sine(x)", "did you mean sin"),
        ("sin(x, y)", "takes 1 argument,"),
        ("sin", "needs arguments"),
        ("x +", "syntax"),
        ("", "syntax"),
        ("x > 0 & y > 0", "parentheses"),
        ("x+" * 40_000 + "1", "longer than"),
        ("-" * 3000 + "x", "nested"),
        ("z", "may use only x, y, r"),
        ("9**9**9**9", "not finite"),
        ("log(x)", "nan at x = -0.7, y = 0.4"),
        ("hyp2f1(1e9, 1, 2, x)", "larger than"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, reason):
    with pytest.raises(InputError, match=reason):
        Function(text, "f", 2, 1.5).finite([X, Y])


@given(st.text("xyu12.e+-*/^()<>&|, sinwher", max_size=12))
def test_any_text_gives_values_or_a_message(text):
    try:
        assert Function(text, "f", 2, 1.5, "u")([X, Y], 0, {"u": X}).shape == (3,)
    except InputError as error:
        assert str(error)


def test_linearity():
    def linear(text):
        return Function(text, "f", 2, 1.5, "tu").linear

    assert all(map(linear, ["3", "sin(x)*u - t", "-(u - 1)/(1 + r)", "where(x > 0, u, 0)"]))
    assert not any(map(linear, ["u*u", "u^2", "1/u", "abs(u)", "where(u > 0, u, 0)", "u > 1"]))


@pytest.mark.parametrize("text", ["1/u", "x/(1 + u)^2", "u^-2", "pow(u, 1 - 3)", "u^k", "u^(alpha - 2)", "tan(u)"])
def test_poles_are_foreseen(text):
    assert may_have_poles(parsed(text, {"k": -1}).tree, ["u"])


@pytest.mark.parametrize("text", ["u/2", "u^3/x", "tanh(u)", "u^--2", "u^(1 + alpha)", "2^-u", "tan(x)*u^2"])
def test_what_only_looks_like_a_pole(text):
    assert not may_have_poles(Expression(text).tree, ["u"])


def test_zero_however_it_is_written():
    assert all(map(is_zero, [None, 0, 0.0, "0", " 0.0", "(0)", bind_constants("0", {"k": 1})]))
    assert not any(map(is_zero, [1, "x", "0j", "0.npy", np.zeros(3), np.sin, bind_constants("k", {"k": 0})]))


def test_python_functions_get_t_and_u_by_name():
    np.testing.assert_allclose(
        Function(lambda a, b, u, t: a * b + u * t, "f", 2, 1, "tu")([X, Y], 2, {"u": Y}), X * Y + 2 * Y
    )
    with pytest.raises(InputError, match="must take x, y first"):
        Function(lambda x: x, "f", 2)
    with pytest.raises(InputError, match="one real number per point"):
        Function(lambda x, y: x + 1j, "f", 2)([X, Y])


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda y, x: x, X),
        (lambda y, x, /, r=3: x * r, 3 * X),
        (lambda u: u, 5 * X),
        (lambda t, y: t * y, 2 * Y),
        (lambda u, x: u - x, 4 * X),
        (lambda r: r, np.hypot(X, Y)),
        (lambda r, z: r, X),
        (lambda *p: p[1], Y),
        (np.hypot, np.hypot(X, Y)),
    ],
)
def test_parameters_get_the_variables_of_their_names(function, expected):
    np.testing.assert_allclose(Function(function, "f", 2, 1, "tu")([X, Y], 2, {"u": 5 * X}), expected)


def test_a_sum_of_a_thousand_terms():
    text = " + ".join(f"sin({k}*x)/{k}^2*u" for k in range(1, 1001))
    expected = sum(np.sin(k * X) / k**2 for k in range(1, 1001)) * Y
    function = Function(text, "f", 2, 1, "u")
    assert function.linear
    np.testing.assert_allclose(function([X, Y], 0, {"u": Y}), expected)


def test_constants():
    constants = checked_constants({"k": -3, "lambda": "k^2 / pi", "gamma": 3, "s": "alpha / 2", "e3": 7})
    text = bind_constants("k^2 + lambda * x + gamma(gamma) + 1/s + 1e3 + 1.e3 + e3", constants)
    np.testing.assert_allclose(Function(text, "f", 2, 0.5)([X, Y]), 9 + 9 / np.pi * X + 2 + 4 + 2007)


def test_constants_stay_known_by_name():
    constants = checked_constants({"k": 3, "µ": "k^2", "s": "µ * alpha", "c": "2j * k"})
    assert constants == {"k": 3.0, "µ": 9.0, "s": "(9.0) * alpha", "c": "6j"}
    expression = pickle.loads(pickle.dumps(bind_constants("s * x + c", constants)))
    at = {"x": 2.0, "alpha": 0.5}
    assert expression.text == "s * x + c"
    assert expression.evaluate(at) == 9 + 6j
    assert expression.derivative("k").evaluate(at) == 6 + 2j
    assert expression.derivative("µ").evaluate(at) == 1
    assert expression.derivative("alpha").evaluate(at) == 18
    assert bind_constants(expression.text, constants.definitions | {"k": 1}).evaluate(at) == 1 + 2j
    assert written_out(expression.text, constants) == "((9.0) * alpha) * x + (6j)"


@pytest.mark.parametrize(
    ("constants", "reason"),
    [({"x": 1}, "cannot be set"), ({"k": "x"}, "depend on x"), ({"k": "1/0"}, "not finite"), ({"a b": 1}, "a word")],
)
def test_bad_constants(constants, reason):
    with pytest.raises(InputError, match=reason):
        checked_constants(constants)
