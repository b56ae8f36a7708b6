import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path

import fraclap_mpi as fl
from fraclap_mpi.geometry.boundary import find_band
from fraclap_mpi.geometry.region import Region
from fraclap_mpi.grid import Grid, widened

L_CORNERS = [(0, 0), (1, 0), (1, 0.5), (0.5, 0.5), (0.5, 1), (0, 1)]


def mask(domain, points):
    grid = Grid.spanning(domain.bounds, points)
    return Region(domain, grid).mask(grid.whole)


def test_the_papers_counts():
    assert [mask(fl.LShape(), n).sum() for n in (127, 255, 511)] == [12033, 48641, 195585]
    assert [mask(fl.Octagon(), n).sum() for n in (127, 255, 511)] == [14145, 56961, 228609]


@pytest.mark.parametrize("n", [9, 19, 49, 50])
def test_points_on_the_boundary_are_outside_however_they_round(n):
    i, j = 2 * (np.indices((n, n)) + 1) - (n + 1)
    np.testing.assert_array_equal(mask(fl.Ball((0.3, -7), 0.1), n), i * i + j * j < (n + 1) ** 2)


@pytest.mark.parametrize(
    "shape",
    [
        fl.Polygon(L_CORNERS),
        fl.Polygon([*L_CORNERS, L_CORNERS[0]][::-1]),
        fl.Box() - fl.Box((0.5, 1)),
        fl.Box([(0, 1), (0, 0.5)]) | fl.Box([(0, 0.5), (0.5, 1)]),
        fl.LevelSet("minimum(x, y) - 0.5") & fl.Box((-1, 2)),
    ],
    ids=str,
)
def test_every_way_to_write_an_l(shape):
    np.testing.assert_array_equal(mask(shape, 23), mask(fl.LShape(), 23))


def test_a_side_need_not_be_a_multiple_of_the_spacing():
    assert Grid.spanning(np.array([(0, 1), (0, 0.3), (0, 0.33)]), 9).shape == (9, 2, 3)


def test_a_mask_lies_on_the_grid_whatever_the_bounds():
    array = np.random.default_rng(0).random((9, 3)) < 0.5
    np.testing.assert_array_equal(mask(fl.Mask(array, [(0, 1), (0, 0.31)]), 9), array)


@given(st.integers(0, 10**6))
def test_polygons_agree_with_matplotlib(seed):
    random = np.random.default_rng(seed)
    angles = (np.arange(9) + random.uniform(0, 0.9, 9)) * 2 * np.pi / 9
    corners = (random.uniform(0.2, 1, 9) * [np.cos(angles), np.sin(angles)]).T
    points = random.uniform(-1, 1, (2, 300))
    np.testing.assert_array_equal(fl.Polygon(corners).contains(points), Path(corners).contains_points(points.T))


@pytest.mark.parametrize(
    ("corners", "reason"),
    [
        ([(0, 0), (1, 1), (1, 0), (0, 1)], "crosses"),
        ([(0, 0), (2, 0), (2, 2), (1, 0), (0, 2)], "touches"),
        ([(0, 0), (1, 1), (2, 2)], "one line"),
        ([(0, 0), (1, 1)], "at least 3"),
        ([(0, 0), (1, np.nan), (0, 1)], "vertex 2"),
    ],
)
def test_bad_polygons(corners, reason):
    with pytest.raises(fl.InputError, match=reason):
        fl.Polygon(corners)


@pytest.mark.parametrize(("dim", "formula"), [(1, "x^2 - 0.64"), (2, "(r - 0.8)^3"), (3, "where(r < 0.8, -1, 1)")])
def test_distance_and_normal_need_only_the_sign(dim, formula):
    domain = fl.LevelSet(formula, (-1, 1), dim=dim)
    grid = Grid.spanning(domain.bounds, 47)
    band = find_band(Region(domain, grid), widened(grid.whole, 3), 6, 3)
    points = grid.position(band.indices)
    r = np.linalg.norm(points, axis=0)
    np.testing.assert_allclose(band.depth, (0.8 - r) / grid.spacing, atol=0.06)
    np.testing.assert_allclose(band.normal, -points / r, atol=0.11)
    everywhere = (0.8 - np.sqrt(sum(x * x for x in grid.mesh(grid.whole)))) / grid.spacing
    assert np.sum(np.abs(band.depth - 1.5) < 4) == pytest.approx(np.sum(np.abs(everywhere - 1.5) < 4), rel=0.005)


@pytest.mark.parametrize(
    ("shape", "warning"),
    [
        (fl.LevelSet("r - 1.2", (-1, 1)), "cut off"),
        (fl.Box() - fl.Box([(0.505, 0.51), (0.2, 1)]), "thinner"),
        (fl.LevelSet("minimum(r - 0.4, maximum(abs(y - 0.013) - 0.004, abs(x) - 0.9))", (-1, 1)), "thinner"),
        (
            fl.Polygon([(0, 0), (1, 0), (1, 0.3), (0.5101, 0.3), (0.5101, 1), (0.51, 1), (0.51, 0.3), (0, 0.3)]),
            "thinner",
        ),
        (fl.Ball((0, 0), 0.5) | fl.Ball((0.71, 0.33), 0.001) | fl.Ball((1, 1), 0.3), "thinner"),
    ],
    ids=str,
)
def test_warnings(shape, warning):
    with pytest.warns(fl.AccuracyWarning, match=warning):
        fl.FractionalLaplacian(shape, points=31, scheme="plain")


@pytest.mark.parametrize(
    "shape",
    [fl.LevelSet("r - 1", (-1, 1)), fl.Polygon([(0, 0), (1, 0), (0, 1)]), fl.Polygon([(0, 0), (1, 0), (0.5, 0.87)])],
    ids=str,
)
@pytest.mark.parametrize("points", [31, 40, 127])
def test_ordinary_shapes_get_no_warning(shape, points, recwarn):
    fl.FractionalLaplacian(shape, points=points, scheme="plain")
    assert not [warning for warning in recwarn if issubclass(warning.category, fl.AccuracyWarning)]
