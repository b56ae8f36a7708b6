"""What we hand to a user's PETSc program behaves as PETSc's own objects do."""

import numpy as np
import pytest
import scipy.linalg
from helpers import dense_matrix, distance, on_ranks

import fraclap_mpi as fl
from fraclap_mpi.parallel.runtime import PETSc


def whole(laplacian, vector):
    return np.concatenate(laplacian.comm.allgather(np.array(vector.array_r)))


def algebra():
    """Each operation's products and diagonal, against the same on a dense matrix."""
    laplacian = fl.FractionalLaplacian(fl.Box(), points=6, scheme="plain")
    dense, mat = dense_matrix(np.ones((6, 6), dtype=bool), 1.5, laplacian.spacing), laplacian.mat()
    vectors = [laplacian.vector(data) for data in ("1 + x", "2 - y * x", "sin(9 * x + y)")]
    left, right, probe = (whole(laplacian, vector) for vector in vectors)
    errors = []

    def check(ours, expected):
        product = vectors[2].duplicate()
        for multiply, matrix in ((ours.mult, expected), (ours.multTranspose, expected.T)):
            multiply(vectors[2], product)
            errors.append(distance(whole(laplacian, product), matrix @ probe))
        errors.append(distance(whole(laplacian, ours.getDiagonal()), np.diag(expected)))
        assert ours.isSymmetricKnown() == (True, np.allclose(expected, expected.T))

    changed, expected = mat.copy(), dense + 3 * np.eye(36)
    changed.shift(3.0)
    check(-changed, -expected)
    check(2 * changed, 2 * expected)
    changed.diagonalScale(vectors[0], vectors[0])
    check(changed, expected := left[:, None] * expected * left)
    changed.diagonalScale(None, vectors[1])
    changed.shift(1.0)
    changed.scale(0.5)
    check(changed, expected := (expected * right + np.eye(36)) / 2)
    changed.setDiagonal(vectors[0], addv=True)
    check(changed, expected := expected + np.diag(left))
    empty = mat.duplicate()
    empty.shift(1.0)
    check(empty, np.eye(36))
    changed.copy(empty)
    empty.setDiagonal(vectors[1])
    check(empty, expected + np.diag(right - np.diag(expected)))
    check(mat, dense)
    return np.max(errors)


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_algebra_of_a_shell(ranks):
    assert (algebra() if ranks == 1 else on_ranks(ranks, algebra)) < 1e-12


@pytest.mark.parametrize("stepper", ["beuler", "cn", "bdf"])
def test_a_users_implicit_stepper(stepper):
    laplacian = fl.FractionalLaplacian(fl.Box(dim=1), points=9, scheme="plain")
    minus, u = -laplacian.mat(), laplacian.vector("x * (1 - x)")
    expected = scipy.linalg.expm(-0.1 * dense_matrix(np.ones(9, dtype=bool), 1.5, 0.1)) @ u.array_r
    ts = PETSc.TS().create()
    ts.setType(stepper)
    ts.setRHSFunction(lambda ts, t, x, f: minus.mult(x, f), u.duplicate())
    ts.setRHSJacobian(lambda ts, t, x, jacobian, _: minus.copy(jacobian), minus.copy())
    ts.getSNES().getKSP().getPC().setType("jacobi")
    ts.setTimeStep(0.001)
    ts.setMaxTime(0.1)
    ts.setExactFinalTime(ts.ExactFinalTime.MATCHSTEP)
    ts.solve(u)
    assert distance(u.array_r, expected) < 3e-3


@pytest.mark.parametrize("method", ["gmres", "fgmres", "bcgs", "pipecg", "cgs"])
@pytest.mark.parametrize("domain", [fl.Box(), fl.Ball()], ids=str)
def test_a_solver_that_we_hand_out_is_safe_with_any_method(method, domain):
    laplacian = fl.FractionalLaplacian(domain, points=31)
    b = laplacian.vector("1 + x")
    x, product = b.duplicate(), b.duplicate()
    for ksp in (laplacian.ksp(rtol=1e-11), fl.solve(laplacian, rtol=1e-11).solver):
        ksp.setType(method)
        ksp.solve(b, x)
        laplacian.mat().mult(x, product)
        assert ksp.getConvergedReason() > 0 and distance(product.array_r, b.array_r) < 1e-10


def test_without_single_precision_fftw_the_preconditioner_uses_double(monkeypatch):
    monkeypatch.setattr("fraclap_mpi.preconditioners.scalar.has_single_precision", lambda: False)
    monkeypatch.delitem(pytest.importorskip("mpi4py_fft.fftw.factory").fftlib, "F", raising=False)
    assert fl.solve(fl.FractionalLaplacian(fl.Box(), points=319, scheme="plain")).converged
