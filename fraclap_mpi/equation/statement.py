"""The equation as the user states it, on no grid in particular."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from typing import Any

from ..errors import InputError, suggestion
from ..expressions.constants import Constants, checked_constants
from ..fields.gridfunction import is_zero
from ..fields.space import Space
from .diffusion import Diffusion
from .exterior import Exterior
from .forcing import Forcing
from .point_sources import PointSources
from .potential import Potential
from .reaction import Reaction
from .term import Term

TERMS: dict[str, type[Term]] = {
    kind.keyword: kind for kind in (Diffusion, Forcing, PointSources, Exterior, Reaction, Potential)
}
UNKNOWN = "u"


class Equation:
    """∂u/∂t + D (-Δ)^(α/2) u + q u + R(x, t, u) = f in the domain, and u = g outside, as one value.

    `solve`, `apply`, `evolve` and `eigen` take it as `equation=`, or take these arguments themselves.
    Data is a number, an expression, a function, an array over the grid, a result or a file's name.

    Args:
        diffusivity: D, which must be positive; 1 by default.
        rhs: f; zero by default.
        sources: point sources to add to f: a list of points, or a dict of points and strengths.
        exterior: g, on the whole complement of the domain: a number, an expression or a function.
        reaction: R, likewise. Unless it is an expression that is linear in u, Newton's method is used.
        potential: q.
        constants: names for numbers, which every expression may use.
    """

    def __init__(self, *, constants: Constants | None = None, **terms: Any) -> None:
        self.constants = checked_constants(constants)
        for keyword in terms.keys() - TERMS.keys():
            raise InputError(f"there is no argument {keyword!r}{suggestion(keyword, [*TERMS, 'constants'])}")
        stated = tuple(kind(terms[keyword]) for keyword, kind in TERMS.items() if terms.get(keyword) is not None)
        self.components: Mapping[str, tuple[Term, ...]] = {UNKNOWN: stated}
        """The terms of each unknown's equation, by its name."""

    def __repr__(self) -> str:
        return f"Equation({', '.join(f'{name}={value!r}' for name, value in self.arguments().items())})"

    def arguments(self) -> dict[str, Any]:
        """What it was made from."""
        arguments = {term.keyword: term.value for term in self.components[UNKNOWN]}
        if self.constants:
            arguments["constants"] = self.constants
        return arguments

    def changed(self, *, constants: Constants | None = None, **terms: Any) -> Equation:
        """A copy with other terms, or other values for some constants. None removes a term."""
        return Equation(**self.arguments() | terms | {"constants": {**self.constants, **(constants or {})}})


def stated(equation: Equation | None, defaults: Mapping[str, Any], **arguments: Any) -> Equation:
    """The equation of a call: the one given, or else the `defaults`, with the call's own arguments put in."""
    if not isinstance(equation, Equation | None):
        raise InputError(f"equation must be an Equation, not {type(equation).__name__}")
    given = {keyword: value for keyword, value in arguments.items() if value is not None}
    return (equation or Equation(**defaults)).changed(**given)


def prepared(equation: Equation, problem: str, space: Space) -> Equation:
    """Collective. The equation checked against the problem, with its files read and its arrays placed."""

    def checked(term: Term) -> Term:
        if problem not in term.problems and not is_zero(term.value):
            raise InputError(f"{problem} takes no {term.keyword}; that belongs to {', '.join(term.problems)}")
        return term.resolved(space)

    return _mapped(equation, checked)


def _mapped(equation: Equation, change: Callable[[Term], Term]) -> Equation:
    other = copy.copy(equation)
    other.components = {name: tuple(map(change, terms)) for name, terms in equation.components.items()}
    return other
