from pathlib import Path

import numpy as np
import pytest

import fraclap_mpi as fl
from fraclap_mpi.data.files import grid_in_file, read_field
from fraclap_mpi.grid import Grid
from fraclap_mpi.parallel.partition import Partition
from fraclap_mpi.parallel.runtime import MPI
from fraclap_mpi.reading.datafiles import read_mask

GRID = Grid.spanning(np.array([(0, 2.5), (1, 3.0)]), 4)
X, Y = GRID.axes()
F = 10 * X[:, None] + Y**2
CORNER = "ncols 4\nnrows 3\nxllcorner 0.25\nyllcorner 1.25\ncellsize 0.5\n"


def field(name, grid=GRID):
    return read_field(Path(name), grid, Partition(grid.shape, MPI.COMM_SELF)).local


def lines(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def comsol(axes, separator=" ", **arrays):
    sections = [f"% Data\n% {name} (K)\n" + lines(a.T.reshape(-1, len(a)), separator) for name, a in arrays.items()]
    return "% Model: a.mph\n% Grid\n" + lines(axes, separator) + "".join(sections)


TEXTS = {
    "ESRI": CORNER + lines(F.T[::-1]),
    "ESRI by centres": "NCOLS 4\nNROWS 3\nXLLCENTER 0.5\nYLLCENTER 1.5\nDX 0.5\nDY 0.5\n" + lines(F.T[::-1]),
    "ESRI with wrapped rows": CORNER + "NODATA_value nan\n" + lines(F.T[::-1].reshape(2, 6)),
    "ESRI with decimal commas": (CORNER + lines(F.T[::-1])).replace(".", ","),
    "COMSOL": comsol([X, Y], T=F),
    "COMSOL with commas": comsol([X, Y], ",", T=F),
    "COMSOL on a plane": comsol([X, Y, [0.0]], T=F),
    "COMSOL for import": "%Grid\n" + lines([X, Y]) + "%Data\n" + lines([F.T.ravel()]),
}


@pytest.mark.parametrize("form", TEXTS)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_the_header_places_the_values(form, newline):
    Path("a.txt").write_text(TEXTS[form], newline=newline)
    np.testing.assert_array_equal(field("a.txt"), F)
    shape, bounds = grid_in_file(Path("a.txt"), None)
    assert shape == (4, 3) and bounds.tolist() == GRID.bounds.tolist()
    Path("a.txt").write_text(TEXTS[form][:-6].rstrip(", "))
    with pytest.raises(fl.InputError, match="announces 4 x 3.* but it has 11"):
        field("a.txt")


@pytest.mark.parametrize(("entry", "mark"), [("", -9999), ("NODATA_value -3.4028234663852886e+38\n", -3.402823e38)])
def test_no_data_is_outside_a_mask_and_missing_from_a_field(entry, mark):
    Path("a.asc").write_text(CORNER + entry + lines(np.where(F > 12, 1, mark).T[::-1]))
    np.testing.assert_array_equal(read_mask(Path("a.asc")), F > 12)
    with pytest.raises(fl.InputError, match=r"missing .* at \(0.5, 1.5\)"):
        field("a.asc")


def test_one_of_comsols_expressions_in_three_dimensions():
    grid = Grid.spanning(np.array([(0, 2.5), (1, 3), (0, 1.5)]), 4)
    solid = F[..., None] + 1j * grid.axes()[2]
    Path("a.txt").write_text(comsol(grid.axes(), T=solid.real, psi=solid).replace("j", "i"))
    np.testing.assert_array_equal(field("a.txt:psi", grid), solid)
    with pytest.raises(fl.InputError, match="several arrays"):
        field("a.txt", grid)
