"""Results in HDF5. `docs/files.md` gives the layout."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, overload

import numpy as np

from ..expressions.function import AXES, Formula
from ..fields.gridfunction import Continuation, GridFunction
from ..fields.integration import statistics
from ..fields.space import Space
from ..geometry.catalogue import rebuilt
from ..geometry.domains import Mask
from ..lattice import Lattice
from ..parallel.grid import Grid
from ..parallel.runtime import Comm, together
from . import hdf5, xdmf

Frame = TypeVar("Frame", bound=GridFunction)
OF_THE_LAST_STATE = ("error_", "probe", "integrals", "series")
"""How the keys of a report begin that say nothing of its snapshots and modes."""


@dataclass(frozen=True)
class Snapshot:
    """Where one state is stored."""

    file: Path
    dataset: str
    steps: int
    time: float


class StoredFrames(Sequence[Frame]):
    """Snapshots or modes that are read when asked for. Indexing is collective.

    Each of `places` is a file, a dataset in it, and the entries of the report that are the frame's own.
    """

    def __init__(self, like: Frame, places: Sequence[tuple[Path, str, Mapping[str, Any]]]) -> None:
        self.places, self._kind, self._space = places, type(like), like.space
        self._exterior = like.continuation.exterior
        self._report = {key: value for key, value in like.report.items() if not key.startswith(OF_THE_LAST_STATE)}

    def __len__(self) -> int:
        return len(self.places)

    @overload
    def __getitem__(self, index: int) -> Frame: ...
    @overload
    def __getitem__(self, index: slice) -> list[Frame]: ...
    def __getitem__(self, index: int | slice) -> Frame | list[Frame]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        space, (path, dataset, labels) = self._space, self.places[index]
        local, report = hdf5.read_block(path, dataset, space.grid), {**self._report, **labels}
        continuation = Continuation.of(report, self._exterior)
        report |= statistics(space, space.compress(local), continuation, report.get("time", 0.0))
        return self._kind(space.lattice, space.grid, local, space, report, continuation)


def stored_snapshots(like: Frame, snapshots: Sequence[Snapshot]) -> StoredFrames[Frame]:
    return StoredFrames(like, [(s.file, s.dataset, {"steps": s.steps, "time": s.time}) for s in snapshots])


def snapshot_name(index: int) -> str:
    return f"snapshots/{index:06d}"


def common_parts(result: GridFunction) -> tuple[dict[str, Any], dict[str, hdf5.Entry | hdf5.Link], dict[str, Any]]:
    """The records, fields and small datasets that results and checkpoints share."""
    report = {key: value for key, value in result.report.items() if key != "series"}
    records: dict[str, Any] = {
        "lattice": vars(result.lattice),
        "report": report,
        "domain": result.space.domain.describe(),
    }
    fields: dict[str, hdf5.Entry | hdf5.Link] = {
        "u": hdf5.Entry(lambda: result.local),
        "inside": hdf5.Entry(lambda: result.space.inside, "u1"),
    }
    small: dict[str, Any] = dict(zip(AXES, result.lattice.axes(), strict=False))
    if series := result.report.get("series"):
        records["integrands"] = list(series["integrals"])
        count = len(series["times"])
        small["series/times"] = series["times"]
        small["series/integrals"] = np.reshape(list(series["integrals"].values()), (-1, count))
        small["series/probes"] = np.reshape(series["probes"], (-1, count))
    return records, fields, small


def write_result(result: GridFunction, path: Path, elsewhere: Sequence[Snapshot] = (), run: str | None = None) -> None:
    """Collective. Write the result and its XDMF. Snapshots `elsewhere` are linked to, not copied."""
    records, fields, small = common_parts(result)
    records["run"] = run
    here = f"{path.name}:/"
    inside = {"inside": f"{here}inside"}
    frames: list[xdmf.Frame] = []
    labels = [(snapshot.steps, snapshot.time) for snapshot in elsewhere]
    for index, snapshot in enumerate(elsewhere):
        name = f"{snapshot.file.parent.name}/{snapshot.file.name}"
        fields[snapshot_name(index)] = hdf5.Link(name, snapshot.dataset)
        frames.append((snapshot.time, {"u": f"{name}:/{snapshot.dataset}", **inside}))
    for index, (steps, time) in enumerate(() if elsewhere else _labels(result.snapshots)):
        labels.append((steps, time))
        fields[snapshot_name(index)] = hdf5.Entry(partial(_local, result.snapshots, index))
        frames.append((time, {"u": here + snapshot_name(index), **inside}))
    if labels:
        small |= {"steps": [steps for steps, _ in labels], "times": [time for _, time in labels]}
    modes = {}
    for index in range(len(result.modes)):
        fields[f"modes/{index:06d}"] = hdf5.Entry(partial(_local, result.modes, index))
        modes[f"mode_{index + 1}"] = f"{here}modes/{index:06d}"
    hdf5.write(path, result.grid, "result", records, fields, small)
    frames = frames or [(None, {"u": f"{here}u", **modes, **inside})]
    xdmf.write(path, result.grid.comm, result.lattice, frames, result.report["command"])


def _local(frames: Sequence[GridFunction], index: int) -> Any:
    return frames[index].local


def _labels(snapshots: Sequence[GridFunction]) -> list[tuple[int, float]]:
    if isinstance(snapshots, StoredFrames):
        return [(labels["steps"], labels["time"]) for *_, labels in snapshots.places]
    return [(snapshot.report["steps"], snapshot.report["time"]) for snapshot in snapshots]


def read_result(path: Path, comm: Comm, kind: type[Frame], exterior: Formula | None = None) -> Frame:
    """Collective. `exterior` stands in for a Python function, which the file cannot hold."""
    with together(comm), hdf5.opened(path) as file:
        report, described = hdf5.record(file, "report"), hdf5.record(file, "domain")
        stored = hdf5.record(file, "lattice")
        lattice = Lattice(tuple(stored["lower"]), tuple(stored["upper"]), stored["spacing"], tuple(stored["shape"]))
        # A domain that is not data, such as a mask or a Python function, comes back as its points.
        domain = rebuilt(described) if described else Mask(hdf5.mapped(path, file["inside"]), lattice.bounds)
        snapshots, modes = list_snapshots(path, file), len(file.get("modes", ()))
        if "series" in file:
            times, integrals, probes = (file["series"][name][()].tolist() for name in ("times", "integrals", "probes"))
            named = dict(zip(hdf5.record(file, "integrands"), integrals, strict=True))
            report["series"] = {"times": times, "integrals": named, "probes": probes}
    grid = Grid(lattice.shape, comm)
    space, local = Space(domain, lattice, grid, report["alpha"]), hdf5.read_block(path, "u", grid)
    continuation = Continuation.of(report, exterior)
    if continuation.exterior is None and comm.allreduce(int(local[~space.inside].any())):
        continuation = Continuation(lost=True)  # an early file, which does not list its Python functions
    result = kind(lattice, grid, local, space, report, continuation)
    result.snapshots = stored_snapshots(result, snapshots)
    places = [(path.absolute(), f"modes/{i:06d}", {"eigenvalue": report["eigenvalues"][i]}) for i in range(modes)]
    result.modes = StoredFrames(result, places)
    return result


def list_snapshots(path: Path, file: Any) -> list[Snapshot]:
    """Where the snapshots of an open result really are."""
    found = []
    for index, (steps, time) in enumerate(zip(file.get("steps", ()), file.get("times", ()), strict=True)):
        link = file.get(snapshot_name(index), getlink=True)
        place = (path.parent / link.filename, link.path) if hasattr(link, "filename") else (path, snapshot_name(index))
        found.append(Snapshot(place[0].absolute(), place[1], int(steps), float(time)))
    return found
