import numpy as np
import pytest
from helpers import distance

import fraclap_mpi as fl
from fraclap_mpi.parallel.runtime import PETSc


def plain(domain, points, alpha):
    return fl.FractionalLaplacian(domain, alpha=alpha, points=points, scheme="plain")


@pytest.mark.parametrize("alpha", [0.001, 0.25, 0.75, 1, 1.25, 1.75, 1.999])
@pytest.mark.parametrize(("dim", "points"), [(1, 1018), (2, 255), (2, 316), (3, 46)])
def test_tau_takes_ten_iterations_on_boxes(dim, points, alpha):
    assert fl.solve(plain(fl.Box(dim=dim), points, alpha), preconditioner="tau").iterations <= 10


def test_rounding_in_tau_does_not_stall_an_ill_conditioned_solve():
    assert fl.solve(plain(fl.Box(), 1023, 1.99), preconditioner="tau").iterations <= 5


@pytest.mark.parametrize("domain", [fl.LShape(), fl.Octagon()], ids=str)
def test_multigrid_on_the_papers_domains(domain):
    result = fl.solve(plain(domain, 255, 1.75), preconditioner="multigrid")
    assert result.solver.getPC().getType() == "gamg" and result.iterations <= 26


@pytest.mark.parametrize("domain", [fl.LShape(), fl.Ball()], ids=str)
@pytest.mark.parametrize("alpha", [0.5, 0.89, 1.25, 1.75])
def test_the_defaults_work_does_not_grow(domain, alpha):
    small, large = (fl.solve(fl.FractionalLaplacian(domain, alpha=alpha, points=n)).applications for n in (127, 1023))
    assert large <= min(30, 1.35 * small)


@pytest.mark.parametrize("name", ["tau", "multilevel", "poisson"])
@pytest.mark.parametrize("domain", [fl.Box(dim=1), fl.Ball(), fl.LShape(dim=3)], ids=str)
def test_shells_are_symmetric_and_definite(name, domain):
    laplacian = fl.FractionalLaplacian(domain, points={1: 30, 2: 14, 3: 6}[domain.dim])
    pc, x, y = laplacian.ksp(preconditioner=name, shift=3).getPC(), laplacian.vector(), laplacian.vector()
    columns = []
    for unit in np.eye(laplacian.unknowns):
        x.array_w[:] = unit
        pc.apply(x, y)
        columns.append(y.array_r.copy())
    assert distance(columns, np.transpose(columns)) < 1e-5 and np.linalg.eigvalsh(columns).min() > 0


@pytest.mark.parametrize("pc_type", ["gamg", "hypre", "cholesky", "jacobi", "none"])
def test_petscs_own_preconditioners(pc_type, petsc_options):
    if pc_type == "hypre" and not PETSc.Sys.hasExternalPackage("hypre"):
        pytest.skip("this PETSc has no hypre")
    laplacian = fl.FractionalLaplacian(fl.LShape(), points=31)
    expected = fl.solve(laplacian)
    assert expected.solver.getOperators()[1].getType() == "python"  # nothing was assembled
    petsc_options["pc_type"] = pc_type
    result = fl.solve(laplacian)
    assert result.solver.getPC().getType() == pc_type and distance(result.local, expected.local) < 1e-8
    assert result.iterations < 30 or pc_type in ("jacobi", "none")


@pytest.mark.parametrize("size", [1e-30, 1e30])
@pytest.mark.parametrize("height", [1e-200, 1e-25, 1e25, 1e200])
def test_single_precision_survives_any_units(size, height):
    expected = fl.solve(plain(fl.Box(), 15, 1.5)).local
    assert distance(fl.solve(plain(fl.Box((0, size)), 15, 1.5), height).local / height / size**1.5, expected) < 1e-8
    assert distance(fl.solve(plain(fl.Box(), 15, 1.5), height).local / height, expected) < 1e-8


@pytest.mark.parametrize("preconditioner", ["tau", "multilevel"])
def test_a_solve_does_not_depend_on_the_ones_before_it(preconditioner):
    def solved(laplacian, potential):
        return fl.solve(laplacian, potential=potential, preconditioner=preconditioner)

    shared, potentials = fl.FractionalLaplacian(fl.Ball(), points=21), [None, 300, "1e3*x^2", None, None]
    results = [solved(shared, potential) for potential in potentials]
    for result, potential in zip(results, potentials, strict=True):
        fresh = solved(fl.FractionalLaplacian(fl.Ball(), points=21), potential)
        assert result.iterations == fresh.iterations and np.array_equal(result.local, fresh.local)
    x = shared.vector()
    results[0].solver.solve(shared.vector(1), x)
    np.testing.assert_allclose(shared.values(x), results[0].local[results[0].local > 0], rtol=1e-7)


@pytest.mark.parametrize("alpha", [1, 1.5, 1.97])
@pytest.mark.parametrize("dim, points", [(2, 200), (3, 36)])
def test_multilevel_takes_thirteen_iterations_on_balls(dim, points, alpha):
    result = fl.solve(fl.FractionalLaplacian(fl.Ball(dim=dim), alpha=alpha, points=points))
    assert result.preconditioner == "multilevel" and result.iterations <= 13


@pytest.mark.parametrize("points, name, most", [(309, "tau", 11), (306, "tau", 12), (312, "multilevel", 14)])
def test_boxes_whose_sine_transform_has_a_large_prime_factor(points, name, most):
    """310 = 10 × 31 is fast enough; 308 stands in for the prime 307; neither 313 nor 314 = 2 × 157 will do."""
    result = fl.solve(fl.FractionalLaplacian(fl.Box(), points=points))
    assert result.preconditioner == name and result.iterations <= most


def test_single_precision_costs_no_iteration_on_a_very_long_box():
    laplacian = fl.FractionalLaplacian(fl.Box([(0, 500), (0, 1)]), points=11999)
    exact, b = laplacian.ksp(), laplacian.vector(1)
    exact.solve(b, b.duplicate())
    result = fl.solve(laplacian)
    assert result.preconditioner == "tau" and result.iterations <= exact.getIterationNumber()
