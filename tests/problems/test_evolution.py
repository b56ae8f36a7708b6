import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from helpers import dense_matrix, distance, order

import fraclap_mpi as fl


@pytest.fixture
def line():
    return fl.FractionalLaplacian(fl.Box((-1, 1), dim=1), alpha=1.8, points=127, scheme="plain")


def exponential(laplacian, time, forced=False):
    """From a step, and with f = t x if forced: t and 1 join the unknowns."""
    (x,), n = laplacian.coordinates, laplacian.unknowns
    matrix = np.zeros((n + 2, n + 2))
    matrix[:n, :n] = -dense_matrix(np.ones(n, dtype=bool), laplacian.alpha, laplacian.spacing)
    matrix[:n, n], matrix[n, n + 1] = forced * x, 1
    return (scipy.linalg.expm(time * matrix) @ np.append(abs(x) < 0.5, [0, 1]))[:n]


@pytest.mark.parametrize("forced", [False, True])
def test_second_order_from_a_step(line, forced):
    counts, exact = np.array([16, 32, 64]), exponential(line, 0.5, forced)
    runs = [fl.evolve(line, "abs(x) < 0.5", rhs="t * x" if forced else 0, t_end=0.5, dt=0.5 / n) for n in counts]
    assert order(counts - 1, [distance(run.local, exact) for run in runs]) == pytest.approx(2, abs=0.1)


def test_without_the_damped_start_it_is_the_papers_method_and_rings(line):
    (x,), half = line.coordinates, 0.01 * dense_matrix(np.ones(127, dtype=bool), 1.8, line.spacing)
    u = 1.0 * (abs(x) < 0.5)
    for step in range(10):
        u = np.linalg.solve(
            np.eye(127) + half, u - half @ u + 0.01 * (np.cos(0.02 * step) + np.cos(0.02 * step + 0.02))
        )
    assert (
        distance(fl.evolve(line, "abs(x) < 0.5", rhs="cos(t)", t_end=0.2, dt=0.02, damped_start=False).local, u) < 1e-8
    )
    errors = [
        distance(fl.evolve(line, "abs(x) < 0.5", t_end=0.2, dt=0.02, damped_start=damped).local, exponential(line, 0.2))
        for damped in (True, False)
    ]
    assert errors[0] < errors[1] / 20


@pytest.mark.parametrize(("t_end", "dt", "steps"), [(0.25, 0.1, 3), (0.3, 0.1, 3), (0.01, 1, 1), (1, 0.001, 1000)])
def test_it_ends_exactly(t_end, dt, steps):
    times = []
    laplacian = fl.FractionalLaplacian(fl.Box(dim=1), points=3)
    result = fl.evolve(laplacian, 1, t_end=t_end, dt=dt, callback=lambda state: times.append(state.time))
    assert result.time == times[-1] == t_end and result.steps == len(times) == steps
    np.testing.assert_allclose(times[:-1], dt * np.arange(1, steps))


@pytest.mark.parametrize("preconditioner", ["tau", "multilevel", "poisson", "multigrid"])
def test_the_cost_of_a_step(preconditioner):
    laplacian = fl.FractionalLaplacian(fl.Ball(), points=31)
    options = {"rhs": "t", "reaction": "(1 + t) * u", "t_end": 0.5, "dt": 0.05}
    result = fl.evolve(laplacian, 1, preconditioner=preconditioner, **options)
    assert result.preconditioner_builds == 1
    assert result.applications <= result.iterations + 2 * result.steps
    assert distance(result.local, fl.evolve(laplacian, 1, preconditioner="none", **options).local) < 1e-7


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({"ts_type": "beuler"}, 2e-2),
        ({"ts_type": "bdf"}, 2e-3),
        ({"ts_type": "bdf", "ts_adapt_type": "none"}, 2e-3),
        ({"ts_type": "arkimex", "ts_rtol": 1e-6, "ts_atol": 1e-6}, 1e-5),
        ({"ts_adapt_type": "basic"}, 2e-3),
    ],
    ids=str,
)
def test_other_steppers(line, petsc_options, options, tolerance):
    for name, value in options.items():
        petsc_options[name] = value
    result = fl.evolve(line, "abs(x) < 0.5", rhs="t * x", t_end=0.3, dt=0.007)
    assert result.stepper == options.get("ts_type", "cn") and result.time == 0.3
    assert distance(result.local, exponential(line, 0.3, forced=True)) < tolerance


def test_arkimex_leaves_the_assembled_laplacian_intact(line, petsc_options):
    petsc_options["ts_type"] = "arkimex"
    result = fl.evolve(line, "1 - x^2", t_end=0.3, preconditioner="multigrid")
    assert result.solver.getSNES().getKSP().getIterationNumber() < 20


def test_a_nonlinear_reaction_against_scipy():
    laplacian = fl.FractionalLaplacian(fl.LShape(), points=9, scheme="plain")
    result = fl.evolve(laplacian, "x", reaction="30 * (u^3 - u) * (1 + t)", t_end=0.2, dt=0.001)
    matrix = dense_matrix(result.inside, 1.5, laplacian.spacing)
    reference = scipy.integrate.solve_ivp(
        lambda t, u: -matrix @ u - 30 * (u**3 - u) * (1 + t), (0, 0.2), laplacian.coordinates[0], rtol=1e-10, atol=1e-12
    )
    assert distance(result.local[result.inside], reference.y[:, -1]) < 1e-4


def test_the_heat_kernel_with_its_own_exterior_values():
    kernel, sizes = "(1 + t) / (x^2 + (1 + t)^2)", (63, 255)
    operators = (fl.FractionalLaplacian(fl.Ball(dim=1), alpha=1, points=n) for n in sizes)
    runs = (fl.evolve(laplacian, kernel, exterior=kernel, t_end=0.5, dt=laplacian.spacing) for laplacian in operators)
    errors = [run.error(kernel)[0] for run in runs]
    assert errors[-1] < 2e-5 and order(sizes, errors) > 1.7


def test_constant_exterior_data_is_integrated_once_and_the_steady_state_is_reached():
    laplacian = fl.FractionalLaplacian(fl.Ball(), points=31)
    result = fl.evolve(laplacian, 0, exterior="x > 0.3", t_end=8, dt=0.05)
    assert result.applications <= result.iterations + result.steps + 8
    assert distance(result.local, fl.solve(laplacian, 0, exterior="x > 0.3").local) < 1e-4


@pytest.mark.filterwarnings("ignore:.*reaction grows faster")
@pytest.mark.parametrize("stepper", ["cn", "arkimex"])
def test_blow_up_keeps_the_last_good_state(petsc_options, stepper):
    petsc_options["ts_type"] = stepper
    with pytest.raises(fl.ConvergenceError, match="blow") as caught:
        fl.evolve(
            fl.FractionalLaplacian(fl.Ball(dim=1), points=15), 10, reaction="-u^2", t_end=1, dt=0.002, output="u.h5"
        )
    kept = fl.load("u.h5")
    assert 0.09 < kept.time == caught.value.result.time < 0.2 and 100 < kept.maximum < np.inf and not kept.converged


def test_a_step_too_long_for_the_growth_is_not_silent(line):
    with pytest.warns(fl.AccuracyWarning, match="smaller step"):
        assert fl.evolve(line, 1, reaction="-100 * u", t_end=0.1, dt=0.1).method == "minres"


def test_the_estimate_covers_time_and_space():
    kernel = "(1 + t) / (x^2 + (1 + t)^2)"
    laplacian = fl.FractionalLaplacian(fl.Ball(dim=1), alpha=1, points=127)
    result = fl.evolve(laplacian, kernel, exterior=kernel, t_end=1, dt=0.025, estimate_error=True)
    assert 1 / 3 < result.error_estimate / result.error(kernel)[0] < 3
