"""Waves, against the dense matrix's eigenvectors and SciPy's integrator."""

import pickle

import numpy as np
import pytest
from helpers import dense_matrix, distance, matrix_of, on_ranks, order
from scipy.integrate import solve_ivp

import fraclap_mpi as fl

WAVE = {"time_order": 2, "progress": False}
STEPPERS = ["auto", "runge-kutta", "crank-nicolson", "exponential"]
PULSE = "exp(-30*((x - 0.2)^2 + y^2))"


@pytest.fixture(scope="module")
def line():
    return fl.FractionalLaplacian(fl.Ball(dim=1), points=15, scheme="plain")


class Disk:
    """The corrected scheme on a disk, with its matrix diagonalized."""

    def __init__(self):
        self.laplacian = fl.FractionalLaplacian(fl.Ball(), points=27)
        self.squares, self.modes = np.linalg.eigh(matrix_of(self.laplacian))

    def amplitudes(self, state):
        """The complex amplitude of each mode, whose square is its energy and whose phase turns."""
        u, v = (self.laplacian.vector(field).array @ self.modes for field in (state, state.velocity))
        return np.sqrt(self.squares) * u + 1j * v

    def error(self, run):
        frequencies = np.sqrt(self.squares)
        exact = self.amplitudes(run.snapshots[0]) * np.exp(-1j * frequencies * run.time)
        difference = (self.amplitudes(run) - exact).real
        return np.linalg.norm(difference / frequencies) / np.linalg.norm(exact / frequencies)

    def energy_drift(self, run):
        energies = np.array([np.linalg.norm(self.amplitudes(state)) ** 2 for state in run.snapshots])
        return abs(energies / energies[0] - 1).max()


@pytest.fixture(scope="module")
def disk():
    return Disk()


@pytest.mark.parametrize("stepper", ["auto", "runge-kutta"])
@pytest.mark.parametrize(
    ("initial", "velocity"), [("(1 - r^2)^0.75", None), (PULSE, None), (0, PULSE), (1, "x"), ("randn()", "randn()")]
)
def test_chosen_steps_keep_the_tolerance_and_the_energy(disk, stepper, initial, velocity):
    run = fl.evolve(disk.laplacian, initial, initial_velocity=velocity, t_end=2, save_at=[0.7], stepper=stepper, **WAVE)
    assert disk.error(run) < 3e-4 and disk.energy_drift(run) < 1e-4
    assert run.stepper == ("rk" if stepper == "runge-kutta" else "exponential")


def test_a_long_run_keeps_the_energy(disk):
    run = fl.evolve(disk.laplacian, PULSE, t_end=100, **WAVE)
    assert disk.error(run) < 3e-4 and disk.energy_drift(run) < 1e-4


def test_a_standing_wave_is_followed_through_its_zeros(line):
    """The run ends where u vanishes everywhere, so that all of it is error."""
    mode = fl.eigen(line)
    run = fl.evolve(line, mode, t_end=20.5 * np.pi / mode.eigenvalue**0.5, stepper="runge-kutta", **WAVE)
    assert np.linalg.norm(run) < 2e-4 * np.linalg.norm(mode)


def test_fixed_steps_are_of_second_order_and_keep_the_energy(disk):
    mode = fl.eigen(disk.laplacian)
    runs = [fl.evolve(disk.laplacian, mode, t_end=2.5, dt=2.5 / steps, **WAVE) for steps in (25, 50)]
    assert order([24, 49], [disk.error(run) for run in runs]) == pytest.approx(2, abs=0.05)
    assert disk.energy_drift(fl.evolve(disk.laplacian, 1, initial_velocity="x", t_end=2, dt=0.1, **WAVE)) < 1e-7


def reference(line, acceleration, u, v, t_end):
    """u and ∂u/∂t from SciPy. `acceleration` takes x, t, u, ∂u/∂t and the operator's product."""
    x = np.linspace(-1, 1, 17)[1:-1]
    matrix = dense_matrix(np.ones(15, bool), 1.5, 1 / 8)

    def rates(t, y):
        u, v = np.split(y, 2)
        return np.concatenate([v, acceleration(x, t, u, v, matrix @ u)])

    return np.split(
        solve_ivp(rates, (0, t_end), np.concatenate([u(x), v(x)]), "DOP853", rtol=1e-10, atol=1e-12).y[:, -1], 2
    )


CASES = {
    "sine-Gordon": ({"reaction": "9*sin(u)"}, lambda x, t, u, v, lu: -lu - 9 * np.sin(u)),
    "damped": ({"damping": 0.7, "rhs": "cos(3*t)"}, lambda x, t, u, v, lu: np.cos(3 * t) - lu - 0.7 * v),
    "sponge": ({"damping": "4*x^2*(1 + t)"}, lambda x, t, u, v, lu: -lu - 4 * x**2 * (1 + t) * v),
    "medium": (
        {"diffusivity": "2 + x", "potential": "-9*x^2", "rhs": 1},
        lambda x, t, u, v, lu: 1 - (2 + x) * lu + 9 * x**2 * u,
    ),
    "complex": ({"reaction": "abs(u)^2*u", "rhs": "1j"}, lambda x, t, u, v, lu: 1j - lu - abs(u) ** 2 * u),
}


@pytest.mark.parametrize("steps", [*({"stepper": name} for name in STEPPERS), {"dt": 0.004}], ids=str)
@pytest.mark.parametrize("case", CASES)
def test_terms(line, case, steps):
    terms, acceleration = CASES[case]
    u, v = reference(line, acceleration, lambda x: 2 + 0j - 2 * x**2, lambda x: x * (1 - x**2), 1)
    run = fl.evolve(line, "2 - 2*x^2", initial_velocity="x*(1 - x^2)", t_end=1, **terms, **steps, **WAVE)
    assert distance(run, u) < 1e-3 and distance(run.velocity, v) < 3e-3


@pytest.mark.parametrize("stepper", ["auto", "crank-nicolson"])
def test_exterior_data_moves_a_wave_from_rest(line, stepper):
    """u - 1 has no exterior data."""
    run = fl.evolve(line, 0, exterior=1, t_end=0.5, stepper=stepper, **WAVE)
    u, _ = reference(line, lambda x, t, u, v, lu: -lu, lambda x: 0 * x - 1, np.zeros_like, 0.5)
    assert distance(run, u + 1) < 1e-3


@pytest.mark.parametrize(
    "steps", [{}, {"stepper": "crank-nicolson"}, {"stepper": "exponential"}, {"dt": 0.004}], ids=str
)
def test_a_wave_beside_diffusion(line, steps):
    x = np.linspace(-1, 1, 17)[1:-1]
    matrix = dense_matrix(np.ones(15, bool), 1.5, 1 / 8)

    def rates(_, y):
        heat, u, v = np.split(y, 3)
        return np.concatenate([u**2 - matrix @ heat, v, heat - matrix @ u - v / 2])

    start = np.concatenate([0 * x, 1 - x**2, x * (1 - x**2)])
    heat, u, v = np.split(solve_ivp(rates, (0, 1), start, rtol=1e-9, atol=1e-11).y[:, -1], 3)
    terms = {"time_order": {"u": 2}, "damping": {"u": 0.5}, "reaction": {"w": "-u^2", "u": "-w"}}
    run = fl.evolve(line, {"w": 0, "u": "1 - x^2"}, initial_velocity="x*(1 - x^2)", t_end=1, **terms, **steps)
    assert distance(run["w"], heat) < 1e-3 and distance(run["u"], u) < 1e-3 and distance(run["u"].velocity, v) < 3e-3
    assert not hasattr(run["w"], "velocity")


RUNS = [
    {},
    {"reaction": "sin(u)", "damping": "x^2", "initial_velocity": "1j*rand()*(1 - r^2)"},
    {"stepper": "crank-nicolson", "time_tolerance": 1e-2, "damping": "x^2"},
    {"dt": 0.05, "components": "u,v", "time_order": {"v": 2}, "reaction": {"u": "-v", "v": "u"}},
]


def ends_of_runs(broken):
    """u and the velocity at the end of each run, which may be stopped after three steps and resumed."""

    def stop(state):
        if state.steps == 4:
            raise KeyError

    laplacian = fl.FractionalLaplacian(fl.Ball(), points=19)
    ends = []
    for settings in RUNS:
        settings = {**WAVE, "t_end": 0.5, "checkpoint": "c.h5", "checkpoint_every": 3} | settings
        if broken:
            with pytest.raises(KeyError):
                fl.evolve(laplacian, PULSE, callback=stop, **settings)
        run = fl.resume("c.h5", progress=False) if broken else fl.evolve(laplacian, PULSE, **settings)
        ends += [run.gather(), run.velocity.gather()]
    return ends


@pytest.mark.slow
def test_a_restart_on_two_ranks_equals_the_unbroken_run_on_one():
    for broken, whole in zip(on_ranks(2, ends_of_runs, True), ends_of_runs(False), strict=True):
        assert distance(broken, whole) < 1e-6


def test_a_result_keeps_its_velocity_and_starts_another_run(line, cli):
    whole = fl.evolve(line, "1 - x^2", initial_velocity="x", t_end=2, **WAVE)
    half = fl.evolve(line, "1 - x^2", initial_velocity="x", t_end=1, output="half.h5", **WAVE)
    for kept in (fl.load("half.h5"), pickle.loads(pickle.dumps(half))):
        assert distance(kept.velocity, half.velocity) == 0
    outcome = cli("evolve --time-order 2 --initial half.h5 --initial-velocity half.h5 --t-end 1 --output end.h5")
    assert outcome.status == 0 and distance(fl.load("end.h5"), whole) < 2e-4


def test_a_requeued_job_ignores_its_initial_velocity(cli):
    job = "evolve --dim 1 --points 15 --time-order 2 --damping 1 --initial 0 --dt 0.1 --checkpoint c.h5"
    assert cli(f"{job} --initial-velocity 1 --t-end 1 --output whole.h5").status == 0
    assert cli(f"{job} --initial-velocity 1 --t-end 0.5").status == 0
    assert cli(f"{job} --initial-velocity gone.npy --t-end 1 --restart c.h5 --output end.h5").status == 0
    assert distance(fl.load("end.h5"), fl.load("whole.h5")) < 1e-8


def test_estimates_and_accuracy():
    """At α = 2 this is the vibrating string."""
    string = fl.FractionalLaplacian(fl.Box([(0, 1)]), alpha=2, points=31)
    problem = {"initial_velocity": "pi*sin(pi*x)", "t_end": 1.7, "exact": "sin(pi*x)*sin(pi*t)", **WAVE}
    for dt in (None, 0.02):
        run = fl.evolve(string, 0, dt=dt, estimate_error=True, **problem)
        assert 0.5 < run.error_estimate / run.error_l2 < 2
    assert fl.evolve(string, 0, accuracy=1e-4, **problem).error_l2 < 1e-4


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("--time-order 1.5", "or else 2 for a wave"),
        ("--initial-velocity 1", "the initial velocity belongs to a wave"),
        ("--damping 1", "the damping belongs to a wave"),
        ("--components u,v --time-order.u 2 --initial-velocity.v 1", "velocity of v belongs to a wave"),
        ("--components u,v --time-order.u 2 --time-order.v 0.5", "cannot go with one below 1"),
        ("--time-order 2 --damping x-0.5", "must not be negative"),
        ("--time-order 2 --damping 1j", "must be real"),
        ("--time-order 2 --diffusivity 1j", "must be real"),
        ("--time-order 2 -ts_type bdf", "cannot go with the time order 2"),
        ("--time-order 2 --stepper stabilized", "unstable where u oscillates"),
        ("--time-order 2 --stepper runge-kutta --dt 0.25", "stable only for steps up to"),
    ],
)
def test_refusals(cli, petsc_options, words, reason):
    words, _, method = words.partition(" -ts_type ")
    if method:
        petsc_options["ts_type"] = method
    outcome = cli(f"evolve --points 15 --initial 1 {words}")
    assert outcome.status == 2 and reason in outcome.err
