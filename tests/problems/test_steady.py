import numpy as np
import pytest
from helpers import dense_matrix, distance, order

import fraclap_mpi as fl


@pytest.fixture
def ell():
    return fl.FractionalLaplacian(fl.LShape(), points=15, scheme="plain")


def test_every_kind_of_data_gives_the_same(ell):
    expected = fl.solve(ell, "x + 2*y")
    x, y = expected.axes
    array = np.where(expected.inside, x[:, None] + 2 * y, np.nan)
    for data in (lambda x, y: x + 2 * y, array, np.asfortranarray(array), fl.apply(ell, expected)):
        assert distance(fl.solve(ell, data).local, expected.local) < 1e-8


def test_the_residual_is_the_true_one(ell):
    result = fl.solve(ell, rtol=1e-4)
    product = dense_matrix(result.inside, 1.5, ell.spacing) @ result.local[result.inside]
    assert result.residual == pytest.approx(distance(product, np.ones_like(product)), rel=1e-6)
    assert result.applications == result.iterations + 1


def test_zero_data(ell):
    result = fl.solve(ell, 0)
    assert result.converged and not result.local.any()


@pytest.mark.parametrize("method", ["minres", "gmres", "bcgs", "pipecg", "fcg"])
def test_any_krylov_method_meets_the_true_tolerance(ell, method, petsc_options):
    petsc_options["ksp_type"] = method
    result = fl.solve(ell)
    assert result.method == method and result.residual <= 1e-9


@pytest.mark.parametrize(
    ("option", "value", "reason"), [("ksp_max_it", 2, "DIVERGED"), ("ksp_type", "preonly", "true")]
)
def test_failure_raises(ell, petsc_options, option, value, reason):
    petsc_options[option] = value
    with pytest.raises(fl.ConvergenceError, match=reason) as caught:
        fl.solve(ell)
    assert not caught.value.result.converged and "NOT CONVERGED" in str(caught.value.result)


def test_a_tolerance_below_rounding_is_not_met_silently(ell):
    with pytest.warns(fl.AccuracyWarning, match="rounding limits"):
        fl.solve(fl.FractionalLaplacian(fl.Box(dim=1), alpha=1.9, points=65535))
    with pytest.raises(fl.ConvergenceError):
        fl.solve(ell, rtol=1e-25)


@pytest.mark.parametrize(("strength", "method"), [(50, "cg"), (-60, "minres")])
@pytest.mark.parametrize("preconditioner", ["auto", "tau", "multigrid"])
def test_a_linear_reaction_is_one_solve(ell, strength, method, preconditioner):
    result = fl.solve(ell, reaction=f"{strength} * (1 + x) * u - y", preconditioner=preconditioner)
    x, y = ell.coordinates
    matrix = dense_matrix(result.inside, 1.5, ell.spacing) + np.diag(strength * (1 + x))
    assert (np.linalg.eigvalsh(matrix)[0] > 0) == (method == "cg")
    assert result.solver.getType() == method
    assert distance(result.local[result.inside], np.linalg.solve(matrix, 1 + y)) < 1e-7


def test_a_steep_potential_costs_few_iterations():
    assert fl.solve(fl.FractionalLaplacian(fl.Box((-1, 1)), points=127), potential="1e5 * r^2").iterations < 25


@pytest.mark.parametrize("reaction", ["u^3 + 40*u^1.5", lambda x, y, u: u**3 + 40 * u**1.5])
def test_newton_solves_the_discrete_equations(ell, reaction):
    result = fl.solve(ell, 100, reaction=reaction)
    u = result.local[result.inside]
    assert distance(dense_matrix(result.inside, 1.5, ell.spacing) @ u + u**3 + 40 * u**1.5, np.full_like(u, 100)) < 1e-9
    assert result.newton_iterations < 10


def test_newton_finds_the_soliton():
    sizes, soliton, errors = (127, 511), "2/(1 + x^2)", []
    for n in sizes:
        laplacian = fl.FractionalLaplacian(fl.Box((-4, 4), dim=1), alpha=1, points=n)
        result = fl.solve(laplacian, 0, reaction="u - u^2", exterior=soliton, initial="2*exp(-x^2/2)")
        errors.append(result.error(soliton)[0])
    assert errors[-1] < 1e-5 and order(sizes, errors) > 1.5


def test_the_first_guess_picks_the_branch(ell):
    found = [fl.solve(ell, 0, reaction="40 * (u^3 - u)", initial=guess).integral for guess in (1, -1, 1e-3)]
    assert found[0] > 0.2 and found[1] == pytest.approx(-found[0]) and abs(found[2]) < 1e-12


def test_newton_without_a_solution_keeps_a_finite_state(ell):
    with pytest.raises(fl.ConvergenceError, match="Newton.*DIVERGED") as caught:
        fl.solve(ell, 0, reaction="-50 * exp(u)")
    assert np.isfinite(caught.value.result.local).all()


@pytest.mark.parametrize("reaction", ["10 * u / (0.01 + u)", lambda u: 10 * u / (0.01 + u)], ids=["text", "function"])
def test_newton_does_not_jump_a_pole_of_the_reaction(reaction):
    line = fl.FractionalLaplacian(fl.Ball(dim=1), alpha=1, points=63)
    u = fl.solve(line, 0, exterior=1, reaction=reaction)
    settled = fl.evolve(line, 1, exterior=1, reaction=reaction, t_end=0.5, dt=0.002)
    assert u.minimum > 0 and distance(u.local, settled.local) < 1e-4


def test_newton_passes_a_pole_that_is_none():
    line = fl.FractionalLaplacian(fl.Ball(dim=1), points=31)
    passed = fl.solve(line, 3, reaction="sin(u) / u", initial=-0.1)
    assert distance(passed.local, fl.solve(line, 3, reaction="sinc(u / pi)").local) < 1e-7
