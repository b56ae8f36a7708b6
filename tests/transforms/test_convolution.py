import numpy as np
import pytest
import scipy.fft
from helpers import distance, entries, on_ranks
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import fftconvolve

from fraclap_mpi.kernel.entries import Kernel
from fraclap_mpi.parallel.partition import Partition, choose_process_grid
from fraclap_mpi.parallel.runtime import MPI
from fraclap_mpi.transforms.convolution import sine_solver, toeplitz
from fraclap_mpi.transforms.embedding import Embedding
from fraclap_mpi.transforms.exchange import Workspace


def errors(shape, alpha=1.5, process_grid=None):
    """The relative errors of the two fast matrices, against SciPy on whole arrays."""
    comm, dim = MPI.COMM_WORLD, len(shape)
    grid, kernel, workspace = Partition(shape, comm, process_grid), Kernel(dim, alpha), Workspace()
    u = np.random.default_rng(0).normal(size=shape)
    t = entries(sum(np.ix_(*(np.arange(1 - n, n) ** 2 for n in shape))), dim, alpha, 1)
    symbol = scipy.fft.dctn(np.pad(t[tuple(slice(n - 1, None) for n in shape)], (0, 2)), 1)[(slice(1, -1),) * dim]
    expected = fftconvolve(t, u, "valid"), scipy.fft.idstn(scipy.fft.dstn(u, 1) / (symbol + 0.3), 1)
    ours = u[grid.block].copy(), u[grid.block].copy()
    whole, (product, solution) = Embedding(grid.local_shape), (block.reshape(-1) for block in ours)
    toeplitz(grid, workspace, kernel, 1).apply(whole, product, product)
    sine_solver(grid, workspace, kernel, 1, [n + 1 for n in shape], float).apply(whole, solution, solution, 0.3, 1)
    return [
        np.max(comm.allgather(np.abs(x - y[grid.block]).max(initial=0))) / np.abs(y).max()
        for x, y in zip(ours, expected, strict=True)
    ]


@given(st.lists(st.integers(1, 23), min_size=1, max_size=3), st.sampled_from([0.001, 1, 1.999]))
def test_any_small_shape(shape, alpha):
    assert np.max(errors(shape, alpha)) < 1e-11


@pytest.mark.parametrize("shape", [(1018,), (401, 367), (3001, 47), (53, 51, 55), (200, 60, 12), (103, 101, 105)])
@pytest.mark.parametrize("alpha", [1, *(pytest.param(alpha, marks=pytest.mark.slow) for alpha in (0.001, 1.999))])
def test_large_shapes_with_short_padding(shape, alpha):
    assert np.max(errors(shape, alpha)) < 1e-11


def test_short_padding_keeps_smooth_functions_accurate():
    shape, kernel = (511, 511), Kernel(2, 1.0)
    u = np.outer(*[np.sin(np.pi * np.arange(1, 512) / 512)] * 2)
    matrix, product = toeplitz(Partition(shape, MPI.COMM_WORLD), Workspace(), kernel, 1), np.empty(shape)
    matrix.apply(Embedding(shape), u.ravel(), product.ravel())
    assert matrix.low_rank
    assert (
        distance(product, fftconvolve(entries(sum(np.ix_(*[np.arange(-510, 511) ** 2] * 2)), 2, 1.0, 1), u, "valid"))
        < 1e-11
    )


def errors_on_every_process_grid():
    size = MPI.COMM_WORLD.size
    grids = [(rows, size // rows) for rows in range(1, size + 1) if size % rows == 0]
    cases = [(shape, None) for shape in [(13,), (1,), (2, 1), (3, 17), (29, 5), (400, 333)]]
    cases += [(shape, grid) for shape in [(2, 3, 1), (9, 5, 11), (53, 51, 49)] for grid in grids]
    return {case: np.max(errors(case[0], 1.5, case[1])) for case in cases}


@pytest.mark.parametrize("ranks", [2, *(pytest.param(ranks, marks=pytest.mark.slow) for ranks in (6, 7))])
def test_slabs_pencils_and_idle_ranks(ranks):
    found = on_ranks(ranks, errors_on_every_process_grid)
    assert all(error < 1e-11 for error in found.values()), found


def test_slabs_are_chosen_until_they_run_out():
    assert choose_process_grid((255,) * 3, 16) == (1, 16, 1)
    rows, columns, _ = choose_process_grid((255,) * 3, 4096)
    assert rows * columns == 4096 and min(rows, columns) >= 16
