"""The measured accuracy of both schemes, and a plot of error against time.

python scripts/accuracy.py [--quick] [--figure FILE]
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scaling import row, table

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
    plots[0].legend()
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="tiny grids, to see that the script works")
    parser.add_argument("--figure", type=Path, help="where to plot error against time")
    arguments = parser.parse_args()
    grids = {2: (15, 31)} if arguments.quick else {1: (127, 511, 2047), 2: (63, 127, 255, 511), 3: (31, 63, 127)}
    fl.solve(fl.FractionalLaplacian(fl.Ball(), alpha=0.1, points=7))  # so that no import is timed
    balls(grids, arguments.figure)
    corners(15 if arguments.quick else 511)
    exteriors(grids)


if __name__ == "__main__":
    main()
