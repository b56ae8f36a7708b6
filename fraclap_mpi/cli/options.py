"""The command line's words. One table serves the parser, the config file and the help."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, suggestion

COMMANDS = {
    "solve": "(-Lap)^(alpha/2) u + R(x, u) = f in the domain, u = g outside (the default)",
    "apply": "evaluate (-Lap)^(alpha/2) u on the grid, for --field u",
    "evolve": "du/dt + (-Lap)^(alpha/2) u + R(x, t, u) = f, from --initial",
    "eigen": "the lowest --count Dirichlet eigenpairs",
    "plot": "plot FILE draws a saved result",
    "doctor": "check the installation",
}
PROBLEMS = ("solve", "apply", "evolve", "eigen")
SHAPES = ("domain", "levelset", "polygon", "mask")


def _numbers(text: str) -> list[float]:
    return [float(word) for word in re.split(r"[,\s]+", text.strip("[]() "))]


def _whole(text: str) -> int:
    if not re.fullmatch(r"[+-]?\d{1,30}", text.strip()) and not float(text).is_integer():
        raise ValueError
    return int(text) if text.strip().isdigit() else int(float(text))


def _ranks(text: str) -> list[int]:
    return [int(word) for word in re.split("[,x]", text)]


KINDS: dict[Callable[[str], Any], str] = {
    float: "a number",
    _whole: "a whole number",
    _numbers: "numbers separated by commas",
    _ranks: "whole numbers separated by commas",
}


class Option(NamedTuple):
    placeholder: str
    """Empty for a switch."""
    convert: Callable[[str], Any]
    help: str
    commands: Sequence[str] = PROBLEMS


def _file(text: str) -> Path:
    return Path(text).expanduser()


_SOLVERS, _EVOLVE = ("solve", "evolve", "eigen"), ("evolve",)
OPTIONS = {
    "alpha": Option("A", float, "the order, 0 < A < 2 [1.5]"),
    "dim": Option("D", _whole, "1, 2 or 3 [what the other options imply, else 2]"),
    "points": Option("N", _whole, "interior points along the longest side [127]"),
    "bounds": Option("a,b[,c,d[,e,f]]", _numbers, "the bounding box; one pair serves every axis [0,1; ball: -1,1]"),
    "domain": Option("NAME", str, "box, lshape, octagon or ball, fitted to the bounds [box]"),
    "levelset": Option("EXPR", str, "the domain is where EXPR < 0"),
    "polygon": Option("FILE", _file, "the domain is inside a list of x, y vertices"),
    "mask": Option("FILE", _file, "the domain is an array's non-zero entries, or an image's dark pixels"),
    "rhs": Option("F", str, "f: an expression or a file [solve: 1; evolve: 0]", ("solve", "evolve")),
    "field": Option("F", str, "the function that apply acts on", ("apply",)),
    "initial": Option("F", str, "the state at t = 0, or Newton's first guess", ("solve", "evolve")),
    "exact": Option("F", str, "report the error against this"),
    "exterior": Option("EXPR", str, "g, the values outside the domain [0]", ("solve", "apply", "evolve")),
    "reaction": Option("EXPR", str, "R, which may use u; for eigen, a potential times u [0]", _SOLVERS),
    "potential": Option("F", str, "q, for a further term q u [0]", _SOLVERS),
    "scheme": Option("NAME", str, "corrected, or plain for the paper's [corrected; plain for apply and masks]"),
    "window": Option("R", float, "use the paper's window, of radius R grid steps [the wide limit]"),
    "preconditioner": Option("NAME", str, "auto, tau, multilevel, poisson, multigrid or none [auto]"),
    "rtol": Option("T", float, "the relative residual to reach [1e-9]"),
    "estimate-error": Option("", bool, "estimate the discretization error from coarser grids", ("solve", "evolve")),
    "count": Option("K", _whole, "how many eigenpairs [1]", ("eigen",)),
    "t-end": Option("T", float, "the final time [0.25]", _EVOLVE),
    "dt": Option("T", float, "the time step [the grid spacing]", _EVOLVE),
    "no-damped-start": Option("", bool, "plain Crank-Nicolson from the first step, as in the paper", _EVOLVE),
    "save-every": Option("K", _whole, "keep a snapshot every K steps [the ends only]", _EVOLVE),
    "checkpoint": Option("FILE", _file, "write a checkpoint, also on SIGUSR1 or SIGTERM", _EVOLVE),
    "checkpoint-every": Option("K", _whole, "steps between checkpoints [ten minutes' worth]", _EVOLVE),
    "restart": Option("FILE", _file, "go on from a checkpoint; needs no other option", _EVOLVE),
    "process-grid": Option("PX,PY", _ranks, "ranks along x and y in 3D [the one modelled fastest]"),
    "output": Option("FILE", _file, "save the result as .h5 (with an .xdmf), .npy or .csv", (*PROBLEMS, "plot")),
    "plot": Option("FILE", _file, "draw the result: .png, .pdf, .svg; .gif or .mp4 to animate", (*PROBLEMS, "plot")),
    "report": Option("FILE", _file, "save the summary as JSON"),
    "config": Option("FILE", _file, "read these options from TOML; the command line wins", tuple(COMMANDS)),
    "quiet": Option("", bool, "print only warnings and errors", tuple(COMMANDS)),
    "version": Option("", bool, "print the version", tuple(COMMANDS)),
    "help": Option("", bool, "print this", tuple(COMMANDS)),
}


class Words(NamedTuple):
    """A command line taken apart. Our options are still text, so this never fails."""

    plain: list[str]
    ours: list[tuple[str, str | None]]
    petsc: list[str]


def split(arguments: Sequence[str]) -> Words:
    words, rest = Words([], [], []), list(arguments)
    while rest:
        word = rest.pop(0)
        if word.startswith("--") or word == "-h":
            name, equals, value = ("help" if word == "-h" else word[2:]).partition("=")
            takes_next = not equals and name in OPTIONS and OPTIONS[name].placeholder
            follows = bool(takes_next and rest and not re.match(r"--[a-z]{2}", rest[0]))
            words.ours.append((name, value if equals else rest.pop(0) if follows else None))
        elif re.match(r"-[A-Za-z]", word):
            words.petsc.append(word)
            if rest and not re.match(r"--|-[A-Za-z]", rest[0]) and (words.plain or rest[0] not in COMMANDS):
                words.petsc.append(rest.pop(0))
        else:
            words.plain.append(word)
    return words


def converted(name: str, text: str | None) -> Any:
    """The value of one of our options."""
    if name not in OPTIONS:
        petsc = (
            f"; PETSc's options take one dash: -{name}" if re.match("(ksp|pc|ts|snes|eps|log|options)_", name) else ""
        )
        raise InputError(f"unknown option --{name}{petsc or suggestion(f'--{name}', (f'--{key}' for key in OPTIONS))}")
    option = OPTIONS[name]
    if not option.placeholder:
        if text is not None:
            raise InputError(f"--{name} takes no value")
        return True
    if not text:
        raise InputError(f"--{name} needs a value: --{name} {option.placeholder}")
    try:
        return option.convert(text)
    except (ValueError, OverflowError, RuntimeError):
        raise InputError(f"--{name} must be {KINDS.get(option.convert, 'a file')}, not {text[:60]!r}") from None


def keywords(settings: dict[str, Any], *names: str) -> dict[str, Any]:
    """Those of the named options that were given, as Python's keyword arguments."""
    return {name.replace("-", "_"): settings[name] for name in names if name in settings}
