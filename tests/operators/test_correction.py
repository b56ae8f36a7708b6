"""f = 1 on a ball is left out: a correction built on that solution would get it right by construction."""

import numpy as np
import pytest
from helpers import distance, matrix_of, order
from hypothesis import given
from hypothesis import strategies as st

import fraclap_mpi as fl
from fraclap_mpi.kernel.exact import jacobi_modes

FLOORS = [(0.5, 1e-4, 1.5), (1, 3e-5, 1.8), (1.5, 1e-5, 1.8)]


def errors(domain, alpha, sizes, exact, scheme="corrected"):
    operators = (fl.FractionalLaplacian(domain, alpha=alpha, points=n, scheme=scheme) for n in sizes)
    return np.array([fl.solve(laplacian, exact[1]).error(exact[0]) for laplacian in operators]).T


@pytest.mark.parametrize(("alpha", "error", "rate"), FLOORS)
@pytest.mark.parametrize("centre", [None, (0.0123, -0.0217)])
def test_disk(alpha, error, rate, centre):
    domain, exact, sizes = fl.Ball(), jacobi_modes(2, alpha), (63, 127, 255, 511)
    if centre:
        a, b = centre
        domain = fl.LevelSet(f"exp(x) * ((x - {a})^2 + (y - {b})^2 - 1)", (-1.05, 1.05))
        exact = [lambda x, y, f=f: f(x - a, y - b) for f in exact]
    l2, largest = errors(domain, alpha, sizes, exact)
    assert l2[-1] < error and order(sizes, l2) > rate
    assert largest[-1] < errors(domain, alpha, sizes[-1:], exact, "plain")[1, 0] / 30


@pytest.mark.parametrize("alpha", [0.5, 1, 1.5])
@pytest.mark.parametrize(("dim", "sizes"), [(1, (127, 511, 2047)), (3, (23, 47, 95))])
def test_interval_and_ball(alpha, dim, sizes):
    assert order(sizes, errors(fl.Ball(dim=dim), alpha, sizes, jacobi_modes(dim, alpha))[0]) > 1.6


TILTED = fl.Polygon(0.5 + 0.5 * np.array([(np.cos(a), np.sin(a)) for a in 0.4 + np.arange(4) * np.pi / 2]))


@pytest.mark.parametrize("alpha", [0.5, 1, 1.5])
@pytest.mark.parametrize(
    ("domain", "gain"), [(fl.Box(), 15), (TILTED, 15), (fl.LShape(), 10), (fl.Octagon(), 10)], ids=str
)
def test_corners_against_a_finer_run(alpha, domain, gain):
    def solution(points, scheme):
        return fl.solve(fl.FractionalLaplacian(domain, alpha=alpha, points=points, scheme=scheme, bounds=(0, 1))).local

    reference = solution(511, "corrected")[3::4, 3::4]
    assert distance(solution(127, "corrected"), reference) * gain < distance(solution(127, "plain"), reference)


@pytest.mark.filterwarnings("ignore::fraclap_mpi.errors.AccuracyWarning")
@given(st.integers(0, 10**6), st.sampled_from([0.05, 0.5, 1, 1.5, 1.95]), st.sampled_from([1, 2, 2, 2, 3]))
def test_random_shapes_stay_symmetric_and_definite(seed, alpha, dim):
    random = np.random.default_rng(seed)
    shape = fl.Ball(random.uniform(-0.1, 0.1, dim), random.uniform(0.6, 0.9, dim))
    for _ in range(3):
        corner = random.uniform(-1, 0.8, dim)
        box = fl.Box(np.array([corner, corner + random.uniform(0.01, 0.5, dim)]).T)
        shape = shape - box if random.random() < 0.7 else shape | box
    options = {"alpha": alpha, "points": {1: 60, 2: 19, 3: 8}[dim], "bounds": (-1, 1)}
    matrix = matrix_of(fl.FractionalLaplacian(shape, **options))
    assert distance(matrix, matrix.T) < 1e-13
    # The smallest eigenvalue is at least that of any larger domain.
    larger = fl.FractionalLaplacian(fl.Box((-1, 1), dim=dim), scheme="plain", **options)
    assert np.linalg.eigvalsh(matrix)[0] > 0.9 * np.linalg.eigvalsh(matrix_of(larger))[0]


@pytest.mark.parametrize("gap", [1e-13, 1e-9, 1e-4, -1e-9])
@pytest.mark.parametrize("alpha", [0.3, 1.9])
def test_a_point_may_lie_arbitrarily_close_to_the_boundary(gap, alpha):
    def run(radius):
        return fl.solve(fl.FractionalLaplacian(fl.Ball(radius=radius), alpha=alpha, points=39, bounds=(-1, 1)), "1 + x")

    result = run(0.75 + gap)
    assert result.minimum > 0 and result.iterations < 20
    assert result.maximum == pytest.approx(run(0.75).maximum, rel=1e-3)


def test_holes_and_separate_pieces():
    def integral(points):
        ring, island = fl.Ball() - fl.Ball((0.1, 0), 0.4), fl.Ball((1.7, 0.3), 0.3)
        return fl.solve(fl.FractionalLaplacian(ring | island, points=points)).integral

    coarse, middle, fine = map(integral, (63, 127, 511))
    assert abs(middle / fine - 1) < 3e-4 and abs(coarse / fine - 1) < 2e-3


@pytest.mark.parametrize("scheme", ["plain", "corrected"])
@pytest.mark.parametrize("alpha", [0.5, 1, 1.5])
@pytest.mark.parametrize(("dim", "points"), [(1, 255), (2, 127), (2, 200), (3, 47)])
def test_the_estimate_is_within_a_factor_of_three(scheme, alpha, dim, points):
    exact = jacobi_modes(dim, alpha)
    laplacian = fl.FractionalLaplacian(fl.Ball(dim=dim), alpha=alpha, points=points, scheme=scheme)
    result = fl.solve(laplacian, exact.rhs, estimate_error=True)
    assert 1 / 3 < result.error_estimate / result.error(exact.solution)[0] < 3


@pytest.mark.parametrize("alpha", [1.93, 1.97, 1.999, 1.999999])
def test_no_accuracy_is_lost_on_the_way_to_the_laplacian(alpha):
    sizes = (63, 127, 255)
    l2, _ = errors(fl.Ball(), alpha, sizes, jacobi_modes(2, alpha))
    assert l2[1] < 2e-4 and order(sizes, l2) > 1.8
