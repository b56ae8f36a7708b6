"""From the command line's words and the config file to one set of options."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, suggestion
from .config import Config, read_config
from .options import COMMANDS, OPTIONS, SHAPES, Words, base_name, converted, require_known
from .values import FILE, Constants, listed


class Request(NamedTuple):
    """All that the command line and the config file ask for."""

    command: str
    settings: dict[str, Any]
    """Our options by name. The value of `set` is a dict of checked constants."""
    petsc_words: Sequence[str] = ()
    warning: str | None = None
    """It is given once MPI has started, so that only one rank does."""


def read_settings(words: Words) -> Request:
    for name, _ in words.ours:
        require_known(name)
    given = dict(words.ours)
    path = converted("config", given["config"], {}) if "config" in given else None
    config = read_config(path) if path else Config()
    restarting = "restart" in given | dict(config.ours)
    command, *files = words.positional or [config.command or ("evolve" if restarting else "solve")]
    if command not in COMMANDS:
        hint = suggestion(command, COMMANDS) or "; put an expression with spaces in quotes, or see --help"
        raise InputError(f"unknown command {command!r}{hint}")
    for name in given:
        commands = OPTIONS[base_name(name)].commands
        if command not in commands:
            raise InputError(f"--{name} is not an option of {command}; it belongs to {', '.join(commands)}")

    constants = _constants([text for name, text in (*config.ours, *words.ours) if name == "set"])
    try:
        stored = _values(config.ours, constants)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix('--')}") from None
    # One config file may serve several commands.
    foreign = [name for name in stored if command not in OPTIONS[base_name(name)].commands]
    replaced = SHAPES if given.keys() & SHAPES else ()
    stored = {name: value for name, value in stored.items() if name not in (*foreign, *replaced)}
    settings = stored | _values(words.ours, constants) | {"set": constants}
    if "save-at" in settings:
        settings["save-at"] = [time for times in settings["save-at"] for time in times]
    if command == "plot" and files:
        settings["file"] = Path(files.pop(0))
    if files:
        raise InputError(f"unexpected word {files[0]!r}; put an expression with spaces in quotes")
    _check_petsc_words(words.petsc)
    names_command = bool(words.positional or config.command)
    warning = _passed_over(path, command, foreign) if foreign and not names_command else None
    return Request(command, settings, [*config.petsc, *words.petsc], warning)


def _passed_over(path: Path | None, command: str, keys: Sequence[str]) -> str:
    """The warning for a config file with keys that the default command lacks. The user may have meant another."""
    meant = OPTIONS[base_name(keys[0])].commands[0]
    return (
        f"no command is given, so this is {command}, which passes over {', '.join(keys)} in {path}; "
        f'if you mean {meant}, add command = "{meant}"'
    )


def _values(pairs: Sequence[tuple[str, str | None]], constants: Constants) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, text in pairs:
        value = converted(name, text, constants)
        option = OPTIONS[base_name(name)]
        if not option.repeats:
            values[name] = value
        elif option.kind is not FILE or value not in values.get(name, ()):
            values.setdefault(name, []).append(value)
    return values


def _constants(texts: list[str | None]) -> Constants:
    if not texts:
        return {}
    from ..expressions.constants import checked_constants  # NumPy must wait until its threads are set

    given = {}
    for assignment in (part for text in texts for part in listed(text or "")):
        name, _, value = assignment.partition("=")
        if not value.strip():
            raise InputError(f"--set needs NAME=VALUE, not {assignment!r}")
        given[name.strip()] = value
    return checked_constants(given)


def _check_petsc_words(words: list[str]) -> None:
    for word, value in itertools.pairwise([*words, ""]):
        if base_name(word[1:]) in OPTIONS.keys() - {"help", "version", "log"}:
            raise InputError(f"{word} would go to PETSc; our options take two dashes: -{word}")
        if word == "-options_file" and not Path(value).is_file():
            raise InputError(f"cannot read the options file {value}")
