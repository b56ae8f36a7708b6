import numpy as np
import pytest
import scipy.sparse.linalg
from helpers import dense_matrix, distance, matrix_of, order, python

import fraclap_mpi as fl
from fraclap_mpi.kernel.exact import gaussian
from fraclap_mpi.parallel.runtime import PETSc

SHAPES = [
    (fl.Box((-1, 2), dim=1), 31),
    (fl.Box([(0, 1), (0, 0.57)]), 13),
    (fl.LShape(), 11),
    (fl.Octagon(), 12),
    (fl.Ball(radius=(1, 0.8, 0.6)), 9),
]


@pytest.mark.parametrize(("domain", "points"), SHAPES, ids=str)
@pytest.mark.parametrize("alpha", [0.001, 0.6, 1, 1.999])
def test_the_plain_scheme_is_the_dense_matrix(domain, points, alpha):
    laplacian = fl.FractionalLaplacian(domain, alpha=alpha, points=points, scheme="plain")
    result = fl.solve(laplacian, "1 + x", rtol=1e-12)
    dense = dense_matrix(result.inside, alpha, laplacian.spacing)
    assert distance(matrix_of(laplacian), dense) < 1e-11
    assert distance(result.local[result.inside], np.linalg.solve(dense, 1 + laplacian.coordinates[0])) < 1e-10
    assert not result.local[~result.inside].any()


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_an_application_has_order_four_minus_alpha(dim):
    exact, sizes = gaussian(dim, 1.2), (47, 95)
    operators = [fl.FractionalLaplacian(fl.Box((-6, 6), dim=dim), alpha=1.2, points=n, scheme="plain") for n in sizes]
    errors = [fl.apply(laplacian, exact.solution).error(exact.rhs)[0] for laplacian in operators]
    assert order(sizes, errors) == pytest.approx(2.8, abs=0.1)


def test_petsc_and_scipy_users_get_the_same_solution():
    laplacian = fl.FractionalLaplacian(fl.Ball(), points=21)
    expected = fl.solve(laplacian, "1 + x", potential=2)
    ksp, b = laplacian.ksp(shift=2), laplacian.vector("1 + x")
    x = b.duplicate()
    ksp.solve(b, x)
    assert distance(laplacian.values(x), expected.local[expected.inside]) < 1e-8
    product, _ = scipy.sparse.linalg.cg(laplacian.linear_operator(), b.array_r - 2 * x.array_r, atol=0)
    assert distance(product, x.array_r) < 1e-4
    np.testing.assert_allclose(laplacian.mat().getDiagonal().array_r, np.diag(matrix_of(laplacian)), rtol=1e-12)


def test_a_prefix_keeps_options_apart(petsc_options):
    petsc_options["mine_ksp_type"] = "gmres"
    methods = [fl.solve(fl.FractionalLaplacian(fl.Box(), points=9, prefix=prefix)).method for prefix in (None, "mine_")]
    assert methods == ["cg", "gmres"]


def test_importing_starts_nothing():
    script = (
        "import sys, fraclap_mpi as fl; fl.Ball(); assert 'mpi4py.MPI' not in sys.modules\n"
        "import petsc4py; petsc4py.init(['', '-ksp_type', 'bcgs'])\n"
        "print(fl.solve(fl.FractionalLaplacian(fl.Box(), points=9)).method)"
    )
    assert python("-c", script)[:2] == (0, "bcgs\n")


def test_every_exported_name_exists():
    assert all(getattr(fl, name).__name__ == name for name in fl.__all__)


def test_grids_that_cannot_fit_are_refused_at_once(monkeypatch):
    with pytest.raises(fl.InputError, match="PB of memory" + ".*indices" * (np.iinfo(PETSc.IntType).bits == 32)):
        fl.FractionalLaplacian(fl.Box(dim=3), points=10**5)
    monkeypatch.setattr("fraclap_mpi.parallel.memory.node_memory", lambda: 1e8)
    with pytest.raises(fl.InputError, match=r"needs about \d.* GB .* has 100 MB"):
        fl.FractionalLaplacian(fl.Box(dim=3), points=255)
