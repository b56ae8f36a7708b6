"""Values on the grid, with what it takes to read them as a function on the whole space."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..expressions.complexes import parts_of
from ..expressions.constants import bind_constants
from ..expressions.function import Formula, Function, is_zero
from ..expressions.vocabulary import UNKNOWN
from ..parallel.partition import Field
from .patch import Edge
from .scheme import Scheme
from .space import Space

EXTERIOR = "the exterior data"
PARTS: dict[str, Callable[[Array], Array]] = {"_real": np.real, "_imag": np.imag}
"""The suffixes by which files name the real and imaginary parts of a complex field."""


class Continuation(NamedTuple):
    """A function's behaviour at the boundary and beyond."""

    edge: Edge = Edge.FREE
    exterior: Formula | None = None
    """The exterior data g; None for zero."""
    lost: bool = False
    """Whether g was a Python function, which no file can hold."""

    @classmethod
    def of_solution(
        cls, scheme: Scheme, exterior: Formula | None, constants: Mapping[str, Any], may_jump: bool
    ) -> Continuation:
        """The continuation of a state in a scheme's run. An initial one `may_jump` at the boundary."""
        edge = scheme.edge
        if may_jump and not edge.free:
            edge = Edge.FREE
        return cls(edge, None if is_zero(exterior) else bind_constants(exterior, constants))

    def function(self, space: Space) -> Function | None:
        return None if self.exterior is None else space.function(self.exterior, EXTERIOR, "t")

    def parts(self) -> tuple[Continuation, Continuation]:
        """The continuations of a complex function's real and imaginary parts."""
        real, imaginary = (None if is_zero(part) else part for part in parts_of(self.exterior))
        return self._replace(exterior=real), self._replace(exterior=imaginary)

    def edge_on(self, space: Space) -> Edge:
        """The edge that a space can give the function: a stored domain may have come back as a mask, or without g."""
        if self.lost:
            return Edge.FREE
        return Edge.STAIRCASE if self.edge is Edge.PROFILE and space.domain.staircase else self.edge


def dtype_of(values: Array) -> type:
    return complex if np.iscomplexobj(values) else float


class FieldComponent(NamedTuple):
    """One component of a grid function, but for its values. `dtype` is float or complex."""

    name: str
    space: Space
    continuation: Continuation
    dtype: type


def real_fields(components: Sequence[FieldComponent]) -> Iterator[tuple[str, int, Callable[[Array], Array]]]:
    """The real fields in which files hold components: each one's name, its component's place, and its part of that."""
    for index, component in enumerate(components):
        if component.dtype is complex:
            for suffix, part in PARTS.items():
                yield component.name + suffix, index, part
        else:
            yield component.name, index, np.real


def stacked(arrays: Sequence[Array]) -> Array:
    """The components' arrays as users get them: along a leading axis for a system, and otherwise the array alone."""
    return np.stack(arrays) if len(arrays) > 1 else arrays[0]


class GridFunction(Field):
    """A tuple of components on one grid. A scalar function is a system of one.

    `local` holds the values, once, in the form that users get. The package reads them through `blocks`.
    The name `components` is taken: in a result it is the report's list of names.
    """

    def __init__(self, components: Sequence[FieldComponent], blocks: Sequence[Array], time: float = 0.0) -> None:
        self.all_components = tuple(components)
        self.space = components[0].space
        """The first component's space. The others differ from it at most in their order."""
        self.exterior_time = time
        """The time at which the exterior data is taken."""
        super().__init__(self.space.grid, self.space.partition, stacked(blocks))

    @staticmethod
    def of_block(space: Space, block: Array) -> GridFunction:
        """The function with these values on this rank's block, of which nothing else is known."""
        return GridFunction([FieldComponent(UNKNOWN, space, Continuation(), dtype_of(block))], [block])

    @property
    def component_names(self) -> list[str]:
        return [component.name for component in self.all_components]

    @property
    def is_system(self) -> bool:
        return len(self.all_components) > 1

    @property
    def blocks(self) -> list[Array]:
        """Each component's values on this rank's block, as views of `local`."""
        layers = self.local.reshape(len(self.all_components), *self.space.inside.shape)
        pairs = zip(self.all_components, layers, strict=True)
        return [layer if component.dtype is complex else layer.real for component, layer in pairs]

    def component(self, name: str) -> GridFunction:
        """One component as a function of its own, which shares its values with the whole."""
        index = self.component_names.index(name)
        return GridFunction([self.all_components[index]], [self.blocks[index]], self.exterior_time)

    def parts(self) -> tuple[GridFunction, GridFunction]:
        """The real and imaginary parts of a function that has one component."""
        (component,) = self.all_components
        real, imaginary = (
            component._replace(continuation=part, dtype=float) for part in component.continuation.parts()
        )
        time = self.exterior_time
        return GridFunction([real], [self.local.real], time), GridFunction([imaginary], [self.local.imag], time)
