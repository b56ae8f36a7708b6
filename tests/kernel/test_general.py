import numpy as np
import pytest
import scipy.fft
from helpers import distance
from scipy.signal import fftconvolve
from scipy.special import gamma

from fraclap_mpi.kernel.entries import Kernel
from fraclap_mpi.kernel.general import GeneralKernel
from fraclap_mpi.kernel.padding import half_lengths
from fraclap_mpi.parallel.partition import Partition
from fraclap_mpi.parallel.runtime import MPI
from fraclap_mpi.transforms.convolution import toeplitz
from fraclap_mpi.transforms.embedding import Embedding
from fraclap_mpi.transforms.exchange import Workspace


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("alpha", [0.3, 1, 1.999999, 2])
@pytest.mark.parametrize("nearly", [{}, {"tempering": 1e-60}, {"horizon": 1e300}])
def test_the_windowed_sums_give_the_zeta_values(dim, alpha, nearly):
    offsets = np.ix_(*[np.arange(-3, 4)] * dim)
    np.testing.assert_allclose(GeneralKernel(dim, alpha, **nearly)(offsets), Kernel(dim, alpha)(offsets), atol=1e-13)


def test_the_smooth_stencil_ends_at_the_central_differences_of_order_eight():
    expected = [205 / 72, -8 / 5, 1 / 5, -8 / 315, 1 / 560, 0]
    np.testing.assert_allclose(GeneralKernel(1, 2, degree=4)([np.arange(6)]), expected, atol=1e-14)
    np.testing.assert_allclose(GeneralKernel(1, 2 - 1e-7, degree=4)([np.arange(6)]), expected, atol=1e-6)


@pytest.mark.parametrize("alpha", [0.4, 1.6])
def test_the_tempered_symbol(alpha):
    kernel, angle, steps = GeneralKernel(1, alpha, tempering=0.05, degree=4), 0.2, np.arange(-2000, 2001)
    exact = 0.05**alpha - np.hypot(0.05, angle) ** alpha * np.cos(alpha * np.arctan(angle / 0.05))
    assert kernel([steps]) @ np.cos(angle * steps) == pytest.approx(2 * kernel.constant * gamma(-alpha) * exact, 1e-8)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("degree", [1, 4])
def test_every_wave_has_a_positive_symbol_however_short_the_reach(dim, degree):
    shapes = [*({"horizon": steps} for steps in (0.01, 1, 1.5, 3, 6, 20)), {"tempering": 1}, {"tempering": 1000}]
    for alpha in (0.01, 1.5):
        for shape in shapes:
            entries = GeneralKernel(dim, alpha, degree=degree, **shape)(np.ix_(*[np.arange(37)] * dim))
            zero, *others = scipy.fft.dctn(entries, 1).ravel()
            assert min(others) > 0 and abs(zero) < 1e-12 * entries.max()


@pytest.mark.parametrize("dim", [1, 2])
def test_rows_sum_to_zero_under_a_wide_horizon(dim):
    entries = GeneralKernel(dim, 0.5, tempering=0.01, horizon=40.3)(np.ix_(*[np.arange(-55, 56)] * dim))
    assert abs(entries.sum()) < 1e-11


SHAPES = [{"tempering": 1e-4}, {"tempering": 0.03}, {"tempering": 2}, {"degree": 4}, {"alpha": 2}]
SHAPES += [{"horizon": steps} for steps in (4, 70.5, 300, 1000)]


@pytest.mark.parametrize("shape", [(511,), (383, 367), pytest.param((53, 51, 55), marks=pytest.mark.slow)])
def test_short_padding_is_exact(shape):
    u = np.random.default_rng(0).normal(size=shape)
    for changes in SHAPES:
        kernel, product = GeneralKernel(len(shape), **{"alpha": 0.8} | changes), np.empty(shape)
        toeplitz(Partition(shape, MPI.COMM_WORLD), Workspace(), kernel, 1).apply(
            Embedding(shape), u.ravel(), product.ravel()
        )
        entries = kernel(np.ix_(*(np.arange(1 - n, n) for n in shape)))
        assert distance(product, fftconvolve(entries, u, "valid")) < 1e-11, changes


def test_a_short_reach_needs_no_longer_a_transform():
    for changes in ({"tempering": 1e-3}, {"tempering": 1}, {"horizon": 200}, {"horizon": 1e4}):
        assert half_lengths((1023, 1023), GeneralKernel(2, 1, **changes)) <= half_lengths((1023, 1023))
