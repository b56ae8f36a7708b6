"""The real datasets in which one state is stored.

One real field is the dataset at its place, as in format version 1. For any other state that place is a group,
with a dataset for each real component, and two for each complex one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from ..arrays import Array
from ..fields.gridfunction import Member, real_fields
from . import hdf5


def is_simple(members: Sequence[Member]) -> bool:
    return len(members) == 1 and members[0].dtype is float


def state_place(members: Sequence[Member]) -> str:
    """Where a file has its own state."""
    return "u" if is_simple(members) else "fields"


def places(place: str, members: Sequence[Member]) -> dict[str, str]:
    """The dataset of each real field, by its name."""
    return {name: place if is_simple(members) else f"{place}/{name}" for name, *_ in real_fields(members)}


def entries(place: str, members: Sequence[Member], blocks: Callable[[], Sequence[Array]]) -> dict[str, hdf5.Entry]:
    """`blocks` gives the components when they are needed."""

    def block(index: int, part: Callable[[Array], Array]) -> Array:
        return part(blocks()[index])

    where = places(place, members)
    return {where[name]: hdf5.Entry(partial(block, index, part)) for name, index, part in real_fields(members)}


def read_blocks(path: Path, place: str, members: Sequence[Member]) -> list[Array]:
    """Collective. This rank's block of each component."""
    found = (hdf5.read_block(path, dataset, members[0].space.partition) for dataset in places(place, members).values())
    return [next(found) if member.dtype is float else next(found) + 1j * next(found) for member in members]
