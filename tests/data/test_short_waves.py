"""A wave that the grid can hold keeps its samples, and one that it cannot hold is not lost in silence."""

import numpy as np
import pytest
from helpers import distance, on_ranks

import fraclap_mpi as fl

pytestmark = pytest.mark.filterwarnings("ignore::fraclap_mpi.errors.CoarseGridWarning")


def line(points=127):
    return fl.FractionalLaplacian(fl.Box((-30, 30), dim=1), points=points)


def start(laplacian, initial, **terms):
    return fl.evolve(laplacian, initial, t_end=1e-9, **terms).snapshots[0]


@pytest.mark.parametrize("points", [127, 319])
def test_a_packet_keeps_its_norm(points):
    u = fl.evolve(line(points), "exp(-x^2/4 + 5j*x)", diffusivity=1j, t_end=1e-6, record="abs(u)^2")
    assert u.series["integrals"]["abs(u)^2"] == pytest.approx([np.sqrt(2 * np.pi)] * (u.steps + 1), rel=1e-5)


@pytest.mark.parametrize(
    ("dim", "points", "wave"),
    [
        (1, 63, "sin(70*x)"),
        (1, 63, lambda x: np.cos(70 * np.asarray(x)) * np.exp(-40 * x**2)),
        (2, 31, "cos(35*x - 20*y)"),
        (3, 15, "sin(18*z) * exp(-r^2)"),
    ],
)
def test_a_short_wave_is_sampled_up_to_the_boundary(dim, points, wave):
    assert start(fl.FractionalLaplacian(fl.Ball(dim=dim), points=points), wave).error(wave)[1] < 1e-10


@pytest.mark.parametrize("keyword", ["rhs", "potential"])
def test_so_is_any_other_data(keyword):
    (x,) = line().coordinates
    formula, array = (fl.solve(line(), **{keyword: data}) for data in ("1 + cos(5*x)", 1 + np.cos(5 * x)))
    assert formula.error(array)[0] < 1e-8


def test_a_fourier_coefficient_in_a_record():
    packet = start(line(), "exp(-x^2/16) * cos(5*x)")
    assert packet.integrate("u * cos(5*x)") == pytest.approx(2 * np.sqrt(np.pi), rel=1e-4)


def wave_beside_a_jump():
    return np.asarray(start(line(), "cos(4*x) + 9 * (x > 0.1)"))


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_jump_does_not_flatten_the_wave_beside_it(ranks):
    (x,) = line().coordinates
    beside = abs(x) > 3
    values = on_ranks(ranks, wave_beside_a_jump) if ranks > 1 else wave_beside_a_jump()
    assert distance(values[beside], (np.cos(4 * x) + 9 * (x > 0))[beside]) < 1e-12
    assert distance(values, np.cos(4 * x) + 9 * (x > 0.1)) > 1e-2


@pytest.mark.parametrize("width", np.linspace(0.4, 0.7, 4))
def test_a_peak_keeps_its_mass_whether_it_is_sampled_or_not(width):
    deviation = width * line().spacing
    for place in (0, 0.1, 0.234):
        peak = start(line(), f"exp(-(x - {place})^2 / (2 * {deviation}^2))")
        assert peak.integral == pytest.approx(deviation * np.sqrt(2 * np.pi), rel=1e-3)


@pytest.mark.parametrize("terms", [{"diffusivity": 1j}, {"time_order": 2}])
@pytest.mark.parametrize("wavenumber", [8, 13.4])
def test_an_oscillating_state_that_averaging_has_eaten_gets_a_warning(terms, wavenumber):
    with pytest.warns(fl.AccuracyWarning, match="initial state has a feature that is too narrow"):
        start(line(), f"exp(-x^2/4) * cos({wavenumber}*x)", **terms)


def test_a_load_that_averaging_has_cancelled_gets_a_warning():
    with pytest.warns(fl.AccuracyWarning, match="right-hand side oscillates too fast"):
        fl.solve(line(), "sin(12*x)")
