"""Escape from a well at weak noise, against the rate of the single jump that it takes, and against quadrature."""

import math

import numpy as np
import pytest
from helpers import distance, on_ranks
from scipy.integrate import quad
from scipy.special import erf

import fraclap_mpi as fl
from fraclap_mpi.equation.drift import DriftTerm

pytestmark = pytest.mark.filterwarnings("ignore:rounding limits the residual")


def jump_rate(alpha, length, dim=1):
    """The rate of jumps beyond a length, in one direction or for each radian."""
    constant = 2**alpha * math.gamma((dim + alpha) / 2) / (math.pi ** (dim / 2) * abs(math.gamma(-alpha / 2)))
    return constant / alpha * length**-alpha


def on_line(bounds, alpha, points, **choices):
    return fl.FractionalLaplacian(fl.Box([bounds]), alpha=alpha, points=points, **choices)


def in_disk(alpha, diffusivity, drift, points=31, **choices):
    disk = fl.FractionalLaplacian(fl.Ball(), alpha=alpha, points=points)
    return fl.solve(disk, 1, diffusivity=diffusivity, drift=drift, **choices)


@pytest.mark.parametrize("alpha", [0.3, 1, 1.5, 1.99])
def test_one_jump_leaves_a_single_well(alpha):
    result = fl.solve(on_line((-3, 1), alpha, 127), 1, diffusivity=1e-4, drift="x")
    assert 1e-4 * result(0) * (jump_rate(alpha, 3) + jump_rate(alpha, 1)) == pytest.approx(1, abs=3e-3)
    assert result.iterations < 150


@pytest.mark.parametrize("alpha", [0.5, 1.2, 1.9])
def test_a_double_well_is_a_chain_of_two_states(alpha):
    result = fl.solve(on_line((-3, 1.5), alpha, 251), 1, diffusivity=1e-4, drift="x^3 - x")
    across = jump_rate(alpha, 1)
    to_the_left_well = across - jump_rate(alpha, 4)
    to_the_right_well = across - jump_rate(alpha, 2.5)
    rates = [[across + jump_rate(alpha, 2), -to_the_right_well], [-to_the_left_well, across + jump_rate(alpha, 0.5)]]
    assert [result(-1), result(1)] == pytest.approx(np.linalg.solve(rates, [1e4, 1e4]), rel=0.01)


@pytest.mark.parametrize(("alpha", "drift"), [(0.5, ("x", "y")), (1.9, ("x", "3*y")), (1.5, ("x - y", "y + x"))])
def test_one_jump_leaves_a_well_in_a_disk(alpha, drift):
    result = in_disk(alpha, 1e-5, drift)
    assert 1e-5 * result(0, 0) * 2 * math.pi * jump_rate(alpha, 1, dim=2) == pytest.approx(1, abs=0.015)
    assert result.iterations < 200


def test_a_well_between_the_grid_points_takes_few_iterations():
    """Each level of the V-cycle would multiply the error by the time of escape, if its wells did not leak."""
    square = fl.FractionalLaplacian(fl.Box([(-1, 1)] * 2), alpha=1.5, points=47)
    assert fl.solve(square, 1, diffusivity=1e-5, drift=("x - 0.3", "y")).iterations < 200


@pytest.mark.parametrize("preconditioner", ["auto", "tau", "multigrid"])
def test_an_exit_time_beside_a_half_resolved_layer(preconditioner):
    result = fl.solve(on_line((-1, 1), 1.9, 127), 1, diffusivity=0.01, drift="x", preconditioner=preconditioner)
    assert result(0) == pytest.approx(1001, rel=5e-3)


@pytest.fixture
def drifts(monkeypatch):
    """The differences that a test's solves have used."""
    found = []
    differences = DriftTerm.differences
    monkeypatch.setattr(DriftTerm, "differences", lambda *given: found.append(differences(*given)) or found[-1])
    return found


@pytest.mark.filterwarnings("ignore::fraclap_mpi.errors.CoarseGridWarning")
@pytest.mark.parametrize(("points", "least", "most"), [(127, 0.05, 0.25), (255, 0, 0.05), (1023, 0, 0.005)])
def test_a_well_near_the_boundary_and_the_model_of_its_error(points, least, most, drifts):
    result = fl.solve(on_line((-50, 1), 1.9, points), 1, diffusivity=0.003, drift="x")
    assert result.minimum > 0
    assert least <= abs(result(0) / 6874 - 1) < drifts[-1].escape_error() < most


@pytest.mark.filterwarnings("ignore::fraclap_mpi.errors.CoarseGridWarning")
@pytest.mark.parametrize(
    ("alpha", "diffusivity", "drift", "points", "conservative"),
    [
        (1.95, 3e-4, ("x + 0.798", "y + 0.028"), 15, False),
        (1.99, 4e-3, ("x * (x^2 - 0.679)", "y + 0.119"), 31, False),
        (1.999, 9e-4, ("-x - 0.808", "-y - 0.288"), 31, True),
    ],
)
def test_a_well_within_a_few_steps_of_a_curved_boundary_keeps_the_sign(alpha, diffusivity, drift, points, conservative):
    assert in_disk(alpha, diffusivity, drift, points, conservative=conservative).minimum >= 0


def test_the_mass_that_a_source_keeps_in_a_well():
    result = fl.solve(on_line((-1, 1), 1.5, 255), "abs(x) < 0.5", diffusivity=0.001, drift="-x", conservative=True)
    assert 0.001 * result.integral * 2 * jump_rate(1.5, 1) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("exterior", "factor"), [("x > 0", 1), ("2j * (x > 0)", 2j)])
def test_the_side_on_which_a_well_is_left(exterior, factor):
    result = fl.solve(on_line((-2, 1), 1.5, 127), 0, exterior=exterior, diffusivity=1e-4, drift="x")
    assert result(0) == pytest.approx(factor / (1 + 2**-1.5), rel=2e-3)


def test_exterior_data_and_a_source_add_up():
    without = in_disk(1.8, 1e-3, ("x - 0.3", "y"))
    lifted = in_disk(1.8, 1e-3, ("x - 0.3", "y"), exterior=500)
    assert distance(lifted.local[lifted.inside] - 500, without.local[without.inside]) < 1e-6


def test_a_tempered_escape_converges():
    lines = (on_line((-1, 1), 1.5, points, tempering=12) for points in (127, 511))
    coarse, fine = (fl.solve(line, 1, diffusivity=1e-3, drift="x")(0) for line in lines)
    assert coarse == pytest.approx(fine, rel=0.02)


def time_to_climb(diffusivity, ends):
    """At α = 2 and b = x, T(0) = ∫₀¹ exp(y² / 2D) ∫ exp(-z² / 2D) dz dy / D.

    With two ends at ±1, z runs from 0 to y. With the left one far off, it runs from -∞.
    """
    width = math.sqrt(2 * diffusivity)
    integral, _ = quad(lambda y: math.exp((y / width) ** 2) * (2 - ends + erf(y / width)), 0, 1)
    return integral * math.sqrt(math.pi) / width


@pytest.mark.filterwarnings("ignore::fraclap_mpi.errors.CoarseGridWarning")
def test_diffusion_climbs_out_against_a_drift_that_the_grid_cannot_centre():
    result = fl.solve(on_line((-50, 1), 2, 511), 1, diffusivity=0.1, drift="x")
    assert result(0) == pytest.approx(time_to_climb(0.1, ends=1), rel=0.03)


@pytest.mark.filterwarnings("ignore::fraclap_mpi.errors.CoarseGridWarning")
@pytest.mark.parametrize(("diffusivity", "points"), [(0.03, 127), (0.03, 511), (0.05, 63)])
def test_the_model_of_the_error_in_climbing(diffusivity, points, drifts):
    result = fl.solve(on_line((-1, 1), 2, points), 1, diffusivity=diffusivity, drift="x")
    error = result(0) / time_to_climb(diffusivity, ends=2) - 1
    assert drifts[-1].escape_error() == pytest.approx(error, rel=0.4)


def test_an_escape_too_slow_for_double_precision_is_refused():
    with pytest.raises(fl.ConvergenceError, match="leaves no digit"):
        fl.solve(on_line((-1, 1), 2, 127), 1, diffusivity=0.01, drift="x")


def test_the_transpose_holds_the_layer_too():
    mat, _ = in_disk(1.5, "0.001 * (2 + x)", ("x - 0.2", "y"), points=15).solver.getOperators()
    x, y, image, transposed_image = (mat.createVecLeft() for _ in range(4))
    x.array[:], y.array[:] = np.random.default_rng(0).normal(size=(2, x.size))
    mat.mult(x, image)
    mat.multTranspose(y, transposed_image)
    assert y.dot(image) == pytest.approx(x.dot(transposed_image), rel=1e-11)


def wells():
    line = fl.solve(on_line((-2, 2), 1.9, 127), 1, diffusivity=0.01, drift="x^3 - x")
    disk = in_disk(1.5, 1e-3, ("4*x^3 - x", "y"), exterior="100 * (x > 0)")
    return line.gather(), disk.gather()


@pytest.mark.slow
def test_ranks_change_nothing():
    for parallel, serial in zip(on_ranks(3, wells), wells(), strict=True):
        assert distance(parallel, serial) < 1e-6
