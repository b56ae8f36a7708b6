"""Exterior data that depends on t, against the integral made afresh at each time."""

import numpy as np
import pytest
from helpers import distance, on_ranks

import fraclap_mpi as fl
from fraclap_mpi.equation.terms.time_basis import TimeBasis
from fraclap_mpi.operators.integral.exterior_load import IntegralExteriorLoad

STEPS = 25


def run(exterior, dim=2):
    ball = fl.FractionalLaplacian(fl.Ball(dim=dim), alpha=1.2, points=15)
    return fl.evolve(ball, 0, exterior=exterior, t_end=1, dt=1 / STEPS, progress=False)


def gathered(exterior):
    return run(exterior).gather()


def afresh(monkeypatch, exterior, dim=2):
    with monkeypatch.context() as patch:
        patch.setattr(TimeBasis, "__call__", lambda self, time: self._integral(time))
        return run(f"max({exterior}, -1e300 * (1 + r))", dim)  # which is no product


@pytest.mark.parametrize(
    ("exterior", "dim"),
    [
        ("exp(-t - r^2 + 1)", 2),
        ("sin(5*t) / (1 + r^2)", 2),
        ("1e-90 * (t + 1 / (1 + (x - t)^2))", 1),
        ("exp(-(x - t/3)^2 - y^2)", 2),
        ("exp(900 * t - 900 - x^2)", 1),
        pytest.param("abs(x - 1.2 - t) < 0.1", 1, marks=pytest.mark.slow),  # no short sum
        ("exp(-x^2) * t + (abs(t - 0.48) < 0.001) * exp(-(x - 2)^2)", 1),  # a flash between the times that are tried
        ("exp(-t - x^2) + 1e3 * (abs(t - 0.7) < 0.1) * (abs(x - 3.3) < 0.002)", 1),  # between the points that are
    ],
)
def test_the_parts_give_what_fresh_integrals_give(monkeypatch, exterior, dim):
    ours, theirs = run(exterior, dim).gather(), afresh(monkeypatch, exterior, dim).gather()
    assert distance(ours / theirs.max(), theirs / theirs.max()) < 1e-7


def test_a_function_is_integrated_at_few_times(monkeypatch):
    times, integral = [], IntegralExteriorLoad.linear_part
    monkeypatch.setattr(IntegralExteriorLoad, "linear_part", lambda *a: times.append(a[1]) or integral(*a))
    run(lambda x, t: np.cos(3 * t) / (1 + x**2) + t * np.exp(-(x**2)), dim=1)
    assert 0 < len(times) < 8


@pytest.mark.slow
def test_three_ranks_agree_with_one():
    travelling = "exp(-(x - t/3)^2 - y^2)"
    assert distance(on_ranks(3, gathered, travelling), gathered(travelling)) < 1e-7


def test_data_that_goes_bad_is_reported_at_its_time():
    with pytest.raises(fl.InputError, match=r"t = 0\.52"):
        run("sqrt(0.51 - t + 0*x) * exp(-x^2)", dim=1)


def test_a_narrow_feature_that_a_function_switches_on_gets_a_warning():
    line = fl.FractionalLaplacian(fl.Ball(dim=1), alpha=1.2, points=63)
    with pytest.warns(fl.AccuracyWarning, match="first seen at t = 0"):
        fl.evolve(
            line,
            0,
            exterior=lambda x, t: np.exp(-t - x**2) + 1e3 * (abs(t - 0.7) < 0.15) * (abs(x - 3.3) < 0.002),
            t_end=1,
            dt=0.02,
        )
