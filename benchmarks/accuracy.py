"""The measured accuracy of both schemes and of the error estimate, and a plot of error against time.

    python benchmarks/accuracy.py [--quick] [--figure FILE] [SECTION ...]

The exit status is 1 if the estimate cannot be trusted, or an accuracy that was asked for is missed.
"""

import re
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from floors import exit_if_missed, fitted_order, held
from matplotlib.figure import Figure
from options import parser_for
from references import coarse_grids
from references.known_answers import Case, Outcome, cases, green_on_the_interval, notched_squares, outcome
from scipy.special import gamma
from tables import row, table

import fraclap_mpi as fl
from fraclap_mpi.kernel.exact import gaussian, jacobi_modes
from fraclap_mpi.problems.evolve import TIME_SHARE

ALPHAS = (0.5, 1, 1.5)
SCHEMES = ("plain", "corrected")
ALPHA_COLUMNS = [f"α = {alpha}" for alpha in ALPHAS]
MOST_NEEDLESS_WARNINGS = 0.1
"""The share of the problems that may warn of an estimate that is in fact good."""
MOST_MEDIAN_OVERESTIMATE = 2
"""Without this bound, an estimate that is always huge would count as trustworthy."""
MOST_ERROR_OVER_REQUEST = 2
"""`accuracy` holds the estimate to the request, and the estimate may be somewhat low."""
QUICK_STRIDE = 8
"""A quick run takes one problem in so many."""
QUICK_LOOSENING = 300
"""A quick run asks for so much less accuracy."""


def balls(grids: dict[int, tuple[int, ...]], figure: Path | None) -> None:
    l2_columns = ("plain ℓ²", "order", "corrected ℓ²", "order")
    table("Jacobi modes", "α", *l2_columns, "plain max", "corrected max", "estimate / error")
    curves = {}
    for dim, sizes in grids.items():
        for alpha in ALPHAS:
            exact = jacobi_modes(dim, alpha)
            l2_cells = []
            max_cells = []
            for scheme in SCHEMES:
                make = partial(fl.FractionalLaplacian, fl.Ball(dim=dim), alpha=alpha, scheme=scheme)
                results = [fl.solve(make(points=n), exact.rhs, estimate_error=n == sizes[-1]) for n in sizes]
                l2_errors, max_errors = np.transpose([result.error(exact.solution) for result in results])
                l2_cells += [f"{l2_errors[-1]:.1e}", fitted_order(sizes, l2_errors)]
                max_cells.append(f"{max_errors[-1]:.1e}")
                if dim == 2:
                    curves[alpha, scheme] = ([result.seconds["total"] for result in results], l2_errors)
            overestimate = results[-1].error_estimate / l2_errors[-1]  # of the corrected scheme, which came last
            row(f"{dim}D ball, {sizes[0]} to {sizes[-1]}", alpha, *l2_cells, *max_cells, overestimate)
    if figure:
        plot_error_against_time(curves, grids[2], figure)


def plot_error_against_time(curves: dict[tuple[float, str], Any], sizes: tuple[int, ...], path: Path) -> None:
    """Draw the disk's `curves`, which hold the seconds and the errors for each α and scheme."""
    sheet = Figure((11, 3.6), layout="constrained")
    plots = sheet.subplots(1, len(ALPHAS), sharey=True)
    for alpha, plot in zip(ALPHAS, plots, strict=True):
        for scheme in SCHEMES:
            plot.loglog(*curves[alpha, scheme], "o-", label=scheme)
        plot.set(title=f"disk, α = {alpha}, {sizes[0]}² to {sizes[-1]}²", xlabel="seconds, set-up included")
        plot.set_xticks([0.02, 0.05, 0.1], ["0.02", "0.05", "0.1"])
        plot.tick_params(axis="x", which="minor", labelbottom=False)
    plots[0].set_ylabel("relative ℓ² error")
    plots[0].legend(loc="lower left")
    sheet.savefig(path, dpi=90)


def corners(points: int) -> None:
    finer = 4 * points + 3
    table(f"f = 1, ℓ² error at {points}² against {finer}²: plain / corrected", *ALPHA_COLUMNS)
    tilted = fl.Polygon([(0.5 + np.cos(a) / 2, 0.5 + np.sin(a) / 2) for a in 0.4 + np.arange(4) * np.pi / 2])
    domains = {"square": fl.Box(), "tilted square": tilted, "L": fl.LShape(), "octagon": fl.Octagon()}
    for name, domain in domains.items():
        cells = []
        for alpha in ALPHAS:
            make = partial(fl.FractionalLaplacian, domain, alpha=alpha, bounds=(0, 1))
            reference = fl.solve(make(points=finer)).local[3::4, 3::4]
            plain, corrected = (fl.solve(make(points=points, scheme=scheme)).error(reference)[0] for scheme in SCHEMES)
            cells.append(f"{plain:.1e} / {corrected:.1e} = {plain / corrected:.0f}")
        row(name, *cells)


def exteriors(grids: dict[int, tuple[int, ...]]) -> None:
    table("exterior data on the ball: ℓ² error (order)", *ALPHA_COLUMNS)
    for dim, sizes in grids.items():
        for name in ("Gaussian", "pole at x = 1.5"):
            cells = []
            for alpha in ALPHAS:
                squared = " + ".join(["(x - 1.5)^2", "y^2", "z^2"][:dim])
                pole = f"log({squared})" if alpha == dim else f"({squared})^{(alpha - dim) / 2}"
                exact, rhs = gaussian(dim, alpha) if name == "Gaussian" else (pole, 0)
                make = partial(fl.FractionalLaplacian, fl.Ball(dim=dim), alpha=alpha)
                errors = [fl.solve(make(points=n), rhs, exterior=exact).error(exact)[0] for n in sizes]
                cells.append(f"{errors[-1]:.1e} ({fitted_order(sizes, errors):.2f})")
            row(f"{dim}D {name}, {sizes[0]} to {sizes[-1]}", *cells)


def functionals(points: int) -> None:
    """Values and integrals on the unit disk.

    There f = 1 gives u = c (1 - r²)^s, and so any f gives ∫u = ∫ f c (1 - r²)^s.
    """
    table(f"the disk at {points}²: relative error", *ALPHA_COLUMNS)
    narrow = {
        "a point source": {"sources": [(0.3, 0.1)]},
        "a disc of radius 0.003": {"rhs": "(hypot(x - 0.3, y - 0.1) < 0.003) / (pi * 0.003^2)"},
        "a Gaussian of width 0.002": {"rhs": "exp(-hypot(x - 0.3, y - 0.1)^2 / 8e-6) / (8e-6 * pi)"},
    }
    columns = []
    for alpha in ALPHAS:
        laplacian = fl.FractionalLaplacian(fl.Ball(), alpha=alpha, points=points)
        u = fl.solve(laplacian)
        s = alpha / 2
        height = 1 / (4**s * gamma(1 + s) ** 2)
        radii = np.linspace(0, 1 - u.spacing / 10, 1000)[:, None]
        angles = np.arange(300)
        values = u(radii * np.cos(angles), radii * np.sin(angles))
        ratios = [values / (height * (1 - radii**2) ** s), u.integral / (height * np.pi / (1 + s))]
        ratios += [fl.solve(laplacian, **data).integral / (height * 0.9**s) for data in narrow.values()]
        columns.append([f"{np.abs(ratio - 1).max():.1e}" for ratio in ratios])
    names = ["f = 1: the worst value, up to h/10 from the boundary", "f = 1: ∫u", *(f"{name}: ∫u" for name in narrow)]
    for cells in zip(names, *columns, strict=True):
        row(*cells)


def poles(points: int) -> None:
    table(f"ℓ² error at {points} points: sampled / integrated", *ALPHA_COLUMNS)
    for power in (0.5, 0.9):
        cells = []
        for alpha in ALPHAS:
            laplacian = fl.FractionalLaplacian(fl.Ball(dim=1), alpha=alpha, points=points)
            x = laplacian.coordinates[0]
            exact = green_on_the_interval(alpha, lambda y, power=power: y**-power)(x)
            sampled = fl.solve(laplacian, (1 + x) ** -power).error(exact)[0]
            integrated = fl.solve(laplacian, f"(1 + x)^-{power}").error(exact)[0]
            cells.append(f"{sampled:.1e} / {integrated:.1e} = {sampled / integrated:.1f}")
        row(f"f = (1 + x)^−{power}", *cells)


def estimate_row(case: Case) -> Outcome:
    """Print a problem's error and estimate. The estimate may be too low only with a warning."""
    found = outcome(case)
    ratio = held(f"the estimate, {case.name}", f"{found.estimate / found.error:.3g}", found.trustworthy or found.warned)
    row(case.name, f"{found.error:.1e}", ratio, "yes" if found.warned else "")
    return found


def notches(points: int) -> None:
    table("a re-entrant corner between grid points", "true error", "estimate / error", "warning")
    for case in notched_squares(points):
        estimate_row(case)


def estimates(quick: bool) -> None:
    table("the estimate on problems with known answers", "true error", "estimate / error", "warning")
    problems = cases(quick)[::QUICK_STRIDE] if quick else cases(quick)
    outcomes = [estimate_row(case) for case in problems]
    ratios = [found.estimate / found.error for found in outcomes]
    median = np.median(ratios)
    needless = sum(found.trustworthy and found.warned for found in outcomes)
    most_needless = max(MOST_NEEDLESS_WARNINGS * len(outcomes), 1)  # the quick sample has fewer than ten
    median_text = held("the median estimate / error", f"{median:.2f}", median <= MOST_MEDIAN_OVERESTIMATE)
    needless_text = held("needless warnings", str(needless), needless <= most_needless)
    print(f"\n{len(outcomes)} problems: estimate / error from {min(ratios):.2f} to {max(ratios):.2f},", end=" ")
    print(f"median {median_text}; {needless_text} needless warnings")


def resolution(quick: bool) -> None:
    problems = coarse_grids.cases()[::QUICK_STRIDE] if quick else coarse_grids.cases()
    table("the check of the resolution", "true error", "warning", "stated error")
    outcomes = []
    for case in problems:
        found = coarse_grids.outcome(case)
        outcomes.append(found)
        is_silent = found.error > coarse_grids.BADLY_RESOLVED and not found.warned
        warning = held(f"a warning, {case.name}", "yes" if found.warned else "no", not is_silent)
        row(case.name, f"{found.error:.1e}", warning, found.stated or "")
    bad = [found for found in outcomes if found.error > coarse_grids.BADLY_RESOLVED]
    good = [found for found in outcomes if found.error < coarse_grids.RESOLVED]
    ratios = [found.stated / min(found.error, 1) for found in bad if found.stated]
    print(
        f"\n{len(outcomes)} problems. Of {len(bad)} badly resolved, {sum(found.warned for found in bad)} warn;", end=" "
    )
    print(f"of {len(good)} resolved, {sum(found.warned for found in good)} do.", end=" ")
    print(f"Stated / true error: {min(ratios):.2f} to {max(ratios):.1f}, median {np.median(ratios):.1f}")


def request_row(case: Case, tolerance: float, rounds: int) -> None:
    """Print the error at a requested accuracy, and the time over that of a run on the grid that was chosen."""
    searching = []
    alone = []
    for _ in range(rounds):
        started = time.perf_counter()
        result = case.run(points=15, accuracy=tolerance)
        searching.append(time.perf_counter() - started)
        step = {"time_tolerance": TIME_SHARE * tolerance} if "steps" in result.report else {}
        started = time.perf_counter()
        case.run(points=max(result.shape), **step)
        alone.append(time.perf_counter() - started)
    name = re.sub(r", n = \d+", "", case.name)
    excess = case.error(result) / tolerance
    figure = held(f"the accuracy, {name}", f"{excess:.3g}", excess <= MOST_ERROR_OVER_REQUEST)
    row(name, f"{tolerance:g}", " × ".join(map(str, result.shape)), figure, min(searching) / min(alone))


def on_request(quick: bool) -> None:
    table("accuracy on request", "asked", "grid", "true error / asked", "time / the grid's own")
    wanted = [
        ("solve, 1D, α = 1, n = 511: Jacobi modes", 1e-8),
        ("solve, 2D, α = 0.5, n = 127: Jacobi modes", 3e-5),
        ("solve, 2D, α = 1.5, n = 127: Jacobi modes", 1e-5),
        ("solve, 3D, α = 1.7, n = 47: Jacobi modes", 5e-4),
        ("solve, 2D, α = 1.4, n = 127: Gaussian g", 1e-6),
        ("evolve, 1D, α = 1.9, n = 511: step, t = 0.01", 1e-5),
        ("evolve, 2D, α = 1.3, n = 127: cubic reaction", 1e-4),
        ("evolve, 2D, α = 1.3, n = 127: cubic reaction", 1e-5),
        ("eigen, 2D, α = 1, n = 127: two eigenvalues", 2e-6),
    ]
    known = {case.name: case for case in cases(False)}
    for name, asked in wanted:
        if quick:
            request_row(known[name], QUICK_LOOSENING * asked, rounds=1)
        else:
            request_row(known[name], asked, rounds=2)


def main() -> None:
    names = (
        "balls",
        "corners",
        "exteriors",
        "functionals",
        "poles",
        "estimates",
        "notches",
        "on_request",
        "resolution",
    )
    parser = parser_for(__doc__, names)
    parser.add_argument("--figure", type=Path, help="where to plot error against time")
    arguments = parser.parse_args()
    quick = arguments.quick
    grids = {2: (15, 31)} if quick else {1: (127, 511, 2047), 2: (63, 127, 255, 511), 3: (31, 63, 127)}
    sections = {
        "balls": partial(balls, grids, arguments.figure),
        "corners": partial(corners, 15 if quick else 511),
        "exteriors": partial(exteriors, grids),
        "functionals": partial(functionals, 31 if quick else 127),
        "poles": partial(poles, 31 if quick else 511),
        "estimates": partial(estimates, quick),
        "notches": partial(notches, 31 if quick else 63),
        "on_request": partial(on_request, quick),
        "resolution": partial(resolution, quick),
    }
    fl.solve(fl.FractionalLaplacian(fl.Ball(), alpha=0.1, points=7))  # so that no import is timed
    for name in arguments.sections or names:
        sections[name]()
    exit_if_missed()


if __name__ == "__main__":
    main()
