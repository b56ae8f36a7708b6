"""The equation as one value, against dense matrices."""

from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
from helpers import dense_matrix, distance, on_ranks
from PIL import Image

import fraclap_mpi as fl


@pytest.fixture
def ell():
    return fl.FractionalLaplacian(fl.LShape(), points=11, scheme="plain")


def dense(laplacian):
    return dense_matrix(fl.apply(laplacian, 0).inside, laplacian.alpha, laplacian.spacing)


@pytest.mark.parametrize("preconditioner", ["auto", "tau", "multigrid"])
@pytest.mark.parametrize("reaction", ["2 * u", "u^3"])
def test_a_diffusivity_multiplies_from_outside(ell, preconditioner, reaction):
    result = fl.solve(ell, 50, diffusivity="exp(3 * x)", reaction=reaction, preconditioner=preconditioner)
    (x, _), u = ell.coordinates, result.local[result.inside]
    rest = 2 * u if reaction == "2 * u" else u**3
    assert distance(np.exp(3 * x) * (dense(ell) @ u) + rest, np.full_like(u, 50)) < 1e-7 and result.method == "cg"


def test_one_equation_serves_every_problem(ell):
    pytest.importorskip("slepc4py")
    equation = fl.Equation(diffusivity="1 + k * x", potential="k * y", constants={"k": 3})
    x, y = ell.coordinates
    matrix = (1 + 3 * x)[:, None] * dense(ell) + np.diag(3 * y)
    modes = fl.eigen(ell, 2, equation=equation)
    np.testing.assert_allclose(modes.eigenvalues, np.sort(np.linalg.eigvals(matrix).real)[:2], rtol=1e-8)
    mode = modes.local[modes.inside]
    assert distance(matrix @ mode, modes.eigenvalues[0] * mode) < 1e-7
    steady = fl.solve(ell, "k", equation=equation)
    assert distance(matrix @ steady.local[steady.inside], np.full_like(x, 3)) < 1e-7
    assert fl.evolve(ell, steady, equation=equation.changed(rhs=3), dt=0.1).error(steady)[0] < 1e-7
    assert fl.apply(ell, steady, equation=equation.changed(potential=None)).maximum < 3
    with pytest.raises(fl.InputError, match="eigen takes no rhs"):
        fl.eigen(ell, equation=equation, rhs=1)


@pytest.mark.parametrize(
    ("text", "function", "method"),
    [
        ("0.1", lambda x, t: 0.1, "cg"),
        ("t", lambda x, t: t, "cg"),
        ("0.1 + x", lambda x, t: 0.1 + x, "cg"),
        ("1 + sin(9 * x * t)", lambda x, t: 1 + np.sin(9 * x * t), "gmres"),
        ("max(x - 0.4, 0)", lambda x, t: np.maximum(x - 0.4, 0), "gmres"),
    ],
)
@pytest.mark.parametrize("preconditioner", ["auto", "multigrid"])
def test_a_diffusivity_in_space_and_time(ell, text, function, method, preconditioner):
    (x, y), matrix = ell.coordinates, dense(ell)
    exact = scipy.integrate.solve_ivp(
        lambda t, u: y - function(x, t) * (matrix @ u), (0, 0.3), x, rtol=1e-10, atol=1e-12
    )
    terms = {"rhs": "y", "diffusivity": text, "t_end": 0.3, "preconditioner": preconditioner}
    result = fl.evolve(ell, "x", **terms)
    assert distance(result.local[result.inside], exact.y[:, -1]) < 2e-4
    result = fl.evolve(ell, "x", stepper="crank-nicolson", **terms)
    assert distance(result.local[result.inside], exact.y[:, -1]) < 2.5e-4 and result.method == method


def cauchy_error():
    """With D = 1 + x² and a force to match, the heat kernel is still the solution."""
    kernel, rate = "(1 + t) / (x^2 + (1 + t)^2)", "(x^2 - (1 + t)^2) / (x^2 + (1 + t)^2)^2"
    laplacian = fl.FractionalLaplacian(fl.Ball(dim=1), alpha=1, points=127)
    terms = {"diffusivity": "1 + x^2", "rhs": f"-x^2 * {rate}", "exterior": kernel}
    return fl.evolve(laplacian, kernel, dt=0.005, **terms).error(kernel)[0]


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_a_diffusivity_with_exterior_data_and_the_correction(ranks):
    assert (cauchy_error() if ranks == 1 else on_ranks(ranks, cauchy_error)) < 2e-5


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ({"diffusivity": "x - 0.5"}, "must be positive"),
        ({"diffusivity": 0}, "must be positive"),
        ({"difusivity": 1}, "did you mean diffusivity"),
        ({"exterior": "g.npy"}, "not a file"),
        ({"exterior": np.ones((11, 11))}, "not ndarray"),
        ({"rhs": "kk * x", "constants": {"k": 1}}, "unknown name 'kk'"),
        ({"equation": "u = 1"}, "must be an Equation"),
        ({"probes": [(1, 2, 3)]}, "2 coordinates"),
    ],
)
def test_refusals(ell, terms, reason):
    with pytest.raises(fl.InputError, match=reason):
        fl.solve(ell, **terms)


def test_python_takes_the_names_of_files(ell):
    expected = fl.solve(ell, "1 + x", potential="y")
    x, y = np.meshgrid(*expected.axes, indexing="ij")
    np.save("f.npy", 1 + x)
    np.savetxt("q.csv", y, delimiter=",")
    expected.save("u.h5")
    assert fl.solve(ell, "f.npy", potential=Path("q.csv")).error("u.h5")[1] < 1e-9
    assert fl.evolve(ell, "u.h5", rhs="f.npy", potential="q.csv", dt=0.1).error(Path("u.h5"))[1] < 1e-7
    Image.fromarray(np.where(expected.inside.T[::-1], 0, 255).astype("u1")).save("m.png")
    assert fl.solve(fl.FractionalLaplacian(fl.Mask("m.png")), "1 + x", potential="y").error(expected)[1] < 1e-9
    with pytest.raises(fl.InputError, match="same file"):
        fl.evolve(ell, 0, rhs="f.npy", output="f.npy")
