"""Regenerate the tables and figures of Minden and Ying's numerical section, ours beside theirs.

    [mpiexec -n RANKS] python benchmarks/paper.py [--quick] [--figures FOLDER]

It prints Markdown. The exit status is 1 if a figure that should agree does not. The full sizes
take about a quarter of an hour on two cores; --quick runs the smallest ones in seconds.
"""

import math
import sys
import time
import tomllib
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI
from options import parser_for
from petsc4py import PETSc

import fraclap_mpi as fl

PUBLISHED = tomllib.loads(Path(__file__).with_name("published.toml").read_text())
ALPHAS = (1.25, 1.5, 1.75)
SMOOTH_ALPHAS = (0.75, *ALPHAS)
WORLD = MPI.COMM_WORLD
plain = partial(fl.FractionalLaplacian, scheme="plain")
SMOOTH_RHS_1D = "hyp2f1((1 + alpha)/2, -2, 0.5, x^2)"
SMOOTH_SOLUTION_1D = "(1 - x^2)^(2 + alpha/2) * 8 / gamma(1 + alpha) / (2 + alpha) / (4 + alpha)"
TOLERANCES = (1e-6, 1e-9)
"""Those at which the paper counts iterations."""
FACTORED_ALPHA = 1.75
"""The paper's order on the L and the octagon, whose preconditioner is a sparse Cholesky factor."""

# How closely a figure must agree with the published one.
ERROR_AGREEMENT = 0.05
"""Relative. The paper prints two digits."""
RATE_AGREEMENT = 0.02
"""The paper prints two decimals."""
ITERATION_AGREEMENT = 1
"""Rounding can decide the last iteration."""
MOST_SMOOTH_2D_EXCESS = 1.3
"""Our error over the paper's, where f comes from a finer grid and has an error of its own."""


class Effort(NamedTuple):
    """What CG took to reach a tolerance."""

    seconds: float
    iterations: int


def waves(*frequencies: int) -> str:
    return "*".join(f"(1 + cos(2*pi*{k}*{x} - pi))^2/4" for k, x in zip(frequencies, "xyz", strict=False))


def thinned(result: fl.Result, points: int) -> Any:
    """The values at the points of a coarser grid, on every rank."""
    step = (result.shape[0] + 1) // (points + 1)
    return result.gather()[(slice(step - 1, None, step),) * len(result.shape)].copy()


def richardson(results: Iterable[fl.Result], coarsest: int) -> list[float]:
    """The orders of convergence in the ℓ² and maximum norms, from the results on three nested grids."""
    coarse, middle, fine = (thinned(result, coarsest).ravel() for result in results)
    return [math.log2(np.linalg.norm(middle - coarse, p) / np.linalg.norm(fine - middle, p)) for p in (2, np.inf)]


def run_cg(laplacian: fl.FractionalLaplacian, rhs: Any, name: str, most: int, shift: float = 0) -> list[Effort]:
    """The effort for each of the tolerances, from one solve. One that is never reached gets `most` iterations."""
    ksp = laplacian.ksp(preconditioner=name, shift=shift)
    b = laplacian.vector(rhs)
    times: list[float] = []
    norms: list[float] = []

    def monitor(_ksp: PETSc.KSP, _count: int, norm: float) -> None:
        times.append(time.perf_counter())
        norms.append(norm)

    ksp.setMonitor(monitor)
    ksp.setTolerances(max_it=most)
    ksp.solve(b, b.duplicate())
    ksp.destroy()
    efforts = []
    for rtol in TOLERANCES:
        reached = (count for count, norm in enumerate(norms) if norm <= rtol * norms[0])
        count = next(reached, len(norms) - 1)
        efforts.append(Effort(times[count] - times[0], count))
    return efforts


def nested_boxes(dim: int, alpha: float, coarsest: int) -> Iterable[fl.FractionalLaplacian]:
    """The operators on three grids, each with half the spacing of the one before."""
    return (plain(fl.Box(dim=dim), alpha=alpha, points=(coarsest + 1) * k - 1) for k in (1, 2, 4))


def smooth_errors_1d(points: int, alpha: float) -> tuple[float, float]:
    """The errors of an application and of a solve."""
    laplacian = plain(fl.Ball(dim=1), alpha=alpha, points=points)
    rtol = 1e-15 * points**alpha  # rounding, times the condition number
    applied = fl.apply(laplacian, SMOOTH_SOLUTION_1D)
    solved = fl.solve(laplacian, SMOOTH_RHS_1D, rtol=rtol)
    return applied.error(SMOOTH_RHS_1D)[0], solved.error(SMOOTH_SOLUTION_1D)[0]


class Paper:
    """One method per table or group of tables. Cells read "ours (published)"."""

    def __init__(self, quick: bool) -> None:
        self.quick = quick
        self.disagreements: list[str] = []
        self.curves: dict[str, dict[str, list[tuple[float, float]]]] = {}
        self._title = ""

    def table(self, title: str, *columns: str) -> None:
        self._title = title
        self.say(f"\n### {title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")

    def row(self, *cells: object) -> None:
        self.say(f"| {' | '.join(map(str, cells))} |")

    def say(self, text: str) -> None:
        if WORLD.rank == 0:
            print(text, flush=True)

    def cell(self, ours: float, theirs: float, form: str, agrees: bool = True) -> str:
        text = f"{ours:{form}} ({theirs:{form}})"
        if not agrees:
            self.disagreements.append(f"{self._title}: {text}")
        return text if agrees else f"**{text}**"

    def error(self, ours: float, theirs: float) -> str:
        return self.cell(ours, theirs, ".1e", abs(ours / theirs - 1) <= ERROR_AGREEMENT)

    def plot(self, panel: str, label: str, x: float, y: float) -> None:
        self.curves.setdefault(panel, {}).setdefault(label, []).append((x, y))

    def rows(self, name: str, per_alpha: int = 4) -> list[tuple[float, list[Any]]]:
        """The published rows with their α; when quick, only those of the smallest grid."""
        numbered = enumerate(PUBLISHED[name])
        return [(ALPHAS[i // per_alpha], row) for i, row in numbered if not (self.quick and i % per_alpha)]

    def errors_1d(self) -> None:
        columns = [f"{work}, α = {alpha}" for work in ("apply", "solve") for alpha in SMOOTH_ALPHAS]
        self.table("1D errors, smooth solution", "N", *columns)
        for n, *printed in PUBLISHED["errors_1d"]:
            found = np.array([smooth_errors_1d(n, alpha) for alpha in SMOOTH_ALPHAS])
            self.row(n, *map(self.error, found.T.ravel(), printed))
            for alpha, (applied, solved) in zip(SMOOTH_ALPHAS, found, strict=True):
                self.plot("1D apply error", f"α = {alpha}", n, applied)
                self.plot("1D solve error", f"α = {alpha}", n, solved)

        alphas = [k / 4 for k in range(1, 8)]
        self.table("1D errors, f = 1", "N", *(f"α = {alpha}" for alpha in alphas))
        for n, *printed in PUBLISHED["errors_1d_rough"]:
            results = [fl.solve(plain(fl.Ball(dim=1), alpha=alpha, points=n), rtol=1e-8) for alpha in alphas]
            errors = [u.error("(1 - x^2)^(alpha/2) / gamma(1 + alpha)")[0] for u in results]
            self.row(n, *map(self.error, errors, printed))

    def iterations(self, name: str, title: str, domain: Any, rhs: Any = 1) -> None:
        self._iteration_table(title)
        most = 250 if domain.dim == 3 else 1000  # as in the paper
        for alpha, (n, *printed) in self.rows(name):
            laplacian = plain(domain, alpha=alpha, points=n)
            helped = run_cg(laplacian, rhs, "poisson", most)
            alone = run_cg(laplacian, rhs, "none", most)
            self.row(alpha, n, *self._iteration_cells(helped, alone, printed))
            panel = f"{title}: seconds to 1e-9"
            self.plot(panel, f"α = {alpha}, preconditioned", laplacian.unknowns, helped[-1].seconds)
            self.plot(panel, f"α = {alpha}, none", laplacian.unknowns, alone[-1].seconds)

    def iterations_with_a_factor(self, name: str, title: str, domain: Any) -> None:
        self._iteration_table(title, "seconds to factor")
        for index, (_, (unknowns, factor_seconds, *printed)) in enumerate(self.rows(name)):
            n = 128 * 2**index - 1
            laplacian = plain(domain, alpha=FACTORED_ALPHA, points=n, prefix="exact_")
            started = time.perf_counter()
            laplacian.ksp().destroy()
            same_grid = laplacian.unknowns == unknowns
            factoring = self.cell(time.perf_counter() - started, factor_seconds, ".2g", same_grid)
            helped = run_cg(laplacian, 1, "poisson", most=1000)
            alone = run_cg(plain(domain, alpha=FACTORED_ALPHA, points=n), 1, "none", most=1000)
            self.row(FACTORED_ALPHA, n, *self._iteration_cells(helped, alone, printed), factoring)

    def _iteration_table(self, title: str, *more_columns: str) -> None:
        counts = [f"{method} to {rtol}" for rtol in ("1e-6", "1e-9") for method in ("preconditioned", "none")]
        self.table(f"CG iterations, {title}", "α", "points", *counts, "seconds to 1e-9", "seconds, none", *more_columns)

    def _iteration_cells(self, helped: list[Effort], alone: list[Effort], printed: list[Any]) -> list[str]:
        """The cells of a row. For each tolerance, `printed` holds two times and then two counts."""
        cells = []
        for ours, ours_alone, published in zip(helped, alone, (printed[:4], printed[4:]), strict=True):
            seconds, seconds_alone, count, count_alone = published
            cells.append(self.cell(ours.iterations, count, "d", ours.iterations <= count + ITERATION_AGREEMENT))
            cells.append(self.cell(ours_alone.iterations, count_alone, "d"))
        cells.append(self.cell(helped[-1].seconds, seconds, ".2g"))
        cells.append(self.cell(alone[-1].seconds, seconds_alone, ".2g"))
        return cells

    def times(self, dim: int) -> None:
        self.table(f"{dim}D seconds", "points", "construct", "apply")
        for _, (n, construct, apply) in self.rows(f"times_{dim}d"):
            laplacian = plain(fl.Box(dim=dim), points=n)
            seconds = fl.apply(laplacian, 1).seconds
            self.row(n, self.cell(seconds["setup"], construct, ".2g"), self.cell(seconds["apply"], apply, ".2g"))

    def rates(self, dim: int) -> None:
        sizes = {2: 31, 3: 7} if self.quick else {2: 255, 3: 63}
        coarsest = sizes[dim]
        checked = dim == 2 and not self.quick
        self.table(f"{dim}D grid rates, from {coarsest} points", "α", "u, ℓ²", "u, max", "f, ℓ²", "f, max")
        for alpha, *printed in PUBLISHED[f"rates_{dim}d"]:
            grids = list(nested_boxes(dim, alpha, coarsest))
            solve_rates = richardson(map(fl.solve, grids), coarsest)
            apply_rates = richardson((fl.apply(grid, waves(*[1] * dim)) for grid in grids), coarsest)
            cells = []
            for ours, theirs in zip(solve_rates, printed[:2], strict=True):
                cells.append(self.cell(ours, theirs, ".2f", not checked or abs(ours - theirs) < RATE_AGREEMENT))
            for ours, theirs in zip(apply_rates, printed[2:], strict=True):
                cells.append(self.cell(ours, theirs, ".2f"))
            self.row(alpha, *cells)

    def smooth_2d(self) -> None:
        finest = 511 if self.quick else 4095
        title = f"2D errors, smooth solution, f from {finest} points"
        self.table(title, "points", *(f"α = {alpha}" for alpha in SMOOTH_ALPHAS))
        published = {n: printed for _, (n, *printed) in self.rows("smooth_2d")}
        errors: dict[int, list[float]] = {n: [] for n in published}
        for alpha in SMOOTH_ALPHAS:
            f = fl.apply(plain(fl.Box(), alpha=alpha, points=finest), waves(1, 1))
            for n in published:
                u = fl.solve(plain(fl.Box(), alpha=alpha, points=n), thinned(f, n), rtol=1e-10)
                errors[n].append(u.error(waves(1, 1))[0])
        for n, printed in published.items():
            pairs = zip(errors[n], printed, strict=True)
            cells = [self.cell(ours, theirs, ".1e", ours < MOST_SMOOTH_2D_EXCESS * theirs) for ours, theirs in pairs]
            self.row(n, *cells)

    def parabolic_rates(self) -> None:
        coarsest = {2: 15, 3: 3} if self.quick else {2: 255, 3: 31}
        title = f"Parabolic grid rates, from {coarsest[2]} points in 2D and {coarsest[3]} in 3D"
        self.table(title, "α", "2D, ℓ²", "2D, max", "3D, ℓ²", "3D, max")
        for alpha, *printed in PUBLISHED["rates_parabolic"]:
            found = []
            for dim, n in coarsest.items():
                start = waves(*(3, 11, 2)[:dim])
                grids = nested_boxes(dim, alpha, n)
                runs = (fl.evolve(grid, start, dt=grid.spacing, damped_start=False, progress=False) for grid in grids)
                found += richardson(runs, n)
            self.row(alpha, *(self.cell(ours, theirs, ".2f") for ours, theirs in zip(found, printed, strict=True)))

    def single_steps(self) -> None:
        columns = ("α", "grid", "preconditioned", "none", "seconds", "seconds, none", "tau")
        self.table("One time step, random right-hand side", *columns)
        for alpha, printed in self.rows("single_step", per_alpha=3):
            self._single_step(2, alpha, printed[:5])
        for alpha, printed in self.rows("single_step", per_alpha=3):
            self._single_step(3, alpha, printed[5:])

    def _single_step(self, dim: int, alpha: float, printed: list[Any]) -> None:
        n, seconds, seconds_alone, count, count_alone = printed
        laplacian = plain(fl.Box(dim=dim), alpha=alpha, points=n)
        rhs = np.random.default_rng(0).normal(size=(n,) * dim)
        shift = 2 * (n + 1)  # that of Crank and Nicolson's step, with Δt = h
        helped, alone, tau = (run_cg(laplacian, rhs, name, 1000, shift)[-1] for name in ("poisson", "none", "tau"))
        self.row(
            alpha,
            f"{n}^{dim}",
            self.cell(helped.iterations, count, "d", abs(helped.iterations - count) <= ITERATION_AGREEMENT),
            self.cell(alone.iterations, count_alone, "d"),
            self.cell(helped.seconds, seconds, ".2g"),
            self.cell(alone.seconds, seconds_alone, ".2g"),
            tau.iterations,
        )

    def draw(self, folder: Path) -> None:
        """Draw the paper's three figures, as two sheets. All ranks call it."""
        points = 63 if self.quick else 255
        ell = fl.solve(plain(fl.LShape(), alpha=FACTORED_ALPHA, points=points)).gather()
        octagon = fl.solve(plain(fl.Octagon(), alpha=FACTORED_ALPHA, points=points)).gather()
        if WORLD.rank == 0:
            folder.mkdir(parents=True, exist_ok=True)
            self._draw_curves(folder / "paper-curves.png")
            fields = {"L: f": 1.0 * (ell != 0), "L: u, α = 1.75": ell, "octagon: u, α = 1.75": octagon}
            draw_fields(fields, folder / "paper-domains.png")

    def _draw_curves(self, path: Path) -> None:
        figure = Figure((13, 7.5), layout="constrained")
        places = (1, 2, 4, 5, 6)  # the errors in the first row, and the times in the second
        for place, (title, curves) in zip(places, self.curves.items(), strict=True):
            plot = figure.add_subplot(2, 3, place, title=title, xlabel="unknowns")
            for label, curve in curves.items():
                alpha = float(label.removeprefix("α = ").split(",")[0])
                style = "o--" if "none" in label else "s-"
                plot.loglog(*np.transpose(curve), style, color=f"C{SMOOTH_ALPHAS.index(alpha)}", label=label)
            plot.legend(fontsize="small")
        figure.savefig(path, dpi=80)


def draw_fields(fields: dict[str, Any], path: Path) -> None:
    """Draw grid functions on the unit square side by side, blank where they are zero."""
    figure = Figure((12, 3.4), layout="constrained")
    for plot, (title, values) in zip(figure.subplots(1, len(fields)), fields.items(), strict=True):
        shown = np.where(values == 0, np.nan, values)
        figure.colorbar(plot.imshow(shown.T, origin="lower", extent=(0, 1, 0, 1), vmin=0))
        plot.set_title(title)
    figure.savefig(path, dpi=80)


def main() -> int:
    parser = parser_for(__doc__, quick="only the smallest grids")
    parser.add_argument("--figures", type=Path, help="the folder to draw the figures in")
    arguments = parser.parse_args()
    paper = Paper(arguments.quick)
    PETSc.Options()["exact_pc_type"] = "cholesky"

    paper.errors_1d()
    paper.iterations("cg_1d", "1D", fl.Ball(dim=1), SMOOTH_RHS_1D)
    for dim in (2, 3):
        paper.times(dim)
        paper.rates(dim)
        paper.iterations(f"cg_{dim}d", f"{dim}D", fl.Box(dim=dim))
    paper.smooth_2d()
    paper.iterations_with_a_factor("cg_lshape", "L", fl.LShape())
    paper.iterations_with_a_factor("cg_octagon", "octagon", fl.Octagon())
    paper.parabolic_rates()
    paper.single_steps()
    if arguments.figures:
        paper.draw(arguments.figures)
    if WORLD.rank == 0:
        for disagreement in paper.disagreements:
            print(f"disagrees: {disagreement}", file=sys.stderr)
    return 1 if paper.disagreements else 0


if __name__ == "__main__":
    raise SystemExit(main())
