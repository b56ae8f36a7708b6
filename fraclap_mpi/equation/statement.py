"""The equation as the user states it, on no grid in particular."""

from __future__ import annotations

import copy
import keyword as python_keywords
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..data.selection import is_keyed, require_components
from ..errors import InputError, suggestion
from ..expressions.complexes import complex_as_text
from ..expressions.constants import RESERVED, Constants, bind_constants, checked_constants
from ..expressions.expression import Expression
from ..expressions.function import is_random, is_zero, with_stream
from ..expressions.vocabulary import UNKNOWN
from ..fields.result_data import ResultData
from ..fields.space import Space
from ..operators.definition import NAMES as OPERATOR
from .terms.base import Term
from .terms.damping import Damping
from .terms.diffusion import Diffusion
from .terms.drift import Conservative, DriftX, DriftY, DriftZ, by_axes
from .terms.exterior import Exterior
from .terms.forcing import Forcing
from .terms.point_sources import PointSources
from .terms.potential import Potential
from .terms.reaction import Reaction
from .terms.time_order import TimeOrder

TERMS: dict[str, type[Term]] = {
    kind.keyword: kind
    for kind in (
        Diffusion,
        DriftX,
        DriftY,
        DriftZ,
        Conservative,
        Forcing,
        PointSources,
        Exterior,
        Reaction,
        Potential,
        TimeOrder,
        Damping,
    )
}


class Equation:
    """∂^β u/∂t^β + D (-Δ)^(α/2) u + b·∇u + q u + R(x, t, u) = f in the domain, and u = g outside, as one value.

    `solve`, `apply`, `evolve` and `eigen` take it as `equation=`, or take these arguments themselves.
    Data is a number, an expression, a function, an array over the grid, a result or a file's name, and may be
    complex. In a system, each argument serves all the components, or is a dict by their names.

    Args:
        components: the names of the unknowns; "u" by default.
        diffusivity: D, which must be positive, or complex with no negative real part; 1 by default.
        rhs: f; zero by default.
        sources: point sources to add to f: a list of points, or a dict of points and strengths.
        exterior: g, on the whole complement of the domain: a number, an expression or a function.
        reaction: R, likewise. It may use all the components. Unless it is a linear expression, Newton's method is used.
        potential: q.
        drift: b, as a list with a part for each axis; or give `drift_x`, `drift_y` and `drift_z`.
        conservative: the drift's term is ∇·(b u), as in a Fokker-Planck equation.
        time_order: β, which is below 1 for Caputo's derivative, and 2 for a wave; 1 by default.
        damping: c ≥ 0, for a wave's further term c ∂u/∂t.
        alpha: in place of the operator's own, and so for the other arguments that define the operator.
        constants: names for numbers, which every expression may use.
        seed: a whole number, which decides the values of rand() and randn() in expressions; 0 by default.
    """

    seed = 0  # for the pickles that have none

    def __init__(
        self,
        *,
        components: str | Sequence[str] | None = None,
        constants: Constants | None = None,
        seed: int | None = None,
        **terms: Any,
    ) -> None:
        self.constants = checked_constants(constants)
        self.seed = _checked_seed(seed)
        names = _checked_names(components, self.constants)
        terms = by_axes(terms)
        strangers = sorted(terms.keys() - {*TERMS, *OPERATOR})
        if strangers:
            known = [*TERMS, *OPERATOR, "drift", "components", "constants", "seed"]
            raise InputError(f"there is no argument {strangers[0]!r}{suggestion(strangers[0], known)}")
        own: dict[str, dict[str, Any]] = {name: {} for name in names}
        for keyword, value in terms.items():
            if value is not None:
                for name, share in _by_name(keyword, value, names).items():
                    own[name][keyword] = _storable(share)
        self.components: Mapping[str, tuple[Term, ...]] = {name: _terms_of(given) for name, given in own.items()}
        """The terms of each unknown's equation, by its name."""
        self.operators = {name: {key: given[key] for key in OPERATOR if key in given} for name, given in own.items()}
        """What each component has in place of the operator's own arguments."""

    def __repr__(self) -> str:
        return f"Equation({', '.join(f'{name}={value!r}' for name, value in self.arguments().items())})"

    def of(self, name: str) -> dict[str, Any]:
        """One component's arguments."""
        return {term.keyword: term.value for term in self.components[name]} | self.operators[name]

    def arguments(self) -> dict[str, Any]:
        """The arguments that it was made from. A system's are dicts by name."""
        names = list(self.components)
        arguments: dict[str, Any] = {} if names == [UNKNOWN] else {"components": names}
        for name in names:
            for keyword, value in self.of(name).items():
                arguments[keyword] = value if len(names) == 1 else arguments.get(keyword, {}) | {name: value}
        if self.constants:
            arguments["constants"] = self.constants
        if self.seed:
            arguments["seed"] = self.seed
        return arguments

    def changed(self, *, constants: Constants | None = None, **terms: Any) -> Equation:
        """A copy with other terms, or other values for some constants. None removes a term.

        A dict changes only the components that it names.
        """
        arguments = self.arguments()
        for keyword, value in by_axes(terms).items():
            if is_keyed(value) and is_keyed(arguments.get(keyword)):
                arguments[keyword] = {**arguments[keyword], **value}
            else:
                arguments[keyword] = value
        arguments["constants"] = {**self.constants, **constants} if constants else self.constants
        return Equation(**arguments)


def bound_terms(equation: Equation, name: str) -> list[Term]:
    """One component's terms, whose expressions know the constants and have random values of their own."""
    terms = (term.with_constants(equation.constants) for term in equation.components[name])
    return [term.with_stream(_stream(equation, term.keyword, name)) for term in terms]


def bound_data(equation: Equation, data: Any, keyword: str, name: str) -> Any:
    """Other data of one component, such as its initial state, bound as its terms are."""
    return with_stream(bind_constants(data, equation.constants), _stream(equation, keyword, name))


def _stream(equation: Equation, keyword: str, name: str) -> str:
    """The name of the random values in one component's argument."""
    return f"{equation.seed}/{keyword}/{name}"


def has_random_data(equation: Equation, *others: Mapping[str, Any]) -> bool:
    """Whether a term uses rand() or randn(), or any of some other data, which is given by the components' names."""
    data = [term.value for terms in equation.components.values() for term in terms]
    data += [value for by_name in others for value in by_name.values()]
    return any(is_random(bind_constants(value, equation.constants)) for value in data)


def _checked_seed(seed: Any) -> int:
    if seed is None:
        return 0
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}")
    return int(seed)


def _checked_names(components: Any, constants: Constants) -> list[str]:
    if components is None:
        return [UNKNOWN]
    if isinstance(components, str):
        components = [name.strip() for name in components.split(",")]
    if not isinstance(components, list | tuple) or not components:
        raise InputError(f"components must be a list of names, not {components!r}")
    for name in components:
        if not isinstance(name, str) or not (name.isidentifier() and name.isascii()) or python_keywords.iskeyword(name):
            raise InputError(f"a component's name must be a word in Latin letters, not {name!r}")
        if name in RESERVED and name != UNKNOWN:
            raise InputError(f"{name} has a meaning in every expression, so it cannot name a component")
        if name == "inside" or name.endswith(("_real", "_imag")):
            raise InputError(f"files use the name {name} for something else, so it cannot name a component")
        if name in constants:
            raise InputError(f"{name} cannot name both a component and a constant")
        if components.count(name) > 1:
            raise InputError(f"two components are called {name}")
    return list(components)


def _terms_of(arguments: Mapping[str, Any]) -> tuple[Term, ...]:
    """The terms among one component's arguments."""
    return tuple(kind(arguments[keyword]) for keyword, kind in TERMS.items() if arguments.get(keyword) is not None)


def _storable(value: Any) -> Any:
    """Data as reports and checkpoints can hold it. An expression that comes from another run has its own constants."""
    return value.written_out() if isinstance(value, Expression) else complex_as_text(value)


def _by_name(keyword: str, value: Any, names: Sequence[str]) -> Mapping[str, Any]:
    """An argument by the names of the components that it is for."""
    if not is_keyed(value):
        return dict.fromkeys(names, value)
    require_components(keyword, value, names)
    return value


def equation_of_call(
    equation: Equation | None, defaults: Mapping[str, Any], start: Any = None, **arguments: Any
) -> Equation:
    """The equation of a call: the one given, or else the `defaults`, with the call's own arguments put in.

    If nothing else names the components, a dict or a result given as the `start` does.
    """
    if not isinstance(equation, Equation | None):
        raise InputError(f"equation must be an Equation, not {type(equation).__name__}")
    given = {keyword: value for keyword, value in arguments.items() if value is not None}
    if equation:
        return equation.changed(**given)
    names = None
    if is_keyed(start):
        names = list(start)
    elif isinstance(start, ResultData) and start.facts.lists_components:
        names = start.component_names
    return Equation(**{"components": names, **defaults, **given})


def resolved_equation(equation: Equation, problem: str, space: Space) -> Equation:
    """The equation checked against the problem, with its files read and its arrays placed. Collective."""
    names = list(equation.components)

    def checked(terms: Iterable[Term], name: str) -> Iterable[Term]:
        for term in terms:
            if problem not in term.problems and not is_zero(term.value):
                raise InputError(f"{problem} takes no {term.keyword}; that belongs to {', '.join(term.problems)}")
            yield term.resolved(space, name, names)

    other = copy.copy(equation)
    other.components = {name: tuple(checked(terms, name)) for name, terms in equation.components.items()}
    return other
