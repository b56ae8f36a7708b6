"""A variable order, and a variable coefficient."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from helpers import distance, matrix_of, order
from references.kernel_answers import bell, contrast_of_100, dyda, of_a_gaussian, with_a_coefficient

import fraclap_mpi as fl

BELL = "exp(-r^2)"
WAVY = "1.1 + 1.299*x*(1 - r^2)"
"""From 0.6 to 1.6, and 1.1 on the unit circle."""
VARIABLE = [{"alpha": "1.1 + 0.5*x"}, {"coefficient": "1 + 99*exp(-4*r^2)"}]
BOTH = VARIABLE[0] | VARIABLE[1]


def solved(domain, sizes, operator, **equation):
    return [fl.solve(fl.FractionalLaplacian(domain, points=n, **operator), **equation) for n in sizes]


def errors(results, exact):
    return [result.error(exact)[0] for result in results]


def test_a_variable_order_on_dydas_solution():
    results = solved(fl.Ball(), (31, 63, 127), {"alpha": WAVY}, rhs=dyda(2, 0.55))
    found = errors(results, "(1 - r^2)^0.55")
    assert found[-1] < 1e-4 and order((31, 63, 127), found) > 1.7
    assert results[-1].alpha == WAVY and results[-1].alpha_range == pytest.approx([0.6, 1.6], abs=1e-3)
    assert results[-1].alpha_terms <= 5 and results[-1].iterations < 25


def test_the_correction_follows_an_order_that_varies_along_the_boundary():
    *results, finest = solved(fl.Ball(), (15, 63, 255), VARIABLE[0])
    found = errors(results, finest)
    assert found[1] < 4e-4 and order((15, 63), found) > 1.5
    assert results[1].integral == pytest.approx(finest.integral, rel=2e-4)
    edge = np.array([(-0.995, 0.01), (0.995, 0.01)])
    np.testing.assert_allclose(results[1](edge), finest(edge), rtol=0.03)  # the middle order would be off by a third


def test_a_narrow_range_takes_fewer_terms_and_layers_are_exact():
    def terms(alpha):
        return fl.solve(fl.FractionalLaplacian(fl.Ball(), alpha=alpha, points=31)).alpha_terms

    assert terms("1 + 1e-4*x") == 1 < terms("1 + 0.1*x") < terms("1 + 0.9*x")
    layered, left, right = (
        fl.FractionalLaplacian(fl.Ball(), alpha=a, points=12, scheme="plain") for a in ("where(x < 0, 0.4, 2)", 0.4, 2)
    )
    rows = np.where(layered.coordinates[0, :, None] < 0, matrix_of(left), matrix_of(right))
    assert distance(matrix_of(layered), rows) < 1e-13


@pytest.mark.parametrize(("scheme", "error"), [("corrected", 3e-4), ("smooth", 1e-8)])
@pytest.mark.parametrize("dim", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_variable_order_with_exterior_data(dim, scheme, error):
    operator = VARIABLE[0] | {"scheme": scheme}
    assert errors(solved(fl.Ball(dim=dim), [31], operator, rhs=bell(dim), exterior=BELL, rtol=1e-11), BELL)[0] < error


@pytest.mark.parametrize("shape", [{"tempering": 3}, {"horizon": 0.6}], ids=str)
def test_a_variable_order_with_a_short_kernel(shape):
    laplacian = fl.FractionalLaplacian(fl.Ball(dim=1), **VARIABLE[0], **shape, points=127, scheme="plain")
    x = laplacian.coordinates[0, ::9]
    exact = [of_a_gaussian(1, 1.1 + 0.5 * at, **shape)(np.array(at)) for at in x]
    assert distance(fl.apply(laplacian, BELL, exterior=BELL).local[::9], exact) < 1e-4


@pytest.mark.parametrize("alpha", [1.5, *(pytest.param(alpha, marks=pytest.mark.slow) for alpha in (0.5, 2))])
def test_a_contrast_of_100(alpha):
    coefficient, exact, rhs = contrast_of_100(2)
    results = solved(fl.Ball(), (63, 127, 255), {"alpha": alpha, "coefficient": coefficient}, rhs=rhs)
    assert order((63, 127, 255), errors(results, exact)) > 1.7
    assert results[-1].method == "cg" and results[-1].iterations < 30


@pytest.mark.parametrize("alpha", [0.6, 1.4, "1 + 0.4*x"])
def test_a_coefficient_with_exterior_data_against_its_definition(alpha):
    def coefficient(x):
        return 3 + 2 * np.tanh(2 * x)

    def u(x):
        return 1 + np.exp(-((x - 0.5) ** 2))

    laplacian = fl.FractionalLaplacian(fl.Ball(dim=1), alpha=alpha, coefficient=coefficient, points=63)
    rhs = [
        with_a_coefficient(x, 1 + 0.4 * x if isinstance(alpha, str) else alpha, coefficient, u)
        for x in laplacian.coordinates[0]
    ]
    assert fl.solve(laplacian, np.array(rhs), exterior=u).error(u)[1] < 2e-4


@pytest.mark.parametrize("operator", [*VARIABLE, BOTH | {"tempering": 1}], ids=str)
def test_a_constant_stays(operator):
    laplacian = fl.FractionalLaplacian(fl.LShape((-1, 1)), points=31, **operator)
    assert fl.solve(laplacian, 0, exterior=3).error(3)[1] < 1e-6


@pytest.mark.parametrize("coefficient", ["where(x > 0.2, 100, 1)", "1e-3 + exp(-20*r^2)", "where(r < 1, 50, 1)"])
def test_a_rough_coefficient_is_symmetric_and_definite(coefficient):
    laplacian = fl.FractionalLaplacian(fl.Ball() - fl.Box((0.1, 1)), coefficient=coefficient, points=16)
    matrix = matrix_of(laplacian)
    assert distance(matrix, matrix.T) < 1e-13
    assert np.linalg.eigvalsh(matrix)[0] > laplacian._operator.lowest_eigenvalue > 0


@pytest.mark.parametrize("alpha", [0.5, 1.5])
def test_iterations_do_not_grow_at_a_jump_in_the_coefficient(alpha):
    coarse, fine = solved(fl.Ball(), (63, 255), {"alpha": alpha, "coefficient": "where(r < 0.5, 100, 1)"})
    assert fine.iterations <= min(1.3 * coarse.iterations, 25)


def test_a_drift_that_is_strong_only_where_the_order_is_low():
    rhs = f"{bell(2)} - 6*x*{BELL}"
    results = solved(fl.Ball(), (31, 63), {"alpha": "1.2 + 0.6*x"}, rhs=rhs, exterior=BELL, drift_x=3)
    assert order((31, 63), errors(results, BELL)) > 1.8 and results[1].iterations < 70


def test_a_constant_coefficient_takes_the_steps_of_a_diffusivity():
    ours = fl.evolve(fl.FractionalLaplacian(fl.Ball(), coefficient=1e-3, points=15), "1 - r^2", t_end=200)
    same = fl.evolve(fl.FractionalLaplacian(fl.Ball(), points=15), "1 - r^2", diffusivity=1e-3, t_end=200)
    assert ours.steps == same.steps and ours.error(same)[1] < 1e-7


@pytest.mark.filterwarnings("ignore:the grid resolves")
def test_a_radial_order_keeps_its_double_eigenvalues():
    laplacian = fl.FractionalLaplacian(fl.Box((-1, 1)), alpha="0.5 + r^2/2", points=23)
    result = fl.eigen(laplacian, 11)
    assert result.method == "gd"
    assert result.eigenvalues == pytest.approx(np.sort(np.linalg.eigvals(matrix_of(laplacian)).real)[:11], rel=1e-7)
    assert np.linalg.svd([mode.local.ravel() * result.spacing for mode in result.modes])[1][-1] > 0.05


@pytest.mark.parametrize(
    ("constant", "factor"),
    [
        ({"alpha": "1.5 + 0*x"}, 1),
        ({"alpha": lambda x, y: 1.5}, 1),
        ({"coefficient": 4}, 4),
        ({"coefficient": "3 + 0*x"}, 3),
    ],
)
def test_constants_give_the_plain_operator(constant, factor):
    ours, plain = (matrix_of(fl.FractionalLaplacian(fl.Ball(), points=12, **changes)) for changes in (constant, {}))
    assert distance(ours, factor * plain) < 1e-10


@pytest.mark.parametrize("operator", [*(pytest.param(one, marks=pytest.mark.slow) for one in VARIABLE), BOTH], ids=str)
def test_every_problem_agrees_with_the_dense_matrix(operator):
    laplacian = fl.FractionalLaplacian(fl.Ball(), points=17, **operator)
    matrix, start = matrix_of(laplacian), laplacian.vector("1 - r^2")
    assert distance(laplacian.linear_operator().T @ np.eye(len(matrix)), matrix.T) < 1e-13
    assert distance(laplacian.mat().getDiagonal().array, np.diag(matrix)) < 1e-13

    lowest = np.sort(np.linalg.eigvals(matrix).real)[:3]
    assert fl.eigen(laplacian, 3).eigenvalues == pytest.approx(lowest, rel=1e-7)
    exact = scipy.linalg.expm(-0.1 * matrix) @ start.array
    assert distance(laplacian.vector(fl.evolve(laplacian, "1 - r^2", t_end=0.1)).array, exact) < 5e-4

    diffusivity = 2 + laplacian.coordinates[1]
    exact = np.linalg.solve(diffusivity[:, None] * matrix + 3 * np.eye(len(matrix)), laplacian.vector(1).array)
    for name in ("auto", "tau", "poisson", "multigrid"):
        result = fl.solve(laplacian, diffusivity="2 + y", potential=3, preconditioner=name)
        assert distance(laplacian.vector(result).array, exact) < 1e-7
    result = fl.solve(laplacian, 5, reaction="u^3")
    u = result.local[result.inside]
    assert distance(matrix @ laplacian.vector(result).array, laplacian.vector(1).array * (5 - u**3)) < 1e-7


@pytest.mark.slow
def test_the_estimate_and_accuracy_on_request():
    coefficient, exact, rhs = contrast_of_100(2)
    for operator, f, u in [
        ({"alpha": WAVY}, dyda(2, 0.55), "(1 - r^2)^0.55"),
        ({"coefficient": coefficient}, rhs, exact),
    ]:
        laplacian = fl.FractionalLaplacian(fl.Ball(), points=63, **operator)
        result = fl.solve(laplacian, f, estimate_error=True)
        assert 1 / 3 < result.error_estimate / result.error(u)[0] < 3
        assert fl.solve(laplacian, f, accuracy=1e-3).error(u)[0] < 1e-3


def test_python_functions_are_named_in_files_and_pickles():
    functions = {"alpha": lambda x, y: 1 + x / 2, "coefficient": lambda x, y: 2 + np.tanh(y)}
    laplacian = fl.FractionalLaplacian(fl.Ball(), **functions, points=15)
    result = fl.evolve(laplacian, "1 - r^2", t_end=0.02, dt=0.01, checkpoint="c.h5", output="u.h5")
    with pytest.warns(fl.AccuracyWarning, match="alpha was a Python function"):
        loaded = fl.load("u.h5")
    for other in (loaded, pickle.loads(pickle.dumps(result))):
        assert other.alpha == other.coefficient == "a Python function" and other(0.1, 0.2) == result(0.1, 0.2)
    with pytest.raises(fl.InputError, match="alpha"):
        fl.resume("c.h5", t_end=0.04)
    whole = fl.evolve(laplacian, "1 - r^2", t_end=0.04, dt=0.01)
    assert fl.resume("c.h5", t_end=0.04, **functions).error(whole)[1] < 1e-7


def test_each_component_has_its_own_operator():
    laplacian = fl.FractionalLaplacian(fl.Ball(), points=15)
    own = {"alpha": {"u": "1 + x/2", "v": 1.5}, "coefficient": {"v": "2 + tanh(y)"}}
    both = fl.solve(laplacian, components="u,v", rhs={"u": 1, "v": 0}, reaction={"v": "-u"}, **own)
    u = fl.solve(fl.FractionalLaplacian(fl.Ball(), alpha="1 + x/2", points=15))
    v = fl.solve(fl.FractionalLaplacian(fl.Ball(), coefficient="2 + tanh(y)", points=15), u)
    both.save("both.h5")
    assert fl.load("both.h5")["v"].error(v)[1] < 1e-7 and fl.load("both.h5")["u"](0.99, 0) == pytest.approx(u(0.99, 0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alpha": "1 + 2*x"}, "alpha must be above 0"),
        ({"alpha": "1.9 + r"}, "at most 2"),
        ({"alpha": "1 + t"}, "alpha uses t"),
        ({"alpha": "1 + sqrt(x)/2"}, "alpha is not finite"),
        ({"alpha": np.ones((7, 7))}, "alpha must be a number, an expression or a function"),
        ({"coefficient": -1}, "coefficient must"),
        ({"coefficient": "x"}, "coefficient must be positive"),
        ({"coefficient": "2 + x"}, "coefficient must be positive outside"),
        ({"coefficient": "r < 1"}, "coefficient must be positive outside"),
        ({"coefficient": "exp(x)"}, "coefficient grows"),
        ({"coefficient": "2 + t"}, "coefficient uses t"),
        ({"coefficient": "2 + 1j"}, "must be real"),
        ({"alpha": "1j"}, "must be real"),
        ({"tempering": -1}, "negative"),
        ({"tempering": 1e300}, "less than 1e-12 of a grid step"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(fl.InputError, match=message):
        fl.FractionalLaplacian(fl.Ball(), points=7, **arguments)


@pytest.mark.parametrize(
    "operator",
    [
        {"alpha": 2, "coefficient": "where(abs(x - 0.104) < 0.001, 1e-4, 1)"},
        {"alpha": "1.8 - 1.5 * (abs(x - 0.104) < 0.001)"},
    ],
)
def test_a_layer_between_the_points_gets_a_warning(operator):
    with pytest.warns(fl.AccuracyWarning, match="too narrow for this grid"):
        fl.solve(fl.FractionalLaplacian(fl.Ball(dim=1), points=127, **operator))


def test_a_variable_order_below_its_lowest_eigenvalue():
    laplacian = fl.FractionalLaplacian(fl.Ball(), points=15, alpha="1.2 + 0.5*x")
    u = fl.solve(laplacian, potential=-10)
    assert u.iterations < 200 and distance(fl.apply(laplacian, u).local[u.inside], 1 + 10 * u.local[u.inside]) < 1e-6


def test_close_modes_of_a_piecewise_order():
    laplacian = fl.FractionalLaplacian(fl.Ball(), points=31, alpha="0.3 + 1.7*(x > 0)")
    found = fl.eigen(laplacian, count=6)
    for value, mode in zip(found.eigenvalues, found.modes, strict=True):
        assert distance(fl.apply(laplacian, mode).local, value * mode.local) < 1e-6
