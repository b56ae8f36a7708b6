"""The package sees an operator through its interface alone, so another implementation serves in every command."""

import re

import numpy as np
import pytest
import scipy.linalg
from helpers import ROOT, distance

import fraclap_mpi as fl
from fraclap_mpi.kernel.entries import Kernel
from fraclap_mpi.operators.approximation import Approximation
from fraclap_mpi.operators.base import Operator
from fraclap_mpi.transforms.embedding import Embedding
from fraclap_mpi.transforms.exchange import Workspace


class DenseSpectral(Operator):
    """The spectral Laplacian on (0, 1), whose eigenfunctions are sin(k π x) with eigenvalues (k π)^α."""

    symmetric = True

    def __init__(self, space, definition, prefix):
        super().__init__(space, definition, prefix)
        k = np.pi * np.arange(1, space.size + 1)
        sines = np.sin(np.outer(k, space.grid.axes()[0])) * np.sqrt(2 * space.grid.spacing)
        self.matrix = sines * k**space.alpha @ sines
        self.diagonal = self.matrix.diagonal().max()
        self.lowest_eigenvalue = np.pi**space.alpha
        kernel = Kernel(1, space.alpha)
        scale = space.grid.spacing**-space.alpha
        self.approximation = Approximation(space, kernel, scale, [kernel], 1, Embedding(space.grid.shape), Workspace())

    def multiply(self, x, y):
        y[:] = self.matrix @ x

    multiply_transposed = multiply

    def diagonal_entries(self):
        return self.matrix.diagonal()

    def exterior_load(self, formula, timed):
        raise fl.InputError("the spectral operator has no exterior")


@pytest.fixture
def spectral(monkeypatch):
    monkeypatch.setattr("fraclap_mpi.operators.factory.IntegralOperator", DenseSpectral)
    return fl.FractionalLaplacian(fl.Box(dim=1), alpha=1.2, points=127, scheme="plain")


@pytest.mark.parametrize("preconditioner", ["auto", "multilevel", "poisson", "multigrid"])
def test_a_solve_with_its_estimate(spectral, preconditioner):
    result = fl.solve(spectral, "(3*pi)^alpha * sin(3*pi*x)", preconditioner=preconditioner, estimate_error=True)
    assert result.error("sin(3*pi*x)")[0] < 1e-8 and result.error_estimate < 1e-7


def test_eigenvalues(spectral):
    pytest.importorskip("slepc4py")
    assert fl.eigen(spectral, 3).eigenvalues == pytest.approx((np.pi * np.arange(1, 4)) ** 1.2)


def test_a_pair_in_time(spectral):
    start = {"u": "sin(pi*x)", "v": 0}
    result = fl.evolve(spectral, start, reaction={"u": "2*v", "v": "-3*u"}, t_end=0.3, progress=False)
    sizes = scipy.linalg.expm(-0.3 * (np.pi**1.2 * np.eye(2) + [[0, 2], [-3, 0]]))[:, 0]
    assert distance(result.local, np.outer(sizes, np.sin(np.pi * result.axes[0]))) < 3e-4


def test_only_the_factory_names_an_implementation():
    package = ROOT / "fraclap_mpi"
    naming = [path for path in package.rglob("*.py") if re.search(r"^\s*from \S*\.integral\.", path.read_text(), re.M)]
    assert naming == [package / "operators/factory.py"]
