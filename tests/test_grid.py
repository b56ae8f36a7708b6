"""The grid's layout, against `np.linspace`."""

import numpy as np
import pytest

from fraclap_mpi.grid import Grid, default_points, ends_around, unit_bounds

GRID = Grid.spanning(np.array([(-1.0, 2.0), (0.5, 2.0)]), 11)


def test_the_points_are_the_interior_of_an_even_division():
    assert GRID.steps == (12, 6)
    for axis, (lower, upper) in enumerate(GRID.bounds):
        points = np.linspace(lower, upper, GRID.steps[axis] + 1)[1:-1]
        assert GRID.axes()[axis] == pytest.approx(points)
        assert GRID.first_point[axis] == pytest.approx(points[0])
        assert GRID.places_along(axis, points) == pytest.approx(np.arange(len(points)))
        assert ends_around(points[0], points[-1], GRID.spacing) == pytest.approx((lower, upper))


def test_coarsening_undoes_refining():
    assert GRID.refined(2).shape == (47, 23)
    assert GRID.refined(2).coarsened().coarsened() == GRID


@pytest.mark.parametrize("shape", [(1,), (10, 3), (6, 48, 13)])
def test_unit_bounds_give_back_their_shape(shape):
    assert Grid.spanning(unit_bounds(shape), max(shape)).shape == shape


@pytest.mark.parametrize(("length", "points"), [(1, 127), (8, 127), (9, 255), (100, 2047)])
def test_a_slender_box_gets_more_points_by_default(length, points):
    assert default_points(np.array([(0.0, length), (0.0, 1.0)])) == points


def test_the_stored_fields_stay_as_released():
    assert vars(GRID) == {"lower": (-1.0, 0.5), "upper": (2.0, 2.0), "spacing": 0.25, "shape": (11, 5)}
