"""Results in HDF5. `docs/files.md` gives the layout."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, TypeVar, overload

import numpy as np

from ..arrays import Array
from ..expressions.function import AXES
from ..fields.facts import Facts
from ..fields.gridfunction import Continuation
from ..fields.integration import figures_of
from ..fields.kept_weights import GROUP, kept_weights, restore_weights
from ..fields.reports import facts_in, figure_entries, shared_with_frames
from ..fields.result_data import ResultData, stored_components, stored_spaces
from ..geometry.catalogue import rebuilt
from ..geometry.domains import Mask
from ..grid import Grid
from ..parallel.partition import Partition
from ..parallel.runtime import Comm, together
from . import datasets, hdf5, xdmf

Frame = TypeVar("Frame", bound=ResultData)


@dataclass(frozen=True)
class Snapshot:
    """The place where one state is stored, with its step and time."""

    file: Path
    dataset: str
    steps: int
    time: float


class StoredFrames(Sequence[Frame]):
    """Snapshots or modes that are read when asked for. Indexing is collective.

    Each of `places` is a file, a place in it, and the entries of the report that are the frame's own.
    """

    def __init__(self, like: Frame, places: Sequence[tuple[Path, str, Mapping[str, Any]]]) -> None:
        self.places = places
        self._kind = type(like)
        self._components = like.all_components
        self._report = shared_with_frames(like.report)

    def __len__(self) -> int:
        return len(self.places)

    @overload
    def __getitem__(self, index: int) -> Frame: ...
    @overload
    def __getitem__(self, index: slice) -> list[Frame]: ...
    def __getitem__(self, index: int | slice) -> Frame | list[Frame]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        path, place, labels = self.places[index]
        report = {**self._report, **labels}
        facts = facts_in(report)
        spaces = [component.space for component in self._components]
        exteriors = {component.name: component.continuation.exterior for component in self._components}
        components = stored_components(facts, spaces, exteriors)
        blocks = datasets.read_blocks(path, place, components)
        figures = figures_of(components, [spaces[0].compress(block) for block in blocks], facts.time or 0.0)
        frame = self._kind(components, blocks, facts._replace(figures=figures))
        frame.report = report | figure_entries(figures)
        return frame


def step_and_time(state: ResultData) -> tuple[int, float]:
    """The labels of a state of a time-dependent run."""
    evolution = state.facts.evolution
    assert evolution is not None
    return evolution.steps, evolution.time


def stored_snapshots(like: Frame, snapshots: Sequence[Snapshot]) -> StoredFrames[Frame]:
    return StoredFrames(like, [(s.file, s.dataset, {"steps": s.steps, "time": s.time}) for s in snapshots])


def snapshot_name(index: int) -> str:
    return f"snapshots/{index:06d}"


def common_parts(result: ResultData) -> tuple[dict[str, Any], dict[str, hdf5.Entry | hdf5.Link], dict[str, Any]]:
    """The records, fields and small datasets that results and checkpoints share."""
    report = {key: value for key, value in result.report.items() if key != "series"}
    records: dict[str, Any] = {
        "lattice": vars(result.grid),
        "report": report,
        "domain": result.space.domain.describe(),
    }
    fields: dict[str, hdf5.Entry | hdf5.Link] = {
        **datasets.entries(datasets.state_place(result.all_components), result.all_components, lambda: result.blocks),
        "inside": hdf5.Entry(lambda: result.space.inside, "u1"),
    }
    fields |= _velocity_entries(result)
    small: dict[str, Any] = dict(zip(AXES, result.grid.axes(), strict=False))
    series = result.facts.series
    if series:
        records["integrands"] = list(series.integrals)
        count = len(series.times)
        component_axis = result.local.shape[: -result.grid.dim]
        small["series/times"] = series.times
        small["series/integrals"] = np.reshape(list(series.integrals.values()), (-1, count))
        small["series/probes"] = np.reshape(series.probes, (-1, count, *component_axis))
    return records, fields, small


def _velocity_entries(result: ResultData) -> dict[str, hdf5.Entry]:
    waves = [component for component in result.all_components if component.name in result.velocities]
    return datasets.entries("velocity", waves, lambda: list(result.velocities.values())) if waves else {}


def write_result(result: ResultData, path: Path, elsewhere: Sequence[Snapshot] = (), run: str | None = None) -> None:
    """Write the result and its XDMF. Snapshots `elsewhere` are linked to, not copied. Collective."""
    records, fields, small = common_parts(result)
    records["run"] = run
    components = result.all_components

    def reference(file: str, dataset: str) -> str:
        return f"{file}:/{hdf5.volume_name(dataset, result.grid.dim)}"

    def shown(file: str, place: str) -> dict[str, str]:
        return {name: reference(file, dataset) for name, dataset in datasets.places(place, components).items()}

    @lru_cache(1)
    def snapshot_blocks(index: int) -> list[Array]:
        return result.snapshots[index].blocks

    inside = {"inside": reference(path.name, "inside")}
    frames: list[xdmf.Frame] = []
    if elsewhere:
        labels = [(snapshot.steps, snapshot.time) for snapshot in elsewhere]
        for index, snapshot in enumerate(elsewhere):
            name = f"{snapshot.file.parent.name}/{snapshot.file.name}"
            fields[snapshot_name(index)] = hdf5.Link(name, snapshot.dataset)
            frames.append((snapshot.time, shown(name, snapshot.dataset) | inside))
    else:
        labels = _labels(result.snapshots)
        for index, (_, time) in enumerate(labels):
            fields |= datasets.entries(snapshot_name(index), components, partial(snapshot_blocks, index))
            frames.append((time, shown(path.name, snapshot_name(index)) | inside))
    if labels:
        small |= {"steps": [steps for steps, _ in labels], "times": [time for _, time in labels]}
    small |= kept_weights(result, [time for _, time in labels])
    modes = {}
    for index in range(len(result.modes)):
        fields[f"modes/{index:06d}"] = hdf5.Entry(partial(_local, result.modes, index))
        modes[f"mode_{index + 1}"] = reference(path.name, f"modes/{index:06d}")
    hdf5.write(path, result.partition, "result", records, fields, small)
    frames = frames or [(None, shown(path.name, datasets.state_place(components)) | modes | inside)]
    xdmf.write(path, result.partition.comm, result.grid, frames, result.facts.origin.command)


def _local(frames: Sequence[ResultData], index: int) -> Any:
    return frames[index].local


def _labels(snapshots: Sequence[ResultData]) -> list[tuple[int, float]]:
    if isinstance(snapshots, StoredFrames):
        return [(labels["steps"], labels["time"]) for *_, labels in snapshots.places]
    return [step_and_time(snapshot) for snapshot in snapshots]


def read_result(path: Path, comm: Comm, kind: type[Frame], exterior: Any = None) -> Frame:
    """The result in a file. Collective.

    `exterior` stands in for a Python function, which the file cannot hold. It may be a dict of them by name.
    """
    with together(comm), hdf5.opened(path) as file:
        report = hdf5.record(file, "report")
        described = hdf5.record(file, "domain")
        stored = hdf5.record(file, "lattice")
        grid = Grid(tuple(stored["lower"]), tuple(stored["upper"]), stored["spacing"], tuple(stored["shape"]))
        # A domain that is not data, such as a mask or a Python function, comes back as its points.
        domain = rebuilt(described) if described else Mask(hdf5.mapped(path, file["inside"]), grid.bounds)
        snapshots = list_snapshots(path, file)
        modes = len(file.get("modes", ()))
        has_velocity = "velocity" in file
        weights = hdf5.small_datasets(path, file, GROUP)
        if "series" in file:
            report["series"] = _series(file, facts_in(report))
    facts = facts_in(report)
    names = [component.name for component in facts.components]
    exteriors = exterior if isinstance(exterior, Mapping) else dict.fromkeys(names, exterior)
    spaces = stored_spaces(facts, domain, grid, Partition(grid.shape, comm))
    components = stored_components(facts, spaces, exteriors)
    restore_weights(components, weights)
    blocks = datasets.read_blocks(path, datasets.state_place(components), components)
    continuation = components[0].continuation
    has_no_exterior = datasets.is_simple(components) and continuation.exterior is None and not continuation.lost
    if has_no_exterior and comm.allreduce(int(blocks[0][~spaces[0].inside].any())):
        # This is an early file, which does not list its Python functions.
        components = [components[0]._replace(continuation=Continuation(lost=True))]
    result = kind(components, blocks, facts)
    result.report = report
    if has_velocity:
        waves = [component for component in components if facts.parameter("time_order", component.name) == 2]
        velocities = datasets.read_blocks(path, "velocity", waves)
        result.velocities = {wave.name: block for wave, block in zip(waves, velocities, strict=True)}
    result.snapshots = stored_snapshots(result, snapshots)
    places = [(path.absolute(), f"modes/{i:06d}", {"eigenvalue": facts.eigenvalues[i]}) for i in range(modes)]
    result.modes = StoredFrames(result, places)
    return result


def holds_history(path: Path) -> bool:
    with hdf5.opened(path) as file:
        return "series" in file or len(file.get("snapshots", ())) > 2


def _series(file: Any, facts: Facts) -> dict[str, Any]:
    """The report's entry for the series in a file.

    A dataset is complex throughout if any of it is, so the last state tells which columns are real.
    """
    last = facts.measurements.integrals if facts.measurements else {}
    times, integrals, probes = (file["series"][name][()] for name in ("times", "integrals", "probes"))
    named = {
        name: (column if isinstance(last[name], complex) else column.real).tolist()
        for name, column in zip(hdf5.record(file, "integrands"), integrals, strict=True)
    }
    if probes.ndim == 3:
        real = [not component.is_complex for component in facts.components]
        parts = probes.real
        probes = probes.astype(object)
        probes[..., real] = parts[..., real]
    return {"times": times.tolist(), "integrals": named, "probes": probes.tolist()}


def list_snapshots(path: Path, file: Any) -> list[Snapshot]:
    """The snapshots of an open result, each at the place where its values really are."""
    found = []
    for index, (steps, time) in enumerate(zip(file.get("steps", ()), file.get("times", ()), strict=True)):
        link = file.get(snapshot_name(index), getlink=True)
        place = (path.parent / link.filename, link.path) if hasattr(link, "filename") else (path, snapshot_name(index))
        found.append(Snapshot(place[0].absolute(), place[1], int(steps), float(time)))
    return found
