"""The operators of a system's components. Those with the same definition share one matrix."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..fields.order import PYTHON_FUNCTION
from .definition import Definition, reported_arguments
from .integral.operator import IntegralOperator, build_matrix


def matrices_for(matrix: IntegralOperator, changes: Mapping[str, Mapping[str, Any]]) -> dict[str, IntegralOperator]:
    """Collective. For each name, the matrix on the same grid whose definition has those changes."""
    space = matrix.space
    known = [matrix]
    matrices = {}
    for name, own in changes.items():
        try:
            wanted = Definition.checked(**matrix.definition.arguments() | dict(own)) if own else matrix.definition
            wanted.require_suitable(space.domain)
            if not any(other.definition == wanted for other in known):
                place = space.comm, space.partition.process_grid, matrix.prefix
                known.append(build_matrix(space.domain, space.grid, wanted, *place))
        except InputError as error:
            raise InputError(f"for the component {name}, {error}") if len(changes) > 1 else error from None
        matrices[name] = next(other for other in known if other.definition == wanted)
    return matrices


def lost_arguments(report: Mapping[str, Any]) -> set[str]:
    """Those of the operators' arguments that were Python functions, which a file cannot hold."""
    parts = [report, *report.get("by_component", {}).values()]
    return {key for part in parts for key, value in reported_arguments(part).items() if value == PYTHON_FUNCTION}


def differing_arguments(report: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Those of the operators' arguments in a system's report that are not the same for all, each by name."""
    own = {name: reported_arguments(entries) for name, entries in report.get("by_component", {}).items()}
    return {
        key: {name: arguments[key] for name, arguments in own.items()}
        for key, first in reported_arguments(report).items()
        if any(arguments[key] != first for arguments in own.values())
    }
