"""Jumps, narrow peaks, poles and point sources. On the ball, ∫u = ∫ f T with T the exit time."""

import numpy as np
import pytest
from helpers import distance, on_ranks
from hypothesis import given
from hypothesis import strategies as st
from references.known_answers import decay_on_the_interval, green_on_the_interval
from scipy.integrate import quad
from scipy.special import gamma, hyp2f1

import fraclap_mpi as fl
from fraclap_mpi.expressions.function import Function
from fraclap_mpi.expressions.intervals import enclosure
from fraclap_mpi.kernel.exact import jacobi_modes


def exit_time(r, alpha=1.5, dim=2):
    return gamma(dim / 2) / (2**alpha * gamma(1 + alpha / 2) * gamma((dim + alpha) / 2)) * (1 - r * r) ** (alpha / 2)


@pytest.fixture(scope="module", params=[0.5, 1.5])
def disk(request):
    return fl.FractionalLaplacian(fl.Ball(), alpha=request.param)


@pytest.mark.parametrize(
    ("data", "radius", "mass"),
    [
        ({"rhs": "exp(-r^2/8e-6)/(8e-6*pi)"}, 0, 1),
        ({"rhs": "exp(-((x-0.3)^2 + (y-0.4)^2)/1e-12)"}, 0.5, np.pi * 1e-12),
        ({"rhs": "exp(-((x-1/128)^2 + (y-1/128)^2)/1.5e-4)"}, 0.0165, np.pi * 1.5e-4),
        ({"rhs": "hypot(x-0.3,y-0.3)<0.003"}, 0.18**0.5, np.pi * 9e-6),
        ({"rhs": lambda x, y: (abs(x - 0.3) < 1e-5) & (abs(y - 0.4) < 1e-4)}, 0.5, 4e-9),
        ({"rhs": 0, "reaction": "-(hypot(x-0.3,y-0.4)<1e-3)"}, 0.5, np.pi * 1e-6),
        ({"sources": [(0, 0)]}, 0, 1),
        ({"sources": {(0.3, 0.4): 2, (-0.5, 0): "k"}, "constants": {"k": 3}}, 0.5, 5),
        ({"sources": [((0.95, 0.1), 1)]}, np.hypot(0.95, 0.1), 1),
    ],
)
def test_small_sources_on_and_off_the_grid(disk, data, radius, mass):
    u = fl.solve(disk, **data)
    assert u.integral == pytest.approx(mass * exit_time(radius, disk.alpha), rel=2.5e-3) and u.minimum >= 0


@pytest.mark.parametrize(
    ("text", "f", "end"),
    [("r < 0.05", lambda r: 1, 0.05), ("r < 0.98", lambda r: 1, 0.98), ("1/r", lambda r: 1 / r, 1)],
)
def test_radial_data(disk, text, f, end):
    u = fl.solve(disk, text)
    assert u.integral == pytest.approx(quad(lambda r: 2 * np.pi * r * f(r) * exit_time(r, disk.alpha), 0, end)[0], 3e-4)
    assert (text, disk.alpha) != ("r < 0.05", 1.5) or u.maximum == pytest.approx(0.013239, rel=2e-3)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_point_source_gives_greens_function(dim):
    place, s = np.array([0.21, -0.13, 0.1][:dim]), 0.6
    u = fl.solve(fl.FractionalLaplacian(fl.Ball(dim=dim), alpha=1.2, points=(255, 127, 47)[dim - 1]), sources=[place])
    gap = np.linalg.norm(place + 0.4)
    z = (1 - 0.16 * dim) * (1 - place @ place) / gap**2
    green = gamma(dim / 2) / (4**s * np.pi ** (dim / 2) * gamma(s) ** 2 * s) * gap ** (1.2 - dim) * z**s
    assert u(*[-0.4] * dim) == pytest.approx(green * hyp2f1(dim / 2, s, s + 1, -z), rel=2e-3)


@pytest.mark.parametrize(("alpha", "power", "gain"), [(1, 0.5, 5), (1, 0.9, 5), (1.5, 0.5, 15), (1.5, 1.2, 30)])
def test_a_pole_on_the_boundary(alpha, power, gain):
    laplacian = fl.FractionalLaplacian(fl.Ball(dim=1), alpha=alpha)
    exact, (x,) = green_on_the_interval(alpha, lambda y: y**-power), laplacian.coordinates
    u = fl.solve(laplacian, f"(1 + x)^-{power}")
    assert gain * u.error(exact)[0] < fl.solve(laplacian, (1 + x) ** -power).error(exact)[0]
    assert u(0) == pytest.approx(exact(0), rel=3e-4)


def test_a_rough_initial_state_stays_in_its_range_and_keeps_its_mass():
    laplacian = fl.FractionalLaplacian(fl.Ball(dim=1), alpha=1.5)
    u = fl.evolve(laplacian, "abs(x) < 0.0271", t_end=0.05)
    assert u.error(decay_on_the_interval(1.5, 0.0271, 0.05))[0] < 1e-3
    start = u.snapshots[0]
    assert start.minimum == 0 and start.maximum <= 1 and start.integral == pytest.approx(0.0542, rel=1e-4)


@pytest.mark.parametrize(
    "data", [{"potential": "1e4 * (abs(x - 0.1) < 1e-4)"}, {"reaction": "u * 1e4 * (abs(x - 0.1) < 1e-4)"}]
)
def test_a_narrow_potential_is_a_point_sink(data):
    laplacian = fl.FractionalLaplacian(fl.Ball(dim=1), alpha=1.9, points=511)
    green = green_on_the_interval(1.9, lambda y: (abs(y - 1.1) < 1e-4) / 2e-4, (0.0999, 0.1001))
    sunk = 2 * exit_time(0.1, 1.9, 1) / (1 + 2 * green(0.1))
    assert fl.solve(laplacian, **data)(-0.5) == pytest.approx(exit_time(0.5, 1.9, 1) - sunk * green(-0.5), rel=1e-3)


def test_a_high_wall_is_not_widened():
    walled = fl.solve(fl.FractionalLaplacian(fl.Ball()), potential="1e9 * (r > 0.5)")
    assert walled.maximum == pytest.approx(0.5**1.5 * exit_time(0), rel=0.02)


@pytest.mark.parametrize("rhs", ["(abs(x - 0.3) < 1e-3) * 500 * t", "(abs(x - 0.3 + 0*t) < 1e-3) * 500 * t"])
def test_rough_data_that_depends_on_time(rhs):
    laplacian = fl.FractionalLaplacian(fl.Ball(dim=1), points=63)
    point = fl.evolve(laplacian, 0, sources={0.3: "t"}, dt=0.05)
    assert point.maximum > 0.01 and fl.evolve(laplacian, 0, rhs=rhs, dt=0.05).error(point)[0] < 1e-3


@pytest.mark.parametrize(("dim", "points"), [(1, 31), (2, 15), (2, 63), (3, 15)])
def test_smooth_data_and_the_plain_scheme_are_sampled(dim, points):
    corrected, plain = (fl.FractionalLaplacian(fl.Ball(dim=dim), points=points, scheme=s) for s in (None, "plain"))
    smooth = (jacobi_modes(dim, 1.5).rhs, "x * (1 - x)", "sin(3*x) * exp(-3*r^2)", "(1 - r^2)^0.25")
    for laplacian, data in [*((corrected, data) for data in smooth), (plain, "x < 0.3")]:
        start = fl.evolve(laplacian, data, t_end=1e-3, dt=1).snapshots[0]
        assert start.error(data)[1] < 1e-15


@pytest.mark.parametrize(
    ("scheme", "rhs", "reason"),
    [
        ("plain", "exp(-r^2/8e-6)", "too narrow for the plain scheme"),
        (None, "(1 - r^2)^-1.1", "too rough to integrate"),
        (None, lambda x, y: np.hypot(np.asarray(x) - 0.3, y - 0.31) < 1e-7, "zero wherever it was tried"),
    ],
)
def test_what_cannot_be_integrated_is_not_silent(scheme, rhs, reason):
    with pytest.warns(fl.AccuracyWarning, match=reason):
        fl.solve(fl.FractionalLaplacian(fl.Ball(), alpha=0.5, points=31, scheme=scheme), rhs)


@pytest.mark.parametrize(("sources", "reason"), [([(2, 0)], "outside the domain"), ([(0, 0, 0)], "2 coordinates")])
def test_bad_sources(disk, sources, reason):
    with pytest.raises(fl.InputError, match=reason):
        fl.solve(disk, sources=sources)


def test_sources_on_the_command_line_and_in_a_checkpoint(cli):
    line = "--domain disk --points 31 --set k=2 --source 0.3,0.4=k --source -0.5,0"
    assert cli(f"solve {line}").report["integral"] == pytest.approx(3 * exit_time(0.5), rel=1e-3)
    whole = cli(f"evolve {line}=t --initial 0 --dt 0.05").report["integral"]
    assert cli(f"evolve {line}=t --initial 0 --dt 0.05 --t-end 0.1 --checkpoint c.h5").status == 0
    assert cli(f"evolve {line}=t --restart c.h5 --t-end 0.25").report["integral"] == pytest.approx(whole)


def rough_answers():
    found = []
    for dim, points in ((1, 50), (2, 37), (3, 13)):
        laplacian = fl.FractionalLaplacian(fl.Ball(dim=dim), points=points)
        rough = {"potential": "9 * (x > 0.23)", "sources": [[0.01] * dim, [0.55] * dim], "rtol": 1e-12}
        found.append(np.asarray(fl.solve(laplacian, "1e3 * (abs(r - 0.31) < 1e-3) + (x < -0.2)", **rough)))
    return found


@pytest.mark.parametrize("ranks", [2, pytest.param(5, marks=pytest.mark.slow)])
def test_any_rank_count(ranks):
    for ours, serial in zip(on_ranks(ranks, rough_answers), rough_answers(), strict=True):
        assert distance(ours, serial) < 1e-8


@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(1e-3, 4))
def test_bounds_hold_every_value(x, y, side):
    lower = np.array([[x], [y]])
    points = lower + side * np.random.default_rng(0).random((2, 200))
    for text in ("sin(3*x) * cos(y) - x*y", "exp(-r^2) / (1 + abs(x))^3", "where(x % 1 < 0.2, hypot(x, y), -y^2)"):
        function = Function(text, "f", 2)
        (low,), (high,) = enclosure(function, lower, lower + side, 0)
        assert low <= function(points).min() and function(points).max() <= high


@pytest.mark.parametrize(("dim", "points", "place"), [(1, 255, 2), (2, 63, 2), (2, 127, 1.25), (3, 23, 2.1)])
def test_an_exterior_pole_that_is_barely_integrable(dim, points, place):
    pole = f"({' + '.join([f'(x - {place})^2', 'y^2', 'z^2'][:dim])})^((alpha - {dim}) / 2)"
    laplacian = fl.FractionalLaplacian(fl.Ball(dim=dim), alpha=0.1, points=points)
    assert fl.solve(laplacian, 0, exterior=pole).error(pole)[0] < 4e-4


@pytest.mark.parametrize("data", ["1 / (y < 0.8)", "exp(1000 * x)", "1 / 0"])
def test_data_that_is_infinite_on_a_whole_region_is_refused(data):
    with pytest.raises(fl.InputError, match="not finite"):
        fl.solve(fl.FractionalLaplacian(fl.Box(), points=15), data)


def test_a_removable_gap_is_filled():
    disk = fl.FractionalLaplacian(fl.Ball(), points=15)
    np.testing.assert_allclose(fl.solve(disk, "sin(r) / r").local, fl.solve(disk, "sinc(r / pi)").local, rtol=5e-3)


def test_the_rough_factor_of_a_nonlinear_reaction_is_integrated():
    def maximum(points):
        line = fl.FractionalLaplacian(fl.Ball(dim=1), points=points)
        return fl.solve(line, reaction="1e3 * u^2 * (abs(x - 0.305) < 0.004)").maximum

    assert maximum(127) == pytest.approx(maximum(4095), rel=0.02) and maximum(127) < 0.6


def test_the_amount_in_a_region():
    u = fl.solve(fl.FractionalLaplacian(fl.Ball(), alpha=1, points=63), record="u * (r < 0.1)")
    assert u.report["integrals"]["u * (r < 0.1)"] == pytest.approx(4 / 3 * (1 - 0.99**1.5), rel=2e-3)
    assert u.integrate("u * (x > 0)") == pytest.approx(u.integral / 2, rel=1e-3)
    assert u.integrate("hypot(x - 0.3, y - 0.11) < 0.01") == pytest.approx(np.pi * 1e-4, rel=2e-3)
    assert u.integrate("u / r") == pytest.approx(np.pi, rel=3e-3)


@pytest.mark.parametrize(
    "term",
    [{"diffusivity": "where(abs(x - 0.305) < 0.004, 1e-3, 1)"}, {"potential": "1e4 * (abs(x - 0.305) < 0.001)"}],
    ids=["layer", "wall"],
)
def test_what_cannot_be_averaged_gets_a_warning(term):
    with pytest.warns(fl.AccuracyWarning, match="use more points"):
        fl.solve(fl.FractionalLaplacian(fl.Ball(dim=1), alpha=0.5), **term)
