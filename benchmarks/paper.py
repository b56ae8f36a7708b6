"""Regenerate the tables and figures of Minden and Ying's numerical section, ours beside theirs.

    [mpiexec -n RANKS] python benchmarks/paper.py [--quick] [--figures FOLDER]

It prints Markdown. The exit status is 1 if a figure that should agree does not. The full sizes
take about a quarter of an hour on two cores; --quick runs the smallest ones in seconds.
"""

import argparse
import math
import sys
import time
import tomllib
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI
from petsc4py import PETSc

import fraclap_mpi as fl

PUBLISHED = tomllib.loads(Path(__file__).with_name("published.toml").read_text())
ALPHAS = (1.25, 1.5, 1.75)
SMOOTH_ALPHAS = (0.75, *ALPHAS)
WORLD = MPI.COMM_WORLD
plain = partial(fl.FractionalLaplacian, scheme="plain")


def waves(*frequencies: int) -> str:
    return "*".join(f"(1 + cos(2*pi*{k}*{x} - pi))^2/4" for k, x in zip(frequencies, "xyz", strict=False))


def thinned(result: fl.Result, points: int) -> Any:
    """The values at the points of a coarser grid, on every rank."""
    step = (result.shape[0] + 1) // (points + 1)
    return result.gather()[(slice(step - 1, None, step),) * len(result.shape)].copy()


def richardson(results: Iterable[fl.Result], coarsest: int) -> list[float]:
    coarse, middle, fine = (thinned(result, coarsest).ravel() for result in results)
    return [math.log2(np.linalg.norm(middle - coarse, p) / np.linalg.norm(fine - middle, p)) for p in (2, np.inf)]


def run_cg(
    laplacian: fl.FractionalLaplacian, rhs: Any, name: str, most: int, shift: float = 0
) -> list[tuple[float, int]]:
    """The seconds and iterations to 1e-6 and to 1e-9, from one solve; `most` if it never gets there."""
    ksp, b = laplacian.ksp(preconditioner=name, shift=shift), laplacian.vector(rhs)
    history: list[tuple[float, float]] = []
    ksp.setMonitor(lambda _ksp, _count, norm: history.append((time.perf_counter(), norm)))
    ksp.setTolerances(max_it=most)
    ksp.solve(b, b.duplicate())
    ksp.destroy()
    (start, first), last = history[0], len(history) - 1
    counts = [next((i for i, (_, norm) in enumerate(history) if norm <= rtol * first), last) for rtol in (1e-6, 1e-9)]
    return [(history[count][0] - start, count) for count in counts]


class Paper:
    """One method per table or group of tables. Cells read "ours (published)"."""

    def __init__(self, quick: bool, figures: Path | None) -> None:
        self.quick, self.figures = quick, figures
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
        return self.cell(ours, theirs, ".1e", abs(ours / theirs - 1) <= 0.05)

    def plot(self, panel: str, label: str, x: float, y: float) -> None:
        self.curves.setdefault(panel, {}).setdefault(label, []).append((x, y))

    def rows(self, name: str, per_alpha: int = 4) -> list[tuple[float, list[Any]]]:
        """The published rows with their α; when quick, only those of the smallest grid."""
        numbered = enumerate(PUBLISHED[name])
        return [(ALPHAS[i // per_alpha], row) for i, row in numbered if not (self.quick and i % per_alpha)]

    def errors_1d(self) -> None:
        self.table(
            "1D errors, smooth solution", "N", *(f"{k}, α = {a}" for k in ("apply", "solve") for a in SMOOTH_ALPHAS)
        )
        for n, *printed in PUBLISHED["errors_1d"]:
            found = np.array([self._smooth_1d(n, alpha) for alpha in SMOOTH_ALPHAS])
            self.row(n, *map(self.error, found.T.ravel(), printed))
            for alpha, (applied, solved) in zip(SMOOTH_ALPHAS, found, strict=True):
                self.plot("1D apply error", f"α = {alpha}", n, applied)
                self.plot("1D solve error", f"α = {alpha}", n, solved)
        alphas = [k / 4 for k in range(1, 8)]
        self.table("1D errors, f = 1", "N", *(f"α = {alpha}" for alpha in alphas))
        for n, *printed in PUBLISHED["errors_1d_rough"]:
            results = [fl.solve(plain(fl.Ball(dim=1), alpha=alpha, points=n), rtol=1e-8) for alpha in alphas]
            self.row(
                n, *map(self.error, [u.error("(1 - x^2)^(alpha/2) / gamma(1 + alpha)")[0] for u in results], printed)
            )

    def _smooth_1d(self, n: int, alpha: float) -> tuple[float, float]:
        laplacian = plain(fl.Ball(dim=1), alpha=alpha, points=n)
        f, u = (
            "hyp2f1((1 + alpha)/2, -2, 0.5, x^2)",
            "(1 - x^2)^(2 + alpha/2) * 8 / gamma(1 + alpha) / (2 + alpha) / (4 + alpha)",
        )
        return fl.apply(laplacian, u).error(f)[0], fl.solve(laplacian, f, rtol=1e-13 * n**alpha / 100).error(u)[0]

    def iterations(self, name: str, title: str, domain: Any, rhs: Any = 1) -> None:
        factored = name in ("cg_lshape", "cg_octagon")  # the L and the octagon use a sparse Cholesky factor
        names = [f"{k} to {rtol}" for rtol in ("1e-6", "1e-9") for k in ("preconditioned", "none")]
        self.table(
            f"CG iterations, {title}",
            "α",
            "points",
            *names,
            "seconds to 1e-9",
            "seconds, none",
            *["seconds to factor"] * factored,
        )
        for index, (alpha, (n, *printed)) in enumerate(self.rows(name)):
            factoring = []
            if factored:
                alpha, unknowns, n = 1.75, n, 128 * 2**index - 1
                laplacian, started = plain(domain, alpha=alpha, points=n, prefix="exact_"), time.perf_counter()
                laplacian.ksp().destroy()
                factoring = [
                    self.cell(time.perf_counter() - started, printed.pop(0), ".2g", laplacian.unknowns == unknowns)
                ]
            else:
                laplacian = plain(domain, alpha=alpha, points=n)
            most = 250 if domain.dim == 3 else 1000
            helped = run_cg(laplacian, rhs, "poisson", most)
            alone = run_cg(plain(domain, alpha=alpha, points=n) if factored else laplacian, rhs, "none", most)
            cells = []
            for (_, fewer), (_, more), (*_, theirs, theirs_alone) in zip(
                helped, alone, (printed[:4], printed[4:]), strict=True
            ):
                cells += [self.cell(fewer, theirs, "d", fewer <= theirs + 1), self.cell(more, theirs_alone, "d")]
            times = [
                self.cell(ours[1][0], theirs, ".2g") for ours, theirs in zip((helped, alone), printed[4:6], strict=True)
            ]
            self.row(alpha, n, *cells, *times, *factoring)
            for label, ours in (("preconditioned", helped), ("none", alone)) * (not factored):
                self.plot(f"{title}: seconds to 1e-9", f"α = {alpha}, {label}", laplacian.unknowns, ours[1][0])

    def times(self, dim: int) -> None:
        self.table(f"{dim}D seconds", "points", "construct", "apply")
        for _, (n, construct, apply) in self.rows(f"times_{dim}d"):
            laplacian = plain(fl.Box(dim=dim), points=n)
            seconds = fl.apply(laplacian, 1).seconds
            self.row(n, self.cell(seconds["setup"], construct, ".2g"), self.cell(seconds["apply"], apply, ".2g"))

    def rates(self, dim: int) -> None:
        coarsest = {2: (255, 31), 3: (63, 7)}[dim][self.quick]
        self.table(f"{dim}D grid rates, from {coarsest} points", "α", "u, ℓ²", "u, max", "f, ℓ²", "f, max")
        for alpha, *printed in PUBLISHED[f"rates_{dim}d"]:
            grids = [plain(fl.Box(dim=dim), alpha=alpha, points=(coarsest + 1) * k - 1) for k in (1, 2, 4)]
            found = richardson(map(fl.solve, grids), coarsest)
            found += richardson((fl.apply(grid, waves(*[1] * dim)) for grid in grids), coarsest)
            checked = 2 if dim == 2 and not self.quick else 0
            pairs = enumerate(zip(found, printed, strict=True))
            self.row(alpha, *(self.cell(a, b, ".2f", i >= checked or abs(a - b) < 0.02) for i, (a, b) in pairs))

    def smooth_2d(self) -> None:
        finest = 511 if self.quick else 4095
        self.table(
            f"2D errors, smooth solution, f from {finest} points", "points", *(f"α = {a}" for a in SMOOTH_ALPHAS)
        )
        rows, columns = self.rows("smooth_2d"), []
        for alpha in SMOOTH_ALPHAS:
            f = fl.apply(plain(fl.Box(), alpha=alpha, points=finest), waves(1, 1))
            solutions = (
                fl.solve(plain(fl.Box(), alpha=alpha, points=n), thinned(f, n), rtol=1e-10) for _, (n, *_) in rows
            )
            columns.append([u.error(waves(1, 1))[0] for u in solutions])
        for (_, (n, *printed)), found in zip(rows, np.transpose(columns), strict=True):
            self.row(
                n,
                *(
                    self.cell(ours, theirs, ".1e", ours < 1.3 * theirs)
                    for ours, theirs in zip(found, printed, strict=True)
                ),
            )

    def parabolic_rates(self) -> None:
        coarsest = {2: 15, 3: 3} if self.quick else {2: 255, 3: 31}
        title = f"Parabolic grid rates, from {coarsest[2]} points in 2D and {coarsest[3]} in 3D"
        self.table(title, "α", "2D, ℓ²", "2D, max", "3D, ℓ²", "3D, max")
        for alpha, *printed in PUBLISHED["rates_parabolic"]:
            found = []
            for dim, n in coarsest.items():
                grids = (plain(fl.Box(dim=dim), alpha=alpha, points=(n + 1) * k - 1) for k in (1, 2, 4))
                start = waves(*(3, 11, 2)[:dim])
                runs = (fl.evolve(g, start, dt=g.spacing, damped_start=False, progress=False) for g in grids)
                found += richardson(runs, n)
            self.row(alpha, *(self.cell(ours, theirs, ".2f") for ours, theirs in zip(found, printed, strict=True)))

    def single_steps(self) -> None:
        self.table(
            "One time step, random right-hand side",
            "α",
            "grid",
            "preconditioned",
            "none",
            "seconds",
            "seconds, none",
            "tau",
        )
        for dim, columns in ((2, slice(5)), (3, slice(5, None))):
            for alpha, row in self.rows("single_step", per_alpha=3):
                n, *printed = row[columns]
                laplacian, rhs = (
                    plain(fl.Box(dim=dim), alpha=alpha, points=n),
                    np.random.default_rng(0).normal(size=(n,) * dim),
                )
                helped, alone, tau = (
                    run_cg(laplacian, rhs, name, 1000, 2 * (n + 1))[1] for name in ("poisson", "none", "tau")
                )
                counts = (
                    self.cell(helped[1], printed[2], "d", abs(helped[1] - printed[2]) <= 1),
                    self.cell(alone[1], printed[3], "d"),
                )
                self.row(
                    alpha,
                    f"{n}^{dim}",
                    *counts,
                    self.cell(helped[0], printed[0], ".2g"),
                    self.cell(alone[0], printed[1], ".2g"),
                    tau[1],
                )

    def draw(self, folder: Path) -> None:
        """The paper's three figures, as two sheets."""
        points = 63 if self.quick else 255
        ell, octagon = (fl.solve(plain(shape, alpha=1.75, points=points)) for shape in (fl.LShape(), fl.Octagon()))
        fields = {"L: f": ell.gather(), "L: u, α = 1.75": ell.gather(), "octagon: u, α = 1.75": octagon.gather()}
        if WORLD.rank:
            return
        folder.mkdir(parents=True, exist_ok=True)
        figure = Figure((13, 7.5), layout="constrained")
        for index, (title, curves) in enumerate(self.curves.items()):
            plot = figure.add_subplot(2, 3, index + 1 + (index > 1), title=title, xlabel="unknowns")
            for label, curve in curves.items():
                colour = f"C{SMOOTH_ALPHAS.index(float(label[4:].split(',')[0]))}"
                plot.loglog(*np.transpose(curve), "o--" if "none" in label else "s-", color=colour, label=label)
            plot.legend(fontsize="small")
        figure.savefig(folder / "paper-curves.png", dpi=80)
        figure = Figure((12, 3.4), layout="constrained")
        for plot, (title, u) in zip(figure.subplots(1, 3), fields.items(), strict=True):
            shown = np.where(np.equal(u, 0), np.nan, 1 if title.endswith("f") else u)
            figure.colorbar(plot.imshow(shown.T, origin="lower", extent=(0, 1, 0, 1), vmin=0))
            plot.set_title(title)
        figure.savefig(folder / "paper-domains.png", dpi=80)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="only the smallest grids")
    parser.add_argument("--figures", type=Path, help="the folder to draw the figures in")
    paper = Paper(**vars(parser.parse_args()))
    PETSc.Options()["exact_pc_type"] = "cholesky"

    paper.errors_1d()
    paper.iterations("cg_1d", "1D", fl.Ball(dim=1), "hyp2f1((1 + alpha)/2, -2, 0.5, x^2)")
    for dim in (2, 3):
        paper.times(dim)
        paper.rates(dim)
        paper.iterations(f"cg_{dim}d", f"{dim}D", fl.Box(dim=dim))
    paper.smooth_2d()
    paper.iterations("cg_lshape", "L", fl.LShape())
    paper.iterations("cg_octagon", "octagon", fl.Octagon())
    paper.parabolic_rates()
    paper.single_steps()
    if paper.figures:
        paper.draw(paper.figures)
    for disagreement in paper.disagreements * (WORLD.rank == 0):
        print(f"disagrees: {disagreement}", file=sys.stderr)
    return int(bool(paper.disagreements))


if __name__ == "__main__":
    raise SystemExit(main())
