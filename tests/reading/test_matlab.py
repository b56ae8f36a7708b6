import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import fraclap_mpi as fl
from fraclap_mpi.data.files import read_field
from fraclap_mpi.grid import Grid
from fraclap_mpi.parallel.partition import Partition
from fraclap_mpi.parallel.runtime import MPI

GRID = Grid.spanning(np.array([(0.0, 1.0)] * 2), 7)
X, Y = np.broadcast_arrays(*GRID.mesh(GRID.whole))
F = 10 * X + Y**2


def field(name):
    return read_field(Path(name), GRID, Partition(GRID.shape, MPI.COMM_SELF)).local


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(matlab_class, *members):
    return element(14, element(6, struct.pack("<II", matlab_class, 0)) + b"".join(members))


def numbers(matlab_class, kind, values):
    shape = element(5, struct.pack("<ii", len(values), 1))
    return matrix(matlab_class, shape, element(1, b""), element(kind, values.tobytes()))


def opaque(name, class_name):
    """An object in version 5: its name, its class, and a reference into the unnamed array that ends the file."""
    reference = numbers(13, 6, np.array([0xDD000000, 2, 1, 1, 1, 1], "<u4"))
    return matrix(17, element(1, name), element(1, b"MCOS"), element(1, class_name), reference)


def save_with_objects(arrays, *objects):
    scipy.io.savemat("a.mat", arrays)
    data = Path("a.mat").read_bytes()
    Path("a.mat").write_bytes(data[:128] + b"".join(objects) + data[128:] + numbers(9, 2, np.zeros(49, "u1")))


def test_strings_in_a_workspace_are_passed_over():
    save_with_objects({"x": X[:, 0], "y": Y[0], "w": 1j * F}, opaque(b"title", b"string"), opaque(b"unit", b"string"))
    for name in ("a.mat", "a.mat:w"):
        np.testing.assert_array_equal(field(name), 1j * F)


def test_no_coordinate_is_taken_in_place_of_what_cannot_be_read():
    save_with_objects({"X": X, "Y": Y}, opaque(b"data", b"table"))
    with pytest.raises(fl.InputError, match="an object, such as a table"):
        field("a.mat")
    cell = np.empty(1, dtype=object)
    cell[0] = F
    scipy.io.savemat("a.mat", {"X": X, "Y": Y, "w": cell})
    with pytest.raises(fl.InputError, match="w is a cell array"):
        field("a.mat")


def put(group, name, values, matlab_class="double"):
    group[name] = np.atleast_2d(values).T
    group[name].attrs["MATLAB_class"] = np.bytes_(matlab_class)


@pytest.fixture
def workspace():
    """A file of version 7.3, with a mesh and a string."""
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        put(file, "X", X)
        put(file, "Y", Y)
        put(file, "title", np.array([0xDD000000, 2, 1, 1, 1, 1], "u4"), "string")
        yield file


def test_a_complex_array_of_version_7_3(workspace):
    put(workspace, "w", np.rec.fromarrays([F, -X], names="real,imag"))
    workspace.close()
    np.testing.assert_array_equal(field("a.mat"), F - 1j * X)


def test_a_sparse_matrix_of_version_7_3(workspace):
    sparse = scipy.sparse.csc_matrix(np.triu(F))
    group = workspace.create_group("w")
    group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(7))
    group.update(data=sparse.data, ir=sparse.indices.astype("u8"), jc=sparse.indptr.astype("u8"))
    workspace.close()
    np.testing.assert_array_equal(field("a.mat"), np.triu(F))


def test_a_table_of_version_7_3_is_refused(workspace):
    put(workspace, "w", np.array([0xDD000000, 2, 1, 1, 2, 1], "u4"), "table")
    workspace.close()
    with pytest.raises(fl.InputError, match="w is a MATLAB table"):
        field("a.mat")
