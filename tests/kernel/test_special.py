"""The series of the half-space tables, against SciPy over the ranges that they promise."""

import numpy as np
import pytest
from scipy import special

from fraclap_mpi.kernel.special import binomial_moment, lower_gamma


@pytest.mark.parametrize("a", [0.5, 0.505, 1, 1.75, 2.5, 3])
def test_the_incomplete_gamma_function(a):
    x = np.append(0, np.geomspace(1e-6, 1e6, 400))
    assert lower_gamma(a, x) == pytest.approx(special.gammainc(a, x), rel=2e-14, abs=0)


@pytest.mark.parametrize(("power", "exponent"), [(0.005, 0.005), (0.75, 0.75), (1, 1), (0.45, -0.15), (1.2, -0.6)])
def test_the_moment_of_a_binomial(power, exponent):
    z = np.linspace(-1 / 3, 1, 101)
    expected = special.hyp2f1(-power, exponent, 1 + exponent, -z) / exponent
    assert binomial_moment(power, exponent, z) == pytest.approx(expected, rel=1e-13, abs=1e-13)
