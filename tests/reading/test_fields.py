"""One field, f = 10 x + y², written in many ways."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from helpers import on_ranks

import fraclap_mpi as fl
from fraclap_mpi.data.files import as_file, file_on_disk, grid_in_file, is_result, read_field
from fraclap_mpi.grid import Grid, unit_bounds
from fraclap_mpi.parallel.partition import Partition
from fraclap_mpi.parallel.runtime import MPI
from fraclap_mpi.reading import datafiles, text

BOUNDS = np.array([(0, 1), (1, 2)], dtype=float)
LATTICE = Grid.spanning(BOUNDS, 7)
XS, YS = np.arange(1, 8) / 8, 1 + np.arange(1, 8) / 8
X, Y = np.meshgrid(XS, YS, indexing="ij")
F = 10 * X + Y**2


def field(name, grid=LATTICE, role=None):
    return read_field(Path(name), grid, Partition(grid.shape, MPI.COMM_SELF), role).local


def listed(header, row):
    """A shuffled list of the points."""
    order = np.random.default_rng(0).permutation(F.size)
    rows = [row.format(i=i, n=n, x=X.flat[i], y=Y.flat[i], f=F.flat[i]) for n, i in enumerate(order)]
    return "\n".join([header, *rows])


def matrix(values, top=None, left=None, corner="", separator=","):
    rows = [[*([] if left is None else [left[i]]), *row] for i, row in enumerate(values)]
    above = [] if top is None else [[*([] if left is None else [corner]), *top]]
    return "\n".join(separator.join(map(str, row)) for row in above + rows)


WITH_COORDINATES = {
    "no header": listed("", "{x} {y} {f}"),
    "units": listed("y (m),x (m),f (1/s)", "{y},{x},{f}"),
    "units between spaces": listed("# y [m] x [m] f [K]", "{y} {x} {f}"),
    "units after slashes": listed("f / K\tY / mm\tX / mm", "{f}\t{y}\t{x}"),
    "a row of units": listed("y,x,f\nm,m,K", "{y},{x},{f}"),
    "commas in a comment": listed("# y,x,f", "{y} {x} {f}"),
    "spaces in a comment": listed("# y x f\n# made today", "{y},{x},{f}"),
    "a comment under a title": listed("My data\n% columns: y, x, f", "{y} {x} {f}"),
    "numbered headings": listed("# 1:y 2:x 3:f", "{y} {x} {f}"),
    "longer names": listed("pos_y,pos_x,u_x", "{y},{x},{f}"),
    "sibling names": listed("yc,xc,f", "{y},{x},{f}"),
    "ParaView": listed('"f","Points:0","Points:1","Points:2"', "{f},{x},{y},0"),
    "shuffled index": listed(",x,y,f", "{i},{x},{y},{f}"),
    "two indices": listed(",Unnamed: 0,x,y,0", "{n},{i},{x},{y},{f}"),
    "index and no names": listed(",0,1,2", "{i},{x},{y},{f}"),
    "index and no header": listed("", "{n},{x},{y},{f}"),
    "numbered columns": listed("0,1,2", "{x},{y},{f}"),
    "R": listed('"y" "x" "f"', '"{i}" {y} {x} {f}'),
    "words": listed("name,x,kind,y,f,note,more", 'p{i},{x},inner,{y},{f},"a, b",c d'),
    "line breaks in cells": listed('"y\n(m)",x,f,note', '{y},{x},{f},"a ""b"",\n\n1,2,3\nc"'),
    "inches": listed("y,x,f,pipe", '{y},{x},{f},3" wide'),
    "gnuplot": listed("# Surface 0 of 1 surfaces\n\n# IsoCurve 0, 7 points\n# x y z type", "{x} {y} {f}  i\n"),
    "an extra column": listed("x,y,error,value", "{x},{y},,{f}"),
    "tuples": listed("", "({x}, {y}, {f}),"),
    "labels": matrix(F, YS, XS),
    "labels between spaces": matrix(F, YS, XS, separator=" "),
    "falling labels": matrix(F[::-1], YS, XS[::-1], "x"),
    "a row per y": matrix(F.T, XS, YS, "y"),
    "a corner with both": matrix(F.T, XS, YS, "y\\x", "\t"),
    "gnuplot's matrix": matrix(F.T, XS, YS, 7, " "),
    "0 in the corner": matrix(F, YS, XS, 0),
    "NaN in the corner": matrix(F, YS, XS, "nan"),
}
WITHOUT = {
    "bare": matrix(F),
    "numbered columns": matrix(F, range(7)),
    "numbered rows": matrix(F, None, range(7)),
    "both": matrix(F, range(7), range(7)),
    "R": matrix(F, [f"V{i}" for i in range(7)], range(1, 8)),
    "named rows": matrix(F, None, "abcdefg"),
    "printed": str(F.tolist()),
}
ON_A_KNOWN_GRID = {
    "labels that fit only the other way": matrix(F.T, XS, YS),
    "labels only above": matrix(F, YS),
}


@pytest.mark.parametrize("form", WITH_COORDINATES)
def test_tables_with_coordinates(form):
    Path("f.txt").write_text(WITH_COORDINATES[form])
    np.testing.assert_array_equal(field("f.txt"), F)
    for dim in (None, 2):
        shape, bounds = grid_in_file(Path("f.txt"), dim)
        assert (shape, bounds.tolist()) == ((7, 7), BOUNDS.tolist())


@pytest.mark.parametrize("form", WITHOUT)
def test_matrices(form):
    Path("f.txt").write_text(WITHOUT[form])
    np.testing.assert_array_equal(field("f.txt"), F)
    assert grid_in_file(Path("f.txt"), None) == ((7, 7), None)


@pytest.mark.parametrize("form", ON_A_KNOWN_GRID)
def test_the_grid_settles_what_are_labels(form):
    Path("f.txt").write_text(ON_A_KNOWN_GRID[form])
    np.testing.assert_array_equal(field("f.txt"), F)


@pytest.mark.parametrize("values", [X + Y, X * Y, np.sin(X) + Y, np.exp(X + Y), X - 1 / 8 + Y - 9 / 8], ids=range(5))
def test_evenly_spaced_data_is_not_taken_for_labels(values):
    np.savetxt("f.txt", values)
    assert grid_in_file(Path("f.txt"), None) == ((7, 7), None)
    Path("f.txt").write_text(matrix(values, YS))
    np.testing.assert_array_equal(field("f.txt"), values)


def test_data_that_counts_stays_data():
    values = np.arange(49).reshape(7, 7)
    Path("f.txt").write_text(matrix(values))
    np.testing.assert_array_equal(field("f.txt"), values)
    with pytest.raises(fl.InputError, match="ambiguous"):
        grid_in_file(Path("f.txt"), None)


@pytest.mark.parametrize(
    "table",
    [
        "0.25,1.5\n0.5,2.5\n0.75,4.0",
        "f,x\n2.5,0.5\n1.5,0.25\n4,0.75",
        "x,y\n0.25,1.5\n0.5,2.5\n0.75,4",
        ",0\n0,1.5\n1,2.5\n2,4.0",
        ",f\n0.75,4.0\n0.5,2.5\n0.25,1.5",
        "x,0\n0.25,1.5\n0.5,2.5\n0.75,4.0",
        "0,1.5\n1,2.5\n2,4.0",
        ",0,1\n0,0.25,1.5\n1,0.5,2.5\n2,0.75,4.0",
        "f\n1,5\n2,5\n4",
        "1.5 2.5 4",
    ],
)
def test_one_dimension(table):
    Path("f.txt").write_text(table)
    np.testing.assert_array_equal(field("f.txt", Grid.spanning(BOUNDS[:1], 3)), [1.5, 2.5, 4])
    assert grid_in_file(Path("f.txt"), 1)[0] == (3,)


@pytest.mark.parametrize("digits", ["%.4f", "%.18e"])
def test_rounded_coordinates_give_the_grid_back(digits):
    grid = Grid.spanning(np.array([(-0.3, 0.7), (2, 2.5), (0, 1 / 3)]), 11)
    x, y, z = np.broadcast_arrays(*grid.mesh(grid.whole))
    np.savetxt("f.txt", np.transpose([x.ravel(), y.ravel(), z.ravel(), (x + y * z).ravel()]), digits)
    shape, bounds = grid_in_file(Path("f.txt"), None)
    np.testing.assert_allclose(bounds, grid.bounds, atol=2e-4)
    found = Grid.spanning(bounds, max(shape))
    assert found.shape == shape == grid.shape and found.lower == grid.lower
    np.testing.assert_allclose(field("f.txt", found), x + y * z, atol=1e-4)


@pytest.mark.parametrize(
    ("table", "reason"), [("0\n0.5\n0.25\n0.1", "numbers the columns"), ("0,5\n0,25\n0,1\n0,7\n0,9", "decimal marks")]
)
def test_a_column_that_needs_the_grid_to_be_understood(table, reason):
    Path("f.txt").write_text(table)
    with pytest.raises(fl.InputError, match=reason):
        grid_in_file(Path("f.txt"), None)


@pytest.mark.parametrize("cell", ["n/a", "#DIV/0!", "about 2"])
def test_a_spoilt_first_cell_does_not_make_labels_of_its_row(cell):
    Path("f.csv").write_text(f"{cell},2.9,4.3\n2.7,3.5,4.9\n3.3,4.1,5.5\n3.9,4.7,6.1\n")
    with pytest.raises(fl.InputError, match="line 1, column 1"):
        shape, _ = grid_in_file(Path("f.csv"), 2)
        field("f.csv", Grid.spanning(unit_bounds(shape), max(shape)))


def test_coordinates_alone_are_no_field():
    Path("f.csv").write_text("x,y\n" + "".join(f"0.{i},0.{j}\n" for i in (2, 4) for j in (2, 4, 6)))
    with pytest.raises(fl.InputError, match="none holds the values"):
        grid_in_file(Path("f.csv"), 2)


def test_a_list_that_lacks_a_point_is_not_taken_for_a_matrix():
    Path("f.txt").write_text(WITH_COORDINATES["no header"].rpartition("\n")[0])
    with pytest.raises(fl.InputError, match="must list each of the 7 x 7 points"):
        grid_in_file(Path("f.txt"), None)


def test_one_of_several_columns_is_named_or_usual():
    Path("f.csv").write_text(listed("x,y,g,f", "{x},{y},1,{f}"))
    for name, role in [("f.csv:f", None), ("f.csv:F", "initial"), ("f.csv:4", None), ("f.csv", "rhs")]:
        np.testing.assert_array_equal(field(name, role=role), F)
    with pytest.raises(fl.InputError, match="several columns of values: g, f; name one after a colon"):
        field("f.csv", role="potential")


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        (listed("# first y then x and f", "{y} {x} {f}"), "does not say which columns"),
        (listed("y,east,f", "{y},{x},{f}"), "does not say which columns"),
        (listed("", "{x} {y} {f} {f}"), "several columns of values: 3, 4"),
        (listed("x,y,f", "{x},{x},{f}"), "must list each of the 7 x 7 points"),
        ("x,y,f\n0.1,0.1,1\n0.2,0.2,1\n0.7,0.7,1\n0.9,0.9,1", "lie on a line"),
        (listed("x,y,f\n0.5,1.5,oops", "{x},{y},{f}"), "line 2, column 3: 'oops'"),
        (matrix(F, YS + 1, XS), "coordinates for y run from 2.125"),
        (matrix(F, range(7), [3, 1, 2, 0, 4, 5, 6]), "index is out of order"),
        (listed("x,y,g,value", "{x},{y},1,{f} K"), "line 2, column 4: '.* K' is not a number"),
        (listed("x,y,f", "{x},{y} m,{f}"), "line 2, column 2"),
        (matrix(F, YS, ["n/a", *XS[1:]]), "line 2, column 1: 'n/a'"),
        (matrix(F[:5]), r"shape \(5, 7\), but the grid has shape \(7, 7\)"),
    ],
    ids=range(12),
)
def test_doubtful_tables_name_the_cause(table, reason):
    Path("f.txt").write_text(table)
    with pytest.raises(fl.InputError, match=reason):
        field("f.txt")


@pytest.fixture
def all_large(monkeypatch):
    monkeypatch.setattr(text, "HEAD", 256)
    monkeypatch.setattr("fraclap_mpi.reading.preview.is_large", lambda path: True)


def test_the_look_at_a_large_table_refuses_no_good_one(all_large):
    for table in [*WITH_COORDINATES.values(), *WITHOUT.values(), *ON_A_KNOWN_GRID.values()]:
        for encoding, newline in [("utf-8", "\n"), ("utf-16", "\r\n"), ("utf-8-sig", "\r")]:
            Path("f.txt").write_text(table, encoding, newline=newline)
            np.testing.assert_array_equal(field("f.txt"), F)


@pytest.mark.parametrize("shape", [(500, 3), (500, 7), (500, 5), (7, 12), (48, 3), (49, 3), (1, 500), (500, 1)])
def test_a_large_table_of_the_wrong_shape_is_never_read_whole(shape, all_large, monkeypatch):
    np.savetxt("f.txt", np.random.default_rng(0).random(shape), "%.4f ")
    monkeypatch.delattr(datafiles, "gridded_text")
    with pytest.raises(fl.InputError, match="but the grid has shape|not one of the"):
        field("f.txt")
    if shape == (500, 5):
        assert grid_in_file(Path("f.txt"), None) == (shape, None)


def save_hdf5(name, **arrays):
    with h5py.File(name, "w") as file:
        for key, array in arrays.items():
            file.create_dataset(key, data=array, compression="gzip" if np.ndim(array) else None)


def save_mat73(name, **arrays):
    with h5py.File(name, "w", userblock_size=512) as file:
        for key, array in arrays.items():
            file[key] = np.atleast_2d(array).T
            file[key].attrs["MATLAB_class"] = np.bytes_("double")
    with open(name, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "a.npz": np.savez,
    "small.npz": np.savez_compressed,
    "a.mat": lambda name, **arrays: scipy.io.savemat(name, arrays, do_compression=True),
    "old.mat": lambda name, **arrays: scipy.io.savemat(name, arrays, format="4"),
    "new.mat": save_mat73,
    "run_12:30.h5": save_hdf5,
}


@pytest.mark.parametrize("name", SAVERS)
def test_named_arrays(name):
    save = SAVERS[name]
    save(name, data=F, alpha=1.5)
    np.testing.assert_array_equal(field(name), F)
    assert grid_in_file(Path(name), None) == ((7, 7), None)
    assert as_file(f"{name}:data") == Path(f"{name}:data") and file_on_disk(Path(f"{name}:data")) == Path(name)
    assert not is_result(Path(name))

    for arrays in [
        {"x": XS, "y": YS[::-1], "w": F[:, ::-1]},
        {"X": X.T, "Y": Y.T, "Z": F.T},  # as meshgrid gives them by default
        {"x": XS, "y": YS, "X": X.T, "Y": Y.T, "w": F.T},
        {"x": X.T.ravel(), "y": Y.T.ravel(), "w": F.T.ravel()},
    ]:
        save(name, **arrays)
        np.testing.assert_array_equal(field(name), F)
        shape, bounds = grid_in_file(Path(name), None)
        assert (shape, bounds.tolist()) == ((7, 7), BOUNDS.tolist())

    save(name, g=F.T, f=F, c=1j * F)
    np.testing.assert_array_equal(field(f"{name}:g"), F.T)
    np.testing.assert_array_equal(field(name, role="rhs"), F)
    np.testing.assert_array_equal(field(f"{name}:c"), 1j * F)
    for tail, reason in [("", "several arrays"), (":h", "no single one is 'h'")]:
        with pytest.raises(fl.InputError, match=reason):
            field(name + tail)
    Path(name).write_bytes(Path(name).read_bytes()[:200])
    with pytest.raises(fl.InputError, match="truncated"):
        field(f"{name}:g")


def test_matlab_structures_sparse_matrices_and_text():
    scipy.io.savemat("a.mat", {"run": {"f": F, "title": "mine"}, "s": scipy.sparse.csc_matrix(F)})
    np.savetxt("text.mat", F)
    for name in ("a.mat:run.f", "a.mat:f", "a.mat:s", "text.mat"):
        np.testing.assert_array_equal(field(name), F)


def test_hdf5_groups_and_named_axes_in_a_file_that_is_open():
    with h5py.File("a.h5", "w") as file:
        file["x"], file["y"], file["run/f"], file["run/g"], file["title"] = XS, YS, F, F.T, "mine"
        for axis, name in zip(file["run/g"].dims, "yx", strict=True):
            file[name].make_scale()
            axis.attach_scale(file[name])
    with h5py.File("a.h5"):
        for name in ("a.h5:run/f", "a.h5:/run/f", "a.h5:g"):
            np.testing.assert_array_equal(field(name), F)


def test_a_dataset_of_a_result_can_be_named():
    result = fl.solve(fl.FractionalLaplacian(fl.Box(BOUNDS), points=7, scheme="plain"), "x")
    result.save("u.h5")
    assert is_result(Path("u.h5")) and not is_result(Path("u.h5:u"))
    np.testing.assert_array_equal(field("u.h5:u"), result.local)
    assert fl.Mask("u.h5").array.shape == (7, 7)
    Path("cut.h5").write_bytes(Path("u.h5").read_bytes()[:900])
    assert is_result(Path("cut.h5"))


def test_a_pickle_in_an_archive_is_refused():
    np.savez("a.npz", f=F.astype(object))
    with pytest.raises(fl.InputError, match="pickled"):
        field("a.npz")


def test_what_is_a_file():
    Path("table").touch()
    Path("x").touch()
    assert [as_file(value) for value in ("x", "x +", "", 1.5, None, "a\0b", "q" * 999)] == [None] * 7
    for value in ("table", "table:f", "gone.NPZ", "gone.h5:a/b", Path("x")):
        assert as_file(value) == Path(value)


WIDE = Grid.spanning(np.array([(0, 1), (0, 0.75)]), 511)


def misread_blocks(names):
    grid = Partition(WIDE.shape, MPI.COMM_WORLD)
    x, y = WIDE.mesh(grid.block)
    wrong = [name for name in names if not np.array_equal(read_field(Path(name), WIDE, grid).local, x + 2 * y)]
    return grid.comm.allreduce(wrong)


@pytest.mark.parametrize("ranks", [pytest.param(2, marks=pytest.mark.slow), 3])
def test_each_rank_gets_its_block(ranks):
    x, y = WIDE.axes()
    values = x[:, None] + 2 * y
    for name in ("a.npz", "new.mat", "run_12:30.h5"):
        SAVERS[name](name, x=x[::-1], y=y, f=values[::-1].T)
    np.savetxt("f.txt", values, "%.9f")
    assert on_ranks(ranks, misread_blocks, ["a.npz:f", "new.mat", "run_12:30.h5:f", "f.txt"]) == []
