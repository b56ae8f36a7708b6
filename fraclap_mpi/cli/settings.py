"""From the command line's words and the config file to one set of options."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..errors import InputError, suggestion
from .config import read_config
from .options import COMMANDS, OPTIONS, SHAPES, Words, converted


def read_settings(words: Words) -> tuple[str, dict[str, Any], list[str]]:
    """The command, our options by name, and PETSc's words."""
    given = {name: converted(name, text) for name, text in words.ours}
    stored, petsc = read_config(given["config"]) if "config" in given else ({}, {})
    if given.keys() & SHAPES:
        stored = {name: value for name, value in stored.items() if name not in SHAPES}
    default = stored.pop("command", "evolve" if "restart" in stored | given else "solve")
    command, *files = words.plain or [default]
    if command not in COMMANDS:
        hint = suggestion(command, COMMANDS) or "; put an expression with spaces in quotes, or see --help"
        raise InputError(f"unknown command {command!r}{hint}")
    for name in given:
        if command not in OPTIONS[name].commands:
            raise InputError(
                f"--{name} is not an option of {command}; it belongs to {', '.join(OPTIONS[name].commands)}"
            )
    # One config file may serve several commands.
    settings = {name: value for name, value in stored.items() if command in OPTIONS[name].commands} | given
    if command == "plot" and files:
        settings["file"] = Path(files.pop(0))
    if files:
        raise InputError(f"unexpected word {files[0]!r}; put an expression with spaces in quotes")
    for word, value in zip(words.petsc, [*words.petsc[1:], ""], strict=False):
        if word[1:] in OPTIONS.keys() - {"help", "version"}:
            raise InputError(f"{word} would go to PETSc; our options take two dashes: -{word}")
        if word == "-options_file" and not Path(value).is_file():
            raise InputError(f"cannot read the options file {value}")
    return (
        command,
        settings,
        [word for name, value in petsc.items() for word in (f"-{name}", value) if word] + words.petsc,
    )
