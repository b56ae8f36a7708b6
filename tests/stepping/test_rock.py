"""The stabilized stepper: its coefficients against their definition, and its runs against SciPy's Radau."""

import numpy as np
import pytest
import scipy.integrate
from helpers import dense_matrix, distance

import fraclap_mpi as fl
from fraclap_mpi.expressions.function import Function
from fraclap_mpi.stepping.schemes.rock import STAGE_COUNTS
from fraclap_mpi.stepping.schemes.rock_coefficients import coefficients, stable_length


def unit_step(stages, f, y):
    """The end of a step of length 1 for dy/dt = f(y), and the slopes of its stages."""
    method = coefficients(stages)
    slopes = []
    before = y
    for kappa, nu, mu in method.recurrence:
        slopes.append(f(y))
        before, y = y, kappa * before + nu * y + mu * slopes[-1]
    middle = y
    for count, row in enumerate(method.finish, start=1):
        slopes.append(f(y))
        y = middle + row[:count] @ np.array(slopes[-count:])
    return y, slopes


@pytest.mark.parametrize("stages", STAGE_COUNTS)
def test_the_stability_polynomial_damps_on_its_whole_interval(stages):
    z = np.linspace(-stable_length(stages), -0.3, 5000)
    factors, slopes = unit_step(stages, lambda y: z * y, np.ones_like(z))
    assert len(slopes) == stages
    assert np.abs(factors).max() < 0.8


@pytest.mark.parametrize("stages", STAGE_COUNTS)
def test_the_eight_conditions_of_order_4_hold(stages):
    """Each unknown is the integral that belongs to one tree."""

    def trees(y):
        t = y[0]
        return np.array([1, t, t**2, y[1], t**3, t * y[1], y[2], y[3]])

    end, slopes = unit_step(stages, trees, np.zeros(8))
    assert end == pytest.approx(1 / np.array([1, 2, 3, 6, 4, 8, 12, 24]), abs=1e-12)
    assert coefficients(stages).times == pytest.approx([slope[1] for slope in slopes])


@pytest.fixture(scope="module")
def line():
    return fl.FractionalLaplacian(fl.Box((-1, 1), dim=1), points=63, scheme="plain")


def reference(laplacian, initial, t_end, rhs=0, reaction="0"):
    """The solution as a function of time."""
    matrix = dense_matrix(np.ones(laplacian.shape, bool), 1.5, laplacian.spacing)
    points = laplacian.coordinates
    start, f, r = (Function(data, "data", 1, 1.5, "tu") for data in (initial, rhs, reaction))
    return scipy.integrate.solve_ivp(
        lambda t, u: f(points, t) - matrix @ u - r(points, t, {"u": u}),
        (0, t_end),
        start(points),
        "Radau",
        dense_output=True,
        rtol=1e-9,
        atol=1e-15,
    ).sol


def test_fixed_steps_converge_with_order_4(line):
    problem = {"initial": "(1 - x^2)^4", "rhs": "9 * sin(9*t)", "reaction": "u^3", "t_end": 0.2}
    exact = reference(line, **problem)(0.2)
    coarse, fine = (
        distance(fl.evolve(line, stepper="stabilized", dt=dt, **problem).local, exact) for dt in (4e-3, 2e-3)
    )
    assert coarse / fine > 13


PROBLEMS = {
    "growth": {"initial": "1e-6 * (1 - x^2)", "reaction": "u^3 - 22*u", "t_end": 0.5},
    "decay": {"initial": "1 - x^2", "reaction": "u^3 + 20*u", "t_end": 0.5},
    "rough start": {"initial": "abs(x) < 0.5", "reaction": "u^3", "t_end": 0.25},
    "forced": {"initial": "1 - x^2", "rhs": "sin(9*t) * (1 + x)", "t_end": 1},
    "switched on": {"initial": "1 - x^2", "rhs": "9 * (t > 0.31)", "t_end": 0.5},
    "data that ends with the run": {"initial": "1 - x^2", "rhs": "9 * sqrt(0.5 - t)", "t_end": 0.5},
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_state_is_within_the_tolerance(line, name):
    exact = reference(line, **PROBLEMS[name])
    run = fl.evolve(line, stepper="stabilized", save_every=1, **PROBLEMS[name])
    assert len(run.snapshots) > 8
    assert max(distance(state.local, exact(state.time)) for state in run.snapshots[1:]) < 2e-4


def test_a_run_that_settles_goes_over_to_implicit_steps():
    """Stabilized steps would take 60,000 products. Their errors in stiff modes must not hide that u is at rest."""
    laplacian = fl.FractionalLaplacian(fl.Box((-1, 1), dim=1), points=255)
    run = fl.evolve(laplacian, 0, rhs=1, reaction="u^2", t_end=100)
    assert run.applications < 5000
    assert distance(run.local, fl.solve(laplacian, 1, reaction="u^2").local) < 1e-6


def test_the_choice_does_not_waver_after_a_change_to_implicit_steps():
    """Stabilized steps would take over 40,000 products."""
    laplacian = fl.FractionalLaplacian(fl.Box((-1, 1), dim=1), alpha=1.8, points=1023)
    run = fl.evolve(laplacian, "0.1 * exp(-20*x^2)", reaction="-12 * u * (1 - u)", t_end=1)
    assert run.stepper == "cn"
    assert run.applications < 8000
