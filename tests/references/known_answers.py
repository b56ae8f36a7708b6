"""Problems whose answers are known, to hold the error estimate against. `benchmarks/accuracy.py` prints them."""

import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.special import eval_jacobi, gamma, gammaln, hyp2f1, roots_jacobi

import fraclap_mpi as fl
from fraclap_mpi.kernel.exact import ball_power, gaussian, jacobi_modes

CAUCHY = "(1 + t) / (x^2 + (1 + t)^2)"
EIGENVALUES = {
    (1, 0.5): [0.97016542, 1.60153773],
    (1, 1.5): [1.5975035457, 5.0597599283],
    (2, 0.5): [1.34372911, 1.80840924],
    (2, 1): [2.0061190329, 3.4533347442],
    (2, 1.5): [3.2759375359, 6.9473108867],
}
"""The two lowest eigenvalues of the unit ball, by Rayleigh and Ritz's method in the Jacobi basis."""
MOST_UNDERESTIMATE = 3
"""An estimate is trustworthy if the error is at most so many times as large."""


class Case(NamedTuple):
    """A problem with a known answer.

    `run` takes the options that ask for an estimate or an accuracy. `error` is the true one of its result.
    """

    name: str
    run: Callable[..., fl.Result]
    error: Callable[[fl.Result], float]


class Outcome(NamedTuple):
    error: float
    estimate: float
    warned: bool

    @property
    def trustworthy(self) -> bool:
        return self.error <= MOST_UNDERESTIMATE * self.estimate


def outcome(case: Case) -> Outcome:
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", fl.AccuracyWarning)
        result = case.run(estimate_error=True)
    warned = any(issubclass(warning.category, fl.AccuracyWarning) for warning in heard)
    return Outcome(case.error(result), result.report.get("error_estimate", 0.0), warned)


def _case(
    name: str, problem: Callable[..., fl.Result], domain: Any, alpha: float, points: int, exact: Any, **data: Any
) -> Case:
    scheme = data.pop("scheme", None)

    def run(points: int = points, **options: Any) -> fl.Result:
        return problem(fl.FractionalLaplacian(domain, alpha=alpha, points=points, scheme=scheme), **data, **options)

    def error(result: fl.Result) -> float:
        if problem is fl.eigen:
            return float(np.abs(np.divide(result.eigenvalues, exact) - 1).max())
        return result.error(exact() if isinstance(exact, partial) else exact)[0]

    return Case(f"{problem.__name__}, {domain.dim}D, α = {alpha}, n = {points}: {name}", run, error)


def green_on_the_interval(
    alpha: float, f: Callable[[Any], Any], breaks: tuple[float, ...] = ()
) -> Callable[[Any], Any]:
    """u on (-1, 1), by the tanh-sinh rule between the breaks of f. f takes y + 1, which keeps its digits near -1."""
    s = alpha / 2
    steps = np.arange(-60, 61) / 16
    part = 1 / (1 + np.exp(-np.pi * np.sinh(steps)))
    weights = np.pi * np.cosh(steps) * part * part[::-1] / 16

    def at(x: float) -> float:
        total = 0.0
        ends = np.unique(np.add([-1, *breaks, x, 1], 1))
        for a, b in zip(ends, ends[1:], strict=False):
            y = a + (b - a) * part
            gap = (a - (x + 1)) + (b - a) * part if a >= x + 1 else (x + 1 - b) + (b - a) * part[::-1]
            z = (1 - x * x) * y * ((2 - b) + (b - a) * part[::-1]) / gap**2
            tail = 2 * np.arcsinh(np.sqrt(z)) if alpha == 1 else z**s / s * hyp2f1(0.5, s, s + 1, -z)
            total += (b - a) * weights @ (gap ** (alpha - 1) * tail * f(y))
        return total / (4**s * gamma(s) ** 2)

    return np.vectorize(at)


def decay_on_the_interval(alpha: float, half_width: float, time: float) -> Callable[[Any], Any]:
    """u on (-1, 1) from the step |x| < `half_width`, by the eigenfunctions of 120 even Jacobi modes."""
    s = alpha / 2
    degrees = 2 * np.arange(120)[:, None]
    squares = (
        (2 * s + 1) * np.log(2) + 2 * gammaln(degrees + s + 1) - gammaln(degrees + 1) - gammaln(degrees + alpha + 1)
    )
    energies = np.exp(squares + gammaln(degrees + alpha + 1) - gammaln(degrees + 1)) / (2 * degrees + alpha + 1)

    def basis(x: Any) -> Any:
        return eval_jacobi(degrees, s, s, x) / np.sqrt(energies)

    x, weights = roots_jacobi(260, alpha, alpha)
    inverses, vectors = eigh((basis(x) * weights) @ basis(x).T)
    if half_width == 1:
        x, weights = roots_jacobi(260, s, s)
    else:
        x, weights = roots_jacobi(600, 0, 0)
        x = half_width * x
        weights = half_width * weights * (1 - x**2) ** s
    amplitudes = vectors @ (np.exp(-time / inverses) / inverses * (vectors.T @ (basis(x) @ weights)))
    return lambda x: (1 - x * x) ** s * (amplitudes @ basis(np.ravel(x))).reshape(np.shape(x))


@cache
def _on_a_finer_grid(domain: Any, alpha: float, points: int, rhs: str) -> fl.Result:
    return fl.solve(fl.FractionalLaplacian(domain, alpha=alpha, points=points), rhs)


def _smooth(sizes: dict[int, int]) -> Iterator[Case]:
    for dim, alphas in ((1, (0.1, 1, 1.999)), (2, (0.1, 0.5, 1.5, 1.9, 1.999)), (3, (0.3, 1.7))):
        for alpha in alphas:
            exact = jacobi_modes(dim, alpha)
            yield _case("Jacobi modes", fl.solve, fl.Ball(dim=dim), alpha, sizes[dim], exact.solution, rhs=exact.rhs)
    for scheme, points in (("plain", sizes[2]), ("corrected", sizes[2] - 13)):
        exact = jacobi_modes(2, 1)
        yield _case(
            f"Jacobi modes, {scheme}", fl.solve, fl.Ball(), 1, points, exact.solution, rhs=exact.rhs, scheme=scheme
        )
    for size, height in ((1e-9, 1e12), (3e7, 1e-11)):
        exact = f"{height} * ({size}^2 - r^2)^0.6 / (4^0.6 * gamma(1.6)^2) / 7"
        disk = fl.Ball(radius=size)
        yield _case(f"radius {size:g}", fl.solve, disk, 1.2, sizes[2], exact, rhs=height, diffusivity=7)
    for dim, alpha in ((1, 0.6), (2, 1.4)):
        exact = gaussian(dim, alpha)
        data = {"rhs": exact.rhs, "exterior": exact.solution}
        yield _case("Gaussian g", fl.solve, fl.Box((-1, 2), dim=dim), alpha, sizes[dim], exact.solution, **data)
    soliton = {"rhs": 0, "reaction": "u - u^2", "exterior": "2/(1 + x^2)", "initial": "2*exp(-x^2/2)"}
    yield _case("soliton", fl.solve, fl.Box((-4, 4), dim=1), 1, sizes[1], "2/(1 + x^2)", **soliton)


def _rough(sizes: dict[int, int]) -> Iterator[Case]:
    line = fl.Ball(dim=1)
    for alpha, text, f, breaks in (
        (0.4, "x > 0.3", lambda y: y > 1.3, (0.3,)),
        (1.5, "abs(x - 0.21) < 0.001", lambda y: abs(y - 1.21) < 0.001, (0.209, 0.211)),
        (1, "exp(-(x - 0.1)^2 / 1e-3)", lambda y: np.exp(-((y - 1.1) ** 2) / 1e-3), (0, 0.1, 0.2)),
        (1, "(1 + x)^-0.5", lambda y: y**-0.5, ()),
        (1.5, "(1 + x)^-1.2", lambda y: y**-1.2, ()),
        (0.7, "(1 + x)^-0.4", lambda y: y**-0.4, ()),
    ):
        yield _case(f"f = {text}", fl.solve, line, alpha, sizes[1], green_on_the_interval(alpha, f, breaks), rhs=text)
    for dim, alpha, power in ((1, 1.5, 1.2), (2, 1.5, 1.75), (3, 1, 1.5)):
        exact = ball_power(dim, alpha, power)
        yield _case(
            f"u = (1 - r²)^{power}", fl.solve, fl.Ball(dim=dim), alpha, sizes[dim], exact.solution, rhs=exact.rhs
        )
    for alpha, place in ((0.1, 2), (1.2, 1.1)):
        pole = f"((x - {place})^2 + y^2)^(alpha/2 - 1)"
        yield _case(f"g with a pole at {place}", fl.solve, fl.Ball(), alpha, sizes[2], pole, rhs=0, exterior=pole)


def _notched(x: float, y: float) -> fl.Polygon:
    return fl.Polygon([(0, 0), (1, 0), (1, y), (x, y), (x, 1), (0, 1)])


def notched_squares(points: int) -> Iterator[Case]:
    """The estimate's worst kind of problem, as each grid meets the corner in another way."""
    for corner in ((0.6, 0.3), (0.51, 0.51), (0.5, 0.45), (0.505, 0.495), (0.333, 0.667)):
        domain = _notched(*corner)
        finer = partial(_on_a_finer_grid, domain, 1.5, 12 * points + 11, "1")
        yield _case(f"the corner at {corner}", fl.solve, domain, 1.5, points, finer)


def _corners(sizes: dict[int, int]) -> Iterator[Case]:
    points = sizes[2]
    notched = _notched(0.53, 0.47)
    for name, domain, alpha, rhs in (
        ("square", fl.Box(), 0.5, "1"),
        ("octagon", fl.Octagon(), 1.8, "1 + x"),
        ("L", fl.LShape(), 1, "1"),
        ("L with its corner between points", notched, 1.5, "1"),
        ("L with its corner between points", notched, 0.7, "1"),
        ("small disc in a disk", fl.Ball(), 1.5, "r < 0.05"),
        ("half a square", fl.Box(), 0.6, "x + y / 3 < 0.6"),
    ):
        finer = partial(_on_a_finer_grid, domain, alpha, 8 * points + 7, rhs)
        yield _case(f"{name}, against 8 times the points", fl.solve, domain, alpha, points, finer, rhs=rhs)


def _in_time(sizes: dict[int, int]) -> Iterator[Case]:
    line = fl.Ball(dim=1)
    for options in ({}, {"dt": 0.1}):
        data = {"initial": CAUCHY, "exterior": CAUCHY, "t_end": 1, **options}
        yield _case(f"heat kernel {options or ''}", fl.evolve, line, 1, sizes[1], CAUCHY, **data)
    for alpha, width, time in ((1.5, 1, 1), (1.9, 0.3, 0.01), (0.8, 0.41, 0.2)):
        exact = decay_on_the_interval(alpha, width, time)
        step = f"abs(x) < {width}" if width < 1 else 1
        yield _case(f"step, t = {time}", fl.evolve, line, alpha, sizes[1], exact, initial=step, t_end=time)
    unit = decay_on_the_interval(1.5, 1, 1)
    tiny = fl.Ball(radius=1e-6, dim=1)
    yield _case("step, radius 1e-6", fl.evolve, tiny, 1.5, sizes[1], lambda x: unit(1e6 * x), initial=1, t_end=1e-9)
    for dim, alpha in ((2, 1.3), (3, 0.9)):
        u = "cos(4*t) * max(1 - r^2, 0)^(alpha/2)"
        level = float(ball_power(dim, alpha, alpha / 2).rhs(np.zeros(1))[0])
        rhs = f"-4*sin(4*t) * (1 - r^2)^(alpha/2) + {level} * cos(4*t) + ({u})^3"
        data = {"initial": u, "rhs": rhs, "reaction": "u^3", "t_end": 0.3}
        yield _case("cubic reaction", fl.evolve, fl.Ball(dim=dim), alpha, sizes[dim] // (dim - 1), u, **data)


def cases(quick: bool) -> list[Case]:
    sizes = {1: 127, 2: 47, 3: 31} if quick else {1: 511, 2: 127, 3: 47}
    modes = [
        _case("two eigenvalues", fl.eigen, fl.Ball(dim=dim), alpha, sizes[dim], known, count=2)
        for (dim, alpha), known in EIGENVALUES.items()
    ]
    return [*_smooth(sizes), *_rough(sizes), *_corners(sizes), *_in_time(sizes), *modes]
