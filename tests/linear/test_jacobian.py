"""The one Jacobian of every kind of equation: its transpose, its diagonal, and the method that its symmetry earns."""

import numpy as np
import pytest
from helpers import distance, on_ranks

import fraclap_mpi as fl
from fraclap_mpi.parallel.runtime import PETSc

PAIR = {"components": "u,v"}
EQUATIONS = {
    "one field": ({}, "cg"),
    "a varying diffusivity": ({"diffusivity": "2 + x", "potential": "y^2"}, "cg"),
    "an indefinite potential": ({"potential": -20}, "minres"),
    "two apart": (PAIR | {"alpha": {"v": 0.8}, "rhs": {"u": 1, "v": 1e6}}, "cg"),
    "a symmetric pair": (PAIR | {"reaction": {"u": "u - v", "v": "v - u"}, "rhs": {"u": 1, "v": "2 + x"}}, "cg"),
    "an indefinite pair": (PAIR | {"reaction": {"u": "9*v", "v": "9*u"}}, "fgmres"),
    "a skew pair": (PAIR | {"reaction": {"u": "x*v", "v": "-3*u"}, "diffusivity": {"u": "2 + y"}}, "fgmres"),
    "a stiff pair": (PAIR | {"reaction": {"u": "1e4*(u - v)", "v": "1e4*(v - u)"}}, "fgmres"),
    "a variable order": ({"alpha": "1.2 + 0.5*x", "coefficient": "2 + sin(y)"}, "gmres"),
    "a drift": ({"drift": ("y", "-x")}, "fgmres"),
    "a strong drift": ({"drift": ("300*y", 200), "conservative": True, "diffusivity": "2 + x"}, "fgmres"),
    "complex": ({"diffusivity": "1 + 1j*x", "reaction": "(2 + 1j*y)*conj(u)", "potential": "3j"}, "fgmres"),
    "complex and real": (PAIR | {"reaction": {"u": "(1 + 2j)*v", "v": "real(u) + 2*imag(u)"}}, "fgmres"),
}


def columns(operation, mat):
    """The dense matrix of an operation on the vectors of `mat`."""
    x, y = mat.createVecs()
    comm = mat.comm.tompi4py()
    first, last = x.getOwnershipRange()
    found = []
    for number in range(x.size):
        x.array_w[:] = np.arange(first, last) == number
        operation(x, y)
        found.append(np.concatenate(comm.allgather(y.array_r)))
    return np.transpose(found)


def faults_of(ksp):
    mat = ksp.getOperators()[0]
    pc = ksp.getPC()
    dense = columns(mat.mult, mat)
    diagonal = np.concatenate(mat.comm.tompi4py().allgather(mat.getDiagonal().array_r.copy()))
    return {
        "transpose": distance(columns(mat.multTranspose, mat), dense.T),
        "diagonal": distance(diagonal, np.diag(dense)),
        "preconditioner": distance(columns(pc.applyTranspose, mat), columns(pc.apply, mat).T),
        "symmetry": distance(dense, dense.T) if mat.isSymmetricKnown()[1] else 0,
    }


def faults():
    laplacian = fl.FractionalLaplacian(fl.Ball(), points=8)
    solvers = {name: fl.solve(laplacian, **terms).solver for name, (terms, _) in EQUATIONS.items()}
    step = fl.evolve(laplacian, "1 - r^2", diffusivity=0.3 - 1j, t_end=0.1, dt=0.1, progress=False).solver
    solvers["a wave's step"] = step.getSNES().getKSP()
    return {(name, kind): fault for name, ksp in solvers.items() for kind, fault in faults_of(ksp).items()}


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_transposes_and_diagonals_are_those_of_the_dense_matrices(ranks):
    found = faults() if ranks == 1 else on_ranks(ranks, faults)
    assert found.pop(("a variable order", "preconditioner")) < 0.05  # whose V-cycle is only nearly symmetric
    assert {key: fault for key, fault in found.items() if not fault < 1e-11} == {}


@pytest.mark.parametrize("name", EQUATIONS)
def test_every_method_and_preconditioner_gives_the_same_answer(name, petsc_options):
    terms, method = EQUATIONS[name]
    laplacian = fl.FractionalLaplacian(fl.Ball(), points=15)
    result = fl.solve(laplacian, **terms)
    assert result.method == method
    assert distance(fl.solve(laplacian, preconditioner="multigrid", **terms).local, result.local) < 1e-6
    petsc_options["ksp_type"] = "bicg"  # which needs both transposes
    assert distance(fl.solve(laplacian, **terms).local, result.local) < 1e-6


@pytest.mark.parametrize("name", EQUATIONS)
def test_at_order_two_the_assembled_matrix_is_the_jacobian(name, petsc_options):
    """The exceptions are the drift's upwinding, and a negative diagonal."""
    terms = {key: value for key, value in EQUATIONS[name][0].items() if key not in ("drift", "alpha", "coefficient")}
    if name == "an indefinite potential":
        terms = {"potential": 20}
    petsc_options["pc_type"] = "lu"
    ksp = fl.solve(fl.FractionalLaplacian(fl.Box(), alpha=2, points=5, scheme="plain"), **terms).solver
    shell, assembled = ksp.getOperators()
    assert assembled.getType() != PETSc.Mat.Type.PYTHON
    assert distance(columns(assembled.mult, shell), columns(shell.mult, shell)) < 1e-12


def test_stiff_components_build_no_preconditioner_of_their_own(monkeypatch):
    monkeypatch.delattr("fraclap_mpi.preconditioners.scalar.ScalarPreconditioner.update")
    result = fl.solve(fl.FractionalLaplacian(fl.Ball(), points=15), **EQUATIONS["a stiff pair"][0])
    assert result.preconditioner == "aggregation"


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_a_coupling_that_amplifies_is_left_to_the_krylov_method(ranks):
    on_ranks(ranks, check_an_amplifying_pair)


def check_an_amplifying_pair():
    """The sum and the difference of this pair each solve a scalar equation, of which the first is Helmholtz's."""
    laplacian = fl.FractionalLaplacian(fl.Ball(), points=31)
    pair = fl.solve(laplacian, rhs={"u": 2, "v": "x"}, reaction={"u": "-60*v", "v": "-60*u"}, **PAIR)
    u, v = np.asarray(pair)
    assert pair.preconditioner == "multilevel"
    assert distance(u + v, np.asarray(fl.solve(laplacian, rhs="2 + x", potential=-60))) < 1e-6
    assert distance(u - v, np.asarray(fl.solve(laplacian, rhs="2 - x", potential=60))) < 1e-6
