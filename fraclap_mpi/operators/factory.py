"""The choice of an operator's implementation, and the operators of a system's components."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import InputError
from ..geometry.domains import Domain
from ..grid import Grid
from ..parallel.runtime import Comm
from .base import Operator
from .definition import Definition
from .integral.operator import IntegralOperator


def build_operator(
    domain: Domain,
    grid: Grid,
    definition: Definition,
    comm: Comm,
    process_grid: Sequence[int] | None,
    prefix: str | None,
) -> Operator:
    """The operator of a definition on a grid. Collective."""
    definition.require_suitable(domain)
    return IntegralOperator.build(domain, grid, definition, comm, process_grid, prefix)


def operators_for(operator: Operator, changes: Mapping[str, Mapping[str, Any]]) -> dict[str, Operator]:
    """For each component, the operator on the same grid whose arguments have its `changes`. Collective.

    Components with the same definition share one operator.
    """
    known = [operator]
    operators = {}
    for name, own_changes in changes.items():
        try:
            operators[name] = _find_or_build(known, own_changes)
        except InputError as error:
            if len(changes) == 1:
                raise
            raise InputError(f"for the component {name}, {error}") from None
    return operators


def _find_or_build(known: list[Operator], changes: Mapping[str, Any]) -> Operator:
    """The first known operator, with those changes. A new one joins the list."""
    first = known[0]
    if not changes:
        return first
    wanted = Definition.checked(**first.definition.arguments() | dict(changes))
    for operator in known:
        if operator.definition == wanted:
            return operator
    space = first.space
    known.append(
        build_operator(space.domain, space.grid, wanted, space.comm, space.partition.process_grid, first.prefix)
    )
    return known[-1]
