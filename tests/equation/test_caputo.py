"""Caputo's derivative, against Mittag-Leffler's function and manufactured solutions."""

import h5py
import numpy as np
import pytest
import scipy.linalg
from helpers import dense_matrix, distance, on_ranks, order
from references.coupled_cases import mittag_leffler, relaxation
from scipy.special import erfcx

import fraclap_mpi as fl


@pytest.fixture(scope="module")
def line():
    return fl.FractionalLaplacian(fl.Ball(dim=1), points=15, scheme="plain")


def test_the_reference_function():
    np.testing.assert_allclose(mittag_leffler(0.5, [-0.1, -3, -400]), erfcx([0.1, 3, 400]), rtol=1e-9)


@pytest.mark.parametrize("beta", [0.3, 0.5, 0.8])
def test_mittag_leffler_decay(beta):
    runs = [relaxation(beta, steps, points=9) for steps in (100, 200)]
    errors = [result.error(exact)[0] for result, exact in runs]
    assert errors[1] < 1e-4 and order([99, 199], errors) > 1.7 and runs[1][0].steps == 200


@pytest.mark.parametrize(("diffusivity", "unit"), [(1, 1), (1, 1e-12), (0.05j, 1)])
def test_chosen_steps_from_rough_data(line, diffusivity, unit):
    values, vectors = scipy.linalg.eigh(dense_matrix(np.ones(15, bool), 1.5, line.spacing))
    start, terms = (
        1.0 * (np.abs(line.coordinates[0]) < 0.4),
        {"diffusivity": diffusivity / unit**0.6, "time_order": 0.6},
    )
    result = fl.evolve(line, start, t_end=unit, save_at=[0.001 * unit], **terms)
    for state in result.snapshots[1:]:
        decay = mittag_leffler(0.6, -diffusivity * values * (state.time / unit) ** 0.6)
        assert distance(state.local, vectors @ (decay * (vectors.T @ start))) < 2e-4
    assert len(result.snapshots) == 3 and result.steps < 500


def test_a_pair_with_two_time_orders_on_the_fast_path():
    """u = t² φ and v = (1 + t) φ, with φ a Gaussian that is also the exterior data."""
    square, shape = fl.FractionalLaplacian(fl.Box([(-2, 2)] * 2), points=33), "exp(-r^2)"
    image = "4^0.75 * gamma(1.75) * hyp1f1(1.75, 1, -r^2)"
    rhs = {
        "u": f"2 * t^1.6 / gamma(2.6) * {shape} + t^2 * {image} + t^2 * (1 + t) * {shape}^2",
        "v": f"(1 - t^2) * {shape} + (1 + t) * {image}",
    }
    exact = {"u": f"t^2 * {shape}", "v": f"(1 + t) * {shape}"}
    terms = {"rhs": rhs, "reaction": {"u": "u*v", "v": "-u"}, "exterior": exact, "time_order": {"u": 0.4}}
    result = fl.evolve(square, exact, t_end=1, dt=0.02, **terms)
    assert result.error(exact)[0] < 2e-3 and result.stepper == "caputo"


def remembering(stop=None, dt=0.02):
    disk = fl.FractionalLaplacian(fl.Ball(), points=37)
    terms = {"time_order": {"u": 0.5, "v": 0.8}, "reaction": {"u": "u*abs(v)", "v": "-9j*u"}, "drift": {"u": (1, 2)}}
    run = {"dt": dt, "progress": False, **terms}
    if stop is None:
        return fl.evolve(disk, {"u": "r < 0.5", "v": 1e-3}, t_end=0.2, **run).gather()
    fl.evolve(disk, {"u": "r < 0.5", "v": 1e-3}, t_end=stop, checkpoint="c.h5", **run)
    return fl.resume("c.h5", t_end=0.2, progress=False).gather()


@pytest.mark.slow
def test_a_restart_on_other_ranks_keeps_the_history():
    assert distance(on_ranks(2, remembering, 0.08), remembering()) < 1e-7


def test_chosen_steps_restart_too(line, petsc_options):
    whole = fl.evolve(line, 1, time_order=0.4)
    petsc_options["ts_max_steps"] = 30
    fl.evolve(line, 1, time_order=0.4, checkpoint="c.h5")
    del petsc_options["ts_max_steps"]
    resumed = fl.resume("c.h5")
    assert resumed.steps == whole.steps > 30 and distance(resumed, whole) < 1e-9


def test_the_memory_does_not_grow(cli):
    counts = []
    for end in (0.03, 3):
        line = f"evolve --dim 1 --points 7 --initial 1 --time-order 0.5 --dt 0.01 --t-end {end} --checkpoint c.h5"
        assert cli(line).status == 0
        with h5py.File("c.h5") as file:
            counts.append(len(file["memory"]))
    assert counts[0] == counts[1] < 50
    assert "--time-order does not match" in cli("evolve --restart c.h5 --time-order 0.6").err
    assert "serves only up to" in cli("evolve --restart c.h5 --t-end 1e5").err
    with pytest.raises(fl.InputError, match="cannot change the time order"):
        fl.resume("c.h5", time_order=1)


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("--time-order 1.5", "above 0 and at most 1"),
        ("--components u,v --time-order.v 0", "time order of v"),
        ("--time-order 0.5", "-ts_type bdf cannot go with a time order"),
    ],
)
def test_refusals(cli, petsc_options, words, reason):
    petsc_options["ts_type"] = "bdf"
    outcome = cli(f"evolve --points 7 --initial 1 {words}")
    assert outcome.status == 2 and reason in outcome.err


def test_a_restart_to_a_far_later_end_takes_longer_steps():
    line = fl.FractionalLaplacian(fl.Ball(dim=1), points=31)
    fl.evolve(line, "1 - x^2", time_order=0.5, t_end=0.01, checkpoint="c.h5")
    resumed, direct = fl.resume("c.h5", t_end=9), fl.evolve(line, "1 - x^2", time_order=0.5, t_end=9)
    assert resumed.steps < 2 * direct.steps and resumed.error(direct)[0] < 1e-4


@pytest.mark.parametrize(
    ("time_order", "dropped"),
    [(0.5, "history"), *(pytest.param(*case, marks=pytest.mark.slow) for case in [(2, "velocity"), (1, None)])],
)
def test_a_start_from_a_result_says_what_it_drops(cli, time_order, dropped):
    line = f"evolve --dim 1 --points 15 --dt 0.05 --components u,v --time-order.v {time_order}"
    assert not cli(f"{line} --initial sin(pi*x) --output first.h5 --checkpoint c.h5").err
    err = cli(f"{line} --initial first.h5").err
    assert err.count("dropped") == bool(dropped)
    assert not dropped or f"state of v comes from a run with the time order {time_order}, whose {dropped}" in err
    assert not cli("evolve --restart c.h5 --t-end 0.3").err
    if time_order == 2:
        assert not cli(f"{line} --initial first.h5 --initial-velocity.v first.h5").err
