"""The smooth scheme, α = 2, tempering and the horizon."""

import warnings

import numpy as np
import pytest
from helpers import distance, matrix_of, order
from references.kernel_answers import constant, of_a_gaussian

import fraclap_mpi as fl
from fraclap_mpi.kernel.exact import gaussian, jacobi_modes

BELL = "exp(-r^2)"
SHORT = [{"tempering": 2}, {"horizon": 0.45}]


def solved(domain, sizes, operator, **equation):
    return [fl.solve(fl.FractionalLaplacian(domain, points=n, **operator), **equation) for n in sizes]


def errors(results, exact):
    return [result.error(exact)[0] for result in results]


@pytest.mark.parametrize("alpha", [0.5, 1.5])
@pytest.mark.parametrize("dim", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_the_smooth_scheme_on_a_gaussian(dim, alpha):
    results = solved(
        fl.Box((-6, 6), dim=dim), (31, 63), {"alpha": alpha, "scheme": "smooth"}, rhs=gaussian(dim, alpha).rhs
    )
    found = errors(results, BELL)
    assert found[1] < 1e-6 and order((31, 63), found) > 7
    assert results[1].preconditioner == "tau" and results[1].iterations <= 10


def test_the_smooth_scheme_finds_the_zero_of_airys_derivative():
    laplacian = fl.FractionalLaplacian(fl.Box((-40, 40), dim=1), alpha=1, points=799, scheme="smooth")
    assert fl.eigen(laplacian, potential="x^2").eigenvalue == pytest.approx(1.018792972, abs=1e-8)


@pytest.mark.parametrize("shape", [{}, {"tempering": 2}, {"horizon": 2.2}], ids=str)
@pytest.mark.parametrize("dim", [1, 2])
def test_the_smooth_scheme_with_exterior_data(dim, shape):
    operator = {"alpha": 1.2, "scheme": "smooth", **shape}
    results = solved(fl.Ball(dim=dim), [31], operator, rhs=of_a_gaussian(dim, 1.2, **shape), exterior=BELL, rtol=1e-11)
    assert errors(results, BELL)[0] < 1e-8


def test_a_smooth_result_is_as_good_between_the_points_and_knows_its_error():
    operator = {"alpha": 1.5, "scheme": "smooth"}
    coarse, fine = solved(fl.Box((-6, 6)), (63, 100), operator, rhs=gaussian(2, 1.5).rhs, estimate_error=True)
    assert fine(0.3, 0.1) == pytest.approx(np.exp(-0.1), abs=3e-7) and coarse.error(fine)[0] < 1e-6
    assert 1 / 3 < fine.error_estimate / fine.error(BELL)[0] < 3


def test_the_smooth_scheme_follows_cauchys_density():
    exact = "(1 + t) / (x^2 + (1 + t)^2)"
    laplacian = fl.FractionalLaplacian(fl.Box((-4, 4), dim=1), alpha=1, points=63, scheme="smooth")
    assert fl.evolve(laplacian, "1 / (x^2 + 1)", exterior=exact, t_end=0.02, dt=5e-4).error(exact)[0] < 3e-7


@pytest.mark.parametrize("alpha", [0.5, 2])
def test_the_smooth_scheme_warns_once_of_a_kink(alpha):
    laplacian = fl.FractionalLaplacian(fl.Ball(), alpha=alpha, points=31, scheme="smooth")
    runs = [
        lambda: fl.solve(laplacian),
        lambda: fl.solve(laplacian, exterior="1 + sin(x)*exp(-r^2)"),
        lambda: fl.apply(laplacian, BELL),
        lambda: fl.eigen(laplacian),
        lambda: fl.evolve(laplacian, 0, rhs=1, dt=0.05, save_every=1),
    ]
    for run in runs:
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            run()
        assert sum("not smooth at the boundary" in str(warning.message) for warning in heard) == 1


def test_alpha_2_on_the_disk_and_the_square():
    sizes, disk = (31, 63, 127), jacobi_modes(2, 2)
    assert order(sizes, errors(solved(fl.Ball(), sizes, {"alpha": 2}, rhs=disk.rhs), disk.solution)) > 1.9
    square = solved(fl.Box(), sizes, {"alpha": 2}, rhs="5*pi^2*sin(pi*x)*sin(2*pi*y)")
    assert order(sizes, errors(square, "sin(pi*x)*sin(2*pi*y)")) > 1.9
    harmonic = solved(fl.Ball(), sizes, {"alpha": 2}, rhs=0, exterior="exp(x)*sin(y)")
    assert order(sizes, errors(harmonic, "exp(x)*sin(y)")) > 1.9


@pytest.mark.parametrize("scheme", ["plain", "corrected", "smooth"])
def test_the_matrix_is_continuous_at_alpha_2(scheme):
    nearly, at = (
        matrix_of(fl.FractionalLaplacian(fl.Ball(), alpha=a, points=12, scheme=scheme)) for a in (2 - 1e-7, 2)
    )
    assert distance(nearly, at) < 1e-5


@pytest.mark.parametrize("shape", [*SHORT, {"tempering": 1, "horizon": 3}], ids=str)
@pytest.mark.parametrize(("dim", "alpha"), [(1, 0.5), (1, 1.5), (2, 1), pytest.param(3, 1.5, marks=pytest.mark.slow)])
def test_a_short_kernel_against_quadrature(dim, alpha, shape):
    sizes, exact = (15, 31) if dim == 3 else (31, 63, 127), of_a_gaussian(dim, alpha, **shape)
    operators = (
        fl.FractionalLaplacian(fl.Ball(dim=dim), alpha=alpha, points=n, scheme="plain", **shape) for n in sizes
    )
    found = errors([fl.apply(laplacian, BELL, exterior=BELL) for laplacian in operators], exact)
    assert order(sizes, found) > 1.9 and found[-1] < 2e-3


@pytest.mark.parametrize("shape", SHORT, ids=str)
@pytest.mark.parametrize("alpha", [0.5, 1.5])
def test_a_short_kernel_on_the_disk_against_a_finer_grid(alpha, shape):
    *results, finest = solved(fl.Ball(), (31, 63, 127, 511), {"alpha": alpha, **shape})
    assert order((31, 63, 127), errors(results, finest)) > 1.5
    assert finest.iterations <= 1.4 * results[-1].iterations <= 30


def test_the_profile_of_a_low_order_has_the_powers_that_a_horizon_adds():
    *results, finest = solved(fl.Ball(), (63, 255), {"alpha": 0.25, "horizon": 1})
    assert errors(results, finest)[0] < 2e-4  # it is 5e-4 with dist^(3α/2) alone


@pytest.mark.parametrize(
    ("dim", "horizon"), [(1, 4), (1, 1e5), (2, 5.5), (2, 40), pytest.param(3, 12, marks=pytest.mark.slow)]
)
def test_data_out_to_a_distant_horizon(dim, horizon):
    # The means of r² over spheres grow by the radius squared, so L r² is -C |S| δ^(2-α) / (2 - α).
    exact = -constant(dim, 0.7) * (2, 2 * np.pi, 4 * np.pi)[dim - 1] * horizon**1.3 / 1.3
    laplacian = fl.FractionalLaplacian(fl.Ball(dim=dim), alpha=0.7, horizon=horizon, points=23, scheme="smooth")
    assert fl.apply(laplacian, "r^2 + x", exterior="r^2 + x").error(exact)[1] < 1e-6
    wide = "exp(-r^2/9)"
    assert fl.solve(laplacian, of_a_gaussian(dim, 0.7, 0, horizon, 1 / 9), exterior=wide).error(wide)[1] < 1e-5


def test_a_horizon_below_the_spacing_gives_the_local_limit():
    # In 1D the second moment of the kernel is 2 C δ^(2-α) / (2 - α), with C = 1/π for α = 1.
    laplacian = fl.FractionalLaplacian(fl.Ball(dim=1), alpha=1, horizon=1e-3, points=63)
    assert fl.solve(laplacian, 2e-3 / np.pi).error("1 - x^2")[0] < 2e-2


@pytest.mark.parametrize(
    "idle", [{"tempering": 0}, {"horizon": np.inf}, {"tempering": 1e-14}, {"horizon": 1e14}], ids=str
)
def test_idle_values_give_the_plain_operator(idle):
    ours, plain = (matrix_of(fl.FractionalLaplacian(fl.Ball(), points=12, **changes)) for changes in (idle, {}))
    assert distance(ours, plain) < 1e-10


def test_tempering_admits_data_that_grows():
    laplacian = fl.FractionalLaplacian(fl.Ball(), alpha=0.5, tempering=1.5, points=63)
    assert fl.solve(laplacian, 0, exterior="x^2 - y^2").error("x^2 - y^2")[0] < 1e-4
    with pytest.raises(fl.InputError, match="grows"):
        fl.solve(laplacian, exterior="exp(2*x)")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tempering": -1}, "tempering must"),
        ({"tempering": np.inf}, "tempering must"),
        ({"horizon": 0}, "horizon must"),
        ({"horizon": "x"}, "horizon must"),
        ({"horizon": 1, "window": 20}, "window"),
        ({"scheme": "smooth", "window": 20}, "window"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(fl.InputError, match=message):
        fl.FractionalLaplacian(fl.Ball(), points=7, **arguments)


def test_the_smooth_scheme_owns_up_to_a_well_between_its_points():
    line = fl.FractionalLaplacian(fl.Box((-8, 8), dim=1), scheme="smooth", alpha=2, points=127)
    with pytest.warns(fl.AccuracyWarning, match="too rough for the smooth scheme"):
        fl.eigen(line, count=1, potential="x^2 - 1e3 * exp(-((x - 0.104) / 0.001)^2)")


def test_and_to_a_packet_that_has_met_the_boundary_and_left():
    line = fl.FractionalLaplacian(fl.Box((-8, 8), dim=1), scheme="smooth", alpha=2, points=255)
    with pytest.warns(fl.AccuracyWarning, match="not smooth at the boundary"):
        fl.evolve(line, "exp(-x^2 / 2 + 16j * x)", diffusivity=1j, t_end=0.5, dt=0.002)
