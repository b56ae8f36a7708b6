"""netCDF's conventions, in its classic files and in HDF5."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import fraclap_mpi as fl
from fraclap_mpi.data.files import grid_in_file, read_field
from fraclap_mpi.grid import Grid
from fraclap_mpi.parallel.partition import Partition
from fraclap_mpi.parallel.runtime import MPI
from fraclap_mpi.reading.datafiles import read_mask

GRID = Grid.spanning(np.array([(0.0, 1.0)] * 2), 7)
X, Y = GRID.axes()
F = 80 * X[:, None] + 64 * Y**2
INSIDE = (X[:, None] - 0.5) ** 2 + (Y - 0.5) ** 2 < 0.25


def field(name, domain=None, grid=GRID):
    return read_field(Path(name), grid, Partition(grid.shape, MPI.COMM_SELF), domain=domain).local


def classic(**variables):
    """Each variable is its dimensions, its values and its attributes. Time is the dimension of records."""
    with scipy.io.netcdf_file("a.nc", "w") as file:
        sizes = {axis: n for axes, values, _ in variables.values() for axis, n in zip(axes, values.shape, strict=True)}
        if sizes.pop("time", None):
            file.createDimension("time", None)
        for axis, size in sizes.items():
            file.createDimension(axis, size)
        for name, (axes, values, attributes) in variables.items():
            variable = file.createVariable(name, values.dtype, axes)
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value)


def version_4(**variables):
    with h5py.File("a.nc", "w") as file:
        for name, (_, values, attributes) in variables.items():
            file[name] = values
            file[name].attrs.update(attributes)
        for name, (axes, values, _) in variables.items():
            for place, axis in enumerate(axes):
                if axis not in file:
                    file[axis] = np.zeros(values.shape[place])
                    file[axis].make_scale("This is a netCDF dimension but not a netCDF variable.")
                if "CLASS" not in file[axis].attrs:
                    file[axis].make_scale(axis)
                if axis != name:
                    file[name].dims[place].attach_scale(file[axis])


both = pytest.mark.parametrize("save", [classic, version_4])


@both
@pytest.mark.parametrize(
    ("x", "y", "key", "words"),
    [
        ("x", "y", "note", "ab"),
        ("lon", "lat", "note", "ab"),
        ("b", "a", "axis", "XY"),
        ("b", "a", "units", ["degrees_east", "degrees_north"]),
    ],
)
def test_the_dimensions_give_the_order(save, x, y, key, words):
    coordinates = {x: ((x,), X.astype("f4"), {key: words[0]}), y: ((y,), Y[::-1], {key: words[1]})}
    edges = {f"{y}_bnds": ((y, "two"), np.ones((7, 2)), {})}
    values = (("time", "depth", y, x), F.T[None, None, ::-1], {})
    save(time=(("time",), np.zeros(1), {}), w=values, **coordinates, **edges)
    np.testing.assert_array_equal(field("a.nc"), F)
    shape, bounds = grid_in_file(Path("a.nc"), None)
    assert shape == (7, 7) and bounds.tolist() == [[0, 1], [0, 1]]


@both
def test_dimensions_without_coordinates(save):
    solid = np.random.default_rng(0).random((7, 7, 7))
    save(w=(("time", "nz", "ny", "nx"), solid.T[None], {}))
    np.testing.assert_array_equal(field("a.nc", grid=Grid.spanning(np.array([(0.0, 1.0)] * 3), 7)), solid)


@both
def test_dimensions_that_only_their_coordinates_name(save):
    save(x=(("i",), X, {}), y=(("j",), Y, {}), w=(("j", "i"), F.T, {}))
    np.testing.assert_array_equal(field("a.nc"), F)
    x, y = np.meshgrid(X, Y, indexing="ij")
    save(x=(("node",), x.ravel(), {}), y=(("node",), y.ravel(), {}), w=(("node",), F.ravel(), {}))
    np.testing.assert_array_equal(field("a.nc"), F)


@both
def test_times_are_not_taken_for_an_axis(save):
    save(time=(("time",), np.arange(7.0), {}), w=(("time", "y", "x"), np.ones((7, 7, 7)), {}))
    with pytest.raises(fl.InputError, match="w holds 7 times"):
        grid_in_file(Path("a.nc"), None)


PACKED = {"scale_factor": 0.5, "add_offset": 10.0}
MARKS = {
    "fill value": (F, -9999, {"_FillValue": -9999.0}),
    "NaN": (F, np.nan, {"_FillValue": np.nan}),
    "missing value of another type": (F.astype("f4"), 1e20, {"missing_value": np.array([1e20, -1])}),
    "default fill": (F.astype("f4"), 9.969209968386869e36, {}),
    "packed": ((2 * F - 20).astype("i2"), -1000, PACKED | {"_FillValue": np.int16(-1000)}),
    "packed, with the default fill": ((2 * F - 20).astype("i2"), -32767, PACKED),
    "valid range": (F, 1e6, {"valid_range": np.array([0.0, 200.0])}),
    "unsigned": (
        (F + 100).astype("u1").view("i1"),
        -1,
        {"_Unsigned": "true", "add_offset": -100, "_FillValue": np.int8(-1)},
    ),
}


@both
@pytest.mark.parametrize("mark", MARKS)
def test_marked_values_are_missing(save, mark):
    stored, fill, attributes = MARKS[mark]
    save(w=(("x", "y"), np.where(INSIDE, stored, fill).astype(stored.dtype), attributes))
    np.testing.assert_array_equal(field("a.nc", fl.Ball((0.5, 0.5), 0.5)), F * INSIDE)
    np.testing.assert_array_equal(read_mask(Path("a.nc")) != 0, INSIDE)
    with pytest.raises(fl.InputError, match=r"missing .* at \(0.125, 0.125\)"):
        field("a.nc")


def test_a_truncated_classic_file_is_refused():
    classic(w=(("x", "y"), F, {}))
    Path("a.nc").write_bytes(Path("a.nc").read_bytes()[:-40])
    with pytest.raises(fl.InputError, match="truncated"):
        field("a.nc")
