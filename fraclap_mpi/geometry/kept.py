"""What has been found of a domain on its latest grid, so that a sweep over operators does not find it again.

It is kept as long as the domain is. No function that is kept may communicate, as one rank may have what another lacks.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from ..grid import Block, Grid
from .domains import Combination, Domain, LevelSet, Mask

T = TypeVar("T")

MOST_FINDINGS = 12
"""The findings that are kept for a domain. An operator with exterior data has eight."""


class _Findings(NamedTuple):
    grid: Grid
    bounds: list[Any]
    values: dict[tuple[str, str], Any]
    """By name and block, with the one that was last used at the end."""


_FINDINGS: WeakKeyDictionary[Domain, _Findings] = WeakKeyDictionary()


def kept(name: str, domain: Domain, grid: Grid, block: Block, find: Callable[[], T]) -> T:
    """The value of `find`, which depends on nothing but these arguments. It is shared, and must not hold the domain."""
    shapes = _shapes_in(domain)
    if any(map(_may_change, shapes)):
        return find()
    bounds = [shape.bounds.tolist() for shape in shapes]
    findings = _FINDINGS.get(domain)
    if findings is None or findings.grid != grid or findings.bounds != bounds:
        findings = _Findings(grid, bounds, {})
        _FINDINGS[domain] = findings
    values = findings.values
    key = (name, repr(block))
    value: T = values.pop(key) if key in values else find()
    values[key] = value
    if len(values) > MOST_FINDINGS:
        del values[next(iter(values))]
    return value


def _shapes_in(domain: Domain) -> list[Domain]:
    """The domain, and all that it is combined from."""
    parts = domain.parts if isinstance(domain, Combination) else ()
    return [domain, *(shape for part in parts for shape in _shapes_in(part))]


def _may_change(shape: Domain) -> bool:
    """Whether it rests on a user's array, function or class, which may answer otherwise the next time."""
    if isinstance(shape, LevelSet) and not isinstance(shape.formula, str):
        return True
    return isinstance(shape, Mask) or not type(shape).__module__.startswith(f"{__package__}.")
