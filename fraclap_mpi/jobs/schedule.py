"""The schedule of a run: what it measures and stores, when, and where."""

from __future__ import annotations

import math
import os
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..data.files import file_on_disk
from ..data.sampling import named_file
from ..data.selection import is_keyed
from ..errors import InputError, require_count
from ..expressions.function import Formula
from ..fields.reports import as_json
from ..parallel.runtime import Comm
from ..results.diagnostics import named_integrands
from ..storage.atomic import require_writable
from ..storage.clashes import require_distinct
from ..storage.export import is_hdf5, require_savable

FileName: TypeAlias = str | os.PathLike[str]
KEYWORDS = ("save_every", "save_at", "output", "checkpoint", "checkpoint_every", "probes", "record", "notes")
"""The arguments of `evolve` that make a schedule."""
SAME_TIME = 1e-12
"""The relative difference up to which two times are one, but for rounding."""


@dataclass
class Schedule:
    """The `KEYWORDS` of `evolve`, in the form that a checkpoint keeps."""

    run: str
    """A random name that ties a run's checkpoints to its output."""
    save_every: int | None = None
    save_at: Sequence[float] = ()
    outputs: Sequence[Path] = ()
    checkpoint: Path | None = None
    checkpoint_every: int | None = None
    probes: Any = None
    record: dict[str, Formula] = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)
    """The user's own data for the checkpoint. The command line keeps there the options that a restart needs."""

    @classmethod
    def new(cls, comm: Comm, **arguments: Any) -> Schedule:
        """The schedule of a new run. Collective."""
        return cls(str(comm.bcast(secrets.token_hex(4)))).changed(**arguments)

    def changed(self, **arguments: Any) -> Schedule:
        """A copy with some of the `KEYWORDS` given anew."""
        if "output" in arguments:
            names = arguments.pop("output") or []
            if isinstance(names, str | os.PathLike):
                names = [names]
            arguments["outputs"] = [Path(name) for name in names]
        if arguments.get("checkpoint") is not None:
            arguments["checkpoint"] = Path(arguments["checkpoint"])
        if "save_at" in arguments:
            arguments["save_at"] = checked_times(arguments["save_at"])
        if "record" in arguments:
            arguments["record"] = named_integrands(arguments["record"])
        if "notes" in arguments:
            arguments["notes"] = _notes(arguments["notes"])
        return Schedule(**vars(self) | arguments)

    @property
    def archive(self) -> Path | None:
        """The output that takes the snapshots as they come."""
        return next(filter(is_hdf5, self.outputs), None)

    def keeps(self, steps: int, time: float) -> bool:
        """Whether a snapshot is due, the last one apart."""
        if steps == 0 or (self.save_every and steps % self.save_every == 0):
            return True
        return any(math.isclose(time, wanted, rel_tol=SAME_TIME) for wanted in self.save_at)

    def require_feasible(self, comm: Comm) -> None:
        """Refuse a schedule that could not be kept. Collective."""
        for name in ("save_every", "checkpoint_every"):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name))
        if self.checkpoint_every and not self.checkpoint:
            raise InputError("checkpoint_every needs a checkpoint file")
        for output in self.outputs:
            require_savable(output, comm)
        if self.checkpoint:
            require_writable(self.checkpoint, comm)

    def require_own_files(self, data: Mapping[str, Any], comm: Comm) -> None:
        """Refuse files that would replace one another, or a file that holds some of the `data`. Collective."""
        if not self.outputs and not self.checkpoint:
            return
        outputs = {"the output": self.outputs, "the checkpoint": [self.checkpoint] if self.checkpoint else []}
        inputs = {}
        for name, value in data.items():
            shares = value.values() if is_keyed(value) else [value]
            paths = [named_file(share, comm) for share in shares]
            inputs[name] = [file_on_disk(path) for path in paths if path]
        require_distinct(outputs, inputs, comm)


def _notes(given: Any) -> dict[str, Any]:
    """The notes, checked now so that they cannot spoil a checkpoint later."""
    if given is None:
        return {}
    try:
        notes = dict(given)
        as_json(notes)
    except (TypeError, ValueError, AttributeError):
        raise InputError(f"notes must be a dict of data that JSON can hold, not {given!r}") from None
    return notes


def checked_times(given: Any) -> list[float]:
    """The times of `save_at`, in order."""
    try:
        times = np.unique(np.array([] if given is None else given, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"save_at must be a list of times, not {given!r}") from None
    if not (np.isfinite(times) & (times >= 0)).all():
        raise InputError(f"the times to save at must be finite and not negative, not {times.tolist()}")
    return [float(time) for time in times]
