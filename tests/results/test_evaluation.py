"""A result is a function: its values anywhere, its integral, and its passage to other grids and processes."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import distance, on_ranks, python
from scipy.special import erf, gamma

import fraclap_mpi as fl
from fraclap_mpi.kernel.exact import gaussian, jacobi_modes


def exit_time(dim, alpha):
    factor = gamma(dim / 2) / (2**alpha * gamma(1 + alpha / 2) * gamma((dim + alpha) / 2))
    return lambda r: factor * (1 - r * r) ** (alpha / 2)


def directions(dim, count=500):
    vectors = np.random.default_rng(0).normal(size=(count, dim))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


@pytest.mark.parametrize("alpha", [0.5, 1, 1.5])
def test_values_up_to_the_boundary_and_the_integral_on_the_disk(alpha):
    u, exact = fl.solve(fl.FractionalLaplacian(fl.Ball(), alpha=alpha)), exit_time(2, alpha)
    for cells, tolerance in ((0.01, 5e-3), (0.1, 5e-3), (0.5, 5e-3), (1.5, 2e-3), (3.4, 5e-4), (30, 1e-4)):
        r = 1 - cells * u.spacing
        np.testing.assert_allclose(u(r * directions(2)), exact(r), rtol=tolerance)
    assert u.integral == pytest.approx(np.pi * exact(0) / (1 + alpha / 2), rel=5e-5)
    assert u.integrate("u^2 * x^2") == pytest.approx(np.pi * exact(0) ** 2 / (2 * (1 + alpha) * (2 + alpha)), rel=3e-4)


@pytest.mark.parametrize(("dim", "points", "tolerance"), [(1, 255, 3e-3), (3, 47, 2e-2)])
def test_the_last_cell_in_other_dimensions(dim, points, tolerance):
    u = fl.solve(fl.FractionalLaplacian(fl.Ball(dim=dim), alpha=1, points=points))
    r = 1 - 0.1 * u.spacing
    np.testing.assert_allclose(u(*(r * directions(dim).T)), exit_time(dim, 1)(r), rtol=tolerance)


@pytest.mark.parametrize(
    ("domain", "points", "volume", "tolerance"),
    [
        (fl.Box(dim=3), 31, 1, 1e-12),
        (fl.Ball(dim=3), 47, 4 * np.pi / 3, 3e-4),
        (fl.LShape(), 30, 0.75, 1e-4),
        (fl.Box([(0, 1), (0, 0.57)]), 31, 0.57, 1e-4),
    ],
    ids=str,
)
@pytest.mark.parametrize("scheme", ["corrected", "plain"])
def test_a_constant_integrates_to_the_volume(domain, points, volume, tolerance, scheme):
    laplacian = fl.FractionalLaplacian(domain, points=points, scheme=scheme)
    assert fl.solve(laplacian, 0, exterior=1).integral == pytest.approx(volume, rel=tolerance)
    assert fl.solve(laplacian, record="1").integrals["1"] == pytest.approx(volume, rel=tolerance)


@pytest.mark.parametrize(
    ("domain", "integral"), [(fl.Ball(), np.pi * (1 - 1 / np.e)), (fl.Box(), np.pi / 4 * erf(1) ** 2)], ids=str
)
def test_exterior_data_is_met_from_both_sides(domain, integral):
    exact = gaussian(2, 1.2)
    u = fl.solve(fl.FractionalLaplacian(domain, alpha=1.2, points=63), exact.rhs, exterior=exact.solution)
    x, y = np.random.default_rng(1).uniform(-1.3, 1.3, (2, 4000))
    np.testing.assert_allclose(u(x, y), exact.solution(x, y), atol=1.5e-3)
    assert u(1, 0) == pytest.approx(1 / np.e) and u(5.0, 0) == np.exp(-25)
    assert u.integral == pytest.approx(integral, rel=3e-5)

    u.save("u.h5")
    assert fl.load("u.h5", exterior=exact.solution)(x, y) == pytest.approx(u(x, y))
    assert fl.load("u.h5")(0.5, 0.5) == pytest.approx(u(0.5, 0.5))
    with pytest.raises(fl.InputError, match="Python function"):
        fl.load("u.h5")(5, 0)


@pytest.mark.parametrize("scheme", ["corrected", "plain"])
def test_grid_points_give_their_own_values_and_shapes_broadcast(scheme):
    u = fl.solve(fl.FractionalLaplacian(fl.Ball(radius=(1, 0.7)), points=21, scheme=scheme), "1 + x")
    x, y = u.axes
    np.testing.assert_array_equal(u(x[:, None], y), np.asarray(u))
    assert isinstance(u(0.1, 0.2), float) and u([0.1, 0.2]) == u(0.1, 0.2) and u([]).shape == (0,)
    for bad in ((0.1,), (1, 2, 3), (np.nan, 0), ("a", 1)):
        with pytest.raises(fl.InputError):
            u(*bad)


def test_the_plain_scheme_stays_bounded_next_to_the_boundary():
    u = fl.solve(fl.FractionalLaplacian(fl.Ball(radius=0.75 + 1e-9), bounds=(-1, 1), points=39, scheme="plain"))
    values = u(0.74 * directions(2))
    assert values.min() > 0 and values.max() < 0.3 * u.maximum


@pytest.mark.parametrize("domain", [fl.Box(), fl.Octagon(), fl.Ball(dim=1)], ids=str)
def test_a_coarse_result_is_as_good_on_a_fine_grid_as_on_its_own(domain):
    coarse, fine = (fl.solve(fl.FractionalLaplacian(domain, points=n), "1 + x") for n in (63, 200))
    assert fine.error(coarse)[0] < 2 * coarse.error(fine)[0] < 1e-3


def test_a_result_serves_as_data_on_another_grid_and_domain():
    exact = jacobi_modes(2, 1.5)
    f = fl.apply(fl.FractionalLaplacian(fl.Ball(), points=90), exact.solution)
    wide = fl.evolve(fl.FractionalLaplacian(fl.Box((-1.1, 1.1)), points=50), exact.rhs, t_end=1e-9, dt=1).snapshots[0]
    laplacian = fl.FractionalLaplacian(fl.Ball(), points=63)
    assert fl.solve(laplacian, wide).error(exact.solution)[0] < 1e-3
    assert fl.solve(laplacian, f).error(exact.solution)[0] < 1e-2
    with pytest.raises(fl.InputError, match="2D result"):
        fl.solve(fl.FractionalLaplacian(fl.Ball(dim=1)), f)


def test_a_coarse_run_starts_a_fine_one():
    coarse, fine = (fl.FractionalLaplacian(fl.Ball(), points=n) for n in (31, 100))
    guess = fl.solve(coarse, 100, reaction="u^3")
    warm, cold = (fl.solve(fine, 100, reaction="u^3", initial=start) for start in (guess, None))
    assert warm.newton_iterations < cold.newton_iterations and distance(warm.local, cold.local) < 1e-7


def measurements():
    found = []
    for domain, points in ((fl.Ball(dim=1), 40), (fl.LShape((-1, 1)) - fl.Ball(-0.4, 0.2), 45), (fl.Ball(dim=3), 17)):
        laplacian = fl.FractionalLaplacian(domain, alpha=1.1, points=points)
        u = fl.solve(laplacian, "1 + x", exterior="1 / (3 + r^2)", rtol=1e-12)
        places = np.random.default_rng(2).uniform(-1.1, 1.1, (domain.dim, 300))
        comm = laplacian.comm
        shares = comm.allgather(u(*np.array_split(places, comm.size, axis=1)[comm.rank]))
        other = fl.solve(fl.FractionalLaplacian(fl.Box((-1.2, 1.1), dim=domain.dim), points=19), u, rtol=1e-12)
        found += [np.concatenate(shares), u(*places), u.integral, u.integrate("x * u^2"), np.asarray(other)]
    return found


@pytest.mark.parametrize("ranks", [2, pytest.param(5, marks=pytest.mark.slow)])
def test_any_rank_count(ranks):
    for ours, serial in zip(on_ranks(ranks, measurements), measurements(), strict=True):
        np.testing.assert_allclose(ours, serial, rtol=1e-7, atol=1e-11)


def test_xarray():
    pytest.importorskip("xarray")
    u = fl.solve(fl.FractionalLaplacian(fl.LShape([(0, 2), (0, 1)]), points=15), "x")
    array = u.to_xarray()
    assert array.dims == ("x", "y") and array.sel(x=0.5, y=0.25) == u(0.5, 0.25) and array.alpha == 1.5
    np.testing.assert_array_equal(array.inside, u.inside)


def test_results_and_shapes_survive_a_pickle():
    domain = fl.LevelSet(lambda x, y: x * x + y * y - 0.8, (-1, 1)) - fl.LevelSet("r - 0.2", (-1, 1))
    domain -= fl.Polygon([(0.5, 0), (1, 0), (1, 1)])
    u = fl.evolve(fl.FractionalLaplacian(domain, points=31), 1, exterior=lambda t, y: t, dt=0.1, output="u.h5")
    for twin in (pickle.loads(pickle.dumps(u)), copy.deepcopy(u), copy.copy(u)):
        assert twin.report == u.report and twin(0, 0) == 0.25 and twin(-0.885, 0) == u(-0.885, 0)
        np.testing.assert_array_equal(twin.snapshots[0].local, u.snapshots[0].local)
    assert pickle.loads(pickle.dumps(fl.Mask(np.eye(3)))).array[1, 1]


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_process_pool_returns_results(method):
    Path("pool.py").write_text(
        "import multiprocessing, concurrent.futures, fraclap_mpi as fl\n"
        "def run(alpha): return fl.solve(fl.FractionalLaplacian(fl.Ball(), alpha=alpha, points=31))\n"
        "if __name__ == '__main__':\n"
        f"    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context({method!r})) as pool:\n"
        "        print(*(u(0.3, 0) for u in pool.map(run, (0.5, 1))))\n"
    )
    outcome = python("pool.py")
    assert outcome.status == 0, outcome.err
    assert [*map(float, outcome.out.split())] == pytest.approx([exit_time(2, a)(0.3) for a in (0.5, 1)], rel=1e-3)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_value_does_not_depend_on_the_points_asked_with_it(dim):
    """Those in the grid's last cells need the boundary further out than any other."""
    u = fl.solve(fl.FractionalLaplacian(fl.Ball(dim=dim), alpha=1, points=15), 1)
    points = np.vstack([radius * np.eye(dim) + 0.03 for radius in (-0.99, -0.7, 0.7, 0.93)])
    np.testing.assert_allclose(u(points), [u(*point) for point in points], rtol=1e-6)
    centre = {2: 2 / np.pi, 3: 0.5}[dim]
    np.testing.assert_allclose(u(points), centre * np.sqrt(1 - (points**2).sum(axis=1)), rtol=0.03)
