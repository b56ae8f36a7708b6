"""Data on points of its own, and data with gaps."""

from pathlib import Path

import numpy as np
import pytest
from helpers import on_ranks, order
from hypothesis import given
from hypothesis import strategies as st

import fraclap_mpi as fl
from fraclap_mpi.data.files import read_field
from fraclap_mpi.grid import Grid
from fraclap_mpi.parallel.partition import Partition
from fraclap_mpi.parallel.runtime import MPI
from fraclap_mpi.reading.interpolation import interpolated

DISK = fl.Ball((0.5, 0.5), 0.5)
AXES = {
    "ends included": np.linspace(0, 1, 9),
    "cell centres": (np.arange(8) + 0.5) / 8,
    "interior points": np.arange(1, 4) / 4,
    "one fewer than the grid": np.linspace(0, 1, 10),
    "as many as the grid": np.linspace(0, 1, 11),
    "graded": (1 - np.cos(np.linspace(0, np.pi, 8))) / 2,
    "wider and falling": np.linspace(3, -2, 70),
}


def quadratic(x, y):
    return 1 + x + 3 * y**2 - x * y


def unit_grid(points, dim=2):
    return Grid.spanning(np.array([(0.0, 1.0)] * dim), points)


def field(name, grid, domain=None, comm=MPI.COMM_SELF):
    return read_field(Path(name), grid, Partition(grid.shape, comm), domain=domain).local


def save_list(name, x, y, values, header="x,y,f"):
    mesh = np.meshgrid(x, y, indexing="ij")
    np.savetxt(name, np.transpose([a.ravel() for a in (*mesh, values)]), "%.17g", ",", header=header, comments="")


def in_disk(x, y):
    return (x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.25


@pytest.mark.parametrize("name", AXES)
def test_a_quadratic_is_exact_from_any_points_in_any_layout(name):
    x = AXES[name]
    values = quadratic(x[:, None], x)
    save_list("list.csv", x, x, values)
    save_list("bare.csv", x, x, values, header="")
    np.savez("a.npz", x=x, y=x, f=values)
    labelled = np.block([[np.nan, x], [x[:, None], values]])
    np.savetxt("matrix.csv", labelled, "%.17g", ",")
    Path("matrix.csv").write_text(Path("matrix.csv").read_text().removeprefix("nan"))
    grid = unit_grid(11)
    for file in ("list.csv", "bare.csv", "a.npz", "matrix.csv"):
        np.testing.assert_allclose(field(file, grid), quadratic(*grid.mesh(grid.whole)), rtol=1e-12, err_msg=file)
    np.savetxt("line.txt", np.transpose([x, quadratic(0, x)]))
    np.testing.assert_allclose(field("line.txt", unit_grid(11, 1)), quadratic(0, grid.axes()[0]), rtol=1e-12)


def test_smooth_data_converges_at_fourth_order_and_at_third_beside_its_ends():
    grid = unit_grid(1023, 1)
    sizes = [20, 40, 80, 160]
    errors = []
    for size in sizes:
        x = (np.arange(size) + 0.5) / size
        np.savez("a.npz", x=x, f=np.exp(7j * x))
        errors.append(np.abs(field("a.npz", grid) - np.exp(7j * grid.axes()[0])))
    assert order(sizes, [error[200:-200].max() for error in errors]) > 3.8
    assert order(sizes, [error.max() for error in errors]) > 2.8


@given(st.lists(st.sampled_from([1.0, 100.0]), min_size=5, max_size=12))
def test_two_materials_do_not_overshoot(levels):
    values = np.array([np.nan, *levels, np.nan])
    nodes = np.arange(len(values), dtype=float)
    found = interpolated(values, [nodes], [np.linspace(0, nodes[-1], 200)])
    assert found.min() >= 1 and found.max() <= 100


@pytest.mark.parametrize("gap", ["", "NaN", "NA", "#N/A", "null", None])
@pytest.mark.parametrize("points", [15, 40])
def test_values_may_be_missing_outside_the_domain(gap, points):
    x = np.arange(1, 16) / 16
    cells = np.where(in_disk(x[:, None], x), quadratic(x[:, None], x).astype(str), str(gap))
    rows = [f"{x[i]},{x[j]},{cell}" for (i, j), cell in np.ndenumerate(cells) if cell != "None"]
    Path("f.csv").write_text("\n".join(["x,y,f", *rows]))
    grid = unit_grid(points)
    inside = in_disk(*grid.mesh(grid.whole))
    expected = quadratic(*grid.mesh(grid.whole))
    np.testing.assert_allclose(field("f.csv", grid, DISK)[inside], expected[inside], rtol=1e-12)
    with pytest.raises(fl.InputError, match="line 2, column 3|no row for|does not cover"):
        field("f.csv", grid)


@pytest.mark.parametrize("gap", ["", "NA"])
def test_a_matrix_keeps_the_rows_and_columns_that_are_all_missing(cli, gap):
    x = np.arange(1, 12) / 12
    near = (x[:, None] - 0.4) ** 2 + (x - 0.5) ** 2 < 0.1
    Path("f.csv").write_text("\n".join(map(",".join, np.where(near, quadratic(x[:, None], x).astype(str), gap))))
    np.save("f.npy", quadratic(x[:, None], x))
    line = "--levelset (x-0.4)^2+(y-0.5)^2-0.05 --bounds 0,1 --scheme plain --rhs"
    assert cli(f"{line} f.csv").report["integral"] == cli(f"{line} f.npy").report["integral"]


@pytest.mark.parametrize("points", [7, 20])
def test_a_gap_inside_the_domain_is_never_bridged(points):
    x = np.linspace(0, 1, 9)
    values = quadratic(x[:, None], x)
    values[2, 5] = np.nan
    save_list("f.csv", x, x, values)
    np.savez("f.npz", x=x, y=x, f=values)
    for name, cell in [("f.csv", "line 25, column 3.*"), ("f.npz", "missing.*")]:
        with pytest.raises(fl.InputError, match=cell + r"at \(0.25, 0.625\), which is inside"):
            field(name, unit_grid(points), DISK)


@pytest.mark.parametrize("x", [np.arange(1, 7) / 8, np.linspace(0, 0.5, 30), np.linspace(5, 6, 30)], ids=range(3))
def test_data_that_falls_short_is_refused(x):
    save_list("f.csv", x, np.arange(1, 8) / 8, np.ones((len(x), 7)))
    with pytest.raises(fl.InputError, match="coordinates for x run from .* does not cover"):
        field("f.csv", unit_grid(7))


@pytest.mark.parametrize(
    ("x", "y", "bounds", "shape"),
    [
        (np.linspace(0, 1, 17), np.linspace(0, 1, 17), "0,1", [15, 15]),
        (AXES["cell centres"], AXES["cell centres"], "0,1", [8, 8]),
        (np.linspace(-1, 3, 41), np.linspace(0, 1, 11), "0,2,0,1", [19, 9]),
        (np.linspace(0, 1, 5), np.linspace(0, 1, 13), "0,1", [11, 11]),
    ],
    ids=range(4),
)
def test_the_default_grid_has_the_files_spacing(cli, x, y, bounds, shape):
    save_list("f.csv", x, y, quadratic(x[:, None], y))
    report = cli(f"--bounds {bounds} --scheme plain --rhs f.csv").report
    formula = cli(f"--bounds {bounds} --scheme plain --rhs 1+x+3*y^2-x*y --points {shape[0]}").report
    assert report["shape"] == shape and report["integral"] == pytest.approx(formula["integral"], rel=1e-9)


def test_the_summary_shows_the_bounds_that_a_file_sets(cli):
    x = np.linspace(0, 1, 9)
    save_list("f.csv", x, x + 2, np.ones((9, 9)))
    assert "bounds      (-0.125, 1.125) x (1.875, 3.125)\n" in cli("--rhs f.csv").out


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        (",1.3,1.5,1.9,2.3\n1.3,1.4,1.6,2.0,2.4\n1.4,1.5,1.7,2.1,2.5\n1.5,1.6,1.8,2.2,2.6", "ambiguous"),
        ("x,f\n,1.5\n0.25,2.5\n0.5,3.0\n0.75,4.5", "line 2, column 1"),
        ("x,f_real,f_imag\n0.25,2.5,\n0.5,3.0,\n0.75,4.5,", "line 2, column 3"),
    ],
    ids=range(3),
)
def test_a_gap_does_not_change_what_the_rest_means(cli, table, reason):
    Path("f.csv").write_text(table)
    outcome = cli("--rhs f.csv")
    assert outcome.status == 2 and reason in outcome.err


def test_bounds_within_one_cell_of_the_data_get_a_warning():
    np.savez("f.npz", x=np.arange(50.0), f=np.arange(50.0))
    with pytest.warns(fl.AccuracyWarning, match="x from 0 to 49.*same units"):
        np.testing.assert_allclose(field("f.npz", unit_grid(3, 1)), [0.25, 0.5, 0.75])


def test_scattered_points_are_interpolated_where_they_cover_the_domain(cli):
    x, y = np.random.default_rng(0).random((2, 3000))
    kept = in_disk(x, y)
    np.savetxt("f.txt", np.transpose([x, y, quadratic(x, y)])[kept], header="x y f")
    np.savez("f.npz", x=x[kept], y=y[kept], f=quadratic(x, y)[kept])
    grid = unit_grid(31)
    inside = in_disk(*grid.mesh(grid.whole))
    for name in ("f.txt", "f.npz"):
        errors = np.abs(field(name, grid, DISK) - quadratic(*grid.mesh(grid.whole)))[inside]
        assert np.median(errors) < 1e-3 and errors.max() < 0.2
        with pytest.raises(fl.InputError, match="no values near"):
            field(name, grid)


def test_a_curved_mesh_is_not_taken_for_a_straight_one():
    s, t = np.meshgrid(np.linspace(-1, 2, 20), np.linspace(-1, 2, 25), indexing="ij")
    x, y = s + 0.3 * t, t - 0.1 * s**2
    np.savez("f.npz", X=x, Y=y, f=x + 2 * y)
    grid = unit_grid(7)
    x, y = grid.mesh(grid.whole)
    np.testing.assert_allclose(field("f.npz", grid), x + 2 * y)


def test_refinement_goes_back_to_the_file():
    x = np.linspace(0, 1, 2001)
    np.savez("f.npz", x=x, f=2 + np.sin(40 * x))
    laplacian = fl.FractionalLaplacian(fl.Box(dim=1), points=7)
    ours, formula = (fl.solve(laplacian, rhs, accuracy=1e-3) for rhs in ("f.npz", "2 + sin(40 * x)"))
    assert ours.integral == pytest.approx(formula.integral, rel=1e-5)


def differences_from_one_rank(names):
    grid = unit_grid(23, 3)
    ball = fl.Ball((0.5, 0.5, 0.5), 0.5)
    block = Partition(grid.shape, MPI.COMM_WORLD).block
    differences = [field(name, grid, ball, MPI.COMM_WORLD) - field(name, grid, ball)[block] for name in names]
    try:
        field(names[0], grid, comm=MPI.COMM_WORLD)
    except fl.InputError as error:
        return MPI.COMM_WORLD.allreduce(float(np.abs(differences).sum())), str(error)


@pytest.mark.slow
def test_several_ranks_get_the_same_values_and_the_same_refusal():
    axes = np.linspace(0, 1, 90), np.linspace(0, 1, 12), np.linspace(1, 0, 9)
    x, y, z = np.meshgrid(*axes, indexing="ij")
    values = np.random.default_rng(0).random(x.shape)
    values[(x - 0.5) ** 2 + (y - 0.5) ** 2 + (z - 0.5) ** 2 > 0.25] = np.nan
    np.savez("f.npz", x=axes[0], y=axes[1], z=axes[2], f=values)
    np.savetxt("f.txt", np.transpose([a.ravel() for a in (x, y, z, values)]), header="x y z f")
    difference, message = on_ranks(3, differences_from_one_rank, ["f.npz", "f.txt"])
    assert difference == 0 and "inside the domain" in message
