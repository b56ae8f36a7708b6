"""rand() and randn(): their statistics, their place in every problem, and their independence of the ranks."""

import hashlib
import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import dense_matrix, distance, on_ranks
from scipy import stats

import fraclap_mpi as fl
from fraclap_mpi.expressions.expression import Expression
from fraclap_mpi.expressions.function import Function
from fraclap_mpi.expressions.intervals import enclosure
from fraclap_mpi.expressions.noise import normal, split_mix, uniform
from fraclap_mpi.grid import Grid

SIGMAS = 4.5
"""A statistic may stray by so many standard deviations, which chance exceeds once in 150,000 times."""


def square(points=15, **arguments):
    return fl.FractionalLaplacian(fl.Box([(0, 1)] * 2), points=points, **arguments)


def drawn(keyword, shape=(15, 15), seed=0, component="u", call=0):
    """The values of one rand(), from SplitMix64 run one output after another in Python's integers."""
    state = int(hashlib.sha256(f"{seed}/{keyword}/{component}/{call}".encode()).hexdigest()[:16], 16)
    values = []
    for _ in range(np.prod(shape)):
        state = (state + 0x9E3779B97F4A7C15) % 2**64
        bits = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
        values.append(((bits ^ bits >> 31) >> 11) / 2**53)
    return np.reshape(values, shape)


def first_state(laplacian, initial, **arguments):
    return fl.evolve(laplacian, initial, t_end=1e-3, dt=1e-3, progress=False, **arguments).snapshots[0].gather()


def test_the_generator_gives_the_known_outputs_of_split_mix():
    known = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert split_mix(1234567, np.arange(3)).tolist() == known


@pytest.mark.parametrize(("values_of", "law"), [(uniform, stats.uniform), (normal, stats.norm)])
def test_values_have_their_distribution_and_no_correlation(values_of, law):
    numbers = np.arange(64**3)
    streams = ["0/rhs/u/0", "0/rhs/u/1", "0/rhs/v/0", "0/initial/u/0", "1/rhs/u/0"]
    samples = [values_of(numbers, stream) for stream in streams]
    assert min(stats.kstest(values, law.cdf).pvalue for values in samples) > 1e-4
    scores = [(values - law.mean()) / law.std() for values in samples]
    limit = SIGMAS / np.sqrt(numbers.size)
    spread_of_square = np.sqrt(law.stats(moments="k") + 2)
    for score in scores:
        assert abs(score.mean()) < limit
        assert abs(score.var() - 1) < limit * spread_of_square
        # The correlations at every distance at once. The largest of so many is about five deviations.
        correlations = np.fft.irfft(abs(np.fft.rfft(score)) ** 2) / numbers.size
        assert abs(correlations[1 : numbers.size // 2]).max() < 1.4 * limit
        assert abs(correlations[[1, 64, 64**2]]).max() < limit
    for first, second in itertools.combinations(scores, 2):
        assert abs(np.mean(first * second)) < limit
        assert abs(np.mean((first**2 - 1) * (second**2 - 1))) < limit * spread_of_square**2


def test_each_call_component_and_seed_has_its_own_values():
    u, v = first_state(square(), {"u": "rand()", "v": "rand() - 2*rand()"}, seed=5)
    assert distance(u, drawn("initial", seed=5)) < 1e-14
    first, second = (drawn("initial", seed=5, component="v", call=call) for call in (0, 1))
    assert distance(v, first - 2 * second) < 1e-14


def test_complex_data_has_two_independent_parts():
    assert (
        distance(first_state(square(), "rand() + 1j*rand()"), drawn("initial") + 1j * drawn("initial", call=1)) < 1e-14
    )
    assert distance(first_state(square(), "exp(2j*pi*rand())"), np.exp(2j * np.pi * drawn("initial"))) < 1e-14


def test_solve_apply_and_eigen_agree_with_the_dense_matrix():
    laplacian = square(scheme="plain")
    matrix = dense_matrix(np.ones((15, 15), bool), 1.5, 1 / 16)
    whole = (1 + drawn("diffusivity").reshape(-1, 1)) * matrix + np.diag(50 * drawn("potential").ravel())
    terms = {"diffusivity": "1 + rand()", "potential": "50*rand()"}
    solution = fl.solve(laplacian, "rand()", **terms)
    assert distance(solution.gather(), np.linalg.solve(whole, drawn("rhs").ravel())) < 1e-7
    assert solution.report["parameters"]["seed"] == 0
    assert distance(fl.apply(laplacian, "rand()").gather(), matrix @ drawn("initial").ravel()) < 1e-10
    assert fl.eigen(laplacian, **terms).eigenvalues[0] == pytest.approx(np.linalg.eigvals(whole).real.min())


@pytest.mark.parametrize(
    ("keyword", "text", "of_values"),
    [
        ("rhs", "sin(9*t)*rand()", lambda noise: lambda x, y, t: np.sin(9 * t) * noise(x, y)),
        ("rhs", "sin(9*t*rand())", lambda noise: lambda x, y, t: np.sin(9 * t * noise(x, y))),
        ("drift_x", "rand()", lambda noise: noise),
        ("reaction", "9*rand()*u", lambda noise: lambda x, y, u: 9 * noise(x, y) * u),
        ("reaction", "9*rand()*u^3", lambda noise: lambda x, y, u: 9 * noise(x, y) * u**3),
        ("reaction", "sin(u*rand() + t)", lambda noise: lambda x, y, t, u: np.sin(u * noise(x, y) + t)),
    ],
)
def test_a_term_keeps_its_values_through_time(keyword, text, of_values):
    table = np.pad(drawn(keyword), 1, mode="edge")

    def noise(x, y):
        return table[np.rint(16 * x).astype(int), np.rint(16 * y).astype(int)]

    def run(term):
        return fl.evolve(square(scheme="plain"), 1, t_end=0.1, dt=0.02, progress=False, **{keyword: term}).gather()

    assert distance(run(text), run(of_values(noise))) < 1e-7


@pytest.mark.parametrize("time_factor", ["1", "exp(0*t)", "exp(0*t*x)"])
def test_the_corrected_scheme_takes_the_values_as_it_takes_an_array(time_factor):
    laplacian = fl.FractionalLaplacian(fl.Ball((0, 0)), points=15)
    texts = {"rhs": f"{time_factor}*rand()", "potential": "1e3*(rand() < 0.2)", "diffusivity": "0.01 + rand()^4"}
    arrays = {"rhs": drawn("rhs"), "potential": 1e3 * (drawn("potential") < 0.2)}
    arrays["diffusivity"] = 0.01 + drawn("diffusivity") ** 4
    ours = fl.evolve(laplacian, "rand()", t_end=0.1, dt=0.05, progress=False, **texts)
    theirs = fl.evolve(laplacian, drawn("initial"), t_end=0.1, dt=0.05, progress=False, **arrays)
    assert distance(ours.gather(), theirs.gather()) < 1e-8


def test_a_brief_pulse_at_a_few_random_points_is_not_passed_over():
    rhs = "1e5 * (rand() < 0.03) * (0.50001 < t < 0.50002)"
    result = fl.evolve(square(scheme="plain"), 0, rhs=rhs, diffusivity=1e-9, t_end=1, progress=False)
    assert distance(result.gather(), 1.0 * (drawn("rhs") < 0.03)) < 1e-2


def test_bounds_are_the_value_at_a_grid_point_and_the_whole_range_over_a_box():
    grid = Grid.spanning(np.array([[0.0, 1.0]]), 15)
    function = Function(Expression("rand()").with_stream("0/rhs/u"), "f", 1, grid=grid)
    low, high = enclosure(function, np.array([[0.25, 0.25]]), np.array([[0.25, 0.5]]), 0.0)
    value = drawn("rhs", (15,))[3]
    assert low.tolist() == [value, 0]
    assert high.tolist() == [value, 1]


def _on_a_ball(process_grid, checkpoint):
    laplacian = fl.FractionalLaplacian(fl.Ball((0, 0, 0)), points=11, process_grid=process_grid)
    terms = {"rhs": "randn()", "reaction": "u^3*rand()", "seed": 3, "dt": 0.01, "progress": False}
    fl.evolve(laplacian, "randn()", t_end=0.03, checkpoint=checkpoint, **terms)
    result = fl.evolve(laplacian, "randn()", t_end=0.06, **terms)
    return result.snapshots[0].gather(), result.gather()


@pytest.mark.parametrize("process_grid", [(3, 1), pytest.param((2, 2), marks=pytest.mark.slow)])
def test_values_are_the_same_on_any_ranks_and_after_a_restart(process_grid):
    first, last = _on_a_ball(None, None)
    their_first, their_last = on_ranks(int(np.prod(process_grid)), _on_a_ball, process_grid, "run.h5")
    assert distance(their_first, first) < 1e-14
    assert distance(their_last, last) < 1e-7
    resumed = fl.resume("run.h5", t_end=0.06, progress=False)
    assert distance(resumed.gather(), last) < 1e-7
    assert resumed.report["parameters"]["seed"] == 3


def test_an_equation_keeps_its_seed_and_a_restart_keeps_the_checkpoints():
    equation = fl.Equation(rhs="rand()", seed=4)
    assert pickle.loads(pickle.dumps(equation.changed(potential=1))).seed == 4
    whole = fl.evolve(square(), 0, equation=equation, t_end=0.2, dt=0.05, progress=False)
    fl.evolve(square(), 0, equation=equation, t_end=0.1, dt=0.05, checkpoint="run.h5", progress=False)
    resumed = fl.resume("run.h5", equation=fl.Equation(rhs="rand()"), t_end=0.2, progress=False)
    assert distance(resumed.gather(), whole.gather()) < 1e-7


def test_the_command_line_and_a_config_file_give_the_seed(cli):
    Path("run.toml").write_text('seed = 8\nrhs = "rand()"\npoints = 15\n')
    expected = fl.solve(square(), drawn("rhs", seed=8)).integrate()
    for line in ("--seed 8 --rhs rand() --points 15", "--config run.toml"):
        report = cli(f"solve {line}").report
        assert report["integral"] == pytest.approx(expected)
        assert report["parameters"]["seed"] == 8
    assert "seed" not in cli("solve --points 15").report["parameters"]
    assert cli("evolve --config run.toml --initial 0 --dt 0.05 --t-end 0.1 --checkpoint run.h5").status == 0
    assert cli("evolve --config run.toml --restart run.h5 --t-end 0.2").status == 0
    assert "which has seed = 8" in cli("evolve --restart run.h5 --seed 9 --t-end 0.3").err


@pytest.mark.parametrize(
    "line", ["solve --rhs rand()", "eigen --potential rand()", "evolve --initial randn() --dt 0.1"]
)
@pytest.mark.filterwarnings("default::fraclap_mpi.AccuracyWarning")
def test_an_estimate_says_that_it_cannot_judge(cli, line):
    outcome = cli(f"{line} --points 31 --estimate-error")
    assert outcome.status == 0
    assert "cannot judge random data" in outcome.err
    assert outcome.report.get("error_estimate") is None
    outcome = cli(f"{line} --accuracy 1e-2")
    assert outcome.status == 2
    assert "accuracy cannot judge random data" in outcome.err


def test_a_random_first_guess_leaves_the_estimate_as_it_is():
    plain, guessed = (fl.solve(square(31), reaction="u^3", initial=u, estimate_error=True) for u in (0, "rand()"))
    assert guessed.report["error_estimate"] == pytest.approx(plain.report["error_estimate"], rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--exterior rand()", "exterior data cannot use rand()"),
        ("--levelset r-1+randn()", "level set cannot use randn()"),
        ("--alpha 1+rand()/2", "alpha cannot use rand()"),
        ("--coefficient 1+rand()", "coefficient cannot use rand()"),
        ("--source 0.5,0.5=rand()", "cannot use rand()"),
        ("--record u*rand()", "cannot use rand()"),
        ("--exact rand()", "exact solution cannot use rand()"),
        ("--set k=rand()", "k cannot depend on rand()"),
        ("--rtol rand()", "--rtol must be a real number"),
        ("--rhs rand(3)", "rand() takes no arguments"),
        ("--rhs 2*randn", "write randn()"),
        ("--seed -1", "seed must be a whole number of at least 0"),
        ("--seed 1.5", "--seed must be a whole number"),
    ],
)
def test_misuse_gets_one_message(cli, options, message):
    outcome = cli(f"solve --points 15 {options}")
    assert outcome.status == 2
    assert message in outcome.err
    assert len(outcome.err.splitlines()) == 1


def test_rand_randn_and_seed_may_name_constants_and_components():
    initial = {"randn": "rand*rand() + seed"}
    state = first_state(square(), initial, constants={"rand": 2, "seed": 3}, reaction="randn*randn()")
    assert distance(state, 2 * drawn("initial", component="randn") + 3) < 1e-14
