"""The steps that a run chooses for itself, against SciPy's Radau on the same matrix."""

import numpy as np
import pytest
import scipy.integrate
from helpers import dense_matrix, distance

import fraclap_mpi as fl
from fraclap_mpi.expressions.function import Function
from fraclap_mpi.parallel.runtime import PETSc

PROBLEMS = {
    "rough start": {"initial": "abs(x) < 0.5", "t_end": 0.25},
    "first moments": {"initial": "exp(-x^2/0.01)", "t_end": 0.01},
    "long decay": {"initial": 1, "t_end": 6},
    "to a steady state": {"initial": 0, "rhs": 1, "t_end": 1e6},
    "late pulse": {"initial": 0, "rhs": "exp(-(t - 0.7)^2 / 1e-3)", "t_end": 1},
    "switched on": {"initial": "1 - x^2", "rhs": "9 * (t > 0.31)", "t_end": 0.5},
    "fast force": {"initial": "1 - x^2", "rhs": "99 * sin(200 * t)", "t_end": 0.3},
    "Fisher": {"initial": "1e-4 * exp(-9*x^2)", "reaction": "-30 * u * (1 - u)", "t_end": 0.35},
    "Allen-Cahn": {"initial": "0.1 * sin(7*x) + 0.01", "reaction": "200 * (u^3 - u)", "t_end": 0.2},
    "stiff": {"initial": "0.5 + 0.4*x", "reaction": "1e7 * (u^3 - u)", "t_end": 0.5},
    "undamped": {"initial": "abs(x) < 0.5", "t_end": 0.25, "damped_start": False},
}


def reference(laplacian, initial, t_end, rhs=0, reaction="0", **_):
    matrix = dense_matrix(np.ones(laplacian.shape, bool), 1.5, laplacian.spacing)
    points = laplacian.coordinates
    start, f, r = (Function(data, "data", 1, 1.5, "tu") for data in (initial, rhs, reaction))
    return scipy.integrate.solve_ivp(
        lambda t, u: f(points, t) - matrix @ u - r(points, t, {"u": u}),
        (0, t_end),
        start(points),
        "Radau",
        rtol=1e-8,
        atol=1e-13,
        max_step=t_end / 50,
    ).y[:, -1]


@pytest.fixture(scope="module")
def line():
    return fl.FractionalLaplacian(fl.Box((-1, 1), dim=1), points=63, scheme="plain")


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_time_error_is_about_the_target(line, name):
    result = fl.evolve(line, **PROBLEMS[name])
    error = distance(result.local, reference(line, **PROBLEMS[name]))
    assert error < 2.5e-4
    assert result.steps < (8000 if name == "fast force" else 2500)


@pytest.mark.parametrize(
    ("rhs", "integral", "most_steps"),
    [("cos(20*t)", np.sin(40) / 20, 300), ("abs(sin(5*pi*t))", 4 / np.pi, 300), ("sign(sin(5*pi*t + 1))", 0, 900)],
    ids=["smooth", "kinks", "jumps"],
)
def test_a_periodic_force_is_integrated_in_few_steps(rhs, integral, most_steps):
    laplacian = fl.FractionalLaplacian(fl.Box(dim=1), points=3)
    result = fl.evolve(laplacian, 0.1, rhs=rhs, diffusivity=0, t_end=2)
    assert result.local == pytest.approx(0.1 + integral, rel=2e-4)
    assert result.steps < most_steps


def test_the_errors_of_a_ripple_on_a_background_do_not_add_up():
    laplacian = fl.FractionalLaplacian(fl.Box(dim=1), points=3)
    rotation = {"u": "40*(v - 1)", "v": "40*(1 - u)"}
    result = fl.evolve(laplacian, {"u": 1.02, "v": 1}, reaction=rotation, diffusivity=0, t_end=2)
    assert result["u"].local == pytest.approx(1 + 0.02 * np.cos(80), rel=2e-4)
    assert result["v"].local == pytest.approx(1 + 0.02 * np.sin(80), rel=2e-4)


@pytest.mark.parametrize("stepper", ["auto", "crank-nicolson"])
def test_an_observed_run_has_states_no_further_apart_than_the_grid_spacing(stepper):
    laplacian = fl.FractionalLaplacian(fl.Ball(dim=1), alpha=1.2, points=255)
    run = fl.evolve(laplacian, "abs(x) < 0.5", t_end=0.5, stepper=stepper, save_every=1)
    waits = np.diff([state.time for state in run.snapshots])
    assert waits.min() > 0
    assert waits.max() < 1.00001 * laplacian.spacing


def test_a_blow_up_is_followed_to_its_time():
    laplacian = fl.FractionalLaplacian(fl.Box(dim=1), points=1)
    with pytest.raises(fl.ConvergenceError, match="blow up") as caught:
        fl.evolve(laplacian, 10, reaction="-u^2", diffusivity=0, t_end=1)
    assert caught.value.result.time == pytest.approx(0.1, rel=1e-3)


FORCED_CUBIC = {"initial": "1 - x^2", "rhs": "9 * sin(9*t)", "reaction": "u^3", "t_end": 0.3}
FIRST_ORDER_ERROR = 3e-3
HIGHER_ORDER_ERROR = 5e-4
UNSUITABLE_METHODS = "euler ssp alpha alpha2 mimex glle glee irk eimex pseudo basicsymplectic discgrad mprk"


@pytest.fixture(scope="module")
def forced_cubic_solution(line):
    return reference(line, **FORCED_CUBIC)


@pytest.mark.parametrize(
    ("method", "variant", "most_error"),
    [
        ("cn", "", HIGHER_ORDER_ERROR),
        ("cn", "-ts_adapt_type dsp", HIGHER_ORDER_ERROR),
        ("beuler", "", FIRST_ORDER_ERROR),
        ("theta", "", HIGHER_ORDER_ERROR),
        ("theta", "-ts_theta_endpoint", HIGHER_ORDER_ERROR),
        ("bdf", "-ts_bdf_order 4", HIGHER_ORDER_ERROR),
        ("rosw", "", HIGHER_ORDER_ERROR),
        ("rk", "", HIGHER_ORDER_ERROR),
        ("rk", "-ts_rk_type 5dp", HIGHER_ORDER_ERROR),
        ("arkimex", "-ts_arkimex_type 1bee", FIRST_ORDER_ERROR),
        *(("arkimex", f"-ts_arkimex_type {name}", HIGHER_ORDER_ERROR) for name in ("a2", "l2", "2e", "prssp2", "5")),
    ],
)
def test_a_suitable_stepper_is_right(line, forced_cubic_solution, petsc_options, method, variant, most_error):
    petsc_options.insertString(f"-ts_type {method} {variant}")
    result = fl.evolve(line, dt=0.002, **FORCED_CUBIC)
    assert result.stepper == method
    assert distance(result.local, forced_cubic_solution) < most_error


@pytest.mark.parametrize(
    "option",
    [*(f"-ts_type {name}" for name in UNSUITABLE_METHODS.split()), "-ts_adapt_type cfl", "-ts_adapt_type glee"],
)
def test_an_unsuitable_stepper_is_refused(line, petsc_options, option):
    petsc_options.insertString(option)
    with pytest.raises(fl.InputError, match=f"{option} does not suit"):
        fl.evolve(line, dt=0.002, **FORCED_CUBIC)


def test_a_variant_that_only_newer_petsc_refuses(line, forced_cubic_solution, petsc_options):
    """PETSc 3.18 runs ars122, and 3.26 refuses it. Those between may do either."""
    petsc_options.insertString("-ts_type arkimex -ts_arkimex_type ars122")
    version = PETSc.Sys.getVersion()[:2]
    try:
        result = fl.evolve(line, dt=0.002, **FORCED_CUBIC)
    except fl.InputError as error:
        assert version > (3, 18)
        assert "does not suit" in str(error)
        assert "not stiffly accurate" in str(error)
    else:
        assert version < (3, 26)
        assert distance(result.local, forced_cubic_solution) < HIGHER_ORDER_ERROR


def test_a_checkpoint_keeps_the_option_after_a_flag(petsc_options):
    petsc_options.insertString("-my_ksp_error_if_not_converged -my_ts_type beuler -my_ts_adapt_type dsp")
    laplacian = fl.FractionalLaplacian(fl.Box(dim=1), points=3, prefix="my_")
    with pytest.raises(fl.InputError, match="dsp has a memory"):
        fl.evolve(laplacian, 1, dt=0.1, checkpoint="c.h5")
    del petsc_options["my_ts_adapt_type"]
    fl.evolve(laplacian, 1, dt=0.1, checkpoint="c.h5")
    del petsc_options["my_ts_type"]
    assert fl.resume("c.h5", t_end=0.5).stepper == "beuler"


PULSE = "(0.503 < t < 0.513)"


@pytest.mark.parametrize(
    "terms",
    [
        {"rhs": f"100 * {PULSE}"},
        {"rhs": f"1 + 3000 * {PULSE} * (abs(x - 0.4) < 0.04)"},
        {"rhs": lambda x, t: (100 if 0.503 < t < 0.513 else 0) + 0 * x},
        {"reaction": f"100 * u^2 * {PULSE}"},
        {"sources": {0.2: f"100 * {PULSE}"}},
        pytest.param({"exterior": f"100 * {PULSE}"}, marks=pytest.mark.slow),
    ],
    ids=["rhs", "spot", "function", "reaction", "source", "exterior"],
)
def test_a_brief_pulse_is_not_stepped_over(terms):
    laplacian = fl.FractionalLaplacian(fl.Box((-1, 1), dim=1), alpha=1, points=31)
    # In these equal steps, both ends of the pulse fall in the middle of one, where the trapezoid is exact.
    exact = fl.evolve(laplacian, "1 - x^2", t_end=0.6, dt=0.002, **terms)
    assert distance(fl.evolve(laplacian, "1 - x^2", t_end=0.6, **terms).local, exact.local) < 5e-3


def test_a_flash_of_a_millionth_of_the_run_has_its_whole_effect():
    laplacian = fl.FractionalLaplacian(fl.Box((-1, 1), dim=1), alpha=1, points=31)
    flash = fl.evolve(laplacian, 0, rhs="exp(-((t - 0.61) / 1e-6)^2) / (1e-6 * sqrt(pi))", t_end=1)
    assert distance(flash.local, fl.evolve(laplacian, 1, t_end=0.39).local) < 1e-3


def test_other_methods_without_a_step_are_right_or_warn(petsc_options):
    laplacian = fl.FractionalLaplacian(fl.Box(), points=15)
    exact = fl.evolve(laplacian, 1).local
    petsc_options["ts_adapt_type"] = "basic"
    assert distance(fl.evolve(laplacian, 1).local, exact) < 1e-3
    petsc_options.insertString("-ts_adapt_type none -ts_type beuler")
    with pytest.warns(fl.AccuracyWarning, match="does not check their error"):
        fl.evolve(laplacian, 1)


def test_a_probe_is_right_from_the_first_step_of_a_long_run():
    laplacian = fl.FractionalLaplacian(fl.Box((-1, 1), dim=1), points=63)
    start = "100 * (abs(x) < 0.05)"
    series = fl.evolve(laplacian, start, rhs=1, t_end=3, probes=[0.15]).series
    peak = int(np.argmax(series["probes"]))
    time = series["times"][peak]
    exact = fl.evolve(laplacian, start, rhs=1, t_end=time, dt=time / 100)(0.15)
    assert np.ravel(series["probes"])[peak] == pytest.approx(exact, rel=5e-3)
    assert exact > 14


@pytest.mark.parametrize("size", [1e-170, 1e170])
def test_values_whose_squares_do_not_exist(size):
    laplacian = fl.FractionalLaplacian(fl.Box(dim=1), points=15)
    for problem in (lambda size: {"initial": size}, lambda size: {"initial": 0, "rhs": size}):
        scaled, plain = (fl.evolve(laplacian, dt=0.05, **problem(unit)).local for unit in (size, 1.0))
        assert distance(scaled / size, plain) < 1e-8
