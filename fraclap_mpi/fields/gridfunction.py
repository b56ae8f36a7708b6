"""Values on the grid, with what it takes to read them as a function on the whole space."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from ..arrays import Array
from ..expressions.complexes import parts_of
from ..expressions.constants import substituted
from ..expressions.function import Formula, Function, is_zero
from ..geometry.domains import Domain
from ..grid import Grid
from ..parallel.partition import Field, Partition
from .order import reported_order
from .patch import Edge
from .reports import component_report, names_in
from .scheme import scheme_named
from .space import Space

EXTERIOR = "the exterior data"
PARTS: dict[str, Callable[[Array], Array]] = {"_real": np.real, "_imag": np.imag}
"""The suffixes by which files name those of a complex field."""


class Continuation(NamedTuple):
    """What a function does at the boundary and beyond."""

    edge: Edge = Edge.FREE
    exterior: Formula | None = None
    """g; None for zero."""
    lost: bool = False
    """Whether g was a Python function, which no file can hold."""

    @classmethod
    def of(cls, report: Mapping[str, Any], exterior: Formula | None = None) -> Continuation:
        """For the result with this report. `exterior` is needed only if the report cannot hold it."""
        if report["problem"] == "apply":
            return cls()
        parameters = report["parameters"]
        exterior = parameters.get("exterior") if exterior is None else exterior
        if exterior is None and "exterior" in report.get("functions", ()):
            return cls(lost=True)
        exterior = None if is_zero(exterior) else substituted(exterior, parameters.get("constants", {}))
        edge = scheme_named(report["scheme"]).edge
        if report.get("steps") == 0 and not edge.free:  # an initial state need not match g
            edge = Edge.FREE
        return cls(edge, exterior)

    def function(self, space: Space) -> Function | None:
        return None if self.exterior is None else space.function(self.exterior, EXTERIOR, "t")

    def parts(self) -> tuple[Continuation, Continuation]:
        """Those of a complex function's real and imaginary parts."""
        real, imaginary = (None if is_zero(part) else part for part in parts_of(self.exterior))
        return self._replace(exterior=real), self._replace(exterior=imaginary)

    def edge_on(self, space: Space) -> Edge:
        """A stored domain may have come back as a mask."""
        return Edge.STAIRCASE if self.edge is Edge.PROFILE and space.domain.staircase else self.edge


class Member(NamedTuple):
    """A component, but for its values. `dtype` is float or complex."""

    name: str
    space: Space
    continuation: Continuation
    dtype: type


def real_fields(members: Sequence[Member]) -> Iterator[tuple[str, int, Callable[[Array], Array]]]:
    """For each one its name, the number of its component, and what takes it from that."""
    for index, member in enumerate(members):
        for suffix, part in PARTS.items() if member.dtype is complex else [("", np.real)]:
            yield member.name + suffix, index, part


def spaces_of(report: Mapping[str, Any], domain: Domain, grid: Grid, partition: Partition) -> list[Space]:
    """Collective. Each component's, for a result that comes without its operators."""
    orders = [reported_order(component_report(report, name)) for name in names_in(report)]
    spaces = {alpha: Space(domain, grid, partition, alpha) for alpha in dict.fromkeys(orders)}
    return [spaces[alpha] for alpha in orders]


def members_of(report: Mapping[str, Any], spaces: Sequence[Space], exteriors: Mapping[str, Any]) -> list[Member]:
    """For the result with this report. `exteriors` are needed only where the report cannot hold them."""
    members = []
    for name, space in zip(names_in(report), spaces, strict=True):
        continuation = Continuation.of(component_report(report, name), exteriors.get(name))
        members.append(Member(name, space, continuation, complex if name in report.get("complex", ()) else float))
    return members


@dataclass(eq=False, repr=False)
class GridFunction(Field):
    """All of a result that is data. Storage and pictures need no more.

    `local` may be complex. That of a `system` has a leading axis, and its `space` is its first component's.
    """

    space: Space
    report: dict[str, Any] = field(default_factory=dict)
    continuation: Continuation = Continuation()
    snapshots: Sequence[Self] = ()
    modes: Sequence[Self] = ()
    solver: Any = None
    system: Sequence[Member] = ()
    """The components, if there are several."""

    @classmethod
    def of(cls, members: Sequence[Member], blocks: Sequence[Array], report: dict[str, Any], solver: Any = None) -> Self:
        """From each component's values on this rank's block."""
        _, space, continuation, _ = members[0]
        if len(members) == 1:
            return cls(space.grid, space.partition, blocks[0], space, report, continuation, solver=solver)
        return cls(space.grid, space.partition, np.stack(blocks), space, report, solver=solver, system=members)

    @property
    def members(self) -> Sequence[Member]:
        """The components, even if there is one."""
        dtype = complex if np.iscomplexobj(self.local) else float
        return self.system or [Member(names_in(self.report)[0], self.space, self.continuation, dtype)]

    @property
    def blocks(self) -> list[Array]:
        """Each component's part of `local`."""
        if not self.system:
            return [self.local]
        return [
            block if member.dtype is complex else block.real
            for member, block in zip(self.system, self.local, strict=True)
        ]

    def component(self, name: str) -> Self:
        """One of them, which shares its values and snapshots with the whole."""
        if not self.system:
            return self
        index = names_in(self.report).index(name)
        one = self.of([self.system[index]], [self.blocks[index]], component_report(self.report, name), self.solver)
        one.snapshots = _ComponentFrames(self.snapshots, name)
        return one

    def parts(self) -> tuple[GridFunction, GridFunction]:
        """The real and imaginary parts of one component."""
        real, imaginary = (
            GridFunction(self.grid, self.partition, local, self.space, self.report, continuation)
            for local, continuation in zip((self.local.real, self.local.imag), self.continuation.parts(), strict=True)
        )
        return real, imaginary


class _ComponentFrames(Sequence[Any]):
    """One component of each of a system's snapshots, which may be on disk until they are asked for."""

    def __init__(self, frames: Sequence[GridFunction], name: str) -> None:
        self._frames = frames
        self._name = name

    def __len__(self) -> int:
        return len(self._frames)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [frame.component(self._name) for frame in self._frames[index]]
        return self._frames[index].component(self._name)
