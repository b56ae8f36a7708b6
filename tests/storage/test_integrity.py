"""Files are written without harm to their other parts, and damage to them is found."""

import fcntl
import os
import resource
import shutil
import zlib
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import on_ranks
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import fraclap_mpi as fl
from fraclap_mpi.storage import hdf5


def small(dim=2):
    return fl.FractionalLaplacian(fl.Box(dim=dim), points=5)


def save_in_every_way():
    """The flags of each write, the messages on a full disk, and what is left behind."""
    flags, messages, write = [], [], os.pwrite

    def in_short_pieces(descriptor, data, offset):
        flags.append(fcntl.fcntl(descriptor, fcntl.F_GETFL))
        return write(descriptor, data[:100], offset)

    os.pwrite = in_short_pieces
    for dim in (1, 2, 3):
        result = fl.solve(small(dim), "1 + x")
        for suffix in ("h5", "npy", "csv"):
            result.save(f"u{dim}.{suffix}")
    comm, unlimited = result.partition.comm, resource.getrlimit(resource.RLIMIT_FSIZE)
    if comm.rank == min(comm.size, 5) - 1:  # the last that holds a plane
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, unlimited[1]))
    for suffix in ("h5", "npy", "csv"):
        try:
            result.save(f"u3.{suffix}")
        except fl.InputError as error:
            messages.append(str(error))
    resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
    return comm.allgather((flags, messages))


@pytest.mark.parametrize("ranks", [4, *(pytest.param(ranks, marks=pytest.mark.slow) for ranks in (1, 2, 7))])
def test_parallel_writes_are_exact_and_a_full_disk_spoils_nothing(ranks):
    for flags, messages in on_ranks(ranks, save_in_every_way):
        assert all(flag & os.O_DSYNC and flag & os.O_ACCMODE == os.O_WRONLY for flag in flags)
        assert messages == [f"cannot write u3.{suffix}: File too large" for suffix in ("h5", "npy", "csv")]
    assert not list(Path().glob(".*.partial"))
    for dim in (1, 2, 3):
        expected = fl.solve(small(dim), "1 + x").local
        listed = np.loadtxt(f"u{dim}.csv", delimiter=",", skiprows=1)[:, -1].reshape(expected.shape)
        for values in (listed, np.load(f"u{dim}.npy"), fl.load(f"u{dim}.h5").local):
            np.testing.assert_allclose(values, expected, rtol=1e-7)
        with h5py.File(f"u{dim}.h5") as file:
            for name in ("u", "inside"):
                lines = file[name][:].T.reshape(-1, 5)
                assert file[name].attrs["checksum"] == sum(zlib.crc32(v.tobytes(), i) for i, v in enumerate(lines))


@pytest.mark.parametrize("name", ["u", "snapshots/000001", "times", "x"])
@pytest.mark.parametrize("damage", [np.zeros_like, np.negative, np.flip])
def test_damage_to_a_result_is_found_unless_its_checksum_is_removed(name, damage):
    fl.evolve(small(), "x + 2*y", t_end=0.2, dt=0.1, save_every=1, output="u.h5")
    with h5py.File("u.h5", "r+") as file:
        file[name][...] = damage(file[name][:])
    with pytest.raises(fl.InputError, match=f"u.h5 is damaged: the checksum of {name} is wrong"):
        list(fl.load("u.h5").snapshots)
    with h5py.File("u.h5", "r+") as file:
        del file[name].attrs["checksum"]
    assert len(list(fl.load("u.h5").snapshots)) == 3


def lose_a_write():
    """After step 2, the disk of the last rank loses what it is given, and says nothing."""

    def strike(state):
        if state.steps == 3 and state.partition.comm.rank == state.ranks - 1:
            os.pwrite = lambda _descriptor, data, _offset: len(data)

    try:
        fl.evolve(small(), 1, t_end=1, dt=0.1, checkpoint="c.h5", checkpoint_every=2, callback=strike)
    except fl.InputError as error:
        return str(error)


@pytest.mark.parametrize("ranks", [2, pytest.param(1, marks=pytest.mark.slow)])
def test_a_checkpoint_that_does_not_read_back_replaces_nothing(ranks):
    assert "cannot write c.h5: the disk does not give back" in on_ranks(ranks, lose_a_write)
    assert fl.load("c.h5").steps == 2 and fl.resume("c.h5").steps == 10


@pytest.mark.parametrize(("name", "version"), [("u.h5", 1), ("c.h5", 2)])
def test_each_kind_has_its_own_version(name, version):
    fl.evolve(small(), 1, output="u.h5", checkpoint="c.h5")
    with h5py.File(name, "r+") as file:
        assert file.attrs["format_version"] == version
        file.attrs["format_version"] = 3
    with pytest.raises(fl.InputError, match="version 3; upgrade .* up to 2"):
        fl.load(name)


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("locking", [None, True, False, "best-effort"])
def test_a_file_that_h5py_has_open_loads(mode, locking):
    fl.evolve(small(), "x", output="u.h5")
    with h5py.File("u.h5", mode, locking=locking) as file:
        np.testing.assert_array_equal(fl.load("u.h5").snapshots[-1].local, file["u"][:].T)


def as_old_hdf5(monkeypatch, refusal, can_lock=True):
    """Make h5py refuse `locking=`, as it does on an older library."""

    class File(h5py.File):
        def __init__(self, *arguments, **options):
            if "locking" in options:
                raise refusal("HDF version >= 1.12.1 or 1.10.x >= 1.10.7 required for file locking options.")
            if not can_lock:
                raise OSError("Unable to open file (unable to lock file, errno = 37)")
            super().__init__(*arguments, **options)

    monkeypatch.setattr(h5py, "File", File)


@pytest.mark.parametrize("refusal", [ValueError, TypeError])
def test_an_hdf5_without_a_choice_of_locks_reads_all_files(refusal, monkeypatch):
    as_old_hdf5(monkeypatch, refusal)
    with h5py.File("theirs.h5", "w") as file:
        file["f"] = np.ones((5, 5))
    result = fl.evolve(small(), "theirs.h5", output="u.h5", checkpoint="c.h5")
    np.testing.assert_array_equal(fl.load("u.h5").local, result.local)
    assert fl.resume("c.h5", t_end=0.3).time == 0.3


def test_a_lock_that_fails_is_not_called_damage(monkeypatch):
    fl.solve(small()).save("u.h5")
    as_old_hdf5(monkeypatch, ValueError, can_lock=False)
    for read in (lambda: fl.load("u.h5"), lambda: fl.solve(small(), "u.h5")):
        with pytest.raises(fl.InputError, match="u.h5: HDF5 cannot lock it.*HDF5_USE_FILE_LOCKING"):
            read()


def last_frame_in_vtk(path):
    reader = vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    reader.UpdateTimeStep(99)
    return vtk_to_numpy(reader.GetOutputDataObject(0).GetPointData().GetArray("u"))


@pytest.mark.parametrize("stem", ["run_12:30", "a:b:c", "C:", "été", "日本:1", " a b"])
@pytest.mark.parametrize("finished", [True, False])
def test_vtk_reads_any_name_wherever_the_files_are_moved(stem, finished):
    def crash(state):
        if state.steps == 3 and not finished:
            raise ZeroDivisionError

    Path("here").mkdir()
    files = {"output": f"here/{stem}.h5", "save_every": 1, "checkpoint": "c.h5", "checkpoint_every": 2}
    with suppress(ZeroDivisionError):
        fl.evolve(small(), "x", t_end=0.4, dt=0.1, callback=crash, **files)
    moved = Path(shutil.move("here", "là:bas"))
    assert (moved / f"{stem}.h5.parts").exists() != finished
    expected = fl.load(moved / f"{stem}.h5").snapshots[-1].local
    np.testing.assert_array_equal(last_frame_in_vtk(moved / f"{stem}.xdmf"), expected.T.ravel())


def test_a_name_that_vtk_cannot_read_is_not_silent():
    with pytest.warns(fl.AccuracyWarning, match="ParaView"):
        fl.solve(small()).save("a\\b.h5")
    with hdf5.opened(Path("a\\b.h5")) as file:
        assert "u" in file
