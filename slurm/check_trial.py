"""Check what the jobs of `try-locally` left in the current folder. Arguments: the evolve job's log, and its steps."""

import json
import re
import sys
from pathlib import Path

import h5py
import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

# As in the problem of `try-locally`.
DT = 1e-4
SAVE_EVERY = 500


def check(holds, claim):
    print("ok  " if holds else "FAIL", claim)
    if not holds:
        sys.exit(1)


def report(path):
    return json.loads(Path(path).read_text())


def snapshots(path):
    with h5py.File(path) as file:
        return file["steps"][:], np.array([frame[:] for frame in file["snapshots"].values()]), file["u"][:]


def check_steady():
    run = report("solve/report.json")
    check(run["ranks"] == 2 and h5py.is_hdf5("solve/u.h5"), "solve ran on 2 ranks and saved its result")
    check(run["error_l2"] < 1e-2, f"solve is within {run['error_l2']:.1e} of the exact solution")

    for alpha in (0.5, 1.0, 1.5):
        run = report(f"sweep/alpha-{alpha}.json")
        check(run["alpha"] == alpha and run["error_l2"] < 1e-2, f"sweep: alpha {alpha}, error {run['error_l2']:.1e}")

    one, two = (report(f"scaling/ranks-{ranks}.json") for ranks in (1, 2))
    check(abs(one["integral"] / two["integral"] - 1) < 1e-8, "scaling: 1 and 2 ranks agree")
    rows = [line.split() for line in Path("scaling/table.txt").read_text().splitlines()[1:]]
    speedup = f"{one['seconds']['solve'] / two['seconds']['solve']:.2f}"
    check([(row[0], row[4]) for row in rows] == [("1", "1.00"), ("2", speedup)], "scaling: the table fits the reports")


def check_evolve(log, steps):
    stops = [int(step) for step in re.findall(r"stopped by SIGUSR1 after step (\d+)", log)]
    check(len(stops) == 1 and 0 < stops[0] < steps, f"evolve was stopped once, after step {stops} of {steps}")
    check(re.findall(r"ranks: (\d+)", log) == ["2", "1"], "it started on 2 ranks, then on 1")
    run = report("evolve/report.json")
    check(run["ranks"] == 1 and "--restart" in run["command"], "the second start resumed the checkpoint")

    saved, frames, last = snapshots("evolve/u.h5")
    _, unbroken_frames, unbroken_last = snapshots("unbroken.h5")
    due = np.arange(0, steps + 1, SAVE_EVERY)
    check(np.array_equal(saved, due) and len(frames) == len(due), f"each of the {len(due)} snapshots is there once")
    check(not Path("evolve/u.h5.parts").exists(), "the output stands alone")
    gap = np.abs(last - unbroken_last).max() / np.abs(unbroken_last).max()
    check(gap < 1e-8, f"it ends within {gap:.1e} of the unbroken run")
    gap = np.abs(frames - unbroken_frames).max()
    check(gap < 1e-8, f"its snapshots are within {gap:.1e} of the unbroken run's")

    reader = vtkXdmfReader()
    reader.SetFileName("evolve/u.xdmf")
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()) or ()
    check(len(times) == len(due) and np.allclose(times, due * DT, rtol=0, atol=1e-9), "VTK finds the right times")

    def shown(time):
        reader.UpdateTimeStep(time)
        data = reader.GetOutputDataObject(0)
        image = data.GetBlock(0) if data.IsA("vtkMultiBlockDataSet") else data
        return vtk_to_numpy(image.GetPointData().GetArray("u"))

    same = (np.array_equal(shown(time), frame.ravel()) for time, frame in zip(times, frames, strict=True))
    check(all(same), "VTK reads the right values at each time")


if __name__ == "__main__":
    check_steady()
    check_evolve(Path(sys.argv[1]).read_text(), int(sys.argv[2]))
