"""The series of a sum of Gaussians, against the sum itself."""

import numpy as np
import pytest

from fraclap_mpi.arrays import each_axis, squared_norm
from fraclap_mpi.quadrature import gaussian_map


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("at_once", [1, 2**17])
def test_the_series_is_the_sum(monkeypatch, dim, at_once):
    monkeypatch.setattr(gaussian_map, "ENTRIES_AT_ONCE", at_once)
    random = np.random.default_rng(0)
    rates = np.geomspace(1e-3, 10, 9)
    weights = random.uniform(0.5, 1, len(rates))
    extents = [1, 0.7, 0.4][:dim]
    sources = [random.uniform(-2, 2, 6) for _ in extents]
    values = random.normal(size=(6,) * dim)
    factors = [gaussian_map.gaussian_factors(rates, e, 48, y, -70) for e, y in zip(extents, sources, strict=True)]
    series = np.zeros((48,) * dim)
    gaussian_map.GaussianMap(weights, factors, 1e-13).add(values, series)

    for place in random.uniform(-1, 1, (5, dim)):
        squares = squared_norm(np.ix_(*(x * e - y for x, e, y in zip(place, extents, sources, strict=True))))
        expected = sum(w * (np.exp(-rate * squares) * values).sum() for w, rate in zip(weights, rates, strict=True))
        found = each_axis([np.polynomial.chebyshev.chebvander(x, 47) for x in place], series)
        assert found.item() == pytest.approx(expected, abs=1e-10)
