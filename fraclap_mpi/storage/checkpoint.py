"""Checkpoints: a result file that also holds all that is needed to go on. `docs/files.md` gives the layout."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Generic

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..fields.gridfunction import PARTS
from ..fields.kept_weights import kept_weights
from ..parallel.runtime import Comm, together
from . import datasets, hdf5
from .result_file import Frame, common_parts, read_result

RECORDS = ("equation", "stepping", "position", "schedule", "petsc_options")


@dataclass
class Stored(Generic[Frame]):
    """A checkpoint's contents: the state, the `RECORDS` as JSON data, and further arrays by name."""

    state: Frame
    records: dict[str, Any]
    blocks: dict[str, Array]


def write_checkpoint(path: Path, contents: Stored[Frame]) -> None:
    """Write a checkpoint atomically. Collective."""
    state = contents.state
    records, fields, small = common_parts(state)
    small |= kept_weights(state, [])
    entries = datasets.entries(datasets.state_place(state.all_components), state.all_components, lambda: state.blocks)
    for name, block in contents.blocks.items():
        parts = PARTS if np.iscomplexobj(block) else {"": np.real}
        entries |= {name + suffix: hdf5.Entry(partial(part, block)) for suffix, part in parts.items()}
    records["checksums"] = {name: hdf5.checksum(state.partition, entry.block()) for name, entry in entries.items()}
    fields |= entries
    hdf5.write(path, state.partition, "checkpoint", records | contents.records, fields, small)


def read_checkpoint(path: Path, comm: Comm, kind: type[Frame]) -> Stored[Frame]:
    """The contents of a checkpoint, with their checksums verified. Collective."""
    with together(comm), hdf5.opened(path) as file:
        if file.attrs["format"] != "fraclap_mpi checkpoint":
            raise InputError(f"{path} is a result, not a checkpoint; a new run can take it as its initial state")
        records = _from_version_1(file) if "problem" in file.attrs else {n: hdf5.record(file, n) for n in RECORDS}
        checksums = hdf5.record(file, "checksums")
    state = read_result(path, comm, kind)
    blocks = {}
    for name, expected in checksums.items():
        blocks[name] = state.local if name == "u" else hdf5.read_block(path, name, state.partition)
        if hdf5.checksum(state.partition, blocks[name]) != expected:
            raise InputError(f"{path} is damaged: the checksum of {name} is wrong")
    for name in [name.removesuffix("_real") for name in blocks if name.endswith("_real")]:
        blocks[name] = blocks.pop(f"{name}_real") + 1j * blocks.pop(f"{name}_imag")
    return Stored(state, records, blocks)


def _from_version_1(file: Any) -> dict[str, Any]:
    """The records of a checkpoint of format version 1.

    There one record held both the equation and the stepping, and a run had one output.
    """
    records = {name: hdf5.record(file, name) for name in ("position", "schedule", "petsc_options")}
    stepping = hdf5.record(file, "problem")
    terms = {name: stepping.pop(name) for name in ("rhs", "exterior", "reaction", "potential")}
    output = records["schedule"].pop("output")
    records["schedule"]["outputs"] = [output] if output else []
    return records | {"equation": {"components": {"u": terms}, "constants": {}}, "stepping": stepping}
