"""Interval branch-and-bound, against features whose places are known."""

import numpy as np
import pytest

from fraclap_mpi.expressions.function import Function
from fraclap_mpi.grid import Grid
from fraclap_mpi.quadrature.bisection import FINEST, Boxes, BranchAndBound


def boxes_above(formula, dim, level):
    grid = Grid.spanning(np.array([(-1.0, 1.0)] * dim), 15)
    searcher = BranchAndBound(grid, Function(formula, "f", dim), 0.0)
    whole = Boxes.at(np.zeros((dim, 1)), 14)
    found = searcher.search(whole, lambda generation: np.flatnonzero(generation.excess(-level, level) > 0))
    return grid, found.boxes


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_boxes_close_in_on_a_peak_between_the_points(dim):
    centre = np.array([0.213, -0.377, 0.051])[:dim]
    squares = "+".join(f"({name}-({at}))^2" for name, at in zip("xyz", centre, strict=False))
    grid, boxes = boxes_above(f"exp(-({squares})/1e-9)", dim, 0.5)
    assert 0 < len(boxes) <= 2**dim
    assert boxes.sides.max() <= FINEST
    assert np.abs(grid.position(boxes.centres) - centre[:, None]).max() < FINEST * grid.spacing


def test_bounds_that_are_only_loose_leave_no_box():
    _, boxes = boxes_above("sin(3*x) - sin(3*x)", 1, 0.1)
    assert len(boxes) == 0


def test_the_parts_of_a_box_remember_it():
    parts = Boxes.at(np.array([[0, 10], [0, 20]]), np.array([4, 8])).halved().halved()
    assert parts.sides.ravel().tolist() == [1, 2]
    for ancestor, centre in enumerate([(2, 4), (12, 24)]):
        own = parts.take(parts.ancestors == ancestor)
        assert np.unique(own.corners, axis=1).shape == (2, 16)
        assert tuple(own.centres.mean(axis=1)) == centre
