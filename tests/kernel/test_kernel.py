import numpy as np
import pytest
from helpers import zeta
from scipy.integrate import quad

from fraclap_mpi.kernel.entries import Kernel, epstein_zeta
from fraclap_mpi.kernel.separable import gaussian_sum


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("excess", [-1.999, -1.5, -1, -0.25, 0.25, 1, 1.999])
def test_lattice_sums_to_machine_precision(dim, excess):
    assert epstein_zeta(dim, excess) == pytest.approx(zeta(dim, dim + excess), rel=2e-13)


def test_known_constants():
    assert epstein_zeta(1, -1) == pytest.approx(-1, rel=1e-15)
    assert epstein_zeta(2, 1.5) == pytest.approx(7.010036036100964, rel=2e-15)
    assert epstein_zeta(3, 1.5) == pytest.approx(12.409221384439949, rel=2e-15)
    for dim, c in enumerate([-1.46035450881, -2.51938986970, -3.56525568306], start=1):
        kernel = Kernel(dim, 1.5)
        assert -kernel.stencil / kernel.constant == pytest.approx(c, abs=1e-11)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_limits_are_the_identity_and_the_laplacian(dim):
    assert Kernel(dim, 1e-9).diagonal == pytest.approx(1, abs=1e-7)
    assert Kernel(dim, 2 - 1e-9).diagonal == pytest.approx(2 * dim, abs=1e-7)


def test_window_follows_the_papers_constants():
    def window(r):
        return np.polyval([20, -70, 84, -35, 0, 0, 0, 1], np.minimum(r / 6, 1))

    x, y = np.indices((13, 13)) - 6
    r = np.hypot(x, y) + (x**2 + y**2 == 0)
    a2 = np.sum(window(r) * x**2 / r**3.3) / 2
    a3 = -np.pi / 2 * quad(lambda r: window(r) * r**-0.3, 0, 6)[0]
    kernel = Kernel(2, 1.3, window=6)
    assert -kernel.stencil / kernel.constant == pytest.approx(a2 + a3, rel=1e-9)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_wide_window_tends_to_the_default(dim):
    gaps = [abs(Kernel(dim, 1.5, radius).stencil - Kernel(dim, 1.5).stencil) for radius in (20, 80)]
    assert 0 < gaps[1] < gaps[0] / 30 < 1e-6


@pytest.mark.parametrize("power", [1.001, 2.5, 4.999])
def test_gaussian_sum(power):
    weights, rates = gaussian_sum(power, 3, 200, digits=12)
    r = np.geomspace(3, 200, 300)
    np.testing.assert_allclose(np.exp(-np.outer(r * r, rates)) @ weights, r**-power, rtol=3e-11)
