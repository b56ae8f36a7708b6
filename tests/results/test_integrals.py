"""An integral does not depend on the way by which a state has come."""

import pickle

import numpy as np
import pytest
from helpers import on_ranks

import fraclap_mpi as fl

RECORDS = ["u", "u^2 + x"]
SHORT = {"t_end": 1e-3, "dt": 5e-4, "record": RECORDS, "rtol": 1e-11}
pytestmark = pytest.mark.filterwarnings("ignore::fraclap_mpi.errors.CoarseGridWarning")


def assert_records_stay(run, steady, tolerance=1e-9):
    for record in RECORDS:
        np.testing.assert_allclose(run.series["integrals"][record], steady.integrate(record), rtol=tolerance)
    assert run.snapshots[0].integral == pytest.approx(steady.integral, rel=tolerance)


@pytest.mark.parametrize(
    "as_data", [lambda u: u, pytest.param(np.asarray, marks=pytest.mark.slow)], ids=["result", "array"]
)
@pytest.mark.parametrize(
    ("operator", "terms"),
    [
        ({"domain": fl.Box(dim=1), "alpha": 0.3}, {}),
        ({"domain": fl.Ball(), "alpha": 1}, {"exterior": "2 + tanh(x)"}),
        ({"domain": fl.LShape(), "alpha": 2}, {}),
        ({"domain": fl.Ball(), "scheme": "plain"}, {}),
        ({"domain": fl.Ball(dim=1), "alpha": "1 + x/2"}, {"exterior": "1j"}),
    ],
)
def test_a_steady_state_keeps_its_records(operator, terms, as_data):
    laplacian = fl.FractionalLaplacian(**operator, points=23)
    steady = fl.solve(laplacian, rtol=1e-11, **terms)
    assert_records_stay(fl.evolve(laplacian, as_data(steady), rhs=1, **terms, **SHORT), steady)


def test_even_one_whose_boundary_layer_is_thinner_than_a_step():
    line = fl.FractionalLaplacian(fl.Box(dim=1), points=31)
    terms = {"rhs": 1, "diffusivity": 1e-4, "potential": 1}
    fl.solve(line, **terms, rtol=1e-11).save("steady.h5")
    assert_records_stay(fl.evolve(line, "steady.h5", **terms, **SHORT), fl.load("steady.h5"))


def first_records():
    disk = fl.FractionalLaplacian(fl.Ball(), alpha=1, points=31)
    cases = [("sqrt(1 - r^2)", 0), (1, 0), ("1 + x", "cos(x)"), (fl.solve(disk, 0, exterior=1), 0)]
    return [fl.evolve(disk, initial, exterior=g, **SHORT).series["integrals"]["u"][0] for initial, g in cases]


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_each_initial_state_gets_the_weights_that_suit_it(ranks):
    found = on_ranks(ranks, first_records) if ranks > 1 else first_records()
    assert found == pytest.approx([2 * np.pi / 3, np.pi, np.pi, np.pi], rel=5e-4)


@pytest.mark.slow
def test_the_first_snapshot_after_a_restart():
    line = fl.FractionalLaplacian(fl.Box(dim=1), points=31)
    steady = fl.solve(line)
    fl.evolve(line, {"u": steady, "v": 1}, t_end=1e-3, output="u.h5", checkpoint="c.h5")
    fl.resume("c.h5", t_end=2e-3)
    assert fl.load("u.h5").snapshots[0].integral == pytest.approx([steady.integral, 1], rel=1e-10)


ELLIPSE = fl.LevelSet(lambda x, y: x * x + 2 * y * y - 1, [(-1, 1), (-1, 1)])
STORED = {
    "ball": ({"domain": fl.Ball(dim=3), "points": 15}, {}),
    "shape": ({"domain": ELLIPSE}, {"exterior": "1 + t * cos(x)"}),
    "order": ({"domain": fl.Ball(), "alpha": lambda x, y: 1 + x / 2}, {}),
    "exterior": ({"domain": fl.Ball()}, {"exterior": lambda x, y, t: 1j + t * np.cos(x)}),
    "real": ({"domain": fl.Ball()}, {"exterior": lambda x, y: np.cos(x)}),
    "plain": ({"domain": ELLIPSE, "scheme": "plain"}, {"exterior": lambda x, y: np.cos(x)}),
}


def stored_run(case):
    operator, terms = STORED[case]
    laplacian = fl.FractionalLaplacian(**{"points": 23} | operator)
    return fl.evolve(laplacian, "2 - r", **terms, t_end=0.1, dt=0.05, save_every=1, checkpoint="c.h5")


def integrals(u):
    states = [u, *u.snapshots]
    return [state.integrate(formula) for state in states for formula in (None, "1 + x * u^2", "u * (r < 0.3)")]


@pytest.mark.filterwarnings("ignore:alpha was a Python function")
@pytest.mark.parametrize(
    "case", ["shape", *(pytest.param(case, marks=pytest.mark.slow) for case in STORED if case != "shape")]
)
def test_saving_changes_no_integral(case):
    u = stored_run(case)
    u.save("first.h5")
    fl.load("first.h5").save("second.h5")
    loaded = fl.load("second.h5")
    for copy in (loaded, pickle.loads(pickle.dumps(loaded)), pickle.loads(pickle.dumps(u))):
        np.testing.assert_allclose(integrals(copy), integrals(u), rtol=1e-12)
    assert fl.load("c.h5").integrate() == pytest.approx(u.integral, rel=1e-12)


def loaded_integrals():
    fl.load("first.h5").save("second.h5")
    return integrals(fl.load("first.h5"))


@pytest.mark.slow
def test_nor_does_the_number_of_ranks():
    u = stored_run("shape")
    u.save("first.h5")
    np.testing.assert_allclose(on_ranks(3, loaded_integrals), integrals(u), rtol=1e-12)
    np.testing.assert_allclose(integrals(fl.load("second.h5")), integrals(u), rtol=1e-12)
