"""The check that every run makes of its grid, against finer grids and known values."""

import re
import warnings
from unittest import mock

import numpy as np
import pytest
from helpers import on_ranks
from references import coarse_grids

import fraclap_mpi as fl
from fraclap_mpi.errors import ResolutionWarning
from fraclap_mpi.laplacian import operator_of
from fraclap_mpi.resolution.content import Differences

pytestmark = pytest.mark.filterwarnings("error::fraclap_mpi.errors.ResolutionWarning")

SOLITON = 'solve --dim 1 --bounds "-100*pi,100*pi" --alpha 1.4 --diffusivity 0.5 --rhs 0 --reaction u-u^3'
SOLITON += ' --initial "1/cosh(x)"'
WELL = 'eigen --dim 1 --bounds -20,20 --alpha 1 --potential "500*(abs(x)>1)" --count 1'
PACKET = {"initial": "exp(-x^2/4 + 2j*x)", "diffusivity": 1j, "progress": False}


def line(half_width, **arguments):
    return fl.FractionalLaplacian(fl.Box((-half_width, half_width), dim=1), **arguments)


def advice(outcome):
    return re.search(r"--points \d+", outcome.err)[0]


def heard(run):
    """The messages of the warnings that a run gives of its resolution."""
    with warnings.catch_warnings(record=True) as held:
        warnings.simplefilter("always", fl.AccuracyWarning)
        run()
    return [str(warning.message) for warning in held if warning.category is ResolutionWarning]


@pytest.mark.parametrize("angle", [0.1, 1, 2.5])
def test_a_plane_wave_is_its_own_bulk_and_finest_wave(angle):
    space = operator_of(line(1, points=1023), "solve").space
    content = Differences(space).content(1e200 * np.exp(1j * angle * np.arange(1023)))
    assert content.bulk == pytest.approx((1, angle), rel=0.01)
    assert content.finest == pytest.approx((1, angle), rel=0.01)


def content_in_slabs(chunk):
    space = operator_of(fl.FractionalLaplacian(fl.Ball(dim=3), points=11), "solve").space
    values = space.evaluate(space.function("sin(5*x) * exp(y - z^2)", "u"))
    with mock.patch("fraclap_mpi.resolution.content.CHUNK", chunk):
        content = Differences(space, [(0.5, 0.1, 0.2)]).content(values)
    return np.hstack(content)


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_slabs_and_ranks_change_no_content(ranks):
    found = content_in_slabs(1) if ranks == 1 else on_ranks(ranks, content_in_slabs, 1)
    np.testing.assert_allclose(found, content_in_slabs(10**6), rtol=1e-12)


def test_a_spike_is_warned_of_and_the_advice_gives_the_soliton(cli):
    coarse = cli(SOLITON)
    assert coarse.status == 0
    assert "--accuracy 0.01" in coarse.err
    for remedy in (advice(coarse), "--accuracy 0.01"):
        mended = cli(f"{SOLITON} {remedy}")
        assert not mended.err
        assert mended.report["maximum"] == pytest.approx(1.57986, rel=0.01)


def test_a_well_between_few_points_is_not_called_resolved(cli):
    pytest.importorskip("slepc4py")
    coarse = cli(WELL)
    assert coarse.report["resolved_modes"] == 0
    assert cli(f"{WELL} {advice(coarse)}").report["eigenvalues"][0] == pytest.approx(1.1526, rel=0.03)


def test_a_wave_that_starts_resolved_is_warned_of_once_its_phase_is_wrong():
    fl.evolve(line(30, alpha=2), t_end=0.01, **PACKET)
    with pytest.warns(ResolutionWarning, match=r"about \d0% off"):
        coarse = fl.evolve(line(30, alpha=2), t_end=0.3, **PACKET)
    exact = "exp(-(x - 4*t)^2 / (4 + 4j*t) + 2j*x - 4j*t) / sqrt(1 + 1j*t)"
    assert 0.1 < coarse.error(exact)[0] < 0.5
    assert fl.evolve(line(30, alpha=2, points=511), t_end=0.3, **PACKET).error(exact)[0] < 0.02


def test_a_sharp_start_is_warned_of_until_it_has_smoothed_out():
    assert heard(lambda: fl.evolve(line(1), "exp(-1e5*x^2)", t_end=1e-4, progress=False))
    assert not heard(lambda: fl.evolve(line(1), "exp(-1e5*x^2)", t_end=0.1, probes=[0], progress=False))


def test_a_chance_of_survival_above_one_is_warned_of():
    laplacian = fl.FractionalLaplacian(fl.Box((-50, 1), dim=1), alpha=1.9)
    with pytest.warns(ResolutionWarning):
        fl.evolve(laplacian, 1, diffusivity=0.003, drift="x", t_end=2000, time_tolerance=1e-2, progress=False)


def test_a_standing_wave_is_not_judged_by_what_is_left_at_its_zero():
    laplacian = line(1, alpha=2)
    assert not heard(lambda: fl.evolve(laplacian, "cos(5*pi*x/2)", time_order=2, t_end=1.0006, progress=False))


def test_a_restart_remembers_the_error_so_far():
    laplacian = line(30, alpha=2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResolutionWarning)
        fl.evolve(laplacian, t_end=0.29, checkpoint="c.h5", **PACKET)
    whole = heard(lambda: fl.evolve(laplacian, t_end=0.3, **PACKET))
    assert whole
    assert heard(lambda: fl.resume("c.h5", t_end=0.3, progress=False)) == whole


def test_noise_is_not_taken_for_a_feature_but_the_fronts_that_it_makes_are():
    phases = {"initial": "0.01*randn()", "reaction": "u^3 - u", "progress": False}
    assert not heard(lambda: fl.evolve(line(1), diffusivity=1e-2, t_end=1e-3, **phases))
    assert not heard(lambda: fl.evolve(line(1), diffusivity=1e-2, t_end=15, **phases))
    assert heard(lambda: fl.evolve(line(1), diffusivity=1e-5, t_end=15, **phases))


def test_a_pole_and_a_solution_of_zero_are_not_warned_of():
    assert not heard(lambda: fl.solve(fl.FractionalLaplacian(fl.Ball(), alpha=0.8, points=63), sources=[(0.1, 0.2)]))
    assert not heard(lambda: fl.solve(line(1), rhs=0, reaction="u^3", initial="x > 0"))


def warnings_of_coarse_runs():
    square = fl.FractionalLaplacian(fl.Box((-8, 8)), points=23)
    cube = fl.FractionalLaplacian(fl.Box((-15, 15), dim=3), points=13)
    return [
        *heard(lambda: fl.solve(cube, rhs="exp(-r^2)", potential=1)),
        *heard(lambda: fl.apply(square, "exp(-r^2)")),
        *heard(lambda: fl.evolve(square, {"u": "exp(-r^2/9)", "v": "exp(-r^2)"}, diffusivity=1j, t_end=0.2)),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [3, 4])
def test_any_rank_count_gives_the_same_warnings(ranks):
    serial = warnings_of_coarse_runs()
    assert len(serial) == 3
    assert on_ranks(ranks, warnings_of_coarse_runs) == serial


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_no_badly_resolved_problem_is_silent_and_few_others_are_warned_of():
    pytest.importorskip("slepc4py")
    outcomes = {case.name: coarse_grids.outcome(case) for case in coarse_grids.cases()}
    bad = {name: found for name, found in outcomes.items() if found.error > coarse_grids.BADLY_RESOLVED}
    good = {name: found for name, found in outcomes.items() if found.error < coarse_grids.RESOLVED}
    needless = [name for name, found in good.items() if found.warned]
    assert len(bad) >= 25
    assert [name for name, found in bad.items() if not found.warned] == []
    assert len(needless) <= coarse_grids.MOST_NEEDLESS * len(good), needless
