"""Drift, against dense matrices, exact solutions and the maximum principle."""

import numpy as np
import pytest
from helpers import dense_matrix, distance, on_ranks, order
from references.coupled_cases import exit_time_with_drift, rotating_gaussian_error, strong_drift

import fraclap_mpi as fl


@pytest.mark.parametrize("conservative", [False, True])
@pytest.mark.parametrize("preconditioner", ["auto", "multigrid"])
def test_a_weak_drift_is_centred(conservative, preconditioner):
    ell = fl.FractionalLaplacian(fl.LShape(), points=11, scheme="plain")
    result = fl.solve(ell, "1 + x", drift=("y - x", 0.5), conservative=conservative, preconditioner=preconditioner)
    (x, y), matrix = ell.coordinates, dense_matrix(result.inside, 1.5, ell.spacing)
    steps = np.rint((ell.coordinates[:, None] - ell.coordinates[:, :, None]) / ell.spacing)
    along_x, along_y = steps * (np.abs(steps).sum(axis=0) == 1) / (2 * ell.spacing)
    matrix += 0.5 * along_y + (along_x * (y - x) if conservative else (y - x)[:, None] * along_x)
    assert distance(matrix @ result.local[result.inside], 1 + x) < 1e-8


@pytest.mark.parametrize(
    "choices",
    [
        {},
        {"alpha": 0.8, "conservative": True},
        pytest.param({"diffusivity": 0.01}, marks=pytest.mark.slow),
        pytest.param({"dim": 3}, marks=pytest.mark.slow),
    ],
)
def test_a_gaussian_in_a_rotating_drift(choices):
    sizes = [23, 47] if "dim" in choices else [63, 127]
    assert order(sizes, [rotating_gaussian_error(points, **choices) for points in sizes]) > 1.8


@pytest.mark.parametrize("conservative", [False, True])
def test_a_moving_cauchy_kernel_with_its_exterior_values(conservative):
    """The drift dominates, and varies in time."""
    exact, errors = "(1 + t) / ((x - 3*t^2)^2 + (1 + t)^2)", []
    for points in (31, 63):
        line = fl.FractionalLaplacian(fl.Box([(-2, 2)]), alpha=1, points=points)
        run = {"t_end": 0.5, "dt": 1 / (points + 1), "conservative": conservative}
        errors.append(fl.evolve(line, exact, exterior=exact, drift="6*t", **run).error(exact)[0])
    assert order([31, 63], errors) > 1.8 and errors[1] < 1e-3


def test_the_exit_time_and_what_the_estimate_says_of_it():
    result, exact = exit_time_with_drift(1023, estimate_error=True)
    error = result.error(exact)[0]
    assert error < 1e-3 and error < result.error_estimate < 2 * error
    assert "falls only like h^0." in str(result) and "alpha <= 1" in str(result)


@pytest.mark.parametrize(
    "choices",
    [
        {},
        {"alpha": 0.6, "rhs": 0, "sources": [(0, 0)]},
        {"alpha": 1.9, "drift": ("-1000*y", "1000*x")},
        {"drift": ("-1000*x", "-1000*y"), "conservative": True},
        {"alpha": "1.2 + 0.5*x", "drift": (700, -700)},
    ],
)
def test_a_strong_drift_keeps_the_sign(choices):
    result = strong_drift(47, **choices)
    assert result.minimum >= 0 and result.iterations < 400


@pytest.mark.parametrize("drift", [(800, 600), (800, -600), (-600, 800)])
def test_an_oblique_drift_takes_few_more_iterations_on_a_finer_grid(drift):
    coarse, fine = (strong_drift(points, drift=drift).iterations for points in (31, 127))
    assert fine < min(1.35 * coarse, 70)


@pytest.mark.parametrize("alpha", [0.5, 1.5])
@pytest.mark.parametrize("conservative", [False, True])
def test_a_strong_drift_does_not_oscillate(alpha, conservative):
    line = fl.FractionalLaplacian(fl.Box(dim=1), alpha=alpha, points=200)
    steady = fl.solve(line, 1, drift=1000, conservative=conservative)
    assert np.abs(np.diff(steady.local, prepend=0, append=0)).sum() < 2.001 * steady.maximum
    assert np.abs(steady.local - steady.axes[0] / 1000)[:-10].max() < 3e-2 * steady.maximum
    moved = fl.evolve(line, "abs(x - 0.3) < 0.1", diffusivity=1e-5, drift=1, conservative=conservative, dt=0.002)
    assert moved.minimum > -1e-3 and 0.99 < moved.maximum < 1.002
    assert moved.integrate("x*u") / moved.integral == pytest.approx(0.55, abs=2e-3)


def stirred(stop=None):
    disk = fl.FractionalLaplacian(fl.Ball(), points=35)
    terms = {"drift": {"u": ("-9*y", "9*x"), "v": (0, "20*t")}, "conservative": {"v": True}, "diffusivity": 0.01}
    terms |= {"exterior": {"v": "1j*x"}, "reaction": {"u": "u*abs(v)^2"}, "dt": 0.02, "progress": False}
    start = {"u": "hypot(x - 0.4, y) < 0.3", "v": "1j*x"}
    if stop is None:
        return fl.evolve(disk, start, t_end=0.12, **terms).gather()
    fl.evolve(disk, start, t_end=stop, checkpoint="c.h5", **terms)
    return fl.resume("c.h5", t_end=0.12, progress=False).gather(), strong_drift(23).gather()


@pytest.mark.slow
def test_ranks_and_a_restart_change_nothing():
    run, steady = on_ranks(3, stirred, 0.06)
    assert distance(run, stirred()) < 1e-6 and distance(steady, strong_drift(23)) < 1e-6


def test_the_command_line(cli):
    fl.solve(fl.FractionalLaplacian(fl.Box(dim=3), points=7), drift=("x", 0, 2), conservative=True).save("u.npy")
    assert cli("solve --points 7 --drift-x x --drift-z 2 --conservative --exact u.npy").report["error_max"] < 1e-8
    assert cli("solve --points 7 --drift-x x --drift-z 2 --exact u.npy").report["error_max"] > 1e-2
    line = "evolve --points 7 --initial 1 --drift-y x --conservative --dt 0.1 --checkpoint c.h5"
    assert cli(line).status == cli(f"{line} --restart c.h5 --t-end 1").status == 0
    assert "--drift-x does not match" in cli("evolve --restart c.h5 --drift-x 1").err


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda square: fl.solve(square, drift=(1, 1, 1)), "a drift along z, but the domain is 2D"),
        (lambda square: fl.solve(square, drift=(1j, 0)), "drift along x must give one real number"),
        (lambda square: fl.solve(square, drift=(1, 0), drift_x=2), "not both"),
        (lambda square: fl.apply(square, 1, drift_x=2), "apply takes no drift_x"),
    ],
)
def test_refusals(call, reason):
    with pytest.raises(fl.InputError, match=reason):
        call(fl.FractionalLaplacian(fl.Box(), points=7))


def test_a_drift_may_be_a_dict_by_axis():
    disk = fl.FractionalLaplacian(fl.Ball(), points=15)
    assert distance(fl.solve(disk, drift={"y": 2}).local, fl.solve(disk, drift_y=2).local) < 1e-12
