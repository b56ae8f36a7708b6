"""Other units of length, time and amplitude change neither the answer nor its cost."""

import numpy as np
import pytest
from helpers import distance

import fraclap_mpi as fl

UNITS = [(1e-12, 1e12, 1e-12), (1e12, 1e-12, 1e12), (3e-7, 7e5, 2e9)]


def run(problem, length, time, size):
    """The result in the problem's own units, and its cost."""
    laplacian = fl.FractionalLaplacian(fl.Ball(radius=length) - fl.Ball(0.5 * length, 0.2 * length), points=31)
    terms = {"diffusivity": "1.5 * L^alpha / T", "constants": {"L": length, "T": time, "U": size}}
    forced = {"rhs": "9 * U / T * (x < 0.1 * L)", "exterior": "U * exp(-(r / L)^2)", **terms}
    if problem == "eigen":
        result = fl.eigen(laplacian, 2, potential="(r / L)^2 / T", estimate_error=True, **terms)
        return np.multiply(result.eigenvalues, time), result.iterations
    if problem == "apply":
        return np.asarray(fl.apply(laplacian, "U * cos(x / L)", **terms)) * time / size, 1
    if problem == "evolve":
        reaction = "-9 * u * (1 - u / U) / T"
        result = fl.evolve(laplacian, "U * (y > 0)", reaction=reaction, t_end=0.1 * time, **forced)
    else:
        reaction = "U / T * (exp(u / U) - 1)" if problem == "newton" else "u / T"
        result = fl.solve(laplacian, reaction=reaction, **forced)
    return np.append(result, result.integral / length**2) / size, result.iterations


@pytest.mark.parametrize("problem", ["linear", "newton", "apply", "evolve", "eigen"])
def test_the_same_answer_at_the_same_cost(problem):
    if problem == "eigen":
        pytest.importorskip("slepc4py")
    expected, cost = run(problem, 1, 1, 1)
    for units in UNITS:
        ours, our_cost = run(problem, *units)
        assert distance(ours, expected) < 1e-6 and abs(our_cost - cost) <= 2 + 0.1 * cost


@pytest.mark.parametrize("options", [{}, {"ts_type": "bdf"}, {"ts_type": "arkimex"}], ids=str)
def test_without_a_diffusivity_time_scales_with_length(petsc_options, options):
    for name, value in options.items():
        petsc_options[name] = value
    runs = [
        (fl.evolve(fl.FractionalLaplacian(fl.Box((-length, length), dim=1)), size, t_end=length**1.5), size)
        for length, size in ((1, 1), (1e-6, 1e-12), (1e6, 1e12))
    ]
    assert len({run.steps for run, _ in runs}) == 1
    assert [run.maximum / size for run, size in runs] == pytest.approx([0.253823] * 3, rel=1e-2 if options else 2e-4)


def test_large_amplitudes_are_no_sign_of_failure(cli):
    assert cli("solve --domain ball --rhs 1e10 --reaction u^3/1e18").report["maximum"] == pytest.approx(1.93089e9, 1e-5)
    line = "evolve --dim 1 --bounds -5,5 --initial 1e11*exp(-x^2) --reaction -u*(1-u/1e12) --t-end 5"
    assert cli(line).report["maximum"] == pytest.approx(6.58e11, rel=1e-3)
    assert cli("solve --rhs 1e308").report["integral"] == pytest.approx(1e308 * cli("solve").report["integral"])
    outcome = cli("solve --rhs 1e308 --bounds 0,3")
    assert outcome.status == 3 and "too large" in outcome.err
