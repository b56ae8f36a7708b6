"""Which variable goes to which parameter of a user's Python function."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..errors import InputError


class Arguments(NamedTuple):
    """The names of the variables to pass, by position and by keyword."""

    positional: Sequence[str]
    keywords: Sequence[str]


def arguments_of(function: Callable[..., Any], name: str, axes: Sequence[str], unknowns: Sequence[str]) -> Arguments:
    """Parameters called x, y, z, r, t or like an unknown get those. Other leading ones get the coordinates in order."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # NumPy's own functions have none
        return Arguments(axes, ())
    parameters = list(signature.parameters)
    extras = [variable for variable in ("t", *unknowns) if variable in parameters]
    leading = [parameter.lower() for parameter in parameters[: len(axes)]]
    candidates = [Arguments(leading if sorted(leading) == list(axes) else axes, extras)]

    # Other libraries pass all the coordinates as one array x, so a lone x is ambiguous.
    if parameters != ["x"]:
        named = [variable for variable in (*axes, *extras) if variable in parameters]
        if "r" in parameters and signature.parameters["r"].default is inspect.Parameter.empty:
            named.append("r")
        candidates.append(Arguments((), named))
    for candidate in candidates:
        try:
            signature.bind(*candidate.positional, **dict.fromkeys(candidate.keywords))
        except TypeError:
            continue
        return candidate
    by_name = " or ".join(["t", *unknowns])
    raise InputError(f"{name} takes {signature}, but must take {', '.join(axes)} first and then, by name, {by_name}")
