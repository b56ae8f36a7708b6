"""Solutions that end, by quenching or by blowing up, and singularities that a solution survives."""

import numpy as np
import pytest
import scipy.integrate
from helpers import distance, on_ranks

import fraclap_mpi as fl


def line(points=15):
    return fl.FractionalLaplacian(fl.Box((-1, 1), dim=1), points=points)


def failure(initial, reaction, points=15, **terms):
    with pytest.raises(fl.ConvergenceError) as caught:
        fl.evolve(line(points), initial, reaction=reaction, t_end=1, **terms)
    return caught.value


def takes_no_intervals(u):
    return -2 / (1 - np.asarray(u, float)) ** 2


@pytest.mark.parametrize(
    ("reaction", "terms", "time"),
    [
        ("-2/(1-u)^2", {}, 1 / 6),
        ("-2/(1-u)^2", {"time_tolerance": 1e-6}, 1 / 6),
        ("-2/(1-u)^2", {"time_tolerance": 1e-2, "stepper": "crank-nicolson"}, 1 / 6),
        ("-2/abs(1-u)", {}, 1 / 4),
        ("-6*t/(1-u)^2", {}, 1 / 3),
        (takes_no_intervals, {}, 1 / 6),
    ],
)
def test_quenching_ends_the_run_at_its_exact_time(reaction, terms, time):
    last = failure(0, reaction, points=3, diffusivity=0, **terms).result
    assert last.time == pytest.approx(time, rel=terms.get("time_tolerance", 2e-4))
    assert 0.99 < last.maximum < 1


def quenching():
    error = failure(0, "-2/(1-u)^2", points=63)
    return str(error), error.result.time


@pytest.mark.slow
def test_a_pole_that_one_rank_meets_stops_them_all():
    message, time = on_ranks(3, quenching)
    assert "pole of the reaction" in message
    assert time == pytest.approx(0.17223, rel=2e-4)


def test_a_fixed_step_does_not_pass_a_pole():
    assert "pole of the reaction" in str(failure(0, "-2/(1-u)^2", stepper="runge-kutta", dt=0.002))


def test_a_removable_singularity_is_passed():
    result = fl.evolve(line(3), -0.3, reaction="sin(u)/u", rhs=3, diffusivity=0, t_end=1)
    exact = scipy.integrate.solve_ivp(lambda t, u: 3 - np.sinc(u / np.pi), (0, 1), [-0.3] * 3, rtol=1e-9).y[:, -1]
    assert distance(result.local, exact) < 2e-4


@pytest.mark.parametrize(("initial", "reaction"), [(50, "-u^2"), (5, "-u^7"), (0, "-3*exp(u)"), (2, "-exp(u^2)")])
def test_a_blow_up_has_one_message_and_keeps_a_state_from_before_it(initial, reaction, tmp_path):
    error = failure(initial, reaction, checkpoint=tmp_path / "c.h5")
    assert "blow" in str(error)
    assert "smaller step" not in str(error)
    assert error.result.steps < 400
    assert error.result.maximum < 1e15
    assert fl.load(tmp_path / "c.h5").time == error.result.time
