from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import Image

import fraclap_mpi as fl
from fraclap_mpi.data.files import grid_in_file, read_field
from fraclap_mpi.grid import Grid
from fraclap_mpi.parallel.partition import Partition
from fraclap_mpi.parallel.runtime import MPI
from fraclap_mpi.reading.datafiles import mask_bounds, read_mask

VALUES = np.array([[1.5, -0.002, 3], [400, 5.25, -6]])
TEXTS = {
    "numpy": "# a b c\n1.5 -2e-3 3\n4e2 5.25 -6\n",
    "csv": "1.5,-0.002,3\r\n400,5.25,-6\r\n",
    "matlab": "% saved\n   1.500e+00  -2.000e-03   3.000e+00\n   4.000e+02   5.250e+00  -6.000e+00\n",
    "fortran": " 1.5D0 -2D-3 3.d0\n 0.4+003 5.25 -6\n",
    "german": "sep=;\nMessung 3, März;;\n\na;b;c\n1,5;-0,002;3\n;;\n400;5,25;-6\n",
    "tabs": "a\tb\tc\n1,5\t-0,002\t3\n400\t5,25\t-6\n",
    "spaces and decimal commas": "1,5 -0,002 3\n400 5,25 -6\n",
    "quoted": '"1,5","\u22120,002","3"\n"400","5,25","-6"\n',
    "padded": ",,,,\n, 1.5 , -0.002 , 3 ,\n, 400 , 5.25 , -6 ,\n",
    "pandas": ",a,b,c\n0,1.5,-0.002,3\n1,400,5.25,-6\n",
    "pandas without names": ",0,1,2\n0,1.5,-0.002,3\n1,400,5.25,-6\n",
    "title with a number": "Run 7\n1.5 -0.002 3\n400 5.25 -6",
}


@pytest.mark.parametrize("form", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_tables_as_people_save_them(form, encoding):
    Path("a.csv").write_bytes(TEXTS[form].encode(encoding))
    np.testing.assert_array_equal(field("a.csv"), VALUES)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("1,234;5\n2,500;6\n", "line 2: '2,500' may have a decimal mark or a thousands"),
        ("1.5;2,5\n3;4\n", "one decimal mark"),
        ("1,2,3\n4,,6\n", "line 2, column 2: a value is missing"),
        ("1,2,3\n4,5\n", "line 2, column 3"),
        ("1,2,3\n4,#DIV/0!,6\n", "line 2, column 2: '#DIV/0!' is not a number"),
        ("1,2,3\n#N/A,5,6\n", "line 2, column 1"),
        ("x,y\nn/a,0\n1,0\n0,1\n", "line 2, column 1: 'n/a'"),
        ("x,y\n,0\n1,0\n0,1\n", "line 2, column 1: a value is missing"),
        ('a,b,note\n1,2,"one\ntwo"\n3,oops,c\n', "line 4, column 2"),
        ("just words\n", "no row of numbers"),
        ("", "no numbers"),
        ("\7\0\1\2\3\4\5\6", "not text"),
    ],
)
def test_doubtful_tables_name_the_cause(text, reason):
    Path("a.csv").write_text(text)
    with pytest.raises(fl.InputError, match=reason):
        read_mask(Path("a.csv"))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=200)
@given(st.lists(st.sampled_from([*'0012.,,;  \t\n\n\n"-ed#xy()', "nan", "inf"]), max_size=24).map("".join))
def test_any_text_is_read_or_gets_a_message(text):
    Path("a.csv").write_text(text)
    for read in (read_mask, mask_bounds, fl.Polygon, field, lambda path: grid_in_file(path, 1)):
        try:
            read(Path("a.csv"))
        except fl.InputError as error:
            assert "a.csv" in str(error)


def field(name, bounds=((0, 3), (0, 4)), points=3):
    grid = Grid.spanning(np.array(bounds, dtype=float), points)
    return read_field(Path(name), grid, Partition(grid.shape, MPI.COMM_SELF)).local


@pytest.mark.parametrize("dtype", [">f8", "f4", "f2", "i2", "u1", "?", np.longdouble])
@pytest.mark.parametrize("layout", "CF")
def test_npy_in_any_order_and_type(dtype, layout):
    array = np.array([[1, 0, 1], [0, 0, 1]])
    np.save("a.npy", array.astype(dtype, order=layout))
    np.testing.assert_array_equal(field("a.npy"), array)


class Loud:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize(
    ("array", "reason"), [(np.array([Loud()]), "pickled"), (VALUES.astype(str), "numbers"), (VALUES.T, "transpose")]
)
def test_bad_npy(array, reason):
    np.save("a.npy", array)
    with pytest.raises(fl.InputError, match=reason):
        field("a.npy")
    assert not Path("unpickled").exists()


def test_a_table_of_points_in_any_order():
    rows = [f"{VALUES[i, j]},{j + 1},{i + 1}" for j in range(3) for i in (1, 0)]
    Path("a.csv").write_text("\n".join(["value,Y,X", *rows]))
    np.testing.assert_array_equal(field("a.csv"), VALUES)
    Path("a.csv").write_text("\n".join(["value,Y,X", *rows[1:], rows[1]]))
    with pytest.raises(fl.InputError, match="each of the 2 x 3 points"):
        field("a.csv")


def test_one_column_with_decimal_commas_is_not_taken_for_two():
    Path("a.csv").write_text("0,5\n1,25\n-3\n")
    np.testing.assert_array_equal(field("a.csv", [(0, 1)]), [0.5, 1.25, -3])
    Path("a.csv").write_text("0,5\n1,25\n7,75\n")
    np.testing.assert_array_equal(field("a.csv", [(0, 1)]), [0.5, 1.25, 7.75])


def test_a_mask_under_numbered_columns():
    Path("m.csv").write_text("0,1,2\nTrue,False,True\n0,1,1\n")
    np.testing.assert_array_equal(read_mask(Path("m.csv")), [[1, 0, 1], [0, 1, 1]])


def test_vertices_by_heading():
    Path("p.csv").write_text("y;x\n0;0\n0;2,5\n1;0\n")
    np.testing.assert_array_equal(fl.Polygon("p.csv").vertices, [(0, 0), (2.5, 0), (0, 1)])


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA", "I;16"])
def test_an_image_is_upright_as_drawn(mode):
    ink = np.array([[1, 0, 0], [1, 1, 0]], dtype=bool)  # an L, with its foot in the last row
    if mode == "RGBA":
        image = Image.fromarray(np.dstack([np.zeros((2, 3, 3)), 255 * ink]).astype("u1"))
    elif mode == "I;16":
        image = Image.fromarray(np.where(ink, 9000, 60000).astype("u2"))
    else:
        image = Image.fromarray(np.where(ink, 0, 255).astype("u1")).convert(mode)
    image.save("m.png")
    np.testing.assert_array_equal(read_mask(Path("m.png")), [[1, 1], [1, 0], [0, 0]])


def test_arrays_in_memory_keep_their_labels():
    xarray = pytest.importorskip("xarray")
    laplacian, x = fl.FractionalLaplacian(fl.Box(), points=7), np.arange(1, 8) / 8
    expected, values = fl.solve(laplacian, "x + 2 * y^2").local, x[:, None] + 2 * x**2
    labelled = xarray.DataArray(values.T[::-1], {"y": x[::-1], "x": x}, ("y", "x"))
    ends = np.linspace(0, 1, 7)
    elsewhere = xarray.DataArray(ends + 2 * ends[:, None] ** 2, {"y": ends, "x": ends}, ("y", "x")).expand_dims("time")
    counted = labelled.assign_coords(x=range(7), y=range(6, -1, -1))
    with pytest.warns(fl.AccuracyWarning, match="not its coordinates"):
        np.testing.assert_allclose(fl.solve(laplacian, labelled.assign_coords(x=x + 5)).local, expected)
    with pytest.raises(fl.InputError, match="does not cover"):
        fl.solve(laplacian, labelled[:, :4])
    for data in (
        labelled,
        labelled.to_pandas(),
        elsewhere,
        counted,
        xarray.DataArray(values),
        lambda Y, X: X + 2 * Y**2,
    ):
        np.testing.assert_allclose(fl.solve(laplacian, data).local, expected)
    with pytest.raises(fl.InputError, match="not finite"):
        fl.solve(laplacian, np.ma.masked_greater(values, 2))
