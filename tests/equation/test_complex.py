"""Complex fields, against dense matrices, exact solutions and what they conserve."""

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from helpers import dense_matrix, distance, on_ranks, order
from references.coupled_cases import cubic_schrodinger, mass_drift, travelling_phase

import fraclap_mpi as fl
from fraclap_mpi.expressions.complexes import parts_of
from fraclap_mpi.expressions.expression import Expression


@pytest.fixture(scope="module")
def ell():
    return fl.FractionalLaplacian(fl.LShape(), points=11, scheme="plain")


def dense(laplacian):
    return dense_matrix(fl.apply(laplacian, 0).inside, laplacian.alpha, laplacian.spacing)


@pytest.mark.parametrize(
    "text", ["1j", "x - 2j*x^2", "-(1 + 2j) * (x - 1j) / 3", "exp(1j*t - x) * x", "exp(-1j) / (x + 1j)", "sqrt(x + 0j)"]
)
def test_the_parts_of_an_expression(text):
    at = {"x": np.array([-0.7, 0.4]), "t": 0.3}
    real, imaginary = (part.evaluate(at) for part in parts_of(text))
    assert not np.iscomplexobj(real) and not np.iscomplexobj(imaginary)
    np.testing.assert_allclose(real + 1j * imaginary, Expression(text).evaluate(at), rtol=1e-14)


@pytest.mark.parametrize("preconditioner", ["auto", "multigrid"])
def test_damped_helmholtz_with_every_kind_of_data(ell, preconditioner):
    x, y = ell.coordinates
    grid = np.meshgrid(*fl.apply(ell, 0).axes, indexing="ij")
    np.save("f.npy", np.exp(3j * grid[0]))
    terms = {"potential": lambda x, y: -40 - 5j * y, "reaction": "k*conj(u)", "constants": {"k": 2j}}
    result = fl.solve(ell, "f.npy", diffusivity=1 + 0.1j * grid[1], preconditioner=preconditioner, **terms)
    u = result.local[result.inside]
    assert distance((1 + 0.1j * y) * (dense(ell) @ u) - (40 + 5j * y) * u + 2j * u.conj(), np.exp(3j * x)) < 1e-8
    assert "newton_iterations" not in result.report and result.maximum == np.abs(u).max()


def test_a_complex_problem_is_its_two_real_ones():
    disk = fl.FractionalLaplacian(fl.Ball(), points=31)
    real = fl.solve(disk, "r < 0.4", exterior="1 / r^2", sources={(0.1, 0.2): 2})
    imaginary = fl.solve(disk, "x", exterior=lambda x, y: y / (x * x + y * y) ** 2, sources={(0.1, 0.2): -1})
    both = fl.solve(disk, "(r < 0.4) + 1j*x", exterior="1 / r^2 + 1j*y / r^4", sources={(0.1, 0.2): 2 - 1j})
    assert distance(both, np.asarray(real) + 1j * np.asarray(imaginary)) < 1e-7
    for figure in (lambda u: u.integral, lambda u: u(0.7, 0.7), lambda u: u(1, 1), lambda u: u.integrate("x*u")):
        assert figure(both) == pytest.approx(figure(real) + 1j * figure(imaginary), rel=1e-6)
    assert fl.apply(disk, fl.solve(disk, "1j + x")).error("1j + x")[0] < 1e-7
    finer = fl.FractionalLaplacian(fl.Ball(), points=40)
    moved = [np.asarray(fl.solve(finer, u)) for u in (both, real, imaginary)]
    assert distance(moved[0], moved[1] + 1j * moved[2]) < 1e-7


@pytest.mark.parametrize(
    ("diffusivity", "text", "function", "stepper"),
    [
        (0.1j, "2j*x*u", lambda x, u: 2j * x * u, "midpoint"),
        (-0.1j, "3j*abs(u)^2*u", lambda x, u: 3j * abs(u) ** 2 * u, "midpoint"),
        (0.1 + 0.2j, "(1 - 2j)*abs(u)^2*u - u", lambda x, u: (1 - 2j) * abs(u) ** 2 * u - u, "cn"),
    ],
)
def test_chosen_steps_follow_scipys(ell, diffusivity, text, function, stepper):
    (x, y), matrix = ell.coordinates, diffusivity * dense(ell)
    exact = scipy.integrate.solve_ivp(
        lambda _, u: -matrix @ u - function(x, u), (0, 0.3), x + 1j * y, rtol=1e-10, atol=1e-12
    )
    result = fl.evolve(ell, "x + 1j*y", diffusivity=diffusivity, reaction=text, t_end=0.3)
    assert distance(result.local[result.inside], exact.y[:, -1]) < 2e-4
    result = fl.evolve(ell, "x + 1j*y", diffusivity=diffusivity, reaction=text, t_end=0.3, stepper="crank-nicolson")
    assert distance(result.local[result.inside], exact.y[:, -1]) < 3e-4 and result.stepper == stepper


def test_recycled_midpoint_steps_are_cayleys():
    square = fl.FractionalLaplacian(fl.Box(), points=33, scheme="plain")
    x, y = square.coordinates
    values, vectors = scipy.linalg.eigh(dense(square) + np.diag(20 * x))
    factors = ((1 - 0.001j * values) / (1 + 0.001j * values)) ** 60
    exact = vectors @ (factors * (vectors.T @ np.exp(-50 * ((x - 0.5) ** 2 + (y - 0.5) ** 2))))
    start = "exp(-50 * ((x - 0.5)^2 + (y - 0.5)^2))"
    assert distance(fl.evolve(square, start, diffusivity=1j, potential="20j*x", dt=0.002, t_end=0.12), exact) < 1e-7


def test_the_travelling_phase_with_its_exterior_values():
    sizes = [31, 63, 127]
    assert order(sizes, [travelling_phase(points) for points in sizes]) > 1.8


def drift_of_the_mass(steps):
    return mass_drift(cubic_schrodinger(39, steps))


@pytest.mark.slow
def test_the_cubic_equation_keeps_its_mass_on_two_ranks():
    assert on_ranks(2, drift_of_the_mass, 40) < 1e-8


@pytest.mark.slow
def test_and_so_for_a_thousand_steps():
    assert drift_of_the_mass(1000) < 1e-7


def test_the_command_line(cli):
    line = "evolve --dim 1 --points 31 --initial sin(pi*x) --diffusivity g --set g=0.5j --dt 0.05 --probe 0.5"
    report = cli(f"{line} --output u.npy --output u.h5 --checkpoint c.h5").report
    u = np.load("u.npy")
    assert complex(**report["probes"][0]) == pytest.approx(u[15]) and abs(u[15].imag) > 0.1
    # Time runs back for the conjugate.
    np.save("back.npy", u.conj())
    assert cli("evolve --initial back.npy --diffusivity 0.5j --dt 0.05 --exact sin(pi*x)").report["error_max"] < 1e-7
    assert cli("evolve --restart c.h5 --t-end 0.5").report["steps"] == 10 and fl.load("u.h5").local.dtype == complex


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda ell: fl.solve(ell, diffusivity=-1 + 1j), "negative real part"),
        (lambda ell: fl.solve(ell, 1j, reaction="u * (u > 0)"), "only a real one will do"),
        (lambda ell: fl.solve(ell, 1j, reaction="max(u, 0)"), "only a real one will do"),
        (lambda ell: fl.solve(ell, "min(1, 2, 1j*x)"), "only a real one will do"),
        (lambda ell: fl.evolve(ell, 1j, record="clip(u, 0, 1)"), "only a real one will do"),
        (lambda ell: fl.solve(ell, "i*x"), "the imaginary unit is 1j"),
        (lambda ell: fl.eigen(ell, potential=1j), "must be real|SLEPc"),
        (lambda ell: ell.vector(1j), "real number"),
    ],
)
def test_refusals(ell, call, reason):
    with pytest.raises(fl.InputError, match=reason):
        call(ell)


@pytest.mark.parametrize("memory", [{}, {"time_order": 0.5}])
def test_a_wave_and_a_diffusing_component_each_get_their_own_start(memory):
    line, steps = fl.FractionalLaplacian(fl.Ball(dim=1), points=127), {"t_end": 0.25, "dt": 0.05}
    start, own = {"u": "exp(-20*x^2)", "v": "abs(x) < 0.3"}, {key: {"v": value} for key, value in memory.items()}
    u, v = fl.evolve(line, start, diffusivity={"u": 1j, "v": 1}, **own, **steps)
    assert distance(v.local, fl.evolve(line, start["v"], **memory, **steps).local) < 1e-6
    assert u.integrate("abs(u)^2") == pytest.approx(np.sqrt(np.pi / 40), rel=1e-4)


def test_a_phase_that_turns_without_diffusion_keeps_the_modulus(ell):
    run = fl.evolve(ell, "1 + x", diffusivity=0, reaction="10j * abs(u)^2 * u", t_end=0.2, dt=0.02)
    assert distance(abs(run.local[run.inside]), 1 + ell.coordinates[0]) < 1e-7


def test_the_sign_of_a_complex_number_is_its_phase(ell):
    run = fl.evolve(ell, "(3 + 4j) * (1 + x)", diffusivity=0, reaction="sign(u)", t_end=1)
    assert distance(run.local[run.inside], (0.6 + 0.8j) * (5 * (1 + ell.coordinates[0]) - 1)) < 1e-6
