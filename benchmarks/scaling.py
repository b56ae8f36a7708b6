"""How time, memory and traffic grow, from whole runs of the program.

    python benchmarks/scaling.py [--quick] [sizes] [ranks] [schemes] [exterior] [traffic] [largest]

`largest` solves 511³, in 11 GB; it runs only when named. The output is Markdown.
"""

import json
import math
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from options import parser_for
from tables import grid_name, row, table

BENCHMARKS = Path(__file__).parent
SUPERVISOR = BENCHMARKS.parent / "scripts/supervise.py"
"""It calls mpiexec, and allows more ranks than cores where that is needed."""
ROUNDS = 3


def launch(ranks: int, *words: str) -> str:
    launcher = [sys.executable, str(SUPERVISOR), str(ranks)] if ranks > 1 else []
    return subprocess.run([*launcher, sys.executable, *words], stdout=subprocess.PIPE, text=True, check=True).stdout


def run(options: str, ranks: int = 1) -> dict[str, Any]:
    """The report of a command line, with the whole process's seconds as `wall`."""
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.json")
        started = time.perf_counter()
        launch(ranks, "-m", "fraclap_mpi", *options.split(), "--report", str(report))
        return {"wall": time.perf_counter() - started} | json.loads(report.read_text())


def compare(name: str, pairs: Sequence[Sequence[float]]) -> None:
    seconds = " / ".join(f"{statistics.median(times):.2f}" for times in zip(*pairs, strict=True))
    row(name, statistics.median(a / b for a, b in pairs), seconds)


def time_and_memory(grids: Sequence[tuple[int, int]], ranks: int) -> None:
    idle = run("--points 3 --scheme plain", ranks)["peak_memory_bytes"]
    time_columns = ("set-up s", "solve s", "ns / (N log₂ N)")
    memory_columns = ("peak GB", "B / unknown", "less idle")
    table("grid", "ranks", "iterations", *time_columns, *memory_columns)
    for dim, points in grids:
        report = run(f"--dim {dim} --points {points} --scheme plain", ranks)
        n = report["unknowns"]
        seconds = report["seconds"]
        peak = report["peak_memory_bytes"]
        times = (seconds["setup"], seconds["solve"], 1e9 * seconds["solve"] / (n * math.log2(n)))
        memory = (peak / 1e9, round(peak / n), round((peak - idle) / n))
        row(grid_name(dim, points), ranks, report["iterations"], *times, *memory)


def sizes(quick: bool) -> None:
    grids = [(2, 63)] if quick else [(2, 255), (2, 1023), (2, 4095), (3, 47), (3, 63), (3, 127), (3, 255)]
    time_and_memory(grids, ranks=1)


def largest(_quick: bool) -> None:
    time_and_memory([(3, 511)], ranks=2)


def ranks(quick: bool) -> None:
    counts = (1, 2) if quick else (1, 2, 4, 8)
    points = 15 if quick else 159
    domains = ["ball"] if quick else ["box", "lshape", "ball"]
    idle = {count: run("--points 3", count)["peak_memory_bytes"] for count in counts}
    table(f"MB per rank at {points}³, less idle", *(f"{count} ranks" for count in counts))
    for domain in domains:
        line = f"--dim 3 --points {points} --domain {domain}"
        peaks = {count: run(line, count)["peak_memory_bytes"] for count in counts}
        row(domain, *(round((peaks[count] - idle[count]) / count / 1e6) for count in counts))


def schemes(quick: bool) -> None:
    table("whole run", "corrected / plain", "seconds")
    grids = [(2, 15)] if quick else [(2, 1023), (3, 127)]
    shapes = ["--domain box"]
    if not quick:
        shapes += ["--domain lshape", "--domain ball", "--levelset r^2-0.9 --bounds -1,1"]
    for dim, points in grids:
        for shape in shapes:
            line = f"--dim {dim} --points {points} {shape}"
            pairs = []
            for _ in range(1 if quick else ROUNDS):
                corrected = run(f"{line} --scheme corrected")["wall"]
                plain = run(f"{line} --scheme plain")["wall"]
                pairs.append((corrected, plain))
            compare(f"{grid_name(dim, points)} {shape.split()[1]}", pairs)


def exterior(quick: bool) -> None:
    table("ball, g = exp(-r²)", "added set-up / solve", "seconds")
    grids = [(2, 15)] if quick else [(2, 255), (2, 1023), (3, 63), (3, 127)]
    for dim, points in grids:
        line = f"--dim {dim} --points {points} --domain ball"
        pairs = []
        for _ in range(1 if quick else ROUNDS):
            without = run(f"{line} --exterior 0")["seconds"]
            given = run(f"{line} --exterior exp(-r^2)")["seconds"]
            added = (given["total"] - given["solve"]) - (without["total"] - without["solve"])
            pairs.append((added, without["solve"]))
        compare(grid_name(dim, points), pairs)


def traffic(quick: bool) -> None:
    counted = ("messages, counted", "formula", "bytes, counted", "formula")
    table("grid", "process grid", *counted, "difference from one rank")
    counts = [4] if quick else [4, 16, 64]
    for count in counts:
        print(launch(count, str(BENCHMARKS / "traffic.py"), "count"), end="")
    if not quick:
        print(launch(1, str(BENCHMARKS / "traffic.py"), "model"), end="")


def main() -> None:
    usual = {section.__name__: section for section in (sizes, ranks, schemes, exterior, traffic)}
    sections = usual | {"largest": largest}
    arguments = parser_for(__doc__, sections).parse_args()
    for name in arguments.sections or usual:
        sections[name](arguments.quick)


if __name__ == "__main__":
    main()
