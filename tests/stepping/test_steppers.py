"""Every stepper, and the choice among them, against SciPy's Radau on the dense matrix with no masses."""

import shutil

import numpy as np
import pytest
import scipy.fft
import scipy.integrate
from helpers import distance, on_ranks

import fraclap_mpi as fl
from fraclap_mpi.laplacian import operator_of

NAMES = {"crank-nicolson": "cn", "runge-kutta": "rk", "stabilized": "stabilized", "exponential": "exponential"}
BUMP = "(1 - r^2)^2 * (1 + x)"
PROBLEMS = {
    "heat": ({"t_end": 0.3}, lambda t, x, u, au: -au),
    "steady force": ({"t_end": 2, "rhs": "1 + x", "potential": 3}, lambda t, x, u, au: 1 + x - 3 * u - au),
    "moving force": ({"t_end": 0.5, "rhs": "9*sin(9*t + x)"}, lambda t, x, u, au: 9 * np.sin(9 * t + x) - au),
    "Fisher": ({"t_end": 0.4, "reaction": "-12*u*(1 - u)"}, lambda t, x, u, au: 12 * u * (1 - u) - au),
    "D(x, t)": ({"t_end": 0.3, "diffusivity": "(2 + x) * (0.1 + t)"}, lambda t, x, u, au: -(2 + x) * (0.1 + t) * au),
    "complex": (
        {"t_end": 0.2, "diffusivity": 1 + 1j, "potential": "2j*x"},
        lambda t, x, u, au: -(1 + 1j) * au - 2j * x * u,
    ),
    "Schrödinger": ({"t_end": 0.2, "diffusivity": 1j}, lambda t, x, u, au: -1j * au),
    "soliton": (
        {"t_end": 0.2, "diffusivity": 1j, "reaction": "-5j*abs(u)^2*u"},
        lambda t, x, u, au: 5j * abs(u) ** 2 * u - 1j * au,
    ),
}


def disk(points=17, **arguments):
    return fl.FractionalLaplacian(fl.Ball(), points=points, **arguments)


def reference(laplacian, name, times=None):
    """u at the unknowns, with a column for each time."""
    terms, slope = PROBLEMS[name]
    weights = laplacian.vector(1).array.copy()
    matrix = laplacian.linear_operator() @ np.diag(weights) / weights[:, None]
    x = laplacian.vector("x").array / weights
    start = laplacian.vector(BUMP).array / weights + 0j
    span = 0, terms["t_end"]
    run = scipy.integrate.solve_ivp(
        lambda t, u: slope(t, x, u, matrix @ u),
        span,
        start,
        "DOP853",
        span[1:] if times is None else times,
        rtol=1e-11,
        atol=1e-13,
    )
    return run.y


def unknowns(result):
    return result.local[result.inside]


@pytest.mark.parametrize("stepper", ["auto", *NAMES])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_time_error_is_within_the_tolerance(name, stepper):
    laplacian = disk()
    terms, _ = PROBLEMS[name]
    if stepper == "stabilized" and terms.get("diffusivity") == 1j:
        with pytest.raises(fl.InputError, match="unstable where u oscillates"):
            fl.evolve(laplacian, BUMP, stepper=stepper, **terms)
        return
    result = fl.evolve(laplacian, BUMP, stepper=stepper, time_tolerance=1e-3, **terms)
    assert distance(unknowns(result), reference(laplacian, name)[:, -1]) < 1e-3
    assert stepper == "auto" or result.stepper in (NAMES[stepper], "midpoint")


@pytest.mark.parametrize("tolerance", [1e-2, 2e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("name", ["heat", "Fisher", "soliton"])
def test_any_tolerance_is_met(name, tolerance):
    laplacian = disk()
    result = fl.evolve(laplacian, BUMP, time_tolerance=tolerance, **PROBLEMS[name][0])
    assert distance(unknowns(result), reference(laplacian, name)[:, -1]) < tolerance


@pytest.mark.parametrize(
    ("stepper", "order"), [("crank-nicolson", 2), ("runge-kutta", 4), ("stabilized", 4), ("exponential", 3)]
)
def test_fixed_steps_have_at_least_their_order(stepper, order):
    laplacian = disk(7)
    exact = reference(laplacian, "Fisher")[:, -1]
    terms = PROBLEMS["Fisher"][0] | {"stepper": stepper}
    if stepper != "crank-nicolson":
        terms["time_tolerance"] = 1e-10
    coarse, fine = (distance(unknowns(fl.evolve(laplacian, BUMP, dt=dt, **terms)), exact) for dt in (0.01, 0.005))
    assert np.log2(coarse / fine) > order - 0.25


@pytest.mark.parametrize("stepper", ["auto", *NAMES])
@pytest.mark.parametrize("name", ["heat", "Fisher"])
def test_every_state_of_an_observed_run_is_accurate(name, stepper):
    laplacian = disk()
    terms, _ = PROBLEMS[name]
    states = []
    fl.evolve(laplacian, BUMP, stepper=stepper, callback=states.append, save_at=[0.0123], **terms)
    times = [state.time for state in states]
    assert 0.0123 in times
    assert np.diff(times).min() > 0
    assert np.diff([0, *times]).max() < 1.0001 * terms["t_end"] / 16
    assert [state.steps for state in states] == list(range(1, len(states) + 1))
    for state, exact in zip(states, reference(laplacian, name, times).T, strict=True):
        assert distance(unknowns(state), exact) < 2e-4


@pytest.mark.parametrize(
    ("points", "terms", "stepper"),
    [
        (63, {}, "exponential"),
        (63, {"diffusivity": 1j}, "exponential"),
        (31, {"diffusivity": 1j, "reaction": "1j*abs(u)^2*u", "t_end": 0.05}, "rk"),
        (63, {"alpha": 1.9, "reaction": "u^3"}, "stabilized"),
        (31, {"reaction": "1e7*(u^3 - u)"}, "cn"),
        (15, {"dt": 0.05}, "cn"),
        (15, {"preconditioner": "tau"}, "cn"),
        (15, {"time_order": 0.5}, "caputo"),
    ],
)
def test_the_choice_follows_the_stiffness(points, terms, stepper):
    assert fl.evolve(disk(points), BUMP, **terms).stepper == stepper


def test_noise_whose_first_krylov_vectors_decay_to_nothing_leaves_its_slowest_mode():
    laplacian = fl.FractionalLaplacian(fl.Box(dim=1), alpha=2, points=2200, scheme="plain")
    noise = np.random.default_rng(1).normal(size=2200)
    rates = (2 / laplacian.spacing * np.sin(np.pi / 2 * laplacian.spacing * np.arange(1, 2201))) ** 2
    exact = scipy.fft.idst(np.exp(-0.1 * rates) * scipy.fft.dst(noise, 1), 1)
    assert distance(fl.evolve(laplacian, noise, t_end=0.1).local, exact) < 2e-4


@pytest.mark.parametrize("stepper", ["auto", "exponential", "stabilized"])
def test_the_error_counts_that_upwinding_follows_a_front(stepper):
    laplacian = fl.FractionalLaplacian(fl.Box((-1, 1), dim=1), points=31)
    terms = {"initial": "abs(x) < 0.4", "drift": "1", "diffusivity": 1e-3, "t_end": 0.1}
    coarse, fine = (unknowns(fl.evolve(laplacian, dt=dt, **terms)) for dt in (1e-3, 5e-4))
    result = fl.evolve(laplacian, stepper=stepper, **terms)
    # A fixed implicit step keeps its first upwinding, which is an error of first order.
    assert distance(unknowns(result), 2 * fine - coarse) < 2e-4


def test_a_linear_run_takes_few_products():
    assert fl.evolve(disk(31), BUMP, potential=-30, t_end=1).applications < 70
    assert fl.evolve(disk(127), "exp(-20*r^2)").applications < 70


@pytest.mark.parametrize("reaction", [None, "-5j*abs(u)^2*u"])
@pytest.mark.parametrize("points", [15, 63])
def test_the_default_keeps_the_norm(points, reaction):
    terms = {"diffusivity": 1j, "reaction": reaction, "t_end": 0.1, "record": {"mass": "abs(u)^2"}}
    masses = fl.evolve(disk(points), "exp(-9*r^2 + 4j*x)", **terms).series["integrals"]["mass"]
    assert np.ptp(masses) < 1e-10 * masses[0]


def test_a_fast_binding_takes_few_products():
    binding = {"reaction": {"u": "1e6*(u^2 - v)", "v": "1e6*(v - u^2)"}, "alpha": {"v": 0.8}}
    run = fl.evolve(fl.FractionalLaplacian(fl.Ball(dim=1)), {"u": "1 - x^2", "v": 0}, t_end=1, **binding)
    assert run.applications < 5000
    assert distance(run["v"].local, run["u"].local ** 2) < 1e-3


def test_a_stiff_reaction_that_follows_a_slow_force_is_left_to_implicit_steps():
    laplacian = fl.FractionalLaplacian(fl.Box((-1, 1), dim=1), points=63)
    run = fl.evolve(laplacian, "1 - x^2", reaction="1e5*(u^3 - sin(3*t) - 1.5)", t_end=0.2, time_tolerance=1e-5)
    assert run.stepper == "cn"
    assert run.applications < 6000
    assert run(0) == pytest.approx((1.5 + np.sin(0.6)) ** (1 / 3), rel=1e-4)


def test_a_blow_up_is_reported_within_a_few_hundred_steps():
    with pytest.raises(fl.ConvergenceError, match="blow") as caught:
        fl.evolve(disk(), "20*(1 - r^2)", reaction="-u^2", t_end=1)
    assert caught.value.result.steps < 400
    assert caught.value.result.gather().max() > 1e6


def test_a_reaction_that_is_not_finite_below_zero_is_still_integrated():
    terms = {"reaction": "u^1.5", "t_end": 0.05}
    implicit = fl.evolve(disk(), "r < 0.4", stepper="crank-nicolson", **terms)
    assert distance(fl.evolve(disk(), "r < 0.4", **terms).local, implicit.local) < 3e-4


class Stop(Exception):
    pass


def stop_after_step_11(state):
    if state.steps == 12:
        raise Stop


RUNS = {
    "dense": (9, {"diffusivity": 20j, "t_end": 0.1}),
    "Lanczos": (31, {"t_end": 0.3, "rhs": 1}),
    "Runge-Kutta": (15, PROBLEMS["soliton"][0]),
    "stabilized": (15, PROBLEMS["Fisher"][0] | {"stepper": "stabilized", "time_tolerance": 1e-2}),
    "a change of stepper": (9, {"reaction": "1e7*(u^3 - u)", "t_end": 0.1}),
}


def interrupted_runs(folder):
    """Each run's end, and a checkpoint from its 11th step."""
    ends = {}
    for name, (points, terms) in RUNS.items():
        ends[name] = fl.evolve(disk(points), BUMP, save_every=1000, **terms).gather()
        with pytest.raises(Stop):
            fl.evolve(
                disk(points),
                BUMP,
                checkpoint=f"{folder}/{name}.h5",
                checkpoint_every=11,
                callback=stop_after_step_11,
                **terms,
            )
    return ends


def test_other_ranks_and_a_restart_change_nothing(tmp_path):
    ends = on_ranks(3, interrupted_runs, str(tmp_path))
    for name, (points, terms) in RUNS.items():
        unbroken = fl.evolve(disk(points), BUMP, save_every=1000, **terms)
        resumed = fl.resume(tmp_path / f"{name}.h5")
        assert distance(ends[name], unbroken.gather()) < 1e-7, name
        assert distance(resumed.gather(), unbroken.gather()) < 1e-7, name
        assert (resumed.steps, resumed.stepper) == (unbroken.steps, unbroken.stepper), name


@pytest.mark.parametrize("first", ["auto", *NAMES])
@pytest.mark.parametrize("changes", [{}, {"stepper": "stabilized"}, {"stepper": "auto", "dt": 0.002}])
def test_a_finished_run_goes_on_with_any_stepper(first, changes):
    laplacian = disk()
    fl.evolve(laplacian, BUMP, stepper=first, checkpoint="c.h5", **PROBLEMS["Fisher"][0] | {"t_end": 0.2})
    resumed = fl.resume("c.h5", t_end=0.4, **changes)
    assert distance(unknowns(resumed), reference(laplacian, "Fisher")[:, -1]) < 2e-4


def test_a_restart_within_the_first_step_changes_nothing():
    def keep_the_second(state):
        if state.steps == 3:
            shutil.copy("c.h5", "second.h5")

    terms = {"t_end": 0.3, "time_tolerance": 1e-2, "exterior": 1}
    unbroken = fl.evolve(disk(61), BUMP, checkpoint="c.h5", checkpoint_every=2, callback=keep_the_second, **terms)
    assert distance(fl.resume("second.h5").gather(), unbroken.gather()) < 1e-10


def test_a_run_goes_on_after_its_diffusivity_has_fallen():
    terms = {"diffusivity": "exp(-10*t) + 0.1"}
    fl.evolve(disk(), BUMP, t_end=0.3, checkpoint="c.h5", **terms)
    fine = fl.evolve(disk(), BUMP, t_end=1, dt=0.002, **terms)
    assert distance(fl.resume("c.h5", t_end=1).gather(), fine.gather()) < 2e-4


def test_a_run_goes_on_with_a_constant_that_raises_its_diffusivity():
    terms = {"diffusivity": "D", "constants": {"D": 0.1}, "reaction": "u^3", "t_end": 0.3}
    with pytest.raises(Stop):
        fl.evolve(disk(), BUMP, checkpoint="c.h5", checkpoint_every=11, callback=stop_after_step_11, **terms)
    shutil.copy("c.h5", "copy.h5")
    fine = fl.resume("copy.h5", constants={"D": 1}, dt=0.001, checkpoint_every=1000)
    assert distance(fl.resume("c.h5", constants={"D": 1}).gather(), fine.gather()) < 2e-4


@pytest.mark.parametrize("stepper", NAMES)
def test_petsc_monitors_and_views_every_stepper(stepper, petsc_options, capfd):
    petsc_options.insertString("-ts_monitor -ts_view")
    result = fl.evolve(disk(), BUMP, stepper=stepper, t_end=0.02)
    printed = capfd.readouterr().out
    assert printed.count(" TS dt ") == result.steps + 1
    assert NAMES[stepper] in printed
    assert result.solver.getTime() == 0.02


def test_the_user_can_go_on_with_the_ts():
    laplacian = disk()
    ts = fl.evolve(laplacian, BUMP, t_end=0.1).solver
    ts.setTimeStep(0.2)
    ts.step()
    assert ts.getTime() == pytest.approx(0.3)
    assert distance(ts.getSolution().array / laplacian.vector(1).array, reference(laplacian, "heat")[:, -1]) < 2e-4


def test_petscs_option_wins(petsc_options):
    petsc_options["ts_type"] = "cn"
    result = fl.evolve(disk(), BUMP, stepper="exponential", **PROBLEMS["heat"][0])
    assert result.stepper == "cn"
    assert distance(unknowns(result), reference(disk(), "heat")[:, -1]) < 2e-4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"stepper": "runge"}, "runge-kutta"),
        ({"time_tolerance": 0}, "time_tolerance must be"),
        ({"stepper": "runge-kutta", "dt": 0.2}, "stable only for steps up to"),
        ({"stepper": "exponential", "time_order": 0.5}, "has a stepper of its own"),
        ({"stepper": "runge-kutta", "t_end": 1e12}, "would number"),
    ],
)
def test_bad_settings_are_refused(arguments, message):
    with pytest.raises(fl.InputError, match=message):
        fl.evolve(disk(), BUMP, **arguments)


@pytest.mark.parametrize("name", NAMES.values())
def test_the_reported_name_of_a_stepper_selects_it_and_is_printed(name):
    result = fl.evolve(disk(7), BUMP, stepper=name, t_end=0.01)
    assert result.stepper == name
    assert f"to t = 0.01, by {name}" in str(result)


def test_a_tolerance_without_effect_gets_a_warning():
    with pytest.warns(fl.AccuracyWarning, match="no effect, as the step is fixed at 0.01$"):
        fl.evolve(disk(7), BUMP, dt=0.01, t_end=0.02, time_tolerance=1e-6)
    fl.evolve(disk(7), BUMP, dt=0.01, t_end=0.02, time_tolerance=1e-6, stepper="exponential")
    fl.evolve(disk(7), BUMP, dt=0.01, t_end=0.02, checkpoint="c.h5")
    with pytest.warns(fl.AccuracyWarning, match="no effect.*dt=None"):
        fl.resume("c.h5", t_end=0.04, time_tolerance=1e-6)
    fl.resume("c.h5", t_end=0.06, dt=None)  # a warning would be an error


def test_many_small_steps_share_a_dense_inverse():
    laplacian = fl.FractionalLaplacian(fl.Box(dim=1))
    dense, iterated = (fl.evolve(laplacian, 1, dt=0.002, preconditioner=name) for name in ("auto", "tau"))
    assert dense.preconditioner == "dense"
    assert dense.iterations <= dense.steps + 2
    assert distance(dense.local, iterated.local) < 1e-8


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"alpha": 0.2},
        {"alpha": 2},
        {"scheme": "smooth"},
        {"alpha": "1.2 + 0.6*x"},
        {"coefficient": "2 + sin(3*x)"},
        {"horizon": 0.4},
        {"tempering": 5},
    ],
)
@pytest.mark.parametrize("domain", [fl.Ball(), fl.Ball(dim=1)])
def test_the_diagonal_bound_is_one_and_is_nearly_met(domain, arguments):
    operator = operator_of(fl.FractionalLaplacian(domain, points=21, **arguments), "a test")
    radius = np.abs(np.linalg.eigvals(operator.dense / operator.diagonal_bound[:, None])).max()
    assert 0.7 < radius < 1.01
