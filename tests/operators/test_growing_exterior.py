"""Exterior data that grows exponentially, under tempering. The operator only multiplies exp(γ x) by a number."""

import numpy as np
import pytest
from helpers import distance, on_ranks
from references.kernel_answers import constant
from scipy.integrate import quad
from scipy.special import gamma

import fraclap_mpi as fl


def eigenvalue(dim, alpha, tempering, rate):
    """-C Γ(-α) times the integral of (μ - γ cos θ)^α - μ^α over the sphere."""

    def along(cosine):
        return (tempering - rate * cosine) ** alpha - tempering**alpha

    if dim == 1:
        total = along(1) + along(-1)
    else:
        total = quad(lambda angle: along(np.cos(angle)) * (2 if dim == 2 else 2 * np.pi * np.sin(angle)), 0, np.pi)[0]
    return -constant(dim, alpha) * gamma(-alpha) * total


@pytest.mark.parametrize(
    ("dim", "alpha", "tempering", "rate", "tolerance"),
    [
        (1, 1.5, 5, 1, 1e-7),
        (1, 0.5, 5, 1, 1e-7),
        (1, 0.5, 1.2, 1, 1e-8),
        (1, 0.5, 0.02, -0.015, 1e-8),
        (1, 1.5, 1, 1, 1e-3),
        (2, 0.5, 1.3, 1, 1e-6),
        pytest.param(3, 0.5, 2, 1, 1e-5, marks=pytest.mark.slow),
    ],
)
def test_an_exponential(dim, alpha, tempering, rate, tolerance):
    points = (127, 31, 15)[dim - 1]
    box = fl.FractionalLaplacian(
        fl.Box((-1, 1), dim=dim), alpha=alpha, tempering=tempering, points=points, scheme="smooth"
    )
    u = f"exp({rate} * x)"
    product = fl.apply(box, u, exterior=u)
    assert product.error(f"{eigenvalue(dim, alpha, tempering, rate)} * {u}")[1] < tolerance


def option(payoff):
    """The price under a CGMY process, in the logarithm of the stock's price and at no interest."""
    laplacian = fl.FractionalLaplacian(fl.Box((-4, 4), dim=1), alpha=1.5, tempering=5, points=255)
    drift = -eigenvalue(1, 1.5, 5, 1)
    return np.asarray(fl.evolve(laplacian, payoff, exterior=payoff, drift=drift, t_end=0.5))


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_call_less_a_put_is_the_forward(ranks):
    call = on_ranks(ranks, option, "max(exp(x) - 1, 0)") if ranks > 1 else option("max(exp(x) - 1, 0)")
    assert distance(call - option("max(1 - exp(x), 0)"), np.expm1(np.linspace(-4, 4, 257)[1:-1])) < 2e-4


@pytest.mark.parametrize("exterior", ["cosh(x) * cos(3*x)", "x^12", "exp(x) / (1 + exp(x))", "exp(x) * (x < 9)"])
def test_other_growth_against_quadrature(exterior):
    laplacian = fl.FractionalLaplacian(fl.Box((-1, 1), dim=1), alpha=0.5, tempering=1.5, points=255)
    functions = {"cosh": np.cosh, "cos": np.cos, "exp": np.exp}

    def integrand(r):
        both = sum(eval(exterior.replace("^", "**"), functions | {"x": x}) for x in (r, -r))
        return both * np.exp(-1.5 * r) * r**-1.5

    exact = -constant(1, 0.5) * quad(integrand, 3, 90, points=[9], limit=500)[0]
    assert fl.apply(laplacian, 0, exterior=f"({exterior}) * (abs(x) > 3)")(0) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    ("tempering", "exterior", "reason"),
    [
        (5, "exp(5.1*x)", r"like exp\(5.1 r\), too fast"),
        (5, "cosh(4*x + 4*y)", r"like exp\(5.66 r\), too fast"),
        (5, "exp(x^2 / 1000)", "faster than any exponential"),
        (900, "exp(x^2)", "faster than any exponential"),
        (5, "1 / (x < 5)", "not finite"),
        (0, "exp(x / 100)", "faster than any power"),
    ],
)
def test_an_integral_that_does_not_exist_is_refused(tempering, exterior, reason):
    with pytest.raises(fl.InputError, match=reason):
        fl.solve(fl.FractionalLaplacian(fl.Ball(), tempering=tempering, points=15), exterior=exterior)


@pytest.mark.parametrize(("shape", "rate"), [({"tempering": 5, "horizon": 30}, 6), ({"tempering": 1}, 1)], ids=str)
def test_growth_whose_effect_comes_from_too_far_off_gets_a_warning(shape, rate):
    with pytest.warns(fl.AccuracyWarning, match="exterior data"):
        fl.solve(fl.FractionalLaplacian(fl.Box((-1, 1), dim=1), alpha=0.5, **shape), exterior=f"exp({rate} * x)")
