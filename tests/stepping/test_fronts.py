"""A front that invades an unstable state is pulled by values far below an FFT's rounding."""

import numpy as np
import pytest
from helpers import distance, on_ranks
from scipy.integrate import solve_ivp
from scipy.linalg import toeplitz

import fraclap_mpi as fl
from fraclap_mpi.kernel.general import GeneralKernel
from fraclap_mpi.laplacian import operator_of

FISHER = "u^2 - u"


def test_a_tempered_front():
    line = fl.FractionalLaplacian(fl.Box((-20, 180), dim=1), points=1023, tempering=1)
    u = fl.evolve(line, "x < 0", exterior="x < 0", reaction=FISHER, t_end=40)
    assert u.integral == pytest.approx(75.8, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [{"tempering": 2}, {"horizon": 2}, {"alpha": 2}], ids=str)
def test_against_a_dense_matrix(shape):
    line = fl.FractionalLaplacian(fl.Box((0, 256), dim=1), points=255, scheme="plain", **shape)
    matrix = toeplitz(GeneralKernel(1, **{"alpha": 1.5} | shape)([np.arange(255)]))
    start = 1.0 * (np.arange(255) < 10)
    exact = solve_ivp(lambda _, u: u - u * u - matrix @ u, (0, 50), start, max_step=0.1).y[:, -1]
    assert distance(np.asarray(fl.evolve(line, start, reaction=FISHER, t_end=50)), exact) < 1e-3


@pytest.mark.slow
def test_fronts_that_enter_from_uniform_exterior_data():
    line = fl.FractionalLaplacian(fl.Box((-150, 150), dim=1), points=511, tempering=2)
    both, one = (fl.evolve(line, 0, exterior=data, reaction=FISHER, t_end=45) for data in (1, "x < 0"))
    assert both.integral == pytest.approx(2 * one.integral, rel=1e-3) and both(0) < 1e-20


@pytest.mark.slow
def test_a_reaction_that_sets_in_late():
    line = fl.FractionalLaplacian(fl.Box((0, 200), dim=1), points=255, alpha=2)
    assert abs(fl.evolve(line, "x < 10", reaction=f"({FISHER}) * (t > 1)", t_end=40)(150)) < 1e-20


@pytest.mark.slow
def test_a_failure_names_the_rounding_that_could_not_be_avoided(monkeypatch):
    monkeypatch.setattr("fraclap_mpi.operators.integral.operator.MOST_DIRECT_ENTRIES", 100)
    line = fl.FractionalLaplacian(fl.Box((0, 200), dim=1), points=255, tempering=0.5)
    with pytest.warns(fl.AccuracyWarning, match="rounding"), pytest.raises(fl.ConvergenceError, match="rounding"):
        fl.evolve(line, "x < 10", reaction="4 * (u^2 - u)", t_end=15)


def circular_front():
    plane = fl.FractionalLaplacian(fl.Ball(0, 60), points=63, tempering=3)
    return np.asarray(fl.evolve(plane, "r < 5", reaction=FISHER, t_end=40))


@pytest.mark.slow
def test_a_circular_front_on_several_ranks():
    u = circular_front()
    assert u.max() == pytest.approx(1) and 0 < u[31, 0] < 0.01
    assert distance(on_ranks(3, circular_front), u) < 1e-8


def direct_and_fast_products():
    pairs = []
    shapes = [{"alpha": 2}, {"horizon": 0.1, "scheme": "smooth"}, {"tempering": 40, "alpha": "1 + x/3"}]
    for (dim, points), shape in zip([(3, 7), (2, 13), (2, 17)], shapes, strict=True):
        operator = operator_of(fl.FractionalLaplacian(fl.Ball(dim=dim), points=points, **shape), "the test")
        assert operator.can_sum_directly
        x = np.cos(np.arange(operator.space.count))
        direct, fast = np.empty((2, len(x)))
        operator.summed_directly().multiply(x, direct)
        operator.multiply(x, fast)
        pairs.append([np.concatenate(operator.space.comm.allgather(y)) for y in (direct, fast)])
    return pairs


@pytest.mark.parametrize("ranks", [1, pytest.param(5, marks=pytest.mark.slow)])
def test_the_direct_sum_is_the_same_product(ranks):
    for direct, fast in on_ranks(ranks, direct_and_fast_products) if ranks > 1 else direct_and_fast_products():
        assert distance(direct, fast) < 1e-11
