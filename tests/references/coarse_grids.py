"""Problems on the default grid, of which some are resolved and some are not. `benchmarks/accuracy.py` prints them.

Each is judged against a grid that is many times as fine.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import binary_erosion

import fraclap_mpi as fl
from fraclap_mpi.errors import CoarseGridWarning
from fraclap_mpi.grid import DEFAULT_POINTS

FINER = {1: 16, 2: 4, 3: 4}
FINER_IN_TIME = {1: 4, 2: 3}
"""The reference grid's steps for each of the problem's, by dimension. A fine evolution costs more."""
BADLY_RESOLVED = 0.05
RESOLVED = 0.02
"""The errors above which a run must be warned of, and below which it should not be."""
MOST_NEEDLESS = 1 / 20
"""The share of the resolved problems that may be warned of."""


class Case(NamedTuple):
    name: str
    problem: Callable[..., fl.Result]
    domain: Any
    operator: dict[str, Any]
    data: dict[str, Any]

    @property
    def points(self) -> int:
        return self.operator.get("points", DEFAULT_POINTS)

    def run(self, points: int, **options: Any) -> fl.Result:
        laplacian = fl.FractionalLaplacian(self.domain, **self.operator | {"points": points})
        return self.problem(laplacian, **self.data, **options)

    def reference(self) -> fl.Result:
        finer = FINER_IN_TIME if self.problem is fl.evolve else FINER
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fl.AccuracyWarning)
            return self.run((self.points + 1) * finer[self.domain.dim] - 1)


class Outcome(NamedTuple):
    error: float
    warned: bool
    stated: float | None
    """The error that a warning gives, if any does."""


def outcome(case: Case) -> Outcome:
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", fl.AccuracyWarning)
        result = case.run(case.points)
    text = " ".join(str(warning.message) for warning in heard if issubclass(warning.category, CoarseGridWarning))
    stated = re.search(r"may be (?:about|off by) ([\d.]+)%", text)
    return Outcome(true_error(result, case.reference()), bool(text), stated and float(stated[1]) / 100)


def true_error(result: fl.Result, reference: fl.Result) -> float:
    """That of the eigenvalues, or else the greater of the ℓ² errors at the grid points and between them.

    The second leaves out the cells at the boundary. A layer within them leaves every grid point right.
    """
    if "eigenvalues" in result.report:
        return float(np.abs(np.divide(result.eigenvalues, reference.eigenvalues) - 1).max())
    steps = round(result.grid.spacing / reference.grid.spacing)
    within = binary_erosion(reference.inside, iterations=steps - 1)
    exact = reference.local[within]
    values = result(*(axis[within] for axis in np.meshgrid(*reference.axes, indexing="ij")))
    return max(result.error(reference)[0], float(np.linalg.norm(values - exact) / np.linalg.norm(exact)))


def _line(half_width: float) -> fl.Box:
    return fl.Box((-half_width, half_width), dim=1)


def _square(half_width: float) -> fl.Box:
    return fl.Box((-half_width, half_width))


def _case(name: str, problem: Callable[..., fl.Result], domain: Any, alpha: float, **data: Any) -> Case:
    operator = {key: data.pop(key) for key in ("points", "scheme", "coefficient") if key in data}
    if problem is fl.evolve:
        data["progress"] = False
    return Case(f"{problem.__name__}, {domain.dim}D: {name}", problem, domain, operator | {"alpha": alpha}, data)


def _steady() -> Iterator[Case]:
    solve = fl.solve
    soliton = {"diffusivity": 0.5, "rhs": 0, "reaction": "u - u^3", "initial": "1/cosh(x)"}
    for width in (314, 100, 30, 8):
        yield _case(f"a soliton in ±{width}", solve, _line(width), 1.4, **soliton)
    for k in (10, 30, 100, 150, 380):
        yield _case(f"f = sin({k}x)", solve, _line(1), 1.5, rhs=f"sin({k}*x) * exp(-20*x^2)")
    for alpha, k in ((2, 5), (2, 30), (2, 45), (1.5, 12), (1.5, 60), (1, 90)):
        data = {"potential": -(k**alpha), "rhs": "exp(-200*(x - 0.2)^2)"}
        yield _case(f"Helmholtz's, k = {k}, α = {alpha}", solve, _line(1), alpha, **data)
    for k in (10, 30):
        yield _case(f"Helmholtz's, k = {k}, f = 1", solve, _line(1), 2, potential=-k * k)
    yield _case("Helmholtz's, with a weak drift", solve, _line(1), 2, potential=-400, drift=[1e-3])
    yield _case("Helmholtz's, k = 20", solve, fl.Ball(), 1.8, potential=-(20**1.8), points=63)
    yield _case("a kink", solve, _line(20), 1.5, rhs=0, reaction="u^3 - u", initial="tanh(x)", exterior="sign(x)")
    for width in (5, 50, 300):
        yield _case(f"a screened peak in ±{width}", solve, _line(width), 1.5, potential=1, rhs="exp(-x^2)")
    for small in (1e-2, 1e-4):
        yield _case(f"boundary layers, D = {small}", solve, _line(1), 1.8, diffusivity=small, potential=1)
    for small in (1e-1, 1e-2, 1e-3):
        yield _case(f"a drift, D = {small}", solve, _line(1), 1.8, diffusivity=small, drift=[1])
    yield _case("escape from a well", solve, _line(1), 1.9, diffusivity=0.01, drift=["x"])
    yield _case("escape from a wide well", solve, fl.Box((-50, 1), dim=1), 1.9, diffusivity=0.003, drift=["x"])
    for width in (2.5, 10, 30):
        data = {"diffusivity": 0.02, "drift": ["x^3 - x"]}
        yield _case(f"escape from a double well in ±{width}", solve, _line(width), 1.5, **data)
    for small in (0.1, 0.04):
        yield _case(f"escape by diffusion, D = {small}", solve, _line(1), 2, diffusivity=small, drift=["x"])
    for alpha in (0.2, 0.6, 1.5):
        yield _case(f"a jump in f, α = {alpha}", solve, _line(1), alpha, rhs="x > 0.3")
    for alpha in (1.2, 1.8):
        yield _case(f"a point source, α = {alpha}", solve, _line(1), alpha, sources=[0.21])
    yield _case("a jump in D", solve, _line(1), 1.5, diffusivity="1 + 9*(x > 0.3)")
    for width, alpha in ((50, 1.8), (50, 0.8), (4, 1.8), (1, 1.8)):
        data = {"potential": 10, "rhs": 0, "exterior": "x < 0"}
        yield _case(f"screened exterior data in ±{width}, α = {alpha}", solve, _line(width), alpha, **data)
    for periods in (3, 30):
        coefficient = f"1.1 + sin({periods}*pi*x)"
        yield _case(f"a coefficient of {periods} periods", solve, _line(1), 1.9, coefficient=coefficient)
    yield _case("a jump in the coefficient", solve, _line(1), 1.5, coefficient="1 + 9*(x > 0.3)")
    yield _case("a jump in g", solve, _line(1), 1, rhs=0, exterior="x > 0")
    yield _case("walls", solve, _line(20), 1, potential="500*(abs(x) > 1)", rhs="abs(x) < 1")
    yield _case("a fine lattice", solve, _line(1), 1.5, potential="3000*sin(170*x)^2")
    for points in (7, 15, 127):
        yield _case(f"plain, {points} points", solve, _line(1), 1, scheme="plain", points=points)
    for alpha in (0.1, 1, 2):
        yield _case(f"a disk, α = {alpha}", solve, fl.Ball(), alpha, points=31)
    yield _case("thin boundary layers", solve, _square(1), 1.5, potential=1e6, points=31)
    yield _case("an L", solve, fl.LShape(), 1.5, points=31)
    yield _case("a small disc of f", solve, fl.Ball(), 1.5, rhs="r < 0.1", points=63)
    yield _case("a peak in ±40", solve, _square(40), 1.5, potential=1, rhs="exp(-r^2)", points=63)
    yield _case("a plain disk", solve, fl.Ball(), 1, scheme="plain", points=15)
    yield _case("a ball", solve, fl.Ball(dim=3), 1.5, points=11)
    yield _case("a peak in ±15", solve, fl.Box((-15, 15), dim=3), 1.5, potential=1, rhs="exp(-r^2)", points=15)


def _modes() -> Iterator[Case]:
    eigen = fl.eigen
    for width in (20, 8, 1.5):
        yield _case(f"a well in ±{width}", eigen, _line(width), 1, potential="500*(abs(x) > 1)")
    for width in (100, 40, 8):
        yield _case(f"an oscillator in ±{width}", eigen, _line(width), 1.8, potential="x^2", count=4)
    yield _case("a narrow trap", eigen, _line(30), 1.5, potential="-20*exp(-20*x^2)")
    yield _case("a wide trap", eigen, _line(10), 1.5, potential="-3*exp(-x^2)")
    yield _case("an interval", eigen, _line(1), 0.5, count=8)
    yield _case("a disk", eigen, fl.Ball(), 1.5, count=3, points=31)


def _products() -> Iterator[Case]:
    apply = fl.apply
    for alpha, narrow in ((0.5, 100), (1.8, 100), (0.5, 5000), (1.8, 5000)):
        yield _case(f"exp(-{narrow}x²), α = {alpha}", apply, _line(1), alpha, field=f"exp(-{narrow}*x^2)")
    for k in (15, 120):
        yield _case(f"sin({k}x)", apply, _line(1), 1.5, field=f"sin({k}*x) * exp(-20*x^2)")
    for alpha in (0.4, 1, 1.8):
        profile = f"max(1 - r^2, 0)^{alpha / 2}"
        yield _case(f"the boundary's profile, α = {alpha}", apply, _line(1), alpha, field=profile)
        yield _case(f"the boundary's profile, α = {alpha}", apply, fl.Ball(), alpha, field=profile, points=63)


def _waves() -> Iterator[Case]:
    evolve = fl.evolve
    for k, time in ((0.5, 1), (2, 1e-6), (2, 3), (3, 1), (5, 1), (11, 0.3)):
        data = {"diffusivity": 1j, "initial": f"exp(-x^2/4 + {k}j*x)", "t_end": time}
        yield _case(f"a packet, k = {k}, t = {time}", evolve, _line(30), 1.5, **data)
    for time in (0.1, 3, 100):
        data = {"diffusivity": 1j, "initial": "(1 - x^2)^3 * (1 + x)", "t_end": time}
        yield _case(f"a particle in a box, t = {time}", evolve, _line(1), 1.8, **data)
    for start in (1, 6):
        data = {"diffusivity": 0.5j, "potential": "0.5j*x^2", "initial": f"exp(-(x - {start})^2/2)", "t_end": np.pi}
        yield _case(f"half a swing from {start}", evolve, _line(12), 2, **data)
    for height, width in ((1, 10), (1, 60), (2, 12)):
        data = {"diffusivity": 0.5j, "reaction": "-1j*abs(u)^2*u", "initial": f"{height}/cosh(x)", "t_end": np.pi / 2}
        yield _case(f"a soliton of height {height} in ±{width}", evolve, _line(width), 2, **data)
    for narrow, time in ((20, 0.5), (400, 2), (2000, 0.5)):
        data = {"time_order": 2, "initial": f"exp(-{narrow}*x^2)", "t_end": time}
        yield _case(f"a pulse exp(-{narrow}x²)", evolve, _line(1), 2, **data)
    for narrow in (10, 300):
        data = {"diffusivity": 1e-4, "drift": [1], "initial": f"exp(-{narrow}*(x + 1)^2)", "t_end": 0.5}
        yield _case(f"a carried exp(-{narrow}x²)", evolve, _line(2), 1.5, **data)
    data = {"diffusivity": 1j, "initial": "exp(-r^2 + 4j*x)", "t_end": 0.5}
    yield _case("a packet", evolve, _square(8), 1.8, points=31, **data)


def _diffusions() -> Iterator[Case]:
    evolve = fl.evolve
    for alpha, time in ((1.5, 0.01), (0.5, 0.25), (1.5, 3)):
        yield _case(f"a step, α = {alpha}, t = {time}", evolve, _line(1), alpha, initial="abs(x) < 0.3", t_end=time)
    for time in (1e-4, 0.05):
        yield _case(f"a peak, t = {time}", evolve, _line(1), 1.5, initial="exp(-1e5*x^2)", t_end=time)
    yield _case("a peak that grows", evolve, _line(10), 1.5, initial="exp(-1e3*x^2)", reaction="u^2 - u", t_end=5)
    for width, time in ((30, 8), (100, 30), (250, 30)):
        data = {"reaction": "u^2 - u", "initial": "exp(-x^2/25)", "t_end": time}
        yield _case(f"Fisher's front in ±{width}", evolve, _line(width), 2, **data)
    for alpha, width, time in ((1.5, 30, 5), (1.5, 60, 6), (1, 100, 6), (1.8, 200, 10), (1.5, 600, 12)):
        data = {"reaction": "u^2 - u", "initial": "exp(-x^2/9)", "t_end": time}
        yield _case(f"Fisher's front in ±{width}, α = {alpha}", evolve, _line(width), alpha, **data)
    for alpha, width, time in ((2, 25, 8), (1.5, 30, 4), (0.7, 20, 2)):
        data = {"reaction": "u^2 - u", "initial": "abs(x) < 1", "t_end": time}
        yield _case(f"Fisher's front from a step, α = {alpha}", evolve, _line(width), alpha, **data)
    yield _case("walls", evolve, _line(12), 1, initial="abs(x) < 1", potential="500*(abs(x) > 1)", t_end=1)
    for small, time in ((1e-2, 30), (1e-3, 20), (1e-4, 50), (2e-5, 200)):
        data = {"diffusivity": small, "reaction": "u*(u - 1)*(u - 0.3)", "initial": "exp(-20*x^2)", "t_end": time}
        yield _case(f"a bistable front, D = {small}", evolve, _line(1), 2, **data)
    for small in (1e-2, 1e-3, 1e-5):
        data = {"diffusivity": small, "reaction": "u^3 - u", "initial": "0.1*sin(5*x + 1)", "t_end": 100}
        yield _case(f"phases at rest, D = {small}", evolve, _line(1), 1.8, **data)
    for left, time in ((-50, 3000), (-1, 300)):
        data = {"diffusivity": 0.003, "drift": ["x"], "initial": 1, "t_end": time}
        yield _case(f"survival in a well, from {left}", evolve, fl.Box((left, 1), dim=1), 1.9, **data)
    data = {"diffusivity": 0.05, "drift": ["-x"], "conservative": True, "initial": "exp(-30*x^2)", "t_end": 20}
    yield _case("a density in a well", evolve, _line(1), 1.3, **data)
    yield _case("a fast forcing", evolve, _line(1), 1.5, initial=0, rhs="sin(120*x)*cos(t)*(abs(x) < 0.5)", t_end=1)
    yield _case("Caputo's", evolve, _line(1), 1.5, initial="1 - x^2", time_order=0.6, t_end=0.1)
    yield _case("a step", evolve, fl.Ball(), 1.5, initial="r < 0.5", t_end=0.02, points=31)
    for small in (2e-3, 2e-4):
        data = {"diffusivity": small, "reaction": "u^3 - u", "initial": "tanh(20*(0.5 - r))", "exterior": -1}
        yield _case(f"a shrinking disc, D = {small}", evolve, _square(1), 2, points=63, t_end=0.03 / small, **data)


def cases() -> list[Case]:
    return [*_steady(), *_modes(), *_products(), *_waves(), *_diffusions()]
