"""This checkout against an earlier commit, as Markdown. It takes about seven minutes.

    python benchmarks/against_release.py [--commit COMMIT] [--quick] [--only TEXT] [PART ...]

The parts are: apply solve evolve reaction exterior sweep memory limits hosts. Each version runs in
a process of its own. They take turns on one core, and a ratio is the median over the rounds. All
settings are the defaults. The exit status is 1 if the answers differ by more than 1e-6.
"""

import argparse
import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tables import row, table
from two_hosts import UNAVAILABLE

BENCHMARKS = Path(__file__).resolve().parent
RELEASE = "7908779"
AGREEMENT = 1e-6
FADING = "exp(-t - r^2)"
ROW_SECONDS = {"apply": 2, "solve": 7, "evolve": 20, "reaction": 30, "exterior": 12, "sweep": 8}
"""No round starts after a row has taken this long."""
PARTS = (*ROW_SECONDS, "memory", "limits", "hosts")


class Row(NamedTuple):
    part: str
    name: str
    request: dict[str, Any]


def grid(dim: int, points: int) -> str:
    return f"{points}{'²³'[dim - 2]}"


def rows(quick: bool) -> Iterator[Row]:
    for dim, points in ((2, 15),) if quick else ((2, 63), (2, 255), (2, 1023), (3, 127)):
        for domain in ("box", "ball"):
            request = {"work": "application", "domain": domain, "dim": dim, "points": points}
            yield Row("apply", f"one application, {grid(dim, points)} {domain}", request)
    # 1001 has three odd factors; 1019 and 131 are prime; so is 997, and 998 is twice a prime.
    for dim, points in ((3, 9),) if quick else ((2, 1023), (2, 1000), (2, 1018), (2, 996), (3, 127), (3, 130)):
        for domain in ("box", "ball"):
            request = {"work": "solve", "domain": domain, "dim": dim, "points": points}
            yield Row("solve", f"set-up plus solve, {grid(dim, points)} {domain}", request)

    points, steps = (15, 32) if quick else (255, 256)
    run, size = {"work": "evolve", "points": points, "steps": steps}, f"{grid(2, points)}, {steps} steps"
    for domain in ("box", "lshape"):
        request = run | {"domain": domain, "start": "rough", "rhs": "sin(3*x + 5*t) * (1 + y)"}
        yield Row("evolve", f"linear, rough start, forced, {domain}, {size}", request)
    allen_cahn = {"start": "0.5 * sin(3*pi*x) * sin(2*pi*y)", "reaction": "100 * (u^3 - u)"}
    fisher = {"start": "exp(-50 * ((x - 0.4)^2 + (y - 0.5)^2))", "reaction": "30 * u * (u - 1)"}
    for name, terms in (("Allen–Cahn", allen_cahn), ("Fisher", fisher)):
        yield Row("reaction", f"{name}, {size}", run | {"domain": "box"} | terms)

    points, steps = (15, 2) if quick else (127, 64)
    run = {"work": "evolve", "domain": "ball", "points": points, "steps": steps, "start": "exp(-r^2)"}
    size = f"{grid(2, points)} disk, {steps} steps"
    yield Row("exterior", f"g = exp(−t − r²), {size}", run | {"exterior": FADING})
    yield Row("exterior", f"a travelling g, {size}", run | {"exterior": "exp(-(x - 4*t)^2 - y^2)"})
    count = 3 if quick else 300
    request = {"work": "sweep", "domain": "box", "points": 31, "count": count}
    yield Row("sweep", f"{count} right-hand sides on one 31² box", request)


class Version:
    """A process that runs the package in `root`."""

    def __init__(self, root: Path, answers: Path, clock: str, stack: ExitStack) -> None:
        self.root, self.answers, self._clock = root, answers, clock
        self._environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(root), os.environ.get("PYTHONPATH", "")])}
        self._process = stack.enter_context(self._start(BENCHMARKS / "workloads.py", stdin=subprocess.PIPE))

    def _start(self, *words: str | Path, **streams: int) -> subprocess.Popen[str]:
        command, folder = [sys.executable, *words], self.answers.parent
        return subprocess.Popen(
            command, env=self._environment, cwd=folder, stdout=subprocess.PIPE, text=True, **streams
        )

    def ask(self, **request: Any) -> dict[str, Any]:
        print(json.dumps(request), file=self._process.stdin, flush=True)
        reply = json.loads(self._process.stdout.readline() or sys.exit(f"the version in {self.root} failed"))
        if not Path(reply["package"]).is_relative_to(self.root):
            sys.exit(f"{reply['package']} was imported in place of the version in {self.root}")
        return reply

    def time(self, repeats: int = 1, save: bool = False) -> dict[str, Any]:
        return self.ask(repeats=repeats, clock=self._clock, file=str(self.answers) if save else None)

    def report(self, options: str) -> dict[str, Any]:
        """Of a solve in a new process."""
        file = self.answers.with_suffix(".json")
        with self._start("-m", "fraclap_mpi", *options.split(), "--report", file) as process:
            process.communicate()
        if process.returncode:
            sys.exit(f"the version in {self.root} failed on {options}")
        return json.loads(file.read_text())


def race(old: Version, new: Version, entry: Row, quick: bool) -> bool:
    """Print one row, and return whether the answers agree."""
    for version in (old, new):
        version.ask(**entry.request)
    started = time.perf_counter()
    rounds = [[version.time(save=True) for version in (old, new)]]
    theirs, ours = (np.load(version.answers) for version in (old, new))
    difference = float(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))
    repeats = 1 + int(0.05 / rounds[0][0]["seconds"])
    while not quick and time.perf_counter() - started < ROW_SECONDS[entry.part]:
        rounds.append([version.time(repeats) for version in (old, new)])
    if len(rounds) > 5:
        del rounds[0]  # which was cold

    ratios = sorted(before["seconds"] / after["seconds"] for before, after in rounds)
    before, after = (statistics.median(one["seconds"] for one in turns) for turns in zip(*rounds, strict=True))
    spread = f"{ratios[0]:.1f} to {ratios[-1]:.1f}" if len(ratios) > 1 else "one round"
    products = " / ".join(f"{one['products']:.3g}" for one in rounds[-1])
    ratio, seconds = f"**{statistics.median(ratios):.1f}**", f"{before:.3g} / {after:.3g}"
    row(entry.name, ratio, spread, seconds, products, f"{difference:.0e}")
    return difference <= AGREEMENT


def against_fixed_data(version: Version, request: dict[str, Any], quick: bool) -> float:
    """The time with this exterior data over that with a fixed g. The start is steady for neither."""
    ratios = []
    for _ in range(1 if quick else 3):
        seconds = []
        for exterior in (request["exterior"], "exp(-r^2)"):
            version.ask(**request | {"exterior": exterior})
            seconds.append(version.time()["seconds"])
        ratios.append(seconds[0] / seconds[1])
    return statistics.median(ratios)


def memory(old: Version, new: Version, quick: bool) -> None:
    table("a solve's peak, less idle", "bytes an unknown, then / now", "bytes a grid point, then / now")
    idle = [version.report("--points 7")["peak_memory_bytes"] for version in (old, new)]
    for dim, points in ((2, 63),) if quick else ((2, 1023), (3, 127)):
        for domain, scheme in (("box", "plain"), ("box", "corrected"), ("ball", "corrected"))[2 * quick :]:
            options = f"--dim {dim} --points {points} --domain {domain} --scheme {scheme}"
            reports = [version.report(options) for version in (old, new)]
            then, now = (report["peak_memory_bytes"] - least for report, least in zip(reports, idle, strict=True))
            cells = (f"{then / count:.0f} / {now / count:.0f}" for count in (reports[0]["unknowns"], points**dim))
            row(f"{grid(dim, points)} {domain}, {scheme}", *cells)


def processor() -> str:
    file = Path("/proc/cpuinfo")
    lines = file.read_text().split("\n\n")[0].splitlines() if file.exists() else []
    facts = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}
    if "model name" not in facts:
        return platform.processor() or platform.machine()
    return f"{facts['model name']} (family {facts.get('cpu family')}, model {facts.get('model')})"


def unpack(commit: str, folder: Path) -> None:
    archive = subprocess.run(["git", "-C", BENCHMARKS.parent, "archive", commit, "fraclap_mpi"], stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"git cannot give the commit {commit}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    for root in (folder, BENCHMARKS.parent):
        if (builder := root / "fraclap_mpi/compiled/builder.py").exists():
            subprocess.run([sys.executable, builder])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--commit", default=RELEASE, help=f"what to compare with; {RELEASE} by default")
    parser.add_argument("--quick", action="store_true", help="tiny grids, to see that the script works")
    parser.add_argument("--only", default="", metavar="TEXT", help="of the timed rows, those with TEXT in their name")
    parser.add_argument("--cpu-time", action="store_true", help="time the processor, not the clock: for a busy machine")
    parser.add_argument("parts", nargs="*", metavar="PART")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    parts, quick = arguments.parts or (ROW_SECONDS if arguments.only else PARTS), arguments.quick
    chosen = [entry for entry in rows(quick) if entry.part in parts and arguments.only in entry.name]
    if arguments.only and not chosen:
        parser.error(f"no row has {arguments.only!r} in its name")
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    clock, cores = "process_time" if arguments.cpu_time else "perf_counter", os.sched_getaffinity(0)

    def script(name: str) -> int:
        print(flush=True)
        return subprocess.run([sys.executable, BENCHMARKS / name, *(["--quick"] if quick else [])]).returncode

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory())).resolve()
        unpack(arguments.commit, folder)
        (answers := folder / "answers").mkdir()
        os.sched_setaffinity(0, [max(cores)])
        old = Version(folder, answers / "old.npy", clock, stack)
        new = Version(BENCHMARKS.parent, answers / "new.npy", clock, stack)
        how = "in processor time" if arguments.cpu_time else "by the clock"
        print(f"Against commit {arguments.commit}, {how}, on one core of: {processor()}.")
        if chosen:
            table("work", "times as fast", "range", "seconds, then / now", "products, then / now", "difference")
        passed = [race(old, new, entry, quick) for entry in chosen]
        if fading := next((entry for entry in chosen if entry.request.get("exterior") == FADING), None):
            ratio = against_fixed_data(new, fading.request, quick)
            print(f"\nWith g = exp(−t − r²) a run takes {ratio:.2f} times as long as with a fixed g.")
        if "memory" in parts:
            memory(old, new, quick)
    if "limits" in parts:
        passed.append(script("limits.py") == 0)
    if "hosts" in parts:
        os.sched_setaffinity(0, cores)
        passed.append(script("two_hosts.py") in (0, UNAVAILABLE))
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
