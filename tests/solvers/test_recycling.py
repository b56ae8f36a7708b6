"""Steps that start from the last ones give Crank-Nicolson's answer, with few products."""

import numpy as np
import pytest
import scipy.linalg
from helpers import dense_matrix, distance, on_ranks

import fraclap_mpi as fl

POINTS, STEPS, DT = 33, 120, 0.002


def square():
    return fl.FractionalLaplacian(fl.Box(), points=POINTS, scheme="plain")


def start():
    x = np.arange(1, POINTS + 1) / (POINTS + 1)
    return 1.0 * (np.hypot(x[:, None] - 0.35, x - 0.4) < 0.2)


def dense_steps(laplacian, theta, diffusivity=1.0, rhs=lambda t: 0, reaction=lambda u: 0):
    """The θ method, with the reaction by fixed-point iteration."""
    matrix = np.reshape(diffusivity, (-1, 1)) * dense_matrix(np.ones(laplacian.shape, bool), 1.5, laplacian.spacing)
    inverse, u = scipy.linalg.inv(np.eye(len(matrix)) + theta * DT * matrix), start().ravel()
    for step in range(STEPS):
        known = u + (1 - theta) * DT * (rhs(step * DT) - matrix @ u - reaction(u)) + theta * DT * rhs((step + 1) * DT)
        for _ in range(10 if np.ndim(reaction(u)) else 1):
            u = inverse @ (known - theta * DT * reaction(u))
    return u


def evolved(**terms):
    return fl.evolve(square(), start(), t_end=STEPS * DT, dt=DT, damped_start=False, **terms)


@pytest.mark.parametrize(("method", "theta"), [("cn", 0.5), ("beuler", 1)])
def test_a_forced_run_is_the_dense_one_at_two_products_a_step(petsc_options, method, theta):
    petsc_options["ts_type"] = method
    x, _ = square().coordinates
    result = evolved(rhs="sin(3*x + 20*t)")
    assert distance(result.local, dense_steps(square(), theta, rhs=lambda t: np.sin(3 * x + 20 * t))) < 1e-7
    assert result.applications < 2 * STEPS


def test_a_reaction_and_a_varying_diffusivity():
    x, _ = square().coordinates
    result = evolved(diffusivity="0.1 + x", reaction="20*u*(u - 1)")
    assert distance(result.local, dense_steps(square(), 0.5, 0.1 + x, reaction=lambda u: 20 * u * (u - 1))) < 1e-7
    assert result.applications < 4 * STEPS


def test_a_solution_that_decays_by_thirty_orders_keeps_its_accuracy(petsc_options):
    petsc_options["ts_type"] = "beuler"
    result = evolved(diffusivity=50)
    assert result.maximum < 1e-30
    assert distance(result.local, dense_steps(square(), 1, 50.0)) < 1e-6


def fisher(stop=None):
    disk = fl.FractionalLaplacian(fl.Ball(), points=41)
    run = {"reaction": "-10*u*(1 - u)", "dt": 0.005, "progress": False}
    if stop is None:
        return fl.evolve(disk, "r < 0.3", t_end=0.4, **run).gather()
    fl.evolve(disk, "r < 0.3", t_end=stop, checkpoint="c.h5", **run)
    return fl.resume("c.h5", t_end=0.4, progress=False).gather()


def test_three_ranks_and_a_restart_agree_with_one_unbroken_run():
    assert distance(on_ranks(3, fisher, 0.2), fisher()) < 1e-7
