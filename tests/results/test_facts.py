"""A run's facts, and the report that is made from them."""

import copy
import pickle

import numpy as np
import pytest
from helpers import ROOT

import fraclap_mpi as fl
from fraclap_mpi.fields.reports import facts_in


def run(problem):
    """The same runs made the released pickle."""
    laplacian = fl.FractionalLaplacian(fl.Ball(), alpha=1.2, points=7)
    if problem == "solve":
        return fl.solve(laplacian, rhs="k", exterior="k*exp(-r^2)", constants={"k": 2}, probes=[(0.1, 0.2)])
    if problem == "eigen":
        return fl.eigen(laplacian, 2)
    initial = {"u": "1-r^2", "v": "1j*x"}
    return fl.evolve(laplacian, initial, alpha={"v": 0.8}, t_end=0.02, dt=0.01, probes=[(0.1, 0.2)], record=["u^2"])


PROBLEMS = ["solve", "evolve", "eigen"]


@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_released_pickle_still_opens_and_has_todays_keys(problem):
    old = pickle.loads((ROOT / "tests/files/pickles/results.pickle").read_bytes())[problem]
    new = run(problem)
    assert old.report.keys() - {"label"} == new.report.keys() - {"initial_matches"}
    assert (len(old.snapshots), len(old.modes)) == (len(new.snapshots), len(new.modes))
    points = [(0.1, 0.2), (0.7, 0.7), (1.5, 0.0)]
    np.testing.assert_allclose(old(points), new(points), rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(old.integrate(), new.integral, rtol=1e-6, atol=1e-9)
    assert str(old).splitlines()[:2] == str(new).splitlines()[:2]


@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_report_holds_all_the_facts(problem):
    result = run(problem)
    assert type(result.report) is dict
    assert facts_in(result.report) == result.facts


def test_a_users_addition_to_the_report_stays():
    result = run("evolve")
    result.report["label"] = "mine"
    result.save("first.h5")
    fl.load("first.h5").save("second.h5")
    loaded = fl.load("second.h5")
    unpickled = pickle.loads(pickle.dumps(result))
    for kept in (result, result["v"], copy.copy(result), unpickled, loaded, loaded.snapshots[0]):
        assert kept.label == "mine"


def test_a_system_holds_its_values_once():
    result = run("evolve")
    assert result.local.shape == (2, 7, 7)
    assert result["u"].local.dtype == float
    for component in result:
        assert np.shares_memory(component.local, result.local)
