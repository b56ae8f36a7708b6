"""All of a result that is data: its values, the facts of its run, and its snapshots or modes.

Storage and pictures need no more.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

from ..arrays import Array
from ..geometry.domains import Domain
from ..grid import Grid
from ..parallel.partition import Partition
from .facts import ComponentFacts, Facts
from .gridfunction import Continuation, FieldComponent, GridFunction
from .integration import figures_of
from .reports import Report, component_report, facts_in, report_of
from .scheme import scheme_named
from .space import Space


class ResultData(GridFunction):
    """A grid function with the facts of the run that made it.

    The package reads `facts`. The `report` is for users, who may add to it, and for files.
    """

    def __init__(
        self, components: Sequence[FieldComponent], blocks: Sequence[Array], facts: Facts, solver: Any = None
    ) -> None:
        super().__init__(components, blocks, facts.time or 0.0)
        self.facts = facts
        self.solver = solver
        self.snapshots: Sequence[Self] = ()
        self.modes: Sequence[Self] = ()
        self.velocities: Mapping[str, Array] = {}
        """This rank's block of ∂u/∂t, for each component that is a wave."""

    @cached_property
    def report(self) -> Report:
        """The facts as a dict, made when it is first asked for. A result that was read has the one that was stored."""
        return report_of(self.facts)

    def amend(self, facts: Facts) -> None:
        """Take facts that add to the present ones, or correct them."""
        self.facts = facts
        if "report" in vars(self):
            self.report.update(report_of(facts))

    def component(self, name: str) -> Self:
        """One component as a result of its own, which shares its values and snapshots with the whole."""
        if not self.is_system:
            return self
        index = self.component_names.index(name)
        report = component_report(self.report, name)
        one = type(self)([self.all_components[index]], [self.blocks[index]], facts_in(report), self.solver)
        one.report = report
        one.snapshots = _ComponentFrames(self.snapshots, name)
        if name in self.velocities:
            one.velocities = {name: self.velocities[name]}
        return one

    @property
    def velocity(self) -> Self:
        """∂u/∂t of the components that are waves, as a result of its own. Collective."""
        if not self.velocities:
            raise AttributeError("only the state of a wave has a velocity")
        facts = self.facts
        components = [_velocity_of(one) for one in self.all_components if one.name in self.velocities]
        blocks = [self.velocities[component.name] for component in components]
        facts = facts._replace(
            components=tuple(own._replace(functions=()) for own in facts.components if own.name in self.velocities),
            parameters={key: value for key, value in facts.parameters.items() if key != "exterior"},
            figures=figures_of(components, [self.space.compress(block) for block in blocks], facts.time or 0.0),
            measurements=None,
            series=None,
            estimate=None,
            accuracy=None,
        )
        return type(self)(components, blocks, facts)

    def __copy__(self) -> Self:
        """Another result with the very same values and report."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), report=self.report)
        return other


def _velocity_of(component: FieldComponent) -> FieldComponent:
    """The component of a wave's velocity, which is taken as zero outside the domain."""
    return component._replace(continuation=Continuation(component.continuation.edge))


class _ComponentFrames(Sequence[Any]):
    """One component of each of a system's snapshots, which may be on disk until they are asked for."""

    def __init__(self, frames: Sequence[ResultData], name: str) -> None:
        self._frames = frames
        self._name = name

    def __len__(self) -> int:
        return len(self._frames)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [frame.component(self._name) for frame in self._frames[index]]
        return self._frames[index].component(self._name)


def stored_spaces(facts: Facts, domain: Domain, grid: Grid, partition: Partition) -> list[Space]:
    """Each component's space, for a result that comes without its operators. Collective."""
    orders = [component.operator.order() for component in facts.components]
    spaces = {alpha: Space(domain, grid, partition, alpha) for alpha in dict.fromkeys(orders)}
    return [spaces[alpha] for alpha in orders]


def stored_components(facts: Facts, spaces: Sequence[Space], exteriors: Mapping[str, Any]) -> list[FieldComponent]:
    """The components of a stored result. `exteriors` are needed only where a file cannot hold them."""
    components = []
    for own, space in zip(facts.components, spaces, strict=True):
        continuation = _stored_continuation(facts, own, exteriors.get(own.name))
        components.append(FieldComponent(own.name, space, continuation, complex if own.is_complex else float))
    return components


def _stored_continuation(facts: Facts, component: ComponentFacts, exterior: Any) -> Continuation:
    if facts.problem == "apply":
        return Continuation()
    if exterior is None:
        exterior = facts.parameter("exterior", component.name)
    lost = exterior is None and "exterior" in component.functions
    scheme = scheme_named(component.operator.scheme)
    may_jump = facts.steps == 0 and not component.initial_matches
    return Continuation.of_solution(scheme, exterior, facts.constants, may_jump)._replace(lost=lost)
