import bz2
import gzip
import lzma
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import fraclap_mpi as fl
from fraclap_mpi.data.files import grid_in_file

NUMBERS = b"3 9 4\n4 5 7\n2 8 1\n"
FILES = {
    "legacy VTK": b"# vtk DataFile Version 3.0\nf\nASCII\nDATASET STRUCTURED_POINTS\n" + NUMBERS,
    "VTK XML": b'<?xml version="1.0"?>\n<VTKFile type="ImageData">\n' + NUMBERS,
    "SVG": b'\xef\xbb\xbf<svg><polygon points="0,0 1,0 0,1"/></svg>',
    "Surfer": b"DSAA\r\n3 3\n0 1\n0 1\n1 8\n" + NUMBERS,
    "GRASS": b"north: 1\nsouth: 0\neast: 1\nwest: 0\nrows: 3\ncols: 3\n" + NUMBERS,
    "Octave": b"# Created by Octave\n" + 2 * (b"# name: f\n# type: matrix\n# rows: 3\n# columns: 3\n" + NUMBERS),
    "Tecplot": b'VARIABLES = "x", "y", "f"\nZONE I=3, J=1, DATAPACKING=BLOCK\n' + NUMBERS,
    "COMSOL sectionwise": b"% Model: a\n% Coordinates\n" + NUMBERS + b"% Elements (triangles)\n1 2 3\n% Data\n",
    "Gmsh": b"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + NUMBERS,
    "DXF": b"  0\r\nSECTION\r\n  2\r\nENTITIES\r\n",
    "Excel 97": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600),
    "Parquet": b"PAR1\x15\x04",
    "CDF-5": b"CDF\5" + bytes(40),
    "pickle": pickle.dumps(np.eye(3)),
    "gzip": gzip.compress(NUMBERS),
    "bzip2": bz2.compress(NUMBERS),
    "xz": lzma.compress(NUMBERS),
}


@pytest.mark.parametrize("name", FILES)
def test_a_known_format_is_refused_by_its_name_whatever_the_suffix(name):
    Path("a.dat").write_bytes(FILES[name])
    for read in (fl.Mask, fl.Polygon, fl.Surface, lambda path: grid_in_file(path, None)):
        with pytest.raises(fl.InputError, match=f"a.dat: it is an? .*{name}.*not supported"):
            read(Path("a.dat"))


def test_formats_as_their_own_writers_make_them(cli):
    scipy.io.mmwrite("a.mtx", scipy.sparse.coo_matrix(np.arange(9.0).reshape(3, 3)))
    Path("a.zarr").mkdir()
    Path("a.zarr/0.0").write_bytes(NUMBERS)
    shutil.make_archive("a", "zip", "a.zarr")
    Path("a.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n")
    Path("a.json").write_text('{"f": [[1, 2], [3, 5]]}')
    for file, name in {"mtx": "Matrix Market", "zarr": "Zarr", "zip": "zip", "obj": "OBJ", "json": "JSON"}.items():
        outcome = cli(f"--rhs a.{file}")
        assert outcome.status == 2 and f" {name}" in outcome.err


def test_text_is_read_under_the_suffix_of_a_workbook():
    Path("a.xls").write_bytes(NUMBERS)
    assert grid_in_file(Path("a.xls"), None) == ((3, 3), None)
