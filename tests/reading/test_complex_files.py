from pathlib import Path

import numpy as np
import pytest

import fraclap_mpi as fl
from fraclap_mpi.data.files import grid_in_file, read_field
from fraclap_mpi.grid import Grid
from fraclap_mpi.parallel.partition import Partition
from fraclap_mpi.parallel.runtime import MPI

GRID = Grid.spanning(np.array([(0.0, 1.0)] * 2), 7)
X, Y = np.broadcast_arrays(*GRID.mesh(GRID.whole))
F = X - Y**2 + 1j * (X - 2 * Y)


def field(name, grid=GRID):
    return read_field(Path(name), grid, Partition(grid.shape, MPI.COMM_SELF), "rhs").local


def spaced(z, unit):
    return f"{z.real} {'-' if z.imag < 0 else '+'} {abs(z.imag)}{unit}"


SPELLINGS = {
    "Python": (",", lambda z: str(complex(z))),
    "NumPy": (" ", lambda z: f" ({z.real:.18e}{z.imag:+.18e}j)"),
    "old NumPy": (",", lambda z: f" ({z.real:.18e}+{z.imag:.18e}j)"),
    "MATLAB": (",", lambda z: f"{z.real}{z.imag:+}i"),
    "MATLAB's display": ("   ", lambda z: spaced(z, "i")),
    "Julia": ("\t", lambda z: spaced(z, "im")),
    "Mathematica": (",", lambda z: '"' + spaced(z, "*I") + '"'),
    "decimal commas": (";", lambda z: f"{z.real}{z.imag:+}i".replace(".", ",").replace("-1,0i", "-i")),
}


@pytest.mark.parametrize("writer", SPELLINGS)
def test_complex_cells(writer):
    separator, spelt = SPELLINGS[writer]
    Path("matrix.txt").write_text("\n".join(separator.join(map(spelt, row)) for row in F))
    rows = [separator.join(map(spelt, row)) for row in zip(X.flat, Y.flat, F.flat, strict=True)]
    Path("list.txt").write_text("\n".join(rows))
    for name in ("matrix.txt", "list.txt"):
        np.testing.assert_array_equal(field(name), F)
        assert grid_in_file(Path(name), None)[0] == (7, 7)
    Path("line.txt").write_text("\n".join(map(spelt, F[0])))
    np.testing.assert_array_equal(field("line.txt", Grid.spanning(GRID.bounds[:1], 7)), F[0])
    with pytest.raises(fl.InputError, match="complex"):
        fl.Mask("matrix.txt")


@pytest.mark.parametrize("parts", ["g_imag,g_real", "im,re", "Im(g),Re(g)", "imag(g) (V),real(g) (V)", "g.im,g.re"])
def test_a_real_and_an_imaginary_part_are_one_field(parts):
    columns = [X.ravel(), Y.ravel(), F.imag.ravel(), F.real.ravel()]
    np.savetxt("f.csv", np.transpose(columns), delimiter=",", header=f"x,y,{parts}", comments="")
    imaginary, real = parts.split(",")
    np.savez("f.npz", **{imaginary: F.imag, real: F.real})
    for name in ("f.csv", "f.npz"):
        np.testing.assert_array_equal(field(name), F)
        np.testing.assert_array_equal(field(f"{name}:{imaginary}"), F.imag)
    np.savetxt("line.csv", np.transpose([F[0].imag, F[0].real]), delimiter=",", header=parts, comments="")
    np.testing.assert_array_equal(field("line.csv", Grid.spanning(GRID.bounds[:1], 7)), F[0])
    assert grid_in_file(Path("line.csv"), None) == ((7,), None)


@pytest.mark.parametrize("dim", [1, 2])
def test_our_own_complex_files_are_read_back(dim):
    result = fl.solve(fl.FractionalLaplacian(fl.Box(dim=dim), points=7, scheme="plain"), "1 + 2j * x")
    result.save("u.csv")
    result.save("u.h5")
    for name in ("u.csv", "u.csv:u", "u.h5:u"):
        np.testing.assert_array_equal(field(name, result.grid), result.local)
    assert grid_in_file(Path("u.csv"), None)[0] == result.grid.shape


def test_each_component_of_a_system_takes_its_own_columns(cli):
    system = "--dim 1 --components u,v --scheme plain"
    cli(f"{system} --points 7 --rhs.u 1 --rhs.v 1j*x --output a.csv --output a.npy")
    for command in ("evolve --t-end 0.1 --dt 0.1 --initial", "solve --rhs"):
        assert cli(f"{command} a.csv {system} --output from_text.npy").status == 0
        cli(f"{command} a.npy {system} --output from_array.npy")
        np.testing.assert_allclose(np.load("from_text.npy"), np.load("from_array.npy"), atol=1e-9)
