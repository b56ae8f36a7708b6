"""The measured accuracy of both schemes and of the error estimate, and a plot of error against time.

python benchmarks/accuracy.py [--quick] [--figure FILE] [SECTION ...]
"""

import argparse
import re
import time
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from references.known_answers import cases, green_on_the_interval, notched_squares, outcome
from scipy.special import gamma
from tables import row, table

import fraclap_mpi as fl
from fraclap_mpi.kernel.exact import gaussian, jacobi_modes

ALPHAS = (0.5, 1, 1.5)
SCHEMES = ("plain", "corrected")


def fitted_order(sizes: tuple[int, ...], errors: list[float]) -> float:
    return float(-np.polyfit(np.log(np.add(sizes, 1)), np.log(errors), 1)[0])


def balls(grids: dict[int, tuple[int, ...]], figure: Path | None) -> None:
    table(
        "Jacobi modes",
        "α",
        "plain ℓ²",
        "order",
        "corrected ℓ²",
        "order",
        "plain max",
        "corrected max",
        "estimate / error",
    )
    sheet = Figure((11, 3.6), layout="constrained")
    plots = sheet.subplots(1, 3, sharey=True)
    for dim, sizes in grids.items():
        for alpha, plot in zip(ALPHAS, plots, strict=True):
            exact, l2, largest = jacobi_modes(dim, alpha), [], []
            for scheme in SCHEMES:
                make = partial(fl.FractionalLaplacian, fl.Ball(dim=dim), alpha=alpha, scheme=scheme)
                results = [fl.solve(make(points=n), exact.rhs, estimate_error=n == sizes[-1]) for n in sizes]
                errors = [result.error(exact.solution) for result in results]
                l2 += [f"{errors[-1][0]:.1e}", fitted_order(sizes, [error for error, _ in errors])]
                largest.append(f"{errors[-1][1]:.1e}")
                if dim == 2:
                    plot.loglog(
                        [u.seconds["total"] for u in results], [error for error, _ in errors], "o-", label=scheme
                    )
                    plot.set(title=f"disk, α = {alpha}, {sizes[0]}² to {sizes[-1]}²", xlabel="seconds, set-up included")
            row(
                f"{dim}D ball, {sizes[0]} to {sizes[-1]}",
                alpha,
                *l2,
                *largest,
                results[-1].error_estimate / errors[-1][0],
            )
    plots[0].set_ylabel("relative ℓ² error")
    plots[0].legend(loc="lower left")
    for plot in plots:
        plot.set_xticks([0.02, 0.05, 0.1], ["0.02", "0.05", "0.1"])
        plot.tick_params(axis="x", which="minor", labelbottom=False)
    if figure:
        sheet.savefig(figure, dpi=90)


def corners(points: int) -> None:
    finer = 4 * points + 3
    table(f"f = 1, ℓ² error at {points}² against {finer}²: plain / corrected", *(f"α = {alpha}" for alpha in ALPHAS))
    tilted = fl.Polygon([(0.5 + np.cos(a) / 2, 0.5 + np.sin(a) / 2) for a in 0.4 + np.arange(4) * np.pi / 2])
    for name, domain in {
        "square": fl.Box(),
        "tilted square": tilted,
        "L": fl.LShape(),
        "octagon": fl.Octagon(),
    }.items():
        cells = []
        for alpha in ALPHAS:
            make = partial(fl.FractionalLaplacian, domain, alpha=alpha, bounds=(0, 1))
            reference = fl.solve(make(points=finer)).local[3::4, 3::4]
            plain, corrected = (fl.solve(make(points=points, scheme=scheme)).error(reference)[0] for scheme in SCHEMES)
            cells.append(f"{plain:.1e} / {corrected:.1e} = {plain / corrected:.0f}")
        row(name, *cells)


def exteriors(grids: dict[int, tuple[int, ...]]) -> None:
    table("exterior data on the ball: ℓ² error (order)", *(f"α = {alpha}" for alpha in ALPHAS))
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
    """On the unit disk f = 1 gives u = c (1 - r²)^s, and so any f gives ∫u = ∫ f c (1 - r²)^s."""
    table(f"the disk at {points}²: relative error", *(f"α = {alpha}" for alpha in ALPHAS))
    narrow = {
        "a point source": {"sources": [(0.3, 0.1)]},
        "a disc of radius 0.003": {"rhs": "(hypot(x - 0.3, y - 0.1) < 0.003) / (pi * 0.003^2)"},
        "a Gaussian of width 0.002": {"rhs": "exp(-hypot(x - 0.3, y - 0.1)^2 / 8e-6) / (8e-6 * pi)"},
    }
    columns = []
    for alpha in ALPHAS:
        laplacian = fl.FractionalLaplacian(fl.Ball(), alpha=alpha, points=points)
        u, s = fl.solve(laplacian), alpha / 2
        height = 1 / (4**s * gamma(1 + s) ** 2)
        radii, angles = np.linspace(0, 1 - u.spacing / 10, 1000)[:, None], np.arange(300)
        values = u(radii * np.cos(angles), radii * np.sin(angles))
        ratios = [values / (height * (1 - radii**2) ** s), u.integral / (height * np.pi / (1 + s))]
        ratios += [fl.solve(laplacian, **data).integral / (height * 0.9**s) for data in narrow.values()]
        columns.append([f"{np.abs(ratio - 1).max():.1e}" for ratio in ratios])
    names = ["f = 1: the worst value, up to h/10 from the boundary", "f = 1: ∫u", *(f"{name}: ∫u" for name in narrow)]
    for cells in zip(names, *columns, strict=True):
        row(*cells)


def poles(points: int) -> None:
    table(f"ℓ² error at {points} points: sampled / integrated", *(f"α = {alpha}" for alpha in ALPHAS))
    for power in (0.5, 0.9):
        cells = []
        for alpha in ALPHAS:
            laplacian = fl.FractionalLaplacian(fl.Ball(dim=1), alpha=alpha, points=points)
            x = laplacian.coordinates[0]
            exact = green_on_the_interval(alpha, lambda y, power=power: y**-power)(x)
            sampled, integrated = (
                fl.solve(laplacian, rhs).error(exact)[0] for rhs in ((1 + x) ** -power, f"(1 + x)^-{power}")
            )
            cells.append(f"{sampled:.1e} / {integrated:.1e} = {sampled / integrated:.1f}")
        row(f"f = (1 + x)^−{power}", *cells)


def notches(points: int) -> None:
    table("a re-entrant corner between grid points", "true error", "estimate / error", "warning")
    for case in notched_squares(points):
        found = outcome(case)
        row(case.name, f"{found.error:.1e}", found.estimate / found.error, "yes" if found.warned else "")
        if not found.trustworthy and not found.warned:
            raise SystemExit("the estimate is silently too low")


def estimates(quick: bool) -> None:
    """No error is over three times its estimate without a warning, and few warnings are needless."""
    table("the estimate on problems with known answers", "true error", "estimate / error", "warning")
    outcomes = []
    for case in cases(quick)[:: 8 if quick else 1]:
        outcomes.append(found := outcome(case))
        row(case.name, f"{found.error:.1e}", found.estimate / found.error, "yes" if found.warned else "")
    ratios = [found.estimate / found.error for found in outcomes]
    silent = sum(not found.trustworthy and not found.warned for found in outcomes)
    needless = sum(found.trustworthy and found.warned for found in outcomes)
    print(f"\n{len(outcomes)} problems: estimate / error from {min(ratios):.2f} to {max(ratios):.2f}, median", end=" ")
    print(f"{np.median(ratios):.2f}; {silent} silently too low, {needless} needless warnings")
    if silent or needless > max(len(outcomes) / 10, 1):  # the quick sample has fewer than ten
        raise SystemExit("the estimate cannot be trusted")


def on_request(quick: bool) -> None:
    """The cost is against a run on the grid that was chosen, each the faster of two taken in turn."""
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
        case, tolerance, seconds = known[name], asked * (300 if quick else 1), []
        for _ in range(1 if quick else 2):
            started = time.perf_counter()
            result = case.run(points=15, accuracy=tolerance)
            between = time.perf_counter()
            case.run(
                points=max(result.shape), **({"dt": result.time / result.steps} if "steps" in result.report else {})
            )
            seconds.append((between - started, time.perf_counter() - between))
        ours, alone = np.min(seconds, axis=0)
        name = re.sub(r", n = \d+", "", name)
        row(name, f"{tolerance:g}", " × ".join(map(str, result.shape)), case.error(result) / tolerance, ours / alone)
        if case.error(result) > 2 * tolerance:
            raise SystemExit(f"{name} missed its accuracy")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="tiny grids, to see that the script works")
    parser.add_argument("--figure", type=Path, help="where to plot error against time")
    parser.add_argument("sections", nargs="*", metavar="SECTION", help="the tables to make, by their functions' names")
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
    }
    if set(arguments.sections) - sections.keys():
        parser.error(f"the sections are {', '.join(sections)}")
    fl.solve(fl.FractionalLaplacian(fl.Ball(), alpha=0.1, points=7))  # so that no import is timed
    for name in arguments.sections or sections:
        sections[name]()


if __name__ == "__main__":
    main()
