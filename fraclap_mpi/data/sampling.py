"""Data of any kind, as values at the unknowns."""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..expressions.complexes import complex_as_text, parts_of
from ..expressions.expression import Expression
from ..expressions.function import Formula
from ..fields.evaluation import require_same_ranks, transferred
from ..fields.gridfunction import GridFunction
from ..fields.result_data import ResultData
from ..fields.space import Space
from ..parallel.partition import Field
from ..parallel.redistribute import Redistribution
from ..parallel.runtime import Comm, on_root, together
from .files import FileFunction, array_on, as_file, is_result

Data: TypeAlias = Formula | Array | Field | os.PathLike[str]
"""A number, an expression, a function, an array over the whole grid, a result on any grid, or a file."""


def is_formula(data: object) -> bool:
    return isinstance(data, numbers.Complex | str | Expression) or (callable(data) and not isinstance(data, Field))


def named_file(data: object, comm: Comm) -> Path | None:
    """The file that the data names, if any. Collective."""
    return on_root(comm, lambda: as_file(data)) if isinstance(data, str | os.PathLike) else None


def resolved(
    space: Space, data: Data, name: str, role: str | None = None, component: str | None = None
) -> Formula | Field:
    """The data as a formula or a field: an array or a file becomes a function on the space's grid. Collective.

    `role` is the data's keyword, by which it is picked from a file that holds several arrays.
    In a system it may be picked by its `component` too.
    """
    path = named_file(data, space.comm)
    if path:
        if on_root(space.comm, lambda: is_result(path)):
            from ..storage.result_file import read_result  # h5py is slow to import

            return read_result(path, space.comm, ResultData)
        return FileFunction(space, path, role, component)
    if isinstance(data, FileFunction):
        return data.suited_to(space)
    formula: Any = complex_as_text(data)
    if is_formula(data) or isinstance(data, Field):
        return formula
    return array_on(space, data, name)


class Sampler:
    """Data at the unknowns as a function of time. Calls are collective and give new arrays."""

    def __init__(self, space: Space, name: str, values: Callable[[float], Array], varies: bool) -> None:
        self._space = space
        self._name = name
        self._values = values
        self.varies = varies

    def __call__(self, time: float) -> Array:
        values = self._values(time)
        with together(self._space.comm):
            self._space.require_finite(self._name, values, time if self.varies else None)
        return values


class Remembered:
    """A sampler that keeps its last values, as Newton's method stays at one time. They must not be changed."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self._last: tuple[float, Array] | None = None

    def __call__(self, time: float) -> Array:
        if not self._sampler.varies:
            time = 0.0
        if self._last is None or self._last[0] != time:
            self._last = (time, self._sampler(time))
        return self._last[1]


def sampler(space: Space, data: Data, name: str, timed: bool) -> Sampler:
    """The sampler of real data, which may use t if `timed`. Collective."""
    given = resolved(space, data, name)
    if isinstance(given, Field):
        if np.iscomplexobj(given.local):
            raise InputError(f"{name} must hold real numbers, not {given.local.dtype}")
        block = _block_of(space, given, name)
        return Sampler(space, name, lambda _: np.array(space.compress(block), dtype=float), False)
    function = space.function(given, name, "t" if timed else "")

    def values(time: float) -> Array:
        with together(space.comm):
            return space.evaluate(function, time)

    return Sampler(space, name, values, "t" in function.names)


def is_complex(space: Space, given: Formula | Field, name: str) -> bool:
    """Whether resolved data is complex."""
    return np.iscomplexobj(given.local) if isinstance(given, Field) else space.is_complex(given, name)


def by_parts(space: Space, data: Data, name: str, real_sampler: Callable[[Data], Sampler]) -> Sampler:
    """The sampler of data that may be complex. `real_sampler` takes it whole, or else each part. Collective."""
    given = resolved(space, data, name)
    if not is_complex(space, given, name):
        return real_sampler(given)
    real, imaginary = map(real_sampler, given.parts() if isinstance(given, GridFunction) else parts_of(given))
    return Sampler(space, name, lambda time: real(time) + 1j * imaginary(time), real.varies or imaginary.varies)


def sample(space: Space, data: Data, name: str, time: float | None = None) -> Array:
    """A new array of real data at the unknowns. It may use t if `time` is given. Collective."""
    return sampler(space, data, name, timed=time is not None)(time or 0.0)


def sample_any(space: Space, data: Data, name: str, time: float | None = None) -> Array:
    """A new array of real or complex data at the unknowns. It may use t if `time` is given. Collective."""
    return by_parts(space, data, name, lambda part: sampler(space, part, name, time is not None))(time or 0.0)


def _block_of(space: Space, field: Field, name: str) -> Array:
    """A field's values over this rank's block of the space's grid. Collective."""
    if isinstance(field, GridFunction) and field.is_system:
        first = field.component_names[0]
        raise InputError(f"{name} is a result with several components; pick one, as result[{first!r}]")
    if field.partition is space.partition:
        return field.local
    if field.grid.matches(space.grid):
        require_same_ranks(field.partition.comm, space, name)
        return Redistribution(space.partition.private, field.partition.boxes, space.partition.boxes)(field.local)
    if not isinstance(field, GridFunction):
        raise InputError(f"{name} is on {field.grid}, but the problem is on {space.grid}")
    return transferred(field, space, name)
