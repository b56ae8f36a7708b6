"""Making sure that no file of a run replaces another."""

from __future__ import annotations

import itertools
import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..parallel.runtime import Comm, on_root
from .atomic import is_stream
from .export import is_hdf5


@dataclass
class _Claim:
    """A file, or a folder with all that is in it, that a run reads or writes."""

    label: str
    path: Path
    companion: bool = False
    folder: bool = False


def require_distinct(outputs: Mapping[str, Sequence[Path]], inputs: Mapping[str, Sequence[Path]], comm: Comm) -> None:
    """Refuse an output that would replace another one, or an input, by whatever path or link. Collective.

    The keys name the files in the message. A `.h5` output also claims its `.xdmf` and its `.parts` folder.
    Leave out of `inputs` what an output continues, such as the checkpoint of a restart.
    """

    def check() -> None:
        written = [claim for label, paths in outputs.items() for path in paths for claim in _claims(label, path)]
        read = [_Claim(label, path) for label, paths in inputs.items() for path in paths]
        for first, second in (*itertools.combinations(written, 2), *itertools.product(written, read)):
            if first.companion and second.companion:
                continue  # of a run's .h5 files, only the result really has companions
            if _identities(first.path) & _identities(second.path):
                raise InputError(f"{first.label} and {second.label} are the same file, {first.path}")
            for outer, inner in ((first, second), (second, first)):
                if outer.folder and _holds(outer.path, inner.path):
                    raise InputError(
                        f"{inner.label} and a part of {outer.label} are the same file, {inner.path}; "
                        f"keep it out of {outer.path}, which the run deletes"
                    )

    on_root(comm, check)


def _claims(label: str, path: Path) -> Iterator[_Claim]:
    if not is_stream(path):
        yield _Claim(label, path)
    if is_hdf5(path):
        yield _Claim(f"the XDMF of {label}", path.with_suffix(".xdmf"), companion=True)
        yield _Claim(f"the snapshots of {label}", path.with_name(f"{path.name}.parts"), companion=True, folder=True)


def _identities(path: Path) -> set[Hashable]:
    """What two names of one file have in common, whether it exists yet or not."""
    real = Path(os.path.realpath(path))
    found: set[Hashable] = {real}
    for existing, name in ((path, ""), (real.parent, real.name)):
        with suppress(OSError):
            status = existing.stat()
            found.add((status.st_dev, status.st_ino, name))
    return found


def _holds(folder: Path, path: Path) -> bool:
    """Whether `path` is in the folder, leads there, or is another name of a file there."""
    place = Path(os.path.realpath(path.parent), path.name)
    above = {*place.parents, *Path(os.path.realpath(path)).parents}
    if any(_identities(folder) & _identities(parent) for parent in above):
        return True
    identities = _identities(path)
    contents = (Path(parent, name) for parent, _, names in os.walk(folder) for name in names)
    return any(identities & _identities(file) for file in contents)
