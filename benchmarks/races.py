"""The rows that `against_release.py` times. Each is a request to `workloads.py`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from tables import grid_name

FIRST_RELEASE = "7908779"
LAST_RELEASE = "dc25dfe"
FADING_EXTERIOR = "exp(-t - r^2)"
AWKWARD_POINTS = (1000, 1018, 996)
"""For the transforms: 1001 has three odd factors; 1019 is prime; so is 997, and 998 is twice a prime."""

AGREEMENT = 1e-6
"""The relative difference allowed between answers: a thousand times the solvers' tolerance, as steps add it up."""
CHOSEN_STEPS_AGREEMENT = 1e-3
"""The same where each version chooses its steps: both aim at an error of 2e-4, and may miss it a few times over."""
PATTERN_AGREEMENT = 5e-3
"""The same where an instability amplifies the steps' errors."""
EXAMPLE_AGREEMENTS = {
    # The releases miss the mean time's boundary layer, by 3e-2. Long steps also make the density's upwinding flicker,
    # so that a change of 1e-13 in its start changes its end by 4e-3.
    "escape_from_a_well.py": 5e-2,
    # The releases took the short waves in these two starts for jumps, and flattened them.
    "allen_cahn.py": PATTERN_AGREEMENT,
    "turing_patterns.py": PATTERN_AGREEMENT,
}
"""The examples that cannot agree as well. The sections `equations` and `reaction` hold such runs to `AGREEMENT`."""


class Race(NamedTuple):
    section: str
    name: str
    request: dict[str, Any]
    since: str | None = None
    """The release that first did this work, unless every one has."""
    agreement: float = AGREEMENT


def races(quick: bool, examples: Path) -> Iterator[Race]:
    """Every row, with one for each program in the folder `examples`."""
    for rows in (_applications, _solves, _evolutions, _chosen_steps, _exteriors, _sweeps, _equations, _small_runs):
        yield from rows(quick)
    for path in sorted(examples.glob("*.py")):
        request = {"work": "example", "path": str(path)}
        yield Race("examples", f"examples/{path.name}", request, agreement=EXAMPLE_AGREEMENTS.get(path.name, AGREEMENT))


def _applications(quick: bool) -> Iterator[Race]:
    grids = [(2, 15)] if quick else [(2, 63), (2, 255), (2, 1023), (3, 127)]
    for dim, points in grids:
        for domain in ("box", "ball"):
            request = {"work": "application", "domain": domain, "dim": dim, "points": points}
            yield Race("apply", f"one application, {grid_name(dim, points)} {domain}", request)


def _solves(quick: bool) -> Iterator[Race]:
    planes = [(2, points) for points in (1023, *AWKWARD_POINTS)]
    grids = [(3, 9)] if quick else [*planes, (3, 127), (3, 130)]
    for dim, points in grids:
        for domain in ("box", "ball"):
            request = {"work": "solve", "domain": domain, "dim": dim, "points": points}
            yield Race("solve", f"set-up plus solve, {grid_name(dim, points)} {domain}", request)


def _evolutions(quick: bool) -> Iterator[Race]:
    points = 15 if quick else 255
    steps = 32 if quick else 256
    run = {"work": "evolve", "dim": 2, "points": points, "steps": steps}
    size = f"{points}², {steps} steps"
    for domain in ("box", "lshape"):
        request = run | {"domain": domain, "initial": "rough", "rhs": "sin(3*x + 5*t) * (1 + y)"}
        yield Race("evolve", f"linear, rough start, forced, {domain}, {size}", request)
    reactions = {
        "Allen–Cahn": {"initial": "0.5 * sin(3*pi*x) * sin(2*pi*y)", "reaction": "100 * (u^3 - u)"},
        "Fisher": {"initial": "exp(-50 * ((x - 0.4)^2 + (y - 0.5)^2))", "reaction": "30 * u * (u - 1)"},
    }
    for name, terms in reactions.items():
        yield Race("reaction", f"{name}, {size}", run | {"domain": "box"} | terms)


def _chosen_steps(quick: bool) -> Iterator[Race]:
    """Evolutions with every default, so that each version steps in its own way."""
    names = "heat heat-3d heat-511 packet particle phases fisher-1 fisher solitons turing stiff"
    for name in names.split():
        request = {"work": "evolution", "name": name, "quick": quick}
        agreement = PATTERN_AGREEMENT if name == "turing" else CHOSEN_STEPS_AGREEMENT
        yield Race("evolutions", name, request, LAST_RELEASE, agreement)
    points = 15 if quick else 127
    run = {"work": "evolve", "domain": "ball", "dim": 2, "points": points, "steps": None}
    request = run | {"initial": "(1 - r^2)^0.75", "time_order": 0.5}
    yield Race("evolutions", f"Caputo's derivative, {points}² disk", request, LAST_RELEASE, CHOSEN_STEPS_AGREEMENT)


def _exteriors(quick: bool) -> Iterator[Race]:
    points = 15 if quick else 127
    steps = 2 if quick else 64
    run = {"work": "evolve", "domain": "ball", "dim": 2, "points": points, "steps": steps, "initial": "exp(-r^2)"}
    size = f"{points}² disk, {steps} steps"
    yield Race("exterior", f"g = exp(−t − r²), {size}", run | {"exterior": FADING_EXTERIOR})
    yield Race("exterior", f"a travelling g, {size}", run | {"exterior": "exp(-(x - 4*t)^2 - y^2)"})
    for dim, points in [(2, 15)] if quick else [(2, 255), (3, 63)]:
        for domain in ("box", "ball"):
            request = {"work": "solve", "domain": domain, "dim": dim, "points": points, "exterior": "exp(-r^2)"}
            yield Race("exterior", f"set-up plus solve with g = exp(−r²), {grid_name(dim, points)} {domain}", request)


def _sweeps(quick: bool) -> Iterator[Race]:
    count = 3 if quick else 300
    request = {"work": "sweep", "domain": "box", "dim": 2, "points": 31, "count": count}
    yield Race("sweep", f"{count} right-hand sides on one 31² box", request)


def _equations(quick: bool) -> Iterator[Race]:
    points = 15 if quick else 127
    steps = 4 if quick else 32
    run = {"work": "evolve", "domain": "ball", "dim": 2, "points": points, "steps": steps}
    evolutions = {
        "a system of two": {
            "initial": {"u": "1 - r^2", "v": "exp(-9*r^2) * (1 - r^2)"},
            "diffusivity": {"u": 1, "v": 0.2},
            "reaction": {"u": "5*u*v^2", "v": "v - 5*u*v^2"},
        },
        "a complex field": {
            "initial": "2 * exp(-8*r^2 + 3j*x) * (1 - r^2)",
            "diffusivity": "0.25j",
            "reaction": "-1j*abs(u)^2*u",
        },
        "a time derivative of order 0.5": {"initial": "(1 - r^2)^0.75", "time_order": 0.5},
        "a density in a well": {
            "initial": "exp(-4*r^2)",
            "diffusivity": 0.002,
            "drift": ["-2*x", "-0.5*y"],
            "conservative": True,
        },
    }
    for name, terms in evolutions.items():
        yield Race("equations", f"{name}, {points}² disk, {steps} steps", run | terms, LAST_RELEASE)

    points = 15 if quick else 255
    disk = {"domain": "ball", "dim": 2, "points": points}
    solves = {
        "a rotating drift": {"rhs": "1 + x", "drift": ["-5*y", "5*x"]},
        "a drift of 1,000": {"drift": [800, 600]},
        "a variable order": {"alpha": "1.1 + 0.5*x"},
    }
    for name, terms in solves.items():
        yield Race("equations", f"{name}, {points}² disk", {"work": "solve"} | disk | terms, LAST_RELEASE)
    newton = {"work": "solve", "rhs": 20, "reaction": "u^3"}
    yield Race("equations", f"Newton's method, {points}² disk", newton | disk)
    yield Race("eigen", f"two eigenvalues, {points}² disk", {"work": "eigen", "count": 2} | disk)


def _small_runs(_quick: bool) -> Iterator[Race]:
    """Work so small that the time goes to Python."""
    line = {"domain": "ball", "dim": 1, "points": 31}
    run = {"work": "evolve", "initial": "1 - x^2", "reaction": "u^3"} | line
    yield Race("small", "set-up plus solve, 31 points in 1D", {"work": "solve"} | line)
    yield Race("small", "a cubic reaction, 31 points in 1D, 100 steps", run | {"steps": 100})
    yield Race(
        "small", "the same, in steps of its own choice", run | {"steps": None}, LAST_RELEASE, CHOSEN_STEPS_AGREEMENT
    )
    yield Race("small", "a new process that solves at 31²", {"work": "program", "options": "--points 31"})
