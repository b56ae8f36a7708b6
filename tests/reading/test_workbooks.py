import datetime
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import fraclap_mpi as fl
from fraclap_mpi.data.files import grid_in_file, read_field
from fraclap_mpi.grid import Grid
from fraclap_mpi.parallel.partition import Partition
from fraclap_mpi.parallel.runtime import MPI
from fraclap_mpi.reading.datafiles import read_mask

GRID = Grid.spanning(np.array([(0.0, 1.0)] * 2), 7)
X, Y = GRID.axes()
F = 10 * X[:, None] + Y**2
POINTS = [[X[i], Y[j], value] for (i, j), value in np.ndenumerate(F)]


def field(name, grid=GRID):
    return read_field(Path(name), grid, Partition(grid.shape, MPI.COMM_SELF)).local


def save(**sheets):
    book = openpyxl.Workbook()  # whose first sheet stays empty
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("a.xlsx")


SHEETS = {
    "matrix": F.tolist(),
    "matrix under a title": [["Run 7, in March"], [], *([None, *row] for row in F)],
    "labels": [[None, *Y], *([x, *row] for x, row in zip(X, F, strict=True))],
    "list": [["x (m)", "y\n(m)", "f", "day", "note"], *([*p, datetime.date(2020, 1, 2), 'a, "b"'] for p in POINTS)],
    "numbers as text": [["x", "y", "f"], *([str(number) for number in point] for point in POINTS)],
}


@pytest.mark.parametrize("form", SHEETS)
def test_a_sheet_is_a_table(form):
    save(notes=[["measured twice"]], data=SHEETS[form])
    np.testing.assert_array_equal(field("a.xlsx"), F)
    assert grid_in_file(Path("a.xlsx"), None)[0] == (7, 7)


def test_sheets_and_columns_are_named():
    both = [["x", "y", "f", "g"], *([*point, -point[2]] for point in POINTS)]
    save(first=F.tolist(), second=both, mask=(F > 5).tolist(), polygon=[["x", "y"], [0, 0], [2, 0], [0, 1.5]])
    np.testing.assert_array_equal(field("a.xlsx:First"), F)
    np.testing.assert_array_equal(field("a.xlsx:second/g"), -F)
    np.testing.assert_array_equal(read_mask(Path("a.xlsx")), F > 5)
    assert fl.Polygon("a.xlsx").bounds.tolist() == [[0, 2], [0, 1.5]]
    with pytest.raises(fl.InputError, match="several sheets of values: first, second"):
        field("a.xlsx")
    save(only=both)
    np.testing.assert_array_equal(field("a.xlsx:g"), -F)


def test_what_stops_a_workbook_is_named(monkeypatch):
    save(data=[["x", "y", "f"], *([x, y, "=1+2"] for x, y, _ in POINTS)])
    with pytest.raises(fl.InputError, match="line 2, column 3: its formula has never been computed"):
        field("a.xlsx")
    Path("a.xlsx").write_bytes(Path("a.xlsx").read_bytes()[:2000])
    with pytest.raises(fl.InputError, match="truncated"):
        field("a.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(fl.InputError, match="pip install openpyxl"):
        field("a.xlsx")
