"""The real datasets in which one state is stored.

One real field is the dataset at its place, as in format version 1. For any other state that place is a group,
with a dataset for each real component, and two for each complex one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from ..arrays import Array
from ..fields.gridfunction import FieldComponent, real_fields
from . import hdf5


def is_simple(components: Sequence[FieldComponent]) -> bool:
    """Whether the state is one real field."""
    return len(components) == 1 and components[0].dtype is float


def state_place(components: Sequence[FieldComponent]) -> str:
    """The place at which a file has its own state."""
    return "u" if is_simple(components) else "fields"


def places(place: str, components: Sequence[FieldComponent]) -> dict[str, str]:
    """The dataset of each real field, by its name."""
    return {name: place if is_simple(components) else f"{place}/{name}" for name, *_ in real_fields(components)}


def entries(
    place: str, components: Sequence[FieldComponent], blocks: Callable[[], Sequence[Array]]
) -> dict[str, hdf5.Entry]:
    """The entries that write a state, by dataset. `blocks` gives its components' values when they are needed."""

    def block(index: int, part: Callable[[Array], Array]) -> Array:
        return part(blocks()[index])

    where = places(place, components)
    return {where[name]: hdf5.Entry(partial(block, index, part)) for name, index, part in real_fields(components)}


def read_blocks(path: Path, place: str, components: Sequence[FieldComponent]) -> list[Array]:
    """This rank's block of each component. Collective."""
    found = (
        hdf5.read_block(path, dataset, components[0].space.partition) for dataset in places(place, components).values()
    )
    return [next(found) if component.dtype is float else next(found) + 1j * next(found) for component in components]
