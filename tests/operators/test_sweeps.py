"""A sweep finds its geometry once, keeps no more as it goes on, and gives the answers of separate runs."""

import gc
import weakref

import numpy as np
import pytest
from helpers import on_ranks

import fraclap_mpi as fl
from fraclap_mpi.fields import boundary_band
from fraclap_mpi.geometry import kept
from fraclap_mpi.geometry.region import Region
from fraclap_mpi.grid import Grid
from fraclap_mpi.operators.integral import correction, exterior_load
from fraclap_mpi.parallel.ownership import free_dropped
from fraclap_mpi.parallel.runtime import MPI


def ring():
    return fl.LevelSet("x^2 + 2*y^2 - 0.8", (-1, 1)) - fl.Ball(radius=0.3)


def solution(domain, exterior="1 + tanh(x)", **operator):
    result = fl.solve(fl.FractionalLaplacian(domain, **{"points": 19} | operator), exterior=exterior)
    return np.append(result.gather(), result.report["integral"])


def calls_of(monkeypatch, owner, name):
    """A list that grows by one at each call."""
    calls = []
    original = getattr(owner, name)

    def counted(*arguments):
        calls.append(name)
        return original(*arguments)

    monkeypatch.setattr(owner, name, counted)
    return calls


def swept_and_separate():
    domain = ring()
    operators = [{"alpha": 0.7}, {"alpha": 1.6}, {"points": 22}, {"bounds": (-1.1, 1.1)}]
    pairs = [(solution(domain, **operator), solution(ring(), **operator)) for operator in operators]
    laplacian = fl.FractionalLaplacian(domain, points=19)
    for data in ("exp(-r^2)", "2", "x > 1.7"):
        pairs.append((fl.solve(laplacian, exterior=data).gather().ravel(), solution(ring(), data)[:-1]))
    return pairs


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3])
def test_a_sweep_gives_the_answers_of_separate_runs(ranks):
    for swept, separate in on_ranks(ranks, swept_and_separate):
        np.testing.assert_allclose(swept, separate, rtol=1e-12, atol=1e-12)


def test_a_sweep_over_the_order_finds_the_geometry_once(monkeypatch):
    domain = ring()
    solution(domain, alpha=0.7)
    searches = [(correction, "survey"), (boundary_band, "excess_weights"), (Region, "mask")]
    calls = [calls_of(monkeypatch, *search) for search in searches]
    solution(domain, alpha=1.6)
    assert not any(calls)
    solution(domain, points=20)
    assert all(calls)


def test_a_sweep_over_data_makes_one_rule(monkeypatch):
    rules = calls_of(monkeypatch, exterior_load, "ComplementRule")
    laplacian = fl.FractionalLaplacian(fl.Ball(), points=9)
    for data in ("x", "exp(-r^2)", "1j * y"):
        fl.solve(laplacian, exterior=data)
    assert len(rules) == 1


class Disk(fl.Box):
    radius = 0.8

    def contains(self, points):
        return np.hypot(*points) < self.radius


def test_a_shape_that_its_user_changes_is_looked_at_again():
    disk = Disk((-1, 1))
    array = np.ones((15, 15))
    hole = fl.Ball(radius=0.3)
    domains = [
        disk,
        fl.Box((-1, 1)) & fl.LevelSet(lambda x, y: np.hypot(x, y) - disk.radius, (-1, 1)),
        fl.Mask(array),
        fl.Box((-1, 1)) - hole,
    ]
    before = [fl.FractionalLaplacian(domain, points=15).unknowns for domain in domains]
    disk.radius = 0.6
    array[:5] = 0
    hole.bounds *= 2
    for domain, unknowns in zip(domains, before, strict=True):
        assert fl.FractionalLaplacian(domain, points=15).unknowns < unknowns


def test_findings_are_few_and_go_with_their_grid_or_domain():
    domain = fl.Ball()

    def finding(name, points):
        grid = Grid.spanning(domain.bounds, points)
        return weakref.ref(kept.kept(name, domain, grid, grid.whole, lambda: np.zeros(1)))

    many = [finding(str(number), 9) for number in range(3 * kept.MOST_FINDINGS)]
    assert sum(found() is not None for found in many) == kept.MOST_FINDINGS
    on_another_grid = finding("0", 11)
    assert all(found() is None for found in many)
    assert on_another_grid() is not None

    used = ring()
    solution(used)
    reference = weakref.ref(used)
    del used
    free_dropped(MPI.COMM_WORLD)
    gc.collect()
    assert reference() is None
