"""The command line's words. One table serves the parser, the config file and the help."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..errors import InputError, suggestion
from .values import FILE, FORMULA, NAMES, NUMBER, NUMBERS, RANKS, SOURCE, TEXT, WHOLE, Constants, Kind

COMMANDS = {
    "solve": "D (-Lap)^(alpha/2) u + q u + R(x, u) = f in the domain, u = g outside (the default)",
    "apply": "evaluate (-Lap)^(alpha/2) u on the grid, for --field u",
    "evolve": "du/dt + D (-Lap)^(alpha/2) u + q u + R(x, t, u) = f, from --initial",
    "eigen": "the lowest --count Dirichlet eigenpairs",
    "plot": "plot FILE draws a saved result",
    "doctor": "check the installation",
}
PROBLEMS = ("solve", "apply", "evolve", "eigen")
SHAPES = ("domain", "levelset", "polygon", "surface", "mask")


class Option(NamedTuple):
    placeholder: str
    """Empty for a switch."""
    kind: Kind
    help: str
    commands: Sequence[str] = PROBLEMS
    repeats: bool = False
    """Whether it may be given several times, so that its value is a list."""
    keyword: str = ""
    """Its name in Python, where that is not the same with underscores."""


_SOLVERS = ("solve", "evolve", "eigen")
_EVOLVE = ("evolve",)
_FORCED = ("solve", "evolve")
_DRAWN = (*PROBLEMS, "plot")
_ALL = tuple(COMMANDS)

GRID = {
    "domain": Option("NAME", TEXT, "box, lshape, octagon or ball (disk), fitted to the bounds [box]"),
    "levelset": Option("EXPR", TEXT, "the domain is where EXPR < 0"),
    "polygon": Option("FILE", FILE, "the domain is inside a polygon: rows of x, y, or WKT, or GeoJSON"),
    "surface": Option("FILE", FILE, "the domain is inside a closed surface in an STL file"),
    "mask": Option("FILE", FILE, "the domain is an array's non-zero entries, or an image's dark pixels"),
    "dim": Option("D", WHOLE, "1, 2 or 3 [what the other options imply, else 2]"),
    "bounds": Option("a,b[,c,d[,e,f]]", NUMBERS, "the bounding box; one pair serves every axis [0,1; ball: -1,1]"),
    "points": Option("N", WHOLE, "interior points along the longest side [a data file's, else 127]"),
}
OPERATOR = {
    "alpha": Option("A", FORMULA, "the order, 0 < A <= 2: a number or an expression; 2 is the Laplacian [1.5]"),
    "coefficient": Option("K", FORMULA, "multiply the kernel by sqrt(K(x) K(y)), for an expression K > 0 [1]"),
    "tempering": Option("RATE", NUMBER, "multiply the kernel by exp(-RATE |x - y|) [0]"),
    "horizon": Option("RADIUS", NUMBER, "cut the kernel off beyond RADIUS [inf]"),
    "scheme": Option("NAME", TEXT, "corrected; plain, the paper's; smooth, of high order [corrected; apply chooses]"),
    "window": Option("R", NUMBER, "use the paper's window, of radius R grid steps [the wide limit]"),
}
TERMS = {
    "diffusivity": Option("D", TEXT, "D: a number, an expression or a file [1]"),
    "rhs": Option("F", TEXT, "f: an expression or a file [0; for solve without --source, 1]", _FORCED),
    "source": Option(
        "X[,Y[,Z]][=S]", SOURCE, "add a point source of strength S [1] to f", _FORCED, repeats=True, keyword="sources"
    ),
    "exterior": Option("EXPR", TEXT, "g, the values outside the domain [0]", ("solve", "apply", "evolve")),
    "reaction": Option("EXPR", TEXT, "R, which may use u; for eigen, a potential times u [0]", _SOLVERS),
    "potential": Option("F", TEXT, "q, for a further term q u [0]", _SOLVERS),
    "drift-x": Option("F", TEXT, "b along x, for a further term b . grad u [0]", _FORCED),
    "drift-y": Option("F", TEXT, "b along y [0]", _FORCED),
    "drift-z": Option("F", TEXT, "b along z [0]", _FORCED),
    "conservative": Option("", TEXT, "the drift's term is div(b u), as in a Fokker-Planck equation", _FORCED),
    "time-order": Option(
        "B", NUMBER, "the order in time: 0 < B < 1 for Caputo's derivative, 2 for a wave [1]", _EVOLVE
    ),
    "damping": Option("F", TEXT, "c >= 0, for a wave's further term c du/dt [0]", _EVOLVE),
}
"""Each goes to `Equation` under its keyword."""
DATA = {
    "components": Option(
        "u,v,...", NAMES, "name the unknowns; --OPTION.NAME is then for one, as in --alpha.v 1.2 [u]", _FORCED
    ),
    "field": Option("F", TEXT, "the function that apply acts on", ("apply",)),
    "initial": Option("F", TEXT, "the state at t = 0, or for solve a first guess", _FORCED),
    "initial-velocity": Option("F", TEXT, "a wave's du/dt at t = 0 [0]", _EVOLVE),
    "count": Option("K", WHOLE, "how many eigenpairs [1]", ("eigen",)),
    "set": Option("NAME=VALUE", TEXT, "a named constant for every expression and number", repeats=True),
    "seed": Option("N", WHOLE, "the seed of rand() and randn() in expressions [0]"),
}
TIME = {
    "t-end": Option("T", NUMBER, "the final time [0.25]", _EVOLVE),
    "dt": Option("T", NUMBER, "a fixed time step [chosen]", _EVOLVE),
    "time-tolerance": Option("TOL", NUMBER, "the relative error that chosen steps may leave [2e-4]", _EVOLVE),
    "stepper": Option("NAME", TEXT, "crank-nicolson, runge-kutta, stabilized or exponential [auto]", _EVOLVE),
    "no-damped-start": Option("", TEXT, "plain Crank-Nicolson from the first step, as in the paper", _EVOLVE),
    "checkpoint": Option("FILE", FILE, "write a checkpoint, also on SIGUSR1, SIGTERM or Ctrl-C", _EVOLVE),
    "checkpoint-every": Option("K", WHOLE, "steps between checkpoints [ten minutes' worth]", _EVOLVE),
    "restart": Option("FILE", FILE, "go on from a checkpoint; needs no other option", _EVOLVE),
}
ACCURACY = {
    "estimate-error": Option("", TEXT, "estimate the error from coarser grids", _SOLVERS),
    "accuracy": Option("TOL", NUMBER, "choose the grid and the steps for a relative error below TOL", _SOLVERS),
    "exact": Option("F", TEXT, "report the error against an expression, an array or a result on any grid"),
}
ANSWERS = {
    "probe": Option("X[,Y[,Z]]", NUMBERS, "report u at a point", repeats=True, keyword="probes"),
    "record": Option("EXPR", TEXT, "report the integral of EXPR, for evolve after every step", repeats=True),
    "save-every": Option("K", WHOLE, "keep a snapshot every K steps [the ends only]", _EVOLVE),
    "save-at": Option("T1,T2,...", NUMBERS, "keep snapshots at exactly these times", _EVOLVE, repeats=True),
    "output": Option("FILE", FILE, "save the result as .h5 (with an .xdmf), .npy or .csv", _DRAWN, repeats=True),
    "report": Option("FILE", FILE, "save the summary as JSON", repeats=True),
}
PICTURES = {
    "plot": Option("FILE", FILE, "draw the result: .png, .pdf, .svg; .gif or .mp4 to animate", _DRAWN, repeats=True),
    "plot-series": Option("FILE", FILE, "draw the probes and records against time", ("evolve", "plot"), repeats=True),
    "cmap": Option("NAME", TEXT, "a Matplotlib colour map [viridis, or red and blue about zero]", _DRAWN),
    "limits": Option("LOW,HIGH", NUMBERS, "the values at the ends of the scale", _DRAWN),
    "log": Option("", TEXT, "use a logarithmic scale for the values", _DRAWN),
    "cut": Option("WHERE", TEXT, "draw along a line such as y=0.3 or x0,y0,x1,y1; in 3D, z=0.3 is a plane", _DRAWN),
}
SOLVER = {
    "preconditioner": Option("NAME", TEXT, "auto, tau, multilevel, poisson, multigrid or none [auto]"),
    "rtol": Option("T", NUMBER, "the relative residual to reach [1e-9]"),
    "process-grid": Option("PX,PY", RANKS, "ranks along x and y in 3D [the one modelled fastest]"),
}
GENERAL = {
    "config": Option("FILE", FILE, "read these options from TOML; the command line wins", _ALL),
    "quiet": Option("", TEXT, "print only warnings and errors", _ALL),
    "version": Option("", TEXT, "print the version", _ALL),
    "help": Option("", TEXT, "print this; after a command, only its own options", _ALL),
}
GROUPS = {
    "the domain and the grid": GRID,
    "the operator": OPERATOR,
    "the equation": TERMS | DATA,
    "time": TIME,
    "accuracy": ACCURACY,
    "answers": ANSWERS,
    "pictures": PICTURES,
    "the solver": SOLVER,
    "general": GENERAL,
}
OPTIONS = {name: option for group in GROUPS.values() for name, option in group.items()}
FOR_EACH = (*OPERATOR, *TERMS, "initial", "initial-velocity", "exact")
"""The options that may be given for one component, as OPTION.NAME."""


def base_name(name: str) -> str:
    """An option without its component."""
    return name.partition(".")[0]


class Words(NamedTuple):
    """A command line taken apart. Our options are still text, so this never fails."""

    positional: list[str]
    ours: list[tuple[str, str | None]]
    petsc: list[str]


def split(arguments: Sequence[str]) -> Words:
    words = Words([], [], [])
    rest = list(arguments)
    while rest:
        word = rest.pop(0)
        if word.startswith("--") or word == "-h":
            name, equals, value = ("help" if word == "-h" else word[2:]).partition("=")
            takes_next = not equals and base_name(name) in OPTIONS and OPTIONS[base_name(name)].placeholder
            follows = bool(takes_next and rest and not re.match(r"--[a-z]{2}", rest[0]))
            if follows:
                value = rest.pop(0)
            words.ours.append((name, value if equals or follows else None))
        elif re.match(r"-[A-Za-z]", word):
            words.petsc.append(word)
            if rest and not re.match(r"--|-[A-Za-z]", rest[0]) and (words.positional or rest[0] not in COMMANDS):
                words.petsc.append(rest.pop(0))
        else:
            words.positional.append(word)
    return words


def require_known(name: str) -> None:
    name, dot, _ = name.partition(".")
    if dot and name in OPTIONS and name not in FOR_EACH:
        raise InputError(f"--{name} is the same for all components; those of the equation and the operator may differ")
    if name not in OPTIONS:
        hint = suggestion(f"--{name}", (f"--{key}" for key in OPTIONS))
        if re.match("(ksp|pc|ts|snes|eps|log|options)_", name):
            hint = f"; PETSc's options take one dash: -{name}"
        raise InputError(f"unknown option --{name}{hint}")


def converted(name: str, text: str | None, constants: Constants) -> Any:
    """The value of one of our options."""
    option = OPTIONS[base_name(name)]
    if not option.placeholder:
        if text is not None:
            raise InputError(f"--{name} takes no value")
        return True
    if not text:
        raise InputError(f"--{name} needs a value: --{name} {option.placeholder}")
    try:
        return option.kind.convert(text, constants)
    except (ValueError, OverflowError, RuntimeError):
        raise InputError(f"--{name} must be {option.kind.wanted}, not {text[:60]!r}") from None


def keyword_of(name: str) -> str:
    """An option's name in Python."""
    return OPTIONS[name].keyword or name.replace("-", "_")


def keywords(settings: dict[str, Any], *names: str) -> dict[str, Any]:
    """The named options that were given, as Python's keyword arguments.

    One that is given for some component is a dict by name.
    """
    arguments = {}
    for name in names:
        keyword = keyword_of(name)
        components = settings.get("components", ["u"])
        own = {each: settings[f"{name}.{each}"] for each in components if f"{name}.{each}" in settings}
        if name in settings:
            arguments[keyword] = dict.fromkeys(components, settings[name]) | own if own else settings[name]
        elif own:
            arguments[keyword] = own
    return arguments


def require_named_components(settings: dict[str, Any]) -> None:
    components = settings.get("components", ["u"])
    for key in settings:
        if "." in key and key.partition(".")[2] not in components:
            known = (
                f"--components is {','.join(components)}" if "components" in settings else "there is no --components"
            )
            raise InputError(f"--{key} is for the component {key.partition('.')[2]!r}, but {known}")
