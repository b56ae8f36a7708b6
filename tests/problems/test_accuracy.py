"""The error estimate, and accuracy on request."""

import math
import warnings

import numpy as np
import pytest
from helpers import program
from references.known_answers import CAUCHY, cases, decay_on_the_interval, outcome

import fraclap_mpi as fl
from fraclap_mpi.kernel.exact import jacobi_modes


@pytest.mark.slow
def test_the_estimate_can_be_trusted():
    pytest.importorskip("slepc4py")
    outcomes = {case.name: outcome(case) for case in cases(quick=True)}
    assert len(outcomes) >= 40
    assert not [name for name, found in outcomes.items() if not found.trustworthy and not found.warned]
    assert sum(found.trustworthy and found.warned for found in outcomes.values()) <= len(outcomes) / 10
    assert np.median([found.estimate / found.error for found in outcomes.values()]) < 2


@pytest.mark.filterwarnings("ignore:the grids disagree")
@pytest.mark.parametrize("seed", range(6))
def test_a_reentrant_corner_between_the_points_is_not_underestimated(seed):
    a, b = np.random.default_rng(seed).uniform(0.3, 0.7, 2)
    notched = fl.Polygon([(0, 0), (1, 0), (1, b), (a, b), (a, 1), (0, 1)])
    u = fl.solve(fl.FractionalLaplacian(notched, points=47), estimate_error=True)
    assert u.error(fl.solve(fl.FractionalLaplacian(notched, points=287)))[0] < 2 * u.error_estimate


@pytest.mark.parametrize(
    ("dim", "alpha", "tolerance"), [(1, 0.4, 1e-6), (2, 1.5, 1e-2), (2, 0.9, 1e-4), (3, 1.2, 2e-3)]
)
def test_a_solve_meets_the_accuracy_without_waste(dim, alpha, tolerance):
    exact = jacobi_modes(dim, alpha)
    u = fl.solve(fl.FractionalLaplacian(fl.Ball(dim=dim), alpha=alpha, points=7), exact.rhs, accuracy=tolerance)
    assert tolerance / 30 < u.error(exact.solution)[0] < 2 * tolerance and u.error_estimate <= tolerance


def test_an_evolution_meets_the_accuracy_and_stores_only_its_last_run():
    times, exact = [], decay_on_the_interval(1.5, 0.4, 0.1)
    laplacian = fl.FractionalLaplacian(fl.Ball(dim=1))
    for more in ({}, {"checkpoint": "c.h5", "callback": lambda state: times.append(state.time)}):
        fl.evolve(laplacian, "abs(x) < 0.4", t_end=0.1, accuracy=1e-5, record="u", output="u.h5", save_at=0.05, **more)
        u = fl.load("u.h5")
        assert u.error(exact)[0] < 2e-5 and u.error_estimate < 1e-5 and len(u.snapshots) == 3
    assert times == u.series["times"][1:] and fl.resume("c.h5", t_end=0.11).shape == u.shape
    with pytest.raises(fl.InputError, match="give no step"):
        fl.evolve(laplacian, CAUCHY, dt=0.1, accuracy=1e-3)


@pytest.mark.slow
def test_eigenvalues_on_three_ranks():
    pytest.importorskip("slepc4py")
    outcome = program("eigen --domain disk --alpha 1 --count 2 --accuracy 3e-5", ranks=3)
    assert not outcome.err and outcome.report["eigenvalues"] == pytest.approx([2.0061190329, 3.4533347442], rel=6e-5)


@pytest.mark.parametrize("line", ["solve --accuracy 1e-6", "evolve --initial 1 --t-end 1e-3 --accuracy 1e-3"])
def test_out_of_reach_is_exit_three_with_the_best_result(cli, monkeypatch, line):
    monkeypatch.setattr("fraclap_mpi.parallel.memory.node_memory", lambda: 2e6)
    outcome = cli(f"{line} --output u.h5")
    assert outcome.status == 3 and "out of reach" in outcome.err and "B of memory" in outcome.err
    assert fl.load("u.h5").shape == outcome.report["shape"] and outcome.report["error_estimate"] > 1e-6


@pytest.mark.parametrize(
    ("line", "most_points"),
    [
        ("solve --accuracy 1e-15", 511),
        ("solve --accuracy 1e-12", 16383),
        ("solve --alpha 2 --rhs exp(x) --reaction u^3 --accuracy 1e-12", 16383),
    ],
)
def test_an_accuracy_below_the_rounding_is_given_up_early(cli, line, most_points):
    outcome = cli(f"{line} --dim 1")
    assert outcome.status == 3 and "out of reach" in outcome.err and "rounding in double precision" in outcome.err
    assert outcome.report["shape"][0] <= most_points


def test_an_accuracy_that_no_steps_can_aim_for_is_refused(cli):
    outcome = cli("evolve --dim 1 --initial 1 --accuracy 1e-15")
    assert outcome.status == 2 and "out of reach: rounding" in outcome.err


@pytest.mark.filterwarnings("ignore:rounding limits the residual")
def test_an_accuracy_near_the_rounding_is_still_met():
    u = fl.solve(fl.FractionalLaplacian(fl.Box(dim=1), alpha=2), "pi^2*sin(pi*x)", accuracy=1e-8, rtol=1e-7)
    assert u.error("sin(pi*x)")[0] < 1e-8


@pytest.mark.filterwarnings("ignore:rounding limits the residual")
def test_an_order_that_falls_on_the_grids_left_out_is_noticed():
    laplacian = fl.FractionalLaplacian(fl.Box(dim=1), alpha=1.5)
    exact = f"max(x*(1 - x), 0)^0.75 / {math.gamma(2.5)}"
    u = fl.solve(laplacian, accuracy=4.5e-9)
    assert u.error(exact)[0] < 2 * 4.5e-9


def test_eigen_says_which_modes_the_grid_resolves(cli):
    pytest.importorskip("slepc4py")
    outcome = cli("eigen --dim 1 --bounds -1,1 --alpha 1 --count 100")
    resolved, numbers = outcome.report["resolved_modes"], np.arange(1, 101)
    errors = np.abs(outcome.report["eigenvalues"] / (numbers * np.pi / 2 - np.pi / 8) - 1)  # Kwaśnicki's asymptotics
    assert f"first {resolved} of the 100" in outcome.err and errors[3:resolved].max() < 0.012 < errors[resolved + 8]
    assert "the limit is 500" in cli("eigen --count 3000").err


def test_apply_finds_the_scheme_that_suits_the_field(cli):
    outcome = cli("apply --domain ball --alpha 1 --field sqrt(1-r^2) --exact pi/2")
    assert not outcome.err and outcome.report["error_l2"] < 3e-3 and outcome.report["error_max"] < 0.03
    for scheme in ("corrected", "plain"):
        cli(f"solve --alpha 0.8 --rhs cos(2*pi*x) --scheme {scheme} --output u.npy")
        assert cli("apply --alpha 0.8 --field u.npy --exact cos(2*pi*x)").report["error_max"] < 1e-6
    assert cli("apply --bounds -2,2 --field exp(-r^2) --exterior exp(-r^2)").report["scheme"] == "plain"
    assert "unreliable" in cli("apply --domain ball --field 1").err


def test_a_point_sources_pole_is_named(cli):
    problem = "solve --domain ball --source 0.3,0.1 --alpha 0.8"
    assert "infinite at a point source" in cli(f"{problem} --points 63 --estimate-error").err
    refused = cli(f"{problem} --accuracy 1e-3")
    assert refused.status == 2 and "no ℓ² norm" in refused.err


def test_accuracy_says_that_it_passes_over_the_points(cli):
    outcome = cli("solve --accuracy 1e-2 --points 7")
    assert "--points has no effect" in outcome.err and "0.01 met" in outcome.out


def test_accuracy_refines_until_a_known_feature_is_seen():
    holed = fl.Ball() - fl.Ball((0.31, 0.11), 0.01)
    u = fl.solve(fl.FractionalLaplacian(fl.Ball(), alpha=1.8, points=7), accuracy=0.03)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the operator's own grid
        laplacian = fl.FractionalLaplacian(holed, alpha=1.8, points=7)
    assert fl.solve(laplacian, accuracy=0.03).integral < 0.92 * u.integral
