import shutil
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from helpers import ROOT, distance, program, reports_of
from PIL import Image
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import fraclap_mpi as fl


def in_vtk(path, time=None):
    """The times, points and values that ParaView's reader gets."""
    reader = vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    reader.Update() if time is None else reader.UpdateTimeStep(time)
    data = reader.GetOutputDataObject(0)
    points = np.array([data.GetPoint(i) for i in range(data.GetNumberOfPoints())])
    return times, points.T, {name: vtk_to_numpy(data.GetPointData().GetArray(name)) for name in ("u", "inside")}


@pytest.mark.parametrize(("bounds", "ranks"), [("-1,2", 1), ("-1,2,5,6.7", 3), ("-1,2,5,6.7,0.5,2.9", 4)])
def test_paraview_gets_the_right_values_at_the_right_places(bounds, ranks):
    dim = bounds.count(",") // 2 + 1
    formula = "+".join(["x", "10*y^2", "100*z"][:dim])
    line = f"evolve --dim {dim} --bounds {bounds} --points 11 --initial {formula} --t-end 0.3 --dt 0.1 --save-every 2"
    assert program(f"{line} --output u.h5" + " --process-grid 2,2" * (dim == 3), ranks).status == 0
    times, (x, y, z), fields = in_vtk("u.xdmf", 0)
    assert times == pytest.approx((0, 0.2, 0.3))
    np.testing.assert_allclose(fields["u"], x + 10 * y**2 + 100 * z, atol=1e-12)
    assert (x.min(), x.max()) == pytest.approx((-0.75, 1.75)) and fields["inside"].all()
    np.testing.assert_array_equal(in_vtk("u.xdmf", 0.3)[2]["u"], fl.load("u.h5").gather().T.ravel())
    assert sorted(path.name for path in Path().iterdir()) == ["report.json", "u.h5", "u.xdmf"]


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(("pieces", "stride"), [(3, 1), (1, 2)])
def test_paraview_reads_pieces_and_strides(dim, pieces, stride):
    laplacian = fl.FractionalLaplacian(fl.Box([(0, 1), (2, 2.75), (5, 5.5)][:dim]), points=11)
    fl.evolve(laplacian, "+".join(["x", "10*y^2", "100*z"][:dim]), t_end=0.1, dt=0.1, output="u.h5")
    seen = set()
    for piece in range(pieces):
        reader = vtkXdmfReader()
        reader.SetFileName("u.xdmf")
        reader.SetStride(stride, stride, stride)
        reader.UpdateTimeStep(0, piece, pieces)
        data = reader.GetOutputDataObject(0)
        points = [data.GetPoint(i) for i in range(data.GetNumberOfPoints())]
        x, y, z = np.transpose(points)
        assert len(points) < laplacian.unknowns
        np.testing.assert_allclose(vtk_to_numpy(data.GetPointData().GetArray("u")), x + 10 * y**2 + 100 * z)
        assert vtk_to_numpy(data.GetPointData().GetArray("inside")).all()
        seen.update(points)
    assert len(seen) == np.prod([len(range(0, count, stride)) for count in laplacian.shape])


def test_a_users_text_stays_text(cli, monkeypatch):
    text = '<Grid> & "x<0" ]]> \x01é'
    monkeypatch.setattr("sys.orig_argv", [text])
    assert cli("--points 5 --output", "a & <b>.h5").status == 0
    tree = ElementTree.parse("a & <b>.xdmf")
    assert len(tree.findall(".//Grid")) == 1 and '<Grid> & "x<0" ]]>' in tree.find(".//Information").get("Value")
    np.testing.assert_array_equal(in_vtk("a & <b>.xdmf")[2]["u"], fl.load("a & <b>.h5").local.T.ravel())


DOMAINS = [
    fl.Ball((0, 1, 2), (1, 0.7, 0.8)),
    fl.LevelSet("r - 0.9", (-1, 1)) - fl.Polygon([(0, 0), (1, 0), (1, 1)]),
    fl.LevelSet(lambda x, y: x * x + 2 * y * y - 0.9, (-1, 1)),
    fl.Mask(np.tri(13, 11)),
]


@pytest.mark.parametrize("domain", DOMAINS, ids=str)
def test_a_saved_result_comes_back_whole(domain):
    result = fl.solve(fl.FractionalLaplacian(domain, alpha=0.7, points=13), exterior="1 / (9 + x^2)")
    result.save("u.h5")
    loaded = fl.load("u.h5")
    np.testing.assert_array_equal(loaded.local, result.local)
    np.testing.assert_array_equal(loaded.inside, result.inside)
    assert loaded.report == result.report and loaded.grid == result.grid
    with h5py.File("u.h5") as file:
        assert file.attrs["format_version"] == 1 and len(file["x"]) == result.shape[0]


@pytest.mark.slow
def test_output_on_several_ranks_serves_as_input():
    grid = "--domain ball --bounds 0,2,0,1.5,0,1.7 --points 9 --alpha 0.8 --scheme corrected"
    outputs = "--output u.npy --output u.csv --output u.h5"
    assert program(f"solve {grid} --rhs 1+x*z {outputs} --process-grid 2,2", ranks=4).status == 0
    lines = [f"{grid} --field u.npy", f"{grid} --field u.csv", "--field u.h5"]
    for line, report in zip(lines, reports_of([f"apply {line} --exact 1+x*z" for line in lines], ranks=3), strict=True):
        assert report["error_max"] < 1e-7, line


def test_apply_undoes_a_solve_with_exterior_data(cli):
    cli("solve --domain ball --points 15 --rhs 1+y --exterior exp(-x^2) --output u.h5")
    assert cli("apply --field u.h5 --exact 1+y").report["error_max"] < 1e-6


def test_npy_is_indexed_x_first_and_holds_the_exterior_values():
    result = fl.solve(fl.FractionalLaplacian(fl.LShape([(0, 2), (0, 1)]), points=15), 0, exterior="x + y/10")
    result.save("u.npy")
    x, y = result.axes
    np.testing.assert_allclose(np.load("u.npy"), x[:, None] + y / 10, atol=1e-2)
    np.testing.assert_allclose(np.load("u.npy")[8:, 4:], x[8:, None] + y[4:] / 10)


def test_modes_have_one_more_axis():
    pytest.importorskip("slepc4py")
    result = fl.eigen(fl.FractionalLaplacian(fl.LShape(), points=9), 3)
    for name in ("m.npy", "m.h5", "m.png"):
        (result.plot if name == "m.png" else result.save)(name)
    np.testing.assert_array_equal(np.load("m.npy"), [mode.local for mode in fl.load("m.h5").modes])
    assert [mode.eigenvalue for mode in fl.load("m.h5").modes] == result.eigenvalues


def test_files_of_format_one_still_open():
    shutil.copytree(ROOT / "tests/files/format-1", "old")
    laplacian = fl.FractionalLaplacian(fl.LShape([(0, 1), (0, 0.75)]), alpha=0.8, points=7, scheme="plain")
    assert [snapshot.steps for snapshot in fl.load("old/result.h5").snapshots] == [0, 1, 2]
    resumed = fl.resume("old/checkpoint.h5", t_end=0.5)
    assert distance(resumed.local, fl.evolve(laplacian, "x", rhs="t", t_end=0.5, dt=0.125).local) < 1e-8
    assert len(resumed.snapshots) == 5


FORMAT_TWO = {
    "scalar": {"initial": "x", "rhs": "t", "potential": np.arange(35.0).reshape(7, 5), "record": "u"},
    "system": {
        "initial": {"u": "x", "v": "1j*y"},
        "alpha": {"v": 1.2},
        "reaction": {"u": "u*abs(v)", "v": "-u"},
        "drift": {"u": (1, "x")},
        "time_order": {"v": 0.5},
        "probes": [(0.3, 0.2)],
    },
}
"""The samples were run with these to t = 0.25, with a snapshot after each step."""


@pytest.mark.parametrize("name", FORMAT_TWO)
def test_files_of_format_two_still_open(name):
    shutil.copytree(ROOT / "tests/files/format-2", "old")
    laplacian = fl.FractionalLaplacian(fl.LShape([(0, 1), (0, 0.75)]), alpha=0.8, points=7, scheme="plain")
    expected = fl.evolve(laplacian, t_end=0.5, dt=0.125, save_every=1, **FORMAT_TWO[name])
    assert distance(fl.load(f"old/{name}-result.h5").snapshots[1].local, expected.snapshots[1].local) < 1e-8
    resumed = fl.resume(f"old/{name}-checkpoint.h5", t_end=0.5)
    assert distance(resumed.local, expected.local) < 1e-8
    assert len(resumed.snapshots) == len(resumed.series["times"]) == 5


def test_a_newer_format_is_refused():
    fl.solve(fl.FractionalLaplacian(fl.Box(), points=3)).save("u.h5")
    with h5py.File("u.h5", "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(fl.InputError, match="format version 3"):
        fl.load("u.h5")


@pytest.mark.slow
def test_snapshots_make_an_animation(cli):
    assert (
        program("evolve --points 15 --initial x --dt 0.0625 --save-every 1 --output u.h5 --plot a.gif", ranks=3).status
        == 0
    )
    assert cli("plot u.h5").status == 0
    for name in ("a.gif", "u.gif"):
        with Image.open(name) as movie:
            assert movie.n_frames == 5
