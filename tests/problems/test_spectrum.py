import importlib.util
import sys

import numpy as np
import pytest
from helpers import dense_matrix, distance

import fraclap_mpi as fl

needs_slepc = pytest.mark.skipif(not importlib.util.find_spec("slepc4py"), reason="SLEPc is an optional extra")
KNOWN = {
    (1, 0.5): [0.97016542, 1.60153773],
    (1, 1): [1.1577738837, 2.7547547422],
    (1, 1.5): [1.5975035457, 5.0597599283],
    (2, 0.5): [1.34372911, 1.80840924, 1.80840924],
    (2, 1): [2.0061190329, 3.4533347442, 3.4533347442],
    (2, 1.5): [3.2759375359, 6.9473108867, 6.9473108867],
}


@needs_slepc
@pytest.mark.parametrize(("dim", "alpha"), KNOWN)
def test_interval_and_disk(dim, alpha):
    known = KNOWN[dim, alpha]
    result = fl.eigen(fl.FractionalLaplacian(fl.Ball(dim=dim), alpha=alpha, points=255), len(known))
    np.testing.assert_allclose(result.eigenvalues, known, rtol=1e-4)
    modes = np.array([mode.local.ravel() for mode in result.modes])
    np.testing.assert_allclose(modes @ modes.T * result.spacing**dim, np.eye(len(known)), atol=1e-3)
    assert result.minimum > 0


@needs_slepc
@pytest.mark.parametrize(("points", "count"), [(2, 8), (7, 5), (8, 20)])
@pytest.mark.parametrize("preconditioner", ["auto", "multigrid"])
def test_against_a_dense_matrix_with_a_potential(points, count, preconditioner):
    laplacian = fl.FractionalLaplacian(fl.Box((-1, 1), dim=3), points=points, scheme="plain")
    result = fl.eigen(laplacian, count, reaction="(9 * r^2 - 20) * u", preconditioner=preconditioner)
    potential = 9 * (laplacian.coordinates**2).sum(axis=0) - 20
    matrix = dense_matrix(result.inside, 1.5, laplacian.spacing) + np.diag(potential)
    np.testing.assert_allclose(result.eigenvalues, np.linalg.eigvalsh(matrix)[:count], atol=1e-8)
    last = result.modes[-1].local.ravel()
    assert distance(matrix @ last, result.eigenvalues[-1] * last) < 1e-6


@needs_slepc
def test_refusals_and_failure(petsc_options):
    laplacian = fl.FractionalLaplacian(fl.Box(), points=15)
    for options, reason in [
        ({"count": 226}, "only 225"),
        ({"reaction": "u^2"}, "potential"),
        ({"reaction": "x"}, "potential"),
    ]:
        with pytest.raises(fl.InputError, match=reason):
            fl.eigen(laplacian, **options)
    petsc_options["eps_max_it"] = 2
    with pytest.raises(fl.ConvergenceError, match="only 0 of 1"):
        fl.eigen(laplacian)


@needs_slepc
def test_a_tolerance_below_rounding_is_not_met_silently():
    with pytest.warns(fl.AccuracyWarning, match="rounding limits"):
        fl.eigen(fl.FractionalLaplacian(fl.Box(dim=1), alpha=1.99, points=16383))


def test_without_slepc_one_message_says_how_to_get_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "slepc4py", None)
    outcome = cli("eigen")
    assert outcome.status == 2 and "pip install slepc4py" in outcome.err and outcome.err.count("\n") == 1
