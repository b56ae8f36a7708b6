"""Steps that start from the last ones give Crank-Nicolson's answer, with few products."""

import signal

import numpy as np
import pytest
import scipy.linalg
from helpers import dense_matrix, distance, on_ranks

import fraclap_mpi as fl

POINTS, STEPS, DT = 33, 120, 0.002


def square():
    return fl.FractionalLaplacian(fl.Box(), points=POINTS, scheme="plain")


def start():
    x = np.arange(1, POINTS + 1) / (POINTS + 1)
    return 1.0 * (np.hypot(x[:, None] - 0.35, x - 0.4) < 0.2)


def dense_steps(laplacian, theta, diffusivity=1.0, rhs=lambda t: 0, reaction=lambda u: 0):
    """The θ method, with the reaction by fixed-point iteration."""
    matrix = np.reshape(diffusivity, (-1, 1)) * dense_matrix(np.ones(laplacian.shape, bool), 1.5, laplacian.spacing)
    inverse, u = scipy.linalg.inv(np.eye(len(matrix)) + theta * DT * matrix), start().ravel()
    for step in range(STEPS):
        known = u + (1 - theta) * DT * (rhs(step * DT) - matrix @ u - reaction(u)) + theta * DT * rhs((step + 1) * DT)
        for _ in range(10 if np.ndim(reaction(u)) else 1):
            u = inverse @ (known - theta * DT * reaction(u))
    return u


def evolved(**terms):
    return fl.evolve(square(), start(), t_end=STEPS * DT, dt=DT, damped_start=False, **terms)


@pytest.mark.parametrize(("method", "theta"), [("cn", 0.5), ("beuler", 1)])
def test_a_forced_run_is_the_dense_one_at_two_products_a_step(petsc_options, method, theta):
    petsc_options["ts_type"] = method
    x, _ = square().coordinates
    result = evolved(rhs="sin(3*x + 20*t)")
    assert distance(result.local, dense_steps(square(), theta, rhs=lambda t: np.sin(3 * x + 20 * t))) < 1e-7
    assert result.applications < 2 * STEPS


def test_a_reaction_and_a_varying_diffusivity():
    x, _ = square().coordinates
    result = evolved(diffusivity="0.1 + x", reaction="20*u*(u - 1)")
    assert distance(result.local, dense_steps(square(), 0.5, 0.1 + x, reaction=lambda u: 20 * u * (u - 1))) < 1e-7
    assert result.applications < 4 * STEPS


def test_a_solution_that_decays_by_thirty_orders_keeps_its_accuracy(petsc_options):
    petsc_options["ts_type"] = "beuler"
    result = evolved(diffusivity=50)
    assert result.maximum < 1e-30
    assert distance(result.local, dense_steps(square(), 1, 50.0)) < 1e-6


def fisher(stop=None):
    disk = fl.FractionalLaplacian(fl.Ball(), points=41)
    run = {"reaction": "-10*u*(1 - u)", "dt": 0.005, "progress": False}
    if stop is None:
        return fl.evolve(disk, "r < 0.3", t_end=0.4, **run).gather()
    fl.evolve(disk, "r < 0.3", t_end=stop, checkpoint="c.h5", **run)
    return fl.resume("c.h5", t_end=0.4, progress=False).gather()


@pytest.mark.slow
def test_three_ranks_and_a_restart_agree_with_one_unbroken_run():
    assert distance(on_ranks(3, fisher, 0.2), fisher()) < 1e-7


def line(points=127, alpha=1.7):
    return fl.FractionalLaplacian(fl.Ball(dim=1), alpha=alpha, points=points)


def test_a_nonlinear_run_may_start_at_rest():
    late = fl.evolve(line(), 0, reaction="u^3", rhs="t > 0.205", t_end=0.5, dt=0.01)
    at_once = fl.evolve(line(), 0, reaction="u^3", rhs="t > 0.005", t_end=0.3, dt=0.01, damped_start=False)
    assert distance(late.local, at_once.local) < 1e-6


@pytest.mark.parametrize(("dt", "error"), [(0.002, 7e-3), (None, 3e-3)])
def test_a_faint_seed_grows(dt, error):
    logistic = {"reaction": "-25 * u * (1 - u) * (x > 0)", "diffusivity": 1e-20, "t_end": 1, "dt": dt}
    run = fl.evolve(line(), "where(x < -0.5, 1, 1e-12)", **logistic)
    assert run(0.5) == pytest.approx(1 / (1 + 1e12 * np.exp(-25)), rel=error)


def test_a_faint_disturbance_of_an_unstable_state_grows():
    steps = {"diffusivity": 1e-9, "t_end": 1, "dt": 0.01}
    run = fl.evolve(line(), "1 + 1e-8 * cos(x)", reaction="10 * (1 - u^2) / 2", exterior=1, **steps)
    assert run(0.0) - 1 == pytest.approx(1e-8 * np.exp(10), rel=0.03)


@pytest.fixture
def fft_alone(monkeypatch):
    """As if the kernel were too wide to be summed directly."""
    monkeypatch.setattr("fraclap_mpi.operators.integral.operator.MOST_DIRECT_ENTRIES", 0)


@pytest.mark.usefixtures("fft_alone")
def test_rounding_that_grows_ahead_of_a_front_gets_a_warning():
    strip = fl.FractionalLaplacian(fl.Box((0, 150), dim=1), points=255, alpha=2)
    with pytest.warns(fl.AccuracyWarning, match="rounding errors may have grown"):
        fl.evolve(strip, "x < 10", reaction="-u * (1 - u)", t_end=28, dt=0.2)


@pytest.mark.usefixtures("fft_alone")
def test_a_restart_remembers_the_rounding_that_has_grown():
    def interrupt(state):
        if state.steps == 100:
            signal.raise_signal(signal.SIGUSR1)

    strip = fl.FractionalLaplacian(fl.Box((0, 150), dim=1), points=255, alpha=2)
    with pytest.raises(fl.Interrupted):
        fl.evolve(strip, "x < 10", reaction="-u * (1 - u)", t_end=28, dt=0.2, checkpoint="c.h5", callback=interrupt)
    with pytest.warns(fl.AccuracyWarning, match="rounding errors may have grown"):
        fl.resume("c.h5")


def test_a_component_that_fades_is_still_solved_for():
    steps = {"t_end": 1, "dt": 0.01}
    pair = fl.evolve(line(), {"u": "x < 0", "v": "1 - x^2"}, reaction={"u": "u^3", "v": "25 * v"}, **steps)
    assert distance(pair["v"].local, fl.evolve(line(), "1 - x^2", potential=25, **steps).local) < 1e-3


@pytest.mark.parametrize("rate", [2, 8])
def test_and_the_chosen_steps_follow_it(rate):
    lowest = fl.eigen(line(63), count=1)
    mode, exact = lowest.modes[0], np.exp(-lowest.eigenvalues[0] - rate)
    pair = fl.evolve(line(63), {"u": mode, "v": mode}, potential={"v": rate}, t_end=1)
    assert distance(pair["v"].local, exact * mode.local) < 2e-4
