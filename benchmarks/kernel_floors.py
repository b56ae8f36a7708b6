"""The tables of docs/kernels.md. A figure that misses its floor is marked, and the script then fails.

python benchmarks/kernel_floors.py [--quick] [smooth | terms | orders | iterations | costs ...]

Only `costs` is timed, so it needs an idle machine.
"""

import argparse
import sys
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from references.kernel_answers import bell, contrast_of_100, dyda, of_a_gaussian
from tables import row, table

import fraclap_mpi as fl
from fraclap_mpi.kernel.exact import jacobi_modes

BELL = "exp(-r^2)"
AIRY = 1.018792972
"""Minus the first zero of Ai'."""
WAVY = "1.1 + 1.299*x*(1 - r^2)"
"""From 0.6 to 1.6, and 1.1 on the unit circle."""
OPERATORS: dict[str, dict[str, Any]] = {
    "plain kernel": {},
    "`smooth`": {"scheme": "smooth"},
    "α = 2": {"alpha": 2},
    "tempering 2": {"tempering": 2},
    "horizon 0.2": {"horizon": 0.2},
    "horizon 1.5": {"horizon": 1.5},
    "coefficient, contrast 100": {"coefficient": contrast_of_100(2)[0]},
    "coefficient, jump of 100": {"coefficient": "where(r < 0.5, 100, 1)"},
    "order 0.6 to 1.6": {"alpha": WAVY},
}
missed: list[str] = []


def held(text: str, holds: bool) -> str:
    if holds:
        return text
    missed.append(text)
    return f"**{text} (misses)**"


def fitted_order(sizes: Sequence[int], errors: Sequence[float]) -> float:
    return float(-np.polyfit(np.log(np.add(sizes, 1)), np.log(errors), 1)[0])


def convergence(sizes: Sequence[int], results: Sequence[fl.Result], exact: Any, least: float, most: float = 1) -> str:
    """The last error, and the order."""
    errors = [result.error(exact)[0] for result in results]
    order = fitted_order(sizes, errors)
    return held(f"{errors[-1]:.1e} ({order:.2f})", order >= least and errors[-1] <= most)


def solved(domain: Any, sizes: Sequence[int], operator: dict[str, Any], **equation: Any) -> list[fl.Result]:
    return [fl.solve(fl.FractionalLaplacian(domain, points=n, **operator), **equation) for n in sizes]


def smooth(_largest: int) -> None:
    table("exp(−r²) on (−6, 6)^d", "α", "plain, 127 points", "smooth, 31", "smooth, 63 (order)", "`tau` iterations")
    for dim in (1, 2, 3):
        for alpha in (0.5, 1.5):
            box, sizes = fl.Box((-6, 6), dim=dim), (31, 63)
            (plain,) = solved(box, [127], {"alpha": alpha, "scheme": "plain"}, rhs=bell(dim))
            results = solved(box, sizes, {"alpha": alpha, "scheme": "smooth"}, rhs=bell(dim), preconditioner="tau")
            errors = [f"{result.error(BELL)[0]:.1e}" for result in (plain, results[0])]
            count = results[1].iterations
            row(f"{dim}D", alpha, *errors, convergence(sizes, results, BELL, 7, 1e-6), held(str(count), count <= 10))
    laplacian = fl.FractionalLaplacian(fl.Box((-40, 40), dim=1), alpha=1, points=799, scheme="smooth")
    error = abs(fl.eigen(laplacian, potential="x^2").eigenvalue - AIRY)
    print(f"\nThe lowest eigenvalue for α = 1 and the potential x² is off by {held(f'{error:.0e}', error < 1e-6)}.")


def orders(largest: int) -> None:
    disk, alphas = fl.Ball(), (0.5, 1, 1.5)
    sizes = [(largest + 1) // 2**halvings - 1 for halvings in (5, 4, 3, 2)]
    table(f"the disk, {sizes[0]}² to {sizes[-1]}²: last error (order)", *(f"α = {alpha}" for alpha in alphas))
    for name, shape in (("tempering 2", {"tempering": 2}), ("horizon 0.5", {"horizon": 0.5})):
        applied, forced = [], []
        for alpha in alphas:
            plain = (fl.FractionalLaplacian(disk, alpha=alpha, points=n, scheme="plain", **shape) for n in sizes)
            results = [fl.apply(laplacian, BELL, exterior=BELL) for laplacian in plain]
            applied.append(convergence(sizes, results, of_a_gaussian(2, alpha, **shape), 1.9))
            *results, finest = solved(disk, [*sizes, largest], {"alpha": alpha, **shape})
            forced.append(convergence(sizes, results, finest, 1.5))
        row(f"{name}: L exp(−r²) against quadrature", *applied)
        row(f"{name}: f = 1 against {largest}²", *forced)
    coefficient, exact, rhs = contrast_of_100(2)
    sizes = [63, 127, 255, 511]  # those of docs/accuracy.md
    runs = (solved(disk, sizes, {"alpha": alpha, "coefficient": coefficient}, rhs=rhs) for alpha in alphas)
    row(
        "coefficient, contrast 100: an exact solution, 63² to 511²",
        *(convergence(sizes, run, exact, 1.7) for run in runs),
    )

    table("against exact solutions", "grids", "last error (order)")
    sizes, modes, wave = [31, 63, 127], jacobi_modes(2, 2), "sin(pi*x)*sin(2*pi*y)"
    for name, domain, alpha, rhs, exact, floor in (
        ("order 0.6 to 1.6, the disk", disk, WAVY, dyda(2, 0.55), "(1 - r^2)^0.55", (1.7, 1e-4)),
        ("α = 2, the disk", disk, 2, modes.rhs, modes.solution, (1.9, 1)),
        ("α = 2, the square", fl.Box(), 2, f"5*pi^2*{wave}", wave, (1.9, 1)),
    ):
        row(name, "31² to 127²", convergence(sizes, solved(domain, sizes, {"alpha": alpha}, rhs=rhs), exact, *floor))


def terms(largest: int) -> None:
    sizes = (31, 127, largest)
    table("range of α on the disk", *(f"{n}²" for n in sizes))
    for low, high in ((1.4, 1.5), (0.6, 1.6), (0.1, 2)):
        alpha = f"{(low + high) / 2} + {(high - low) / 2}*x"
        laplacians = (fl.FractionalLaplacian(fl.Ball(), alpha=alpha, points=n, scheme="plain") for n in sizes)
        row(f"{low} to {high}", *(fl.apply(laplacian, 0).alpha_terms for laplacian in laplacians))


def iterations(largest: int) -> None:
    table(f"iterations on the disk, 127² / {largest}²", "α = 0.5", "α = 1.5")
    for name, operator in OPERATORS.items():
        equation = {"rhs": bell(2), "exterior": BELL} if "scheme" in operator else {}
        cells = []
        for alpha in (0.5, 1.5)[: 1 if "alpha" in operator else 2]:
            few, many = (
                one.iterations for one in solved(fl.Ball(), (127, largest), {"alpha": alpha} | operator, **equation)
            )
            cells.append(held(f"{few} / {many}", many <= min(40, 1.5 * few)))
        row(name, *cells, *["likewise"] * (2 - len(cells)))


def costs(largest: int) -> None:
    sizes, ratios = (127, largest), {name: [] for name in OPERATORS}
    for n in sizes:
        laplacians = [fl.FractionalLaplacian(fl.Ball(), points=n, **operator) for operator in OPERATORS.values()]
        mats, x, y = [one.mat() for one in laplacians], laplacians[0].vector(BELL), laplacians[0].vector()
        best = np.full(len(mats), np.inf)
        for _ in range(15 if n > 500 else 200):
            for index, mat in enumerate(mats):
                mat.mult(x, y)  # which warms the caches
                started = time.perf_counter()
                mat.mult(x, y)
                best[index] = min(best[index], time.perf_counter() - started)
        for name, seconds in zip(OPERATORS, best, strict=True):
            ratios[name].append(seconds / best[0])
    table("an application, in plain ones", *(f"{n}²" for n in sizes))
    for name, both in list(ratios.items())[1:]:
        row(name, *(held(f"{ratio:.2f}", ratio <= 5) for ratio in both))


def main() -> None:
    sections = {section.__name__: section for section in (smooth, terms, orders, iterations, costs)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="go up to 511² instead of 1023²")
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - sections.keys():
        parser.error(f"there is no section {unknown.pop()}")
    for name in arguments.sections or sections:
        sections[name](511 if arguments.quick else 1023)
    if missed:
        sys.exit(f"missed: {', '.join(missed)}")


if __name__ == "__main__":
    main()
