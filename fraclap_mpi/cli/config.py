"""The same options from a TOML file."""

from __future__ import annotations

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from ..errors import InputError, suggestion
from .options import OPTIONS, converted


def read_config(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Our options, with `command` among them, and those of the table `[petsc]`."""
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
    settings = {"command": str(table.pop("command"))} if "command" in table else {}
    known = OPTIONS.keys() - {"config", "help", "version"}
    for key, value in table.items():
        name = key.replace("_", "-")
        if name not in known:
            raise InputError(f"{path}: unknown key {key!r}{suggestion(name, sorted({*known, 'command', 'petsc'}))}")
        switch = not OPTIONS[name].placeholder
        if isinstance(value, dict) or isinstance(value, bool) != switch:
            raise InputError(
                f"{path}: {key} must be {'true or false' if switch else OPTIONS[name].placeholder}, not {value!r}"
            )
        try:
            settings[name] = value if switch else converted(name, _text(value))
        except InputError as error:
            raise InputError(f"{path}: {str(error).removeprefix('--')}") from None
    # A monitor or viewer would take the word "true" for the name of a file format.
    shown = re.compile("monitor|view|converged_reason")
    words = {
        name: "" if value is True else _text(value)
        for name, value in petsc.items()
        if value is not False or not shown.search(name)
    }
    return settings, {name.lstrip("-"): word for name, word in words.items()}


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_text, value))
    return str(value).lower() if isinstance(value, bool) else str(value)
