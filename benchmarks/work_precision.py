"""The time that `evolve` takes to a given error, beside SciPy's and other integrators on the same matrix.

    python benchmarks/work_precision.py [--quick] [--only NAME ...] [--references FOLDER] [--figure PATH] [--cpu-time]

All run in this process, on one core, from the same initial array; the operator's set-up is not timed. An error is
the relative ℓ² distance from a tight solution of the semi-discrete equation, which does not use `evolve`'s steps.
The rivals are given whichever tolerance and mass bring them fastest within 2e-4, which a user could not know.

It takes about four minutes, and the references two more unless they are kept. The exit status is 1 if an error of
`evolve` is more than three times its tolerance. No time can fail.
"""

import os
import time
from pathlib import Path

from contest import TARGET, Contest, Run, Standings
from evolutions import EVOLUTIONS, evolution_named
from floors import exit_if_missed, held
from options import parser_for
from tables import row, table
from threadpoolctl import threadpool_limits
from work_precision_figure import draw

MOST_EXCESS = 3
"""An error may be so many times its tolerance: steps control their own errors, which the equation may amplify."""


def cells_of(run: Run) -> list[object]:
    method = f"{run.method}, heavier mass" if run.heavy else run.method
    return [method, run.seconds, run.products, f"{run.error:.1e}"]


def print_comparison(name: str, standings: Standings) -> None:
    """A row with the default run, the best rival's, and the ratio of their times."""
    ours = standings.ours[0]
    best = standings.best_rival
    rival_cells = cells_of(best) if best else ["none", "", "", ""]
    ratio = f"**{ours.seconds / best.seconds:.2f}**" if best else ""
    row(name, *cells_of(ours), *rival_cells, ratio, ", ".join(standings.too_slow))


def print_errors(contests: dict[str, Standings]) -> None:
    """A table of the errors of `evolve` at each tolerance, which are held to it."""
    tolerances = sorted({run.tolerance for standings in contests.values() for run in standings.ours}, reverse=True)
    table("error (stepper, products) at the tolerance", *(f"{tolerance:.0e}" for tolerance in tolerances))
    for name, standings in contests.items():
        cells = dict.fromkeys(tolerances, "")
        for run in standings.ours:
            holds = run.error <= MOST_EXCESS * run.tolerance
            error = held(f"{name} at {run.tolerance:.0e}", f"{run.error:.1e}", holds)
            cells[run.tolerance] = f"{error} ({run.method}, {run.products})"
        row(name, *cells.values())


def main() -> None:
    parser = parser_for(__doc__)
    names = ", ".join(EVOLUTIONS)
    parser.add_argument("--only", nargs="+", choices=EVOLUTIONS, default=EVOLUTIONS, metavar="NAME", help=names)
    parser.add_argument("--references", type=Path, metavar="FOLDER", help="keep the reference solutions here")
    parser.add_argument("--figure", type=Path, metavar="PATH", help="draw the errors against the times")
    parser.add_argument("--cpu-time", action="store_true", help="time the processor, not the clock: for a busy machine")
    arguments = parser.parse_args()
    if arguments.figure and not arguments.figure.parent.is_dir():
        parser.error(f"there is no folder {arguments.figure.parent} for the figure")
    clock = time.process_time if arguments.cpu_time else time.perf_counter
    threadpool_limits(1)
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])

    figures = ("seconds", "products", "error")
    table("problem", "evolve", *figures, f"best rival within {TARGET:.0e}", *figures, "time over rival's", "too slow")
    contests = {}
    for name in arguments.only:
        problem = evolution_named(name, arguments.quick)
        contests[name] = Contest(name, problem, arguments.references, clock, arguments.quick).standings()
        print_comparison(name, contests[name])
    print_errors(contests)
    if arguments.figure:
        draw(contests, arguments.figure)
    exit_if_missed()


if __name__ == "__main__":
    main()
