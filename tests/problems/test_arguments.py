"""The arguments by which Python does all that the command line does."""

import json

import h5py
import numpy as np
import pytest

import fraclap_mpi as fl

TORSION = "(1 - x^2)^0.5"
"""Its half Laplacian is 1 on (-1, 1)."""


def interval(**arguments):
    return fl.FractionalLaplacian(fl.Ball(dim=1), alpha=1, points=63, **arguments)


def test_exact_gives_the_errors_of_a_solve():
    result = fl.solve(interval(), "k", constants={"k": 2}, exact=f"k * {TORSION}")
    exact = 2 * np.sqrt(1 - result.axes[0] ** 2)
    assert result.error_max == pytest.approx(np.abs(result.local - exact).max() / exact.max())
    assert 0 < result.error_l2 < 1e-3


def test_exact_is_in_the_files_of_a_run_and_of_its_restart():
    data = {"rhs": f"{TORSION} + t", "exact": f"t * {TORSION}"}
    fl.evolve(interval(), 0, t_end=0.1, dt=0.01, output="u.h5", checkpoint="c.h5", **data)
    assert 0 < fl.load("u.h5").error_l2 < 1e-2
    fl.resume("c.h5", t_end=0.2, exact=f"2 * t * {TORSION}")
    assert fl.load("u.h5").error_l2 == pytest.approx(0.5, abs=1e-2)


def test_a_faulty_exact_solution_is_refused_before_the_first_step():
    states = []
    with pytest.raises(fl.InputError, match="unknown name 'w'"):
        fl.evolve(interval(), 1, exact="w", callback=states.append)
    assert not states


@pytest.mark.parametrize("scheme", ["plain", "corrected"])
def test_apply_chooses_the_scheme_only_when_asked(scheme):
    laplacian = interval(scheme=scheme)
    assert fl.apply(laplacian, TORSION).scheme == scheme
    chosen = fl.apply(laplacian, TORSION, choose_scheme=True, exact=1)
    assert chosen.scheme == "corrected" and chosen.error_l2 < 0.05
    assert fl.apply(laplacian, "exp(-x^2)", exterior="exp(-x^2)", choose_scheme=True).scheme == "plain"


def test_notes_outlast_a_restart_from_the_command_line(cli):
    fl.evolve(interval(), 1, t_end=0.02, dt=0.01, checkpoint="c.h5", notes={"sample": 7})
    assert cli("evolve --restart c.h5 --t-end 0.04").report["steps"] == 4
    with h5py.File("c.h5") as file:
        assert json.loads(file.attrs["schedule"])["notes"]["sample"] == 7
    with pytest.raises(fl.InputError, match="notes must be"):
        fl.evolve(interval(), 1, notes={"sample": object()})


@pytest.mark.parametrize("arguments", [{}, {"accuracy": 0.05}])
def test_a_callback_can_end_a_run_with_stop_iteration(arguments):
    def stop(state):
        raise StopIteration

    with pytest.raises(StopIteration):
        fl.evolve(interval(), TORSION, t_end=0.01, callback=stop, **arguments)
