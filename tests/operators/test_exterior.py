import math

import numpy as np
import pytest
from helpers import order
from scipy.integrate import quad
from scipy.special import gamma

import fraclap_mpi as fl
from fraclap_mpi.kernel.exact import gaussian

SIZES = {1: (63, 255, 1023), 2: (31, 63, 127), 3: (15, 31, 47)}


def rate(domain, alpha, exact, rhs):
    sizes = SIZES[domain.dim]
    operators = (fl.FractionalLaplacian(domain, alpha=alpha, points=n) for n in sizes)
    return order(sizes, [fl.solve(laplacian, rhs, exterior=exact).error(exact)[0] for laplacian in operators])


@pytest.mark.parametrize("alpha", [0.01, 0.2, 1.9])
@pytest.mark.parametrize("scheme", ["plain", "corrected"])
@pytest.mark.parametrize("domain", [fl.Box(dim=1), fl.LShape(), fl.Ball(dim=3)], ids=str)
@pytest.mark.parametrize("one", ["1", "1 + 0*x"])
def test_a_constant_is_its_own_solution(alpha, scheme, domain, one):
    laplacian = fl.FractionalLaplacian(domain, alpha=alpha, points=12, scheme=scheme)
    np.testing.assert_allclose(fl.solve(laplacian, 0, exterior=one).local, 1, atol=1e-10)


@pytest.mark.parametrize("alpha", [0.5, 1, 1.5])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_gaussian(dim, alpha):
    assert rate(fl.Ball(dim=dim), alpha, *gaussian(dim, alpha)) > 1.5


@pytest.mark.parametrize("alpha", [0.5, 1.5])
@pytest.mark.parametrize(("dim", "pole"), [(1, 1.25), (1, 2), (2, 1.25), (2, 1.37), (2, 3), (3, 1.5), (3, 2.1)])
def test_fundamental_solution_with_its_pole_near_or_far(dim, pole, alpha):
    def exact(x, *others):
        return ((x - pole) ** 2 + sum(y * y for y in others)) ** ((alpha - dim) / 2)

    assert rate(fl.Ball(dim=dim), alpha, exact, 0) > 1.5


def test_data_may_be_undefined_inside():
    laplacian = fl.FractionalLaplacian(fl.Ball() - fl.Ball(radius=0.3), points=39)
    expected = fl.solve(laplacian, exterior="exp(-x^2)").local
    hollow = fl.solve(laplacian, exterior="exp(-x^2) + 0 * sqrt((r - 1) * (r - 0.3))").local
    np.testing.assert_allclose(hollow, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("data", "pieces"),
    [
        ("(x > 40) * (x < 40.5)", [(40, 40.5)]),
        ("x > 1.2", [(1.2, 9), (9, np.inf)]),
        ("abs(x)^-0.1", [(1, np.inf), (-np.inf, -1)]),
        ("abs(x)^0.3", [(1, np.inf), (-np.inf, -1)]),
    ],
)
def test_against_the_poisson_kernel_of_the_interval(data, pieces):
    def integrand(y):
        g = abs(y) ** (-0.1 if "^-" in data else 0.3 if "^" in data else 0)
        return g * np.sin(np.pi * 0.3) / np.pi * ((1 - 0.25) / (y * y - 1)) ** 0.3 / abs(y - 0.5)

    result = fl.solve(fl.FractionalLaplacian(fl.Ball(dim=1), alpha=0.6, points=511), 0, exterior=data)
    assert result.local[383] == pytest.approx(sum(quad(integrand, *piece)[0] for piece in pieces), rel=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_small_source_far_away(dim):
    laplacian = fl.FractionalLaplacian(fl.Box((-0.5, 0.5), dim=dim), alpha=1, points=7, scheme="plain")
    source = "exp(-4 * ((x - 20)^2 + r^2 - x^2))"
    constant = gamma((dim + 1) / 2) / np.pi ** ((dim + 1) / 2)
    expected = -constant * (np.pi / 4) ** (dim / 2) / 20 ** (dim + 1)
    assert fl.apply(laplacian, 0, exterior=source).local[(3,) * dim] == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("dim", [1, 2])
def test_the_whole_space_operator_on_a_wave(dim):
    laplacian = fl.FractionalLaplacian(fl.Box((-1, 1), dim=dim), points=127, scheme="plain")
    assert fl.apply(laplacian, "cos(2*x)", exterior="cos(2*x)").error("2^alpha * cos(2*x)")[1] < 1e-3


def test_a_plane_is_harmonic_when_its_integral_exists():
    assert fl.solve(fl.FractionalLaplacian(fl.Ball(), points=63), 0, exterior="x + 2*y").error("x + 2*y")[1] < 1e-5


@pytest.mark.parametrize(
    ("data", "reason"), [("x", r"r\^1,"), ("r^2", r"r\^2"), ("exp(x)", "any power"), ("log(x)", "not finite")]
)
def test_refusals(data, reason):
    with pytest.raises(fl.InputError, match=reason):
        fl.solve(fl.FractionalLaplacian(fl.Ball(), alpha=1, points=15), exterior=data)


@pytest.mark.parametrize(("centre", "width", "points"), [((1.3,), 1e-3, 63), ((0.91, 0.91), 2e-3, 31)])
def test_a_peak_between_the_near_points_acts_as_a_point_mass(centre, width, points):
    dim = len(centre)
    laplacian = fl.FractionalLaplacian(fl.Ball(dim=dim), alpha=1, points=points)
    square = "+".join(f"({axis} - {at})^2" for axis, at in zip("xy", centre, strict=False))
    u = fl.solve(laplacian, 0, exterior=f"exp(-({square}) / {width}^2) / ({width} * sqrt(pi))^{dim}")
    far = np.linalg.norm(centre)
    poisson_kernel = math.gamma(dim / 2) / math.pi ** (dim / 2 + 1) / math.sqrt(far**2 - 1) / far**dim
    assert u(*[0.0] * dim) == pytest.approx(poisson_kernel, rel=0.02)


def test_and_next_to_the_boundary_it_gets_a_warning():
    line = fl.FractionalLaplacian(fl.Ball(dim=1), points=63)
    with pytest.warns(fl.AccuracyWarning, match="narrow feature next to the boundary"):
        fl.solve(line, 0, exterior="abs(x - 1.02) < 0.001")
