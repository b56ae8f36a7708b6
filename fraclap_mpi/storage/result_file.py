"""Results in HDF5. `docs/files.md` gives the layout."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, overload

from ..expressions.function import AXES
from ..fields.space import Space
from ..geometry.catalogue import rebuilt
from ..geometry.domains import Mask
from ..lattice import Lattice
from ..parallel.grid import Grid
from ..parallel.runtime import Comm, together
from ..results.ledger import statistics
from ..results.result import Result
from . import hdf5, xdmf


@dataclass(frozen=True)
class Snapshot:
    """Where one state is stored."""

    file: Path
    dataset: str
    steps: int
    time: float


class StoredFrames(Sequence[Result]):
    """Snapshots or modes that are read when asked for. Indexing is collective."""

    def __init__(self, like: Result, places: Sequence[tuple[Path, str, Mapping[str, Any]]]) -> None:
        self._space, self._report, self._places = like.space, like.report, places

    @classmethod
    def of(cls, like: Result, snapshots: Sequence[Snapshot]) -> StoredFrames:
        return cls(like, [(s.file, s.dataset, {"steps": s.steps, "time": s.time}) for s in snapshots])

    def __len__(self) -> int:
        return len(self._places)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        space, (path, dataset, labels) = self._space, self._places[index]
        local = hdf5.read_block(path, dataset, space.grid)
        report = {key: value for key, value in self._report.items() if not key.startswith("error_")}
        report |= {**labels, **statistics(space, space.compress(local))}
        return Result(space.lattice, space.grid, local, space, report)


def snapshot_name(index: int) -> str:
    return f"snapshots/{index:06d}"


def common_parts(result: Result) -> tuple[dict[str, Any], dict[str, hdf5.Entry | hdf5.Link], dict[str, Any]]:
    """The records, fields and small datasets that results and checkpoints share."""
    records = {"lattice": vars(result.lattice), "report": result.report}
    fields: dict[str, hdf5.Entry | hdf5.Link] = {
        "u": hdf5.Entry(lambda: result.local),
        "inside": hdf5.Entry(lambda: result.inside, "u1"),
    }
    small = dict(zip(AXES, result.axes, strict=False))
    return records | {"domain": result.domain.describe()}, fields, small


def write_result(result: Result, path: Path, elsewhere: Sequence[Snapshot] = (), run: str | None = None) -> None:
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


def _local(frames: Sequence[Result], index: int) -> Any:
    return frames[index].local


def _labels(snapshots: Sequence[Result]) -> list[tuple[int, float]]:
    if isinstance(snapshots, StoredFrames):
        return [(labels["steps"], labels["time"]) for *_, labels in snapshots._places]
    return [(snapshot.steps, snapshot.time) for snapshot in snapshots]


def read_result(path: Path, comm: Comm) -> Result:
    """Collective."""
    with together(comm), hdf5.opened(path) as file:
        report, described = hdf5.record(file, "report"), hdf5.record(file, "domain")
        stored = hdf5.record(file, "lattice")
        lattice = Lattice(tuple(stored["lower"]), tuple(stored["upper"]), stored["spacing"], tuple(stored["shape"]))
        # A domain that is not data, such as a mask or a Python function, comes back as its points.
        domain = rebuilt(described) if described else Mask(hdf5.mapped(path, file["inside"]), lattice.bounds)
        snapshots, modes = list_snapshots(path, file), len(file.get("modes", ()))
    grid = Grid(lattice.shape, comm)
    result = Result(
        lattice, grid, hdf5.read_block(path, "u", grid), Space(domain, lattice, grid, report["alpha"]), report
    )
    result.snapshots = StoredFrames.of(result, snapshots)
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
