"""Time series, snapshots at set times, and several outputs."""

import h5py
import numpy as np
import pytest
from helpers import program

import fraclap_mpi as fl

RUN = "evolve --domain disk --points 21 --diffusivity 0.1*k --set k=3 --initial exp(-k*r^2) --exterior t*x/(9+r^2)"
GAUGES = "--probe 0.3,0.1 --probe 0.99,0 --probe 2,0 --record u --record abs(u)^2*k"


def test_series_follow_an_eigenmode():
    pytest.importorskip("slepc4py")
    laplacian = fl.FractionalLaplacian(fl.Ball(), alpha=1, points=63)
    mode = fl.eigen(laplacian, probes=[(0.3, 0.1)])
    record = {"mass": "u", "square": lambda u: u * u}
    series = fl.evolve(laplacian, mode, t_end=0.5, probes=(0.3, 0.1), record=record).series
    decay = np.exp(-2.0061190329 * np.array(series["times"]))
    np.testing.assert_allclose(series["probes"], [mode.probes[0] * decay], rtol=5e-4)
    np.testing.assert_allclose(series["integrals"]["mass"], mode.integral * decay, rtol=1e-3)
    np.testing.assert_allclose(series["integrals"]["square"], decay**2, rtol=1e-3)
    assert series["times"][0] == 0 and series["times"][-1] == 0.5


@pytest.mark.parametrize("step", [pytest.param("--dt 0.02", marks=pytest.mark.slow), ""])
def test_a_restart_on_other_ranks_keeps_series_and_snapshots_whole(cli, step):
    line = f"{RUN} {GAUGES} {step} --save-at 0.013,1/20 --save-at 0.2"
    unbroken = cli(f"{line} --output a.h5").report
    assert program(f"{line} --output u.h5 --output u.npy --checkpoint c.h5 -ts_max_steps 4", ranks=2).status == 0
    resumed = program("--restart c.h5", ranks=3).report
    assert len(resumed["series"]["times"]) == unbroken["steps"] + 1 and resumed["probes"][2] == 0.5 / 13
    for series in (resumed["series"], fl.load("u.h5").series):
        assert series["times"] == pytest.approx(unbroken["series"]["times"])
        np.testing.assert_allclose(series["probes"], unbroken["series"]["probes"], atol=1e-8)
        for name in ("u", "abs(u)^2*k"):
            assert series["integrals"][name] == pytest.approx(unbroken["series"]["integrals"][name], rel=1e-7)
    with h5py.File("u.h5") as file:
        assert list(file["times"]) == [0, 0.013, 0.05, 0.2, 0.25] and file["series/probes"].shape[0] == 3
        np.testing.assert_array_equal(np.load("u.npy"), file["u"][()].T)
    for words, reason in (
        ("--probe 0,0", "cannot change the series"),
        ("--set k=2", "k = 3"),
        ("--diffusivity 1", "0.1"),
    ):
        assert reason in cli(f"--restart c.h5 {words}").err


def test_a_snapshot_is_the_state_at_its_time():
    laplacian = fl.FractionalLaplacian(fl.Box(dim=1), points=63)
    run = fl.evolve(laplacian, "x < 0.5", save_at=[0.003], probes=[0.5])
    early = fl.evolve(laplacian, "x < 0.5", t_end=0.003, dt=1e-5)
    assert run.snapshots[1].time == 0.003 and run.snapshots[1].error(early)[0] < 2.5e-4
    assert run.snapshots[1].probes == [run.snapshots[1](0.5)]
    with pytest.warns(fl.AccuracyWarning, match="before the snapshot at t = 1"):
        fl.evolve(laplacian, 1, dt=0.1, save_at=1)


@pytest.mark.parametrize(
    ("line", "place"),
    [
        ("solve --rhs x-0.5 --record sqrt(u)", "nan at x = 0.125"),
        ("apply --field 0 --record 1/u", "inf at x = 0.125"),
        ("evolve --initial 1 --dt 0.05 --record u*log(0.12-t)", "t = 0.15"),
        ("solve --record u*sqrt(x-0.5)", "nan at x = 0.125"),
        ("evolve --initial 1 --dt 0.05 --record u*sqrt(x-t)", "t = 0.15"),
    ],
)
def test_a_record_that_is_not_finite_gets_one_warning(cli, line, place):
    outcome = cli(f"{line} --dim 1 --points 7 --record u")
    assert outcome.status == 0 and outcome.err.count("is not finite") == 1 and place in outcome.err
    assert [value is None for value in outcome.report["integrals"].values()] == [True, False]


@pytest.mark.slow
def test_a_record_that_is_not_finite_on_the_last_rank_alone():
    outcome = program("solve --points 15 --record sqrt(0.8-x+0*u)", ranks=3)
    assert outcome.status == 0 and outcome.err.count("is not finite: it is nan at x = 0.8125") == 1
