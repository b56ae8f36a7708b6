"""The command line's options, from a TOML file."""

from __future__ import annotations

import codecs
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, suggestion
from .options import FOR_EACH, OPTIONS


class Config(NamedTuple):
    """A file's contents, as the command line would have them. A switch that is on has the text None."""

    command: str | None = None
    ours: Sequence[tuple[str, str | None]] = ()
    petsc: Sequence[str] = ()


def read_config(path: Path) -> Config:
    try:
        data = path.read_bytes()
        table = tomllib.loads(data.decode("utf-16" if data[:2] in (codecs.BOM_LE, codecs.BOM_BE) else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError as error:
        raise InputError(f"cannot read {path}: it must be saved as UTF-8 ({error})") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"cannot read {path}: it is not valid TOML: {error}") from None
    petsc = table.pop("petsc", {})
    if not isinstance(petsc, dict):
        raise InputError(f'{path}: petsc must be a table, such as [petsc] and then ksp_type = "minres"')
    command = str(table.pop("command")) if "command" in table else None
    ours = [pair for key, value in table.items() for pair in _words(path, key, value)]
    return Config(command, ours, [word for name, value in petsc.items() for word in _petsc_words(name, value)])


def _words(path: Path, key: str, value: Any) -> list[tuple[str, str | None]]:
    option_name, dot, component = key.partition(".")
    name = option_name.replace("_", "-")
    known = OPTIONS.keys() - {"config", "help", "version"}
    if name not in known:
        raise InputError(f"{path}: unknown key {key!r}{suggestion(name, sorted({*known, 'command', 'petsc'}))}")
    option = OPTIONS[name]
    if name == "set" and isinstance(value, dict):
        return [(name, f"{constant}={_text(number)}") for constant, number in value.items()]
    if name == "components" and isinstance(value, dict) and all(isinstance(own, dict) for own in value.values()):
        each = [(f"{inner}.{component}", item) for component, own in value.items() for inner, item in own.items()]
        return [(name, ",".join(value)), *(pair for inner, item in each for pair in _words(path, inner, item))]
    if dot and name not in FOR_EACH:
        raise InputError(f"{path}: {option_name} is the same for all components, so it cannot be given for {component}")
    if name in FOR_EACH and isinstance(value, dict) and not dot:
        return [pair for component, item in value.items() for pair in _words(path, f"{key}.{component}", item)]
    name += dot + component
    if isinstance(value, dict) or isinstance(value, bool) == bool(option.placeholder):
        raise InputError(f"{path}: {key} must be {option.placeholder or 'true or false'}, not {value!r}")
    if not option.placeholder:
        return [(name, None)] if value else []
    # A list of plain numbers is one point, and any other list repeats the option.
    several = option.repeats and isinstance(value, list) and all(isinstance(item, list | str) for item in value)
    items = value if several else [value]
    return [(name, _text(item)) for item in items]


def _petsc_words(name: str, value: Any) -> list[str]:
    # A monitor or viewer would take the word "true" for the name of a file format.
    if value is False and re.search("monitor|view|converged_reason", name):
        return []
    flag = f"-{name.lstrip('-')}"
    return [flag] if value is True or value == "" else [flag, _text(value)]


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_text, value))
    return str(value).lower() if isinstance(value, bool) else str(value)
