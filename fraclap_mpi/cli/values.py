"""The kinds of value that options have. A number may be an expression without variables, such as 2*pi."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

Constants: TypeAlias = Mapping[str, float | str]


class Kind(NamedTuple):
    """A kind of value. `convert` takes a text and the constants, and raises `ValueError` if it is not `wanted`."""

    wanted: str
    convert: Callable[[str, Constants], Any]


def _number(text: str, constants: Constants) -> float:
    value = _number_or_expression(text, constants)
    if isinstance(value, str):
        raise ValueError(text)
    return value


def _number_or_expression(text: str, constants: Constants) -> float | str:
    """A real number. Any other expression stays text, for the code that takes it to judge."""
    with suppress(ValueError):
        return float(text)
    import numpy as np  # NumPy must wait until its threads are set

    from ..expressions.constants import parsed

    expression = parsed(text, constants)
    if expression.names:
        return expression.written_out()
    value = expression.evaluate({})
    return expression.written_out() if np.iscomplexobj(value) else float(value)


def listed(text: str) -> list[str]:
    """The parts between the commas that lie outside all parentheses."""
    parts = [""]
    depth = 0
    for letter in text:
        depth += (letter == "(") - (letter == ")")
        if letter == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += letter
    return parts


def _numbers(text: str, constants: Constants) -> list[float]:
    with suppress(ValueError):
        return [float(word) for word in re.split(r"[,\s]+", text.strip("[]() "))]
    text = text.strip().strip("[]")
    parts = listed(text)
    if len(parts) == 1 and text.startswith("(") and text.endswith(")") and len(listed(text[1:-1])) > 1:
        parts = listed(text[1:-1])
    return [_number(part, constants) for part in parts]


def _whole(text: str, constants: Constants) -> int:
    if re.fullmatch(r"[+-]?\d{1,30}", text.strip()):
        return int(text)
    number = _number(text, constants)
    if not number.is_integer():
        raise ValueError(text)
    return int(number)


def _source(text: str, constants: Constants) -> list[Any]:
    place, equals, strength = text.partition("=")
    if equals and not strength.strip():
        raise ValueError(text)
    with suppress(ValueError):
        return [_numbers(place, constants), float(strength or 1)]
    return [_numbers(place, constants), strength]


TEXT = Kind("text", lambda text, _: text)
NAMES = Kind("names separated by commas", lambda text, _: re.split(r"[,\s]+", text.strip()))
FILE = Kind("a file", lambda text, _: Path(text).expanduser())
NUMBER = Kind("a real number", _number)
FORMULA = Kind("a number or an expression", _number_or_expression)
WHOLE = Kind("a whole number", _whole)
NUMBERS = Kind("real numbers separated by commas", _numbers)
SOURCE = Kind("a point, and any strength after =", _source)
RANKS = Kind("whole numbers separated by commas", lambda text, _: [int(word) for word in re.split("[,x]", text)])
