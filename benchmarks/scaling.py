"""How time, memory and traffic grow, from whole runs of the program.

    python benchmarks/scaling.py [--quick] [sizes] [ranks] [schemes] [exterior] [traffic] [largest]

`largest` solves 511³, in 11 GB; it runs only when named. The output is Markdown.
"""

import argparse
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

from tables import grid_name, row, table

BENCHMARKS = Path(__file__).parent


def launch(ranks: int, *words: str) -> str:
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return subprocess.run([*launcher, sys.executable, *words], stdout=subprocess.PIPE, text=True, check=True).stdout


def run(options: str, ranks: int = 1) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        report, started = Path(folder, "report.json"), time.perf_counter()
        launch(ranks, "-m", "fraclap_mpi", *options.split(), "--report", str(report))
        return {"wall": time.perf_counter() - started} | json.loads(report.read_text())


def compare(name: str, pairs: Sequence[Sequence[float]]) -> None:
    seconds = " / ".join(f"{statistics.median(times):.2f}" for times in zip(*pairs, strict=True))
    row(name, statistics.median(a / b for a, b in pairs), seconds)


def sizes(quick: bool, grids: tuple[tuple[int, int], ...] = (), ranks: int = 1) -> None:
    idle = run("--points 3 --scheme plain", ranks)["peak_memory_bytes"]
    table(
        "grid", "ranks", "iterations", "set-up s", "solve s", "ns / (N log₂ N)", "peak GB", "B / unknown", "less idle"
    )
    usual = ((2, 255), (2, 1023), (2, 4095), (3, 47), (3, 63), (3, 127), (3, 255))
    for dim, points in grids or (((2, 63),) if quick else usual):
        report = run(f"--dim {dim} --points {points} --scheme plain", ranks)
        n, seconds, peak = report["unknowns"], report["seconds"], report["peak_memory_bytes"]
        costs = seconds["setup"], seconds["solve"], 1e9 * seconds["solve"] / (n * math.log2(n))
        row(
            grid_name(dim, points),
            ranks,
            report["iterations"],
            *costs,
            peak / 1e9,
            round(peak / n),
            round((peak - idle) / n),
        )


def largest(_quick: bool) -> None:
    sizes(False, ((3, 511),), ranks=2)


def ranks(quick: bool) -> None:
    counts, points = ((1, 2), 15) if quick else ((1, 2, 4, 8), 159)
    idle = {count: run("--points 3", count)["peak_memory_bytes"] for count in counts}
    table(f"MB per rank at {points}³, less idle", *(f"{count} ranks" for count in counts))
    for domain in ("box", "lshape", "ball")[quick * 2 :]:
        peaks = {
            count: run(f"--dim 3 --points {points} --domain {domain}", count)["peak_memory_bytes"] for count in counts
        }
        row(domain, *(round((peaks[count] - idle[count]) / count / 1e6) for count in counts))


def schemes(quick: bool) -> None:
    table("whole run", "corrected / plain", "seconds")
    shapes = ("--domain box", "--domain lshape", "--domain ball", "--levelset r^2-0.9 --bounds -1,1")
    for dim, points in ((2, 15),) if quick else ((2, 1023), (3, 127)):
        for shape in shapes[: 1 if quick else None]:
            line = f"--dim {dim} --points {points} {shape} --scheme"
            pairs = [
                [run(f"{line} {scheme}")["wall"] for scheme in ("corrected", "plain")] for _ in range(1 if quick else 3)
            ]
            compare(f"{grid_name(dim, points)} {shape.split()[1]}", pairs)


def exterior(quick: bool) -> None:
    table("ball, g = exp(-r²)", "added set-up / solve", "seconds")
    for dim, points in ((2, 15),) if quick else ((2, 255), (2, 1023), (3, 63), (3, 127)):
        line, rounds = f"--dim {dim} --points {points} --domain ball", []
        for _ in range(1 if quick else 3):
            without, given = (run(f"{line} --exterior {g}")["seconds"] for g in ("0", "exp(-r^2)"))
            rounds.append((given["total"] - given["solve"] - without["total"] + without["solve"], without["solve"]))
        compare(grid_name(dim, points), rounds)


def traffic(quick: bool) -> None:
    table(
        "grid", "process grid", "messages, counted", "formula", "bytes, counted", "formula", "difference from one rank"
    )
    for count in (4,) if quick else (4, 16, 64):
        print(launch(count, str(BENCHMARKS / "traffic.py"), "count"), end="")
    if not quick:
        print(launch(1, str(BENCHMARKS / "traffic.py"), "model"), end="")


def main() -> None:
    parts = {part.__name__: part for part in (sizes, ranks, schemes, exterior, traffic, largest)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="tiny grids, to see that the script works")
    parser.add_argument("parts", nargs="*", metavar="PART")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    for name in arguments.parts or list(parts)[:-1]:
        parts[name](arguments.quick)


if __name__ == "__main__":
    main()
