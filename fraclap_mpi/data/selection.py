"""One component's share of data that may be given for a whole system."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..errors import InputError, suggestion
from ..fields.gridfunction import GridFunction
from ..fields.space import Space
from ..parallel.runtime import on_root, together
from .files import layers_in_file
from .sampling import is_formula, named_file, resolved

T = TypeVar("T")
Each: TypeAlias = T | Mapping[str, T]
"""One value for all the components, or a dict by their names."""


def labelled(label: str, name: str, names: Sequence[str]) -> str:
    """What messages call one component's data."""
    return label if len(names) == 1 else f"{label} of {name}"


def is_keyed(value: object) -> bool:
    """Whether this is a dict by the names of components, and not one of points and strengths, say."""
    return isinstance(value, Mapping) and bool(value) and all(isinstance(key, str) for key in value)


def require_components(keyword: str, given: Mapping[str, Any], names: Sequence[str]) -> None:
    for name in given:
        if name not in names:
            known = f"the components are {', '.join(names)}" if len(names) > 1 else f"the unknown is {names[0]}"
            raise InputError(f"{keyword} is given for {name!r}, but {known}{suggestion(name, names)}")


def shared_out(
    space: Space, data: Any, label: str, role: str, names: Sequence[str], whole: bool = True
) -> dict[str, Any]:
    """Each component's data, resolved. Unless `whole`, a dict may leave some out. Collective.

    `data` is a dict by name, a list in order, a system's result, an array with a leading axis, or one for all.
    """
    if is_keyed(data):
        require_components(role, data, names)
        missing = [name for name in names if name not in data]
        if whole and missing:
            raise InputError(f"{label} of {missing[0]} is missing")
        return {name: share_of(space, data[name], label, role, name, names) for name in names if name in data}
    return {name: share_of(space, data, label, role, name, names) for name in names}


def share_of(space: Space, data: Any, label: str, role: str, name: str, names: Sequence[str]) -> Any:
    """The data of the component `name`, resolved. Collective."""
    label = labelled(label, name, names)
    dim = space.grid.dim
    if len(names) > 1:
        path = named_file(data, space.comm)
        if path and on_root(space.comm, lambda: layers_in_file(path, dim) is not None):
            with together(space.comm):
                data = layers_in_file(path, dim)
        if _is_layered(data, dim, len(names), space.grid.shape):
            if len(data) != len(names):
                components = f"{len(names)} components: {', '.join(names)}"
                raise InputError(f"{role} has {len(data)} parts, but there are {components}")
            data = data[names.index(name)]
    given = resolved(space, data, label, role, name if len(names) > 1 else None)
    if isinstance(given, GridFunction) and given.is_system:
        theirs = given.component_names
        if name not in theirs:
            raise InputError(f"{label} is a result with the components {', '.join(theirs)}, and none is called {name}")
        return given.component(name)
    return given


def _is_layered(data: Any, dim: int, count: int, shape: tuple[int, ...]) -> bool:
    """Whether the data is a list or an array with one entry for each component."""
    if isinstance(data, np.ndarray):
        return data.ndim == dim + 1
    if not isinstance(data, list | tuple) or not data:
        return False
    # A nested list of numbers may be one array instead.
    return len(data) != shape[0] or len(data) == count or (dim > 1 and is_formula(data[0]))
