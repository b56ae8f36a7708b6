"""Products in single precision, and the solves that use them."""

from contextlib import contextmanager

import numpy as np
import pytest
from helpers import distance, on_ranks

import fraclap_mpi as fl
from fraclap_mpi.compiled import library
from fraclap_mpi.laplacian import operator_of
from fraclap_mpi.parallel.runtime import MPI
from fraclap_mpi.solvers import mixed_precision
from fraclap_mpi.transforms import passes
from fraclap_mpi.transforms.fused import FusedToeplitz

pytestmark = pytest.mark.skipif(not library.widest(), reason="the loops are not compiled")
slow = pytest.mark.slow
ROUNDINGS = 5
"""The error allowed to a product, in units of ε × the diagonal × ‖x‖."""


def product_error(dim, points, **settings):
    """Against double precision, for a smooth vector and a rough one."""
    operator = operator_of(fl.FractionalLaplacian(fl.Ball(dim=dim), points=points, **settings), "")
    single = operator.single_precision_product()
    count = operator.space.count
    errors = []
    for x in (np.ones(count), np.random.default_rng(0).normal(size=count)):
        found = np.empty(count)
        expected = np.empty(count)
        single(x, found)
        operator.multiply(x, expected)
        squares = MPI.COMM_WORLD.allreduce(np.array([np.sum((found - expected) ** 2), x @ x]))
        errors.append(np.sqrt(squares[0] / squares[1]) / (mixed_precision.EPSILON * operator.diagonal))
    return np.max(errors)


@pytest.mark.parametrize(("dim", "points"), [(2, 37), (2, 401), (3, 53), pytest.param(3, 103, marks=slow)])
@pytest.mark.parametrize(
    "settings",
    [
        {"alpha": 0.1, "scheme": "plain"},
        {"alpha": 1.5},
        pytest.param({"alpha": 2}, marks=slow),
        pytest.param({"scheme": "smooth"}, marks=slow),
        pytest.param({"tempering": 3, "scheme": "plain"}, marks=slow),
        pytest.param({"tempering": 40, "scheme": "plain"}, marks=slow),
        pytest.param({"horizon": 0.5, "scheme": "plain"}, marks=slow),
        pytest.param({"coefficient": "1e50 * (2 + tanh(x))", "scheme": "plain"}, marks=slow),
    ],
    ids=str,
)
def test_a_product_errs_by_its_rounding(dim, points, settings):
    assert 0.01 < product_error(dim, points, **settings) < ROUNDINGS


@contextmanager
def counting(fewest_points):
    """A list that says of each product whether it was in single precision."""
    singles = []
    apply = FusedToeplitz.apply

    def counted(self, *arguments):
        singles.append(self.passes.exchanges[0].stores[0].dtype == np.complex64)
        apply(self, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(mixed_precision, "FEWEST_POINTS", fewest_points)
        patch.setattr(FusedToeplitz, "apply", counted)
        yield singles


def solve_counting(laplacian, fewest_points, **terms):
    """A result, and how many of its products were in single precision."""
    with counting(fewest_points) as singles:
        return fl.solve(laplacian, **terms), sum(singles)


def singles_in_a_good_solve(laplacian, **terms):
    """Check a solve against one that is all in double precision, and count its products in single precision."""
    expected, none = solve_counting(laplacian, np.inf, **terms)
    found, singles = solve_counting(laplacian, 0, **terms)
    rtol = terms.get("rtol", 1e-9)
    assert none == 0
    assert found.iterations == expected.iterations
    assert found.report["residual"] <= rtol
    assert distance(found.gather(), expected.gather()) < rtol
    return singles


@pytest.fixture(scope="module")
def disk():
    return fl.FractionalLaplacian(fl.Ball(), points=63)


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"preconditioner": "tau"},
        {"potential": "100 * r^2"},
        {"diffusivity": 1e6},
        {"diffusivity": "1e-6 * (2 + x)"},
        {"exterior": "x"},
        {"rhs": 20, "reaction": "u^3"},
        {"initial": "0.4 * (1 - r^2)^0.75"},
    ],
    ids=str,
)
def test_the_solve_is_that_of_double_precision(disk, terms):
    assert singles_in_a_good_solve(disk, **terms) >= 3


def test_a_tighter_tolerance_keeps_more_products_in_double_precision(disk):
    doubles = []
    for rtol in (1e-3, 1e-7, 1e-11):
        result, singles = solve_counting(disk, 0, rtol=rtol)
        doubles.append(result.iterations - singles)
    assert 0 == doubles[0] < doubles[1] < doubles[2]


@pytest.mark.parametrize("rhs", [1e-40, 1e40])
def test_sizes_beyond_single_precision_stay_in_double(disk, rhs):
    assert singles_in_a_good_solve(disk, rhs=rhs) == 0


def test_a_worse_condition_keeps_more_products_in_double_precision():
    shares = []
    for alpha in (0.3, 2):
        laplacian = fl.FractionalLaplacian(fl.Ball(), alpha=alpha, points=255, scheme="plain")
        result, singles = solve_counting(laplacian, 0, rtol=1e-6)
        assert result.report["residual"] <= 1e-6
        shares.append(singles / result.iterations)
    assert shares[0] > 0.7 > shares[1]


def test_too_much_drift_is_found_and_mended_in_double_precision(disk, monkeypatch):
    monkeypatch.setattr(mixed_precision, "DRIFT_SHARE", np.inf)
    result, singles = solve_counting(disk, 0)
    assert 0 < singles < result.iterations
    assert result.report["residual"] <= 1e-9


def test_operators_without_single_precision_are_solved_in_double(monkeypatch):
    assert singles_in_a_good_solve(fl.FractionalLaplacian(fl.Ball(dim=1), points=63)) == 0
    monkeypatch.setenv("FRACLAP_VECTOR_BYTES", "0")
    assert singles_in_a_good_solve(fl.FractionalLaplacian(fl.Ball(), points=31)) == 0


def test_the_matrix_that_is_handed_over_is_in_double_precision(disk):
    result, singles = solve_counting(disk, 0)
    handed, _ = result.solver.getOperators()
    x = disk.vector("1e-10 * (1 + x)")
    found = x.duplicate()
    expected = x.duplicate()
    handed.mult(x, found)
    disk.mat().mult(x, expected)
    assert singles > 0
    assert distance(found.array_r, expected.array_r) < 1e-14


def test_newtons_solver_is_handed_over_in_double_precision(disk):
    result, ours = solve_counting(disk, 0, rhs=20, reaction="u^3")
    with counting(0) as theirs:
        result.solver.solve(None, disk.vector(0))
    assert result.solver.getConvergedReason() > 0
    assert ours > 0
    assert len(theirs) > 0
    assert not any(theirs)


def singles_on_every_process_grid():
    passes.SMALLEST_TILE = 2**10
    size = MPI.COMM_WORLD.size
    cases = [(2, 5, None), (2, 401, None), (3, 3, None)]
    cases += [(3, 53, (rows, size // rows)) for rows in range(1, size + 1) if size % rows == 0]
    laplacians = (fl.FractionalLaplacian(fl.Ball(dim=dim), points=n, process_grid=grid) for dim, n, grid in cases)
    linear = [singles_in_a_good_solve(laplacian, rtol=1e-8) for laplacian in laplacians]
    return [*linear, singles_in_a_good_solve(fl.FractionalLaplacian(fl.Ball(), points=31), reaction="u^3")]


@slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_slabs_pencils_and_idle_ranks(ranks):
    assert min(on_ranks(ranks, singles_on_every_process_grid)) > 0
