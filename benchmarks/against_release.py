"""This checkout against an earlier commit, as Markdown. It takes about fifteen minutes.

    python benchmarks/against_release.py [--commit COMMIT] [--quick] [--only TEXT] [--cpu-time] [SECTION ...]

Each version runs in a process of its own. They take turns on one core, and a ratio is the median over
the rounds. All settings are the defaults, and the examples are the earlier commit's. The exit status
is 1 if the answers differ by more than 1e-6, or by a few time tolerances where the versions choose their
own steps. In the section `evolutions` the earlier commit is stopped after 30 s, and the ratio is then a
lower bound.
"""

import json
import math
import os
import platform
import select
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from options import parser_for
from races import FADING_EXTERIOR, LAST_RELEASE, Race, races
from tables import grid_name, row, table
from two_hosts import UNAVAILABLE

BENCHMARKS = Path(__file__).resolve().parent
CHECKOUT = BENCHMARKS.parent
COMPILED = "fraclap_mpi/compiled"

ROW_SECONDS = {
    "apply": 2,
    "solve": 7,
    "evolve": 20,
    "evolutions": 8,
    "reaction": 30,
    "exterior": 12,
    "sweep": 8,
    "equations": 7,
    "eigen": 10,
    "small": 5,
    "examples": 15,
}
"""The timed sections. No round starts after a row has taken this long."""
SECTIONS = (*ROW_SECONDS, "accuracy", "memory", "limits", "hosts")
TIME_LIMIT = 30
QUICK_TIME_LIMIT = 3
"""Seconds, after which the earlier commit is stopped in the section `evolutions`."""
ACCURACIES = {"heat": 1e-4, "fisher-1": 1e-3, "phases": 1e-2}
QUICK_ACCURACIES = {"heat": 1e-2}
"""The problems of the section `accuracy`, and what is asked of each."""
TIME_SHARE = 1 / 3
"""The share of an accuracy that `evolve` leaves to the steps, and so the time tolerance of the final grid's own run."""
SHORTEST_TURN = 0.05
"""Seconds. Briefer work is repeated within a turn, so that the other version's use of the cache does not count."""
ROUNDS_TO_SPARE_ONE = 4
"""With this many rounds, the first is left out, as it was cold."""
FEW_ROUNDS = 3
"""The rounds of work that only this checkout does."""


class Timing(NamedTuple):
    seconds: float
    products: float | None


class Version:
    """The package in `root`, run by other processes in the scratch folder `folder`."""

    def __init__(self, root: Path, folder: Path, cpu_time: bool) -> None:
        self._root = root
        self._folder = folder
        self._cpu_time = cpu_time
        self._answers_file = folder / "answers.npz"
        self._server: subprocess.Popen[str]
        search_path = os.pathsep.join(filter(None, [str(root), os.environ.get("PYTHONPATH")]))
        self._environment = os.environ | {"PYTHONPATH": search_path}
        # Or only one of the two might have its bytecode cached.
        self._environment.pop("PYTHONDONTWRITEBYTECODE", None)
        folder.mkdir()

    @contextmanager
    def serving(self) -> Iterator[None]:
        """Keep a new process of `workloads.py` for the work that follows."""
        with self._start(BENCHMARKS / "workloads.py") as self._server:
            yield

    def prepare(self, request: dict[str, Any]) -> None:
        self._ask(request)

    def time(self, repeats: int = 1, save: bool = False) -> Timing:
        """Do the prepared work, and with `save` keep its answers."""
        file = str(self._answers_file) if save else None
        reply = self._ask({"repeats": repeats, "cpu_time": self._cpu_time, "file": file})
        return Timing(reply["seconds"], reply["products"])

    def time_within(self, seconds: float) -> Timing | None:
        """Do the prepared work and keep its answers; or after `seconds` end the process, and return None."""
        started = self._clock()
        self._send({"repeats": 1, "cpu_time": self._cpu_time, "file": str(self._answers_file)})
        while (left := started + seconds - self._clock()) > 0:
            ready, _, _ = select.select([self._server.stdout], [], [], left)
            if ready:
                reply = self._receive()
                return Timing(reply["seconds"], reply["products"])
        self._server.kill()
        return None

    def answers(self) -> list[np.ndarray]:
        with np.load(self._answers_file) as saved:
            return list(saved.values())

    def report(self, options: str) -> dict[str, Any]:
        """The report of a command line, run in a new process."""
        file = self._folder / "report.json"
        with self._start("-m", "fraclap_mpi", *options.split(), "--report", file) as process:
            process.communicate()
        if process.returncode:
            sys.exit(f"the version in {self._root} failed on {options}")
        return json.loads(file.read_text())

    def _start(self, *words: str | Path) -> subprocess.Popen[str]:
        return subprocess.Popen(
            [sys.executable, *words],
            env=self._environment,
            cwd=self._folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def _clock(self) -> float:
        """The seconds by the clock, or those that the serving process has had of the processor."""
        if not self._cpu_time:
            return time.perf_counter()
        after_name = Path(f"/proc/{self._server.pid}/stat").read_text().rpartition(")")[2].split()
        user_ticks, system_ticks = after_name[11:13]
        return (int(user_ticks) + int(system_ticks)) / os.sysconf("SC_CLK_TCK")

    def _ask(self, request: dict[str, Any]) -> dict[str, Any]:
        self._send(request)
        return self._receive()

    def _send(self, request: dict[str, Any]) -> None:
        print(json.dumps(request), file=self._server.stdin, flush=True)

    def _receive(self) -> dict[str, Any]:
        line = self._server.stdout.readline()
        if not line:
            sys.exit(f"the version in {self._root} failed")
        reply = json.loads(line)
        if not Path(reply["package"]).is_relative_to(self._root):
            sys.exit(f"{reply['package']} was imported in place of the version in {self._root}")
        return reply


def largest_difference(theirs: list[np.ndarray], ours: list[np.ndarray]) -> float:
    """The largest relative difference between two lists of answers; infinite if they cannot be compared."""
    if not theirs or [answer.shape for answer in theirs] != [answer.shape for answer in ours]:
        return math.inf
    differences = [np.linalg.norm(new - old) / np.linalg.norm(old) for old, new in zip(theirs, ours, strict=True)]
    return float(np.max(differences))


def run_race(old: Version, new: Version, race: Race, quick: bool) -> bool:
    """Print one row, and return whether the answers agree."""
    old.prepare(race.request)
    new.prepare(race.request)
    deadline = time.perf_counter() + ROW_SECONDS[race.section]
    limit = QUICK_TIME_LIMIT if quick else TIME_LIMIT
    first = old.time_within(limit) if race.section == "evolutions" else old.time(save=True)
    if first is None:
        print_lower_bound(new, race, limit, quick)
        return True
    then = [first]
    now = [new.time(save=True)]
    difference = largest_difference(old.answers(), new.answers())

    repeats = math.ceil(SHORTEST_TURN / then[0].seconds)
    while not quick and time.perf_counter() < deadline:
        if race.section == "evolutions":  # a used operator keeps what a run has built, such as a dense matrix
            old.prepare(race.request)
            new.prepare(race.request)
        then.append(old.time(repeats))
        now.append(new.time(repeats))
    if len(then) >= ROUNDS_TO_SPARE_ONE:
        del then[0], now[0]

    agree = difference <= race.agreement
    row(race.name, *timing_cells(then, now), f"{difference:.0e}" if agree else f"**{difference:.0e} (differs)**")
    return agree


def print_lower_bound(new: Version, race: Race, limit: float, quick: bool) -> None:
    """Print the row of a race that the earlier commit did not finish in `limit` seconds."""
    now = []
    for _ in range(1 if quick else FEW_ROUNDS):
        new.prepare(race.request)
        now.append(new.time())
    seconds = statistics.median(timing.seconds for timing in now)
    cells = [f"**> {limit / seconds:.3g}×**", "", f"> {limit} / {seconds:.3g}", f"– / {now[-1].products:.0f}"]
    row(race.name, *cells, "not compared")


def timing_cells(then: list[Timing], now: list[Timing]) -> list[str]:
    """The ratio of the times, its range, the seconds and the products."""
    ratios = sorted(old.seconds / new.seconds for old, new in zip(then, now, strict=True))
    spread = f"{ratios[0]:.2f} to {ratios[-1]:.2f}" if len(ratios) > 1 else "one round"
    seconds = [statistics.median(timing.seconds for timing in timings) for timings in (then, now)]
    products = "" if then[-1].products is None else f"{round(then[-1].products, 2):g} / {round(now[-1].products, 2):g}"
    return [f"**{statistics.median(ratios):.2f}**", spread, f"{seconds[0]:.3g} / {seconds[1]:.3g}", products]


def run_races(old: Version, new: Version, chosen: list[Race], quick: bool) -> bool:
    """Print the table of times, and return whether all answers agree."""
    table("work", "times as fast", "range", "seconds, then / now", "products, then / now", "difference")
    agreements = []
    for batch in batches(chosen):
        # New processes, so that the memory that a version leaks does not pile up.
        with old.serving(), new.serving():
            agreements += [run_race(old, new, race, quick) for race in batch]
    return all(agreements)


def batches(chosen: list[Race]) -> Iterator[list[Race]]:
    """The races that share processes: those of a section, unless a time limit may end one of the processes."""
    for section in dict.fromkeys(race.section for race in chosen):
        in_section = [race for race in chosen if race.section == section]
        if section == "evolutions":
            yield from ([race] for race in in_section)
        else:
            yield in_section


def against_fixed_exterior(version: Version, request: dict[str, Any], quick: bool) -> None:
    """Print the time with the fading exterior data over that with fixed data. The start is steady for neither."""
    ratios = []
    with version.serving():
        for _ in range(1 if quick else FEW_ROUNDS):
            version.prepare(request)
            fading = version.time().seconds
            version.prepare(request | {"exterior": "exp(-r^2)"})
            ratios.append(fading / version.time().seconds)
    print(f"\nWith g = exp(−t − r²) a run takes {statistics.median(ratios):.2f} times as long as with a fixed g.")


def cost_of_accuracy(version: Version, quick: bool) -> None:
    """Print the time of `evolve` with an accuracy over that of one run on the grid that it chose, set-up included."""
    table("evolve with an accuracy", "final grid", "times the final grid's own run", "seconds, with / own")
    with version.serving():
        for name, accuracy in (QUICK_ACCURACIES if quick else ACCURACIES).items():
            run = {"work": "whole_evolution", "name": name}
            searches = []
            own_runs = []
            for _ in range(1 if quick else FEW_ROUNDS):
                version.prepare(run | {"points": 15, "accuracy": accuracy})  # this grid only places arrays
                searches.append(version.time(save=True).seconds)
                shape = version.answers()[0].shape
                version.prepare(run | {"points": max(shape), "time_tolerance": TIME_SHARE * accuracy})
                own_runs.append(version.time().seconds)
            ratio = statistics.median(search / own for search, own in zip(searches, own_runs, strict=True))
            seconds = f"{statistics.median(searches):.3g} / {statistics.median(own_runs):.3g}"
            row(f"{name}, to {accuracy:.0e}", grid_name(len(shape), max(shape)), f"**{ratio:.2f}**", seconds)


def memory(old: Version, new: Version, quick: bool) -> None:
    table("a solve's peak, less idle", "bytes an unknown, then / now", "bytes a grid point, then / now")
    grids = [(2, 63)] if quick else [(2, 1023), (3, 127)]
    problems = [("ball", "corrected")] if quick else [("box", "plain"), ("box", "corrected"), ("ball", "corrected")]
    old_idle = old.report("--points 7")["peak_memory_bytes"]
    new_idle = new.report("--points 7")["peak_memory_bytes"]
    for dim, points in grids:
        for domain, scheme in problems:
            options = f"--dim {dim} --points {points} --domain {domain} --scheme {scheme}"
            report = old.report(options)
            then = report["peak_memory_bytes"] - old_idle
            now = new.report(options)["peak_memory_bytes"] - new_idle
            cells = [f"{then / count:.0f} / {now / count:.0f}" for count in (report["unknowns"], points**dim)]
            row(f"{grid_name(dim, points)} {domain}, {scheme}", *cells)


def processor() -> str:
    file = Path("/proc/cpuinfo")
    first_core = file.read_text().split("\n\n")[0] if file.exists() else ""
    facts = {}
    for line in first_core.splitlines():
        key, _, value = line.partition(":")
        facts[key.strip()] = value.strip()
    if "model name" not in facts:
        return platform.processor() or platform.machine()
    return f"{facts['model name']} (family {facts.get('cpu family')}, model {facts.get('model')})"


def git(*words: str) -> subprocess.CompletedProcess[bytes]:
    return subprocess.run(["git", "-C", CHECKOUT, *words], stdout=subprocess.PIPE)


def unpack(commit: str, folder: Path) -> None:
    """Put the package and the examples of a commit in `folder`, and compile both versions' loops."""
    archive = git("archive", commit, "fraclap_mpi", "examples")
    if archive.returncode:
        sys.exit(f"git cannot give the commit {commit}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    subprocess.run([sys.executable, CHECKOUT / COMPILED / "builder.py"])
    if (folder / COMPILED).exists():
        # The builder keeps these libraries only if they were made from the same sources.
        for library in (CHECKOUT / COMPILED).glob("*.so"):
            shutil.copy(library, folder / COMPILED)
        subprocess.run([sys.executable, folder / COMPILED / "builder.py"])


def within_reach(wanted: list[Race], commit: str) -> list[Race]:
    """The races that a commit can run. The others are named as left out."""
    possible = []
    for race in wanted:
        if race.since and git("merge-base", "--is-ancestor", race.since, commit).returncode:
            print(f"Left out, as it needs commit {race.since}: {race.name}.")
        else:
            possible.append(race)
    return possible


@contextmanager
def on_one_core() -> Iterator[None]:
    """Keep this process, and those that it starts, on the last of its cores."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [max(cores)])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def status_of(benchmark: str, quick: bool) -> int:
    print(flush=True)
    flags = ["--quick"] if quick else []
    return subprocess.run([sys.executable, BENCHMARKS / benchmark, *flags]).returncode


def main() -> int:
    parser = parser_for(__doc__, SECTIONS, quick="one round, on tiny grids except in the examples")
    parser.add_argument("--commit", default=LAST_RELEASE, help=f"what to compare with; {LAST_RELEASE} by default")
    parser.add_argument("--only", default="", metavar="TEXT", help="of the timed rows, those with TEXT in their name")
    parser.add_argument("--cpu-time", action="store_true", help="time the processor, not the clock: for a busy machine")
    arguments = parser.parse_args()
    quick = arguments.quick
    sections = arguments.sections or (ROW_SECONDS if arguments.only else SECTIONS)
    os.environ["OMP_NUM_THREADS"] = "1"
    os.environ["OPENBLAS_NUM_THREADS"] = "1"

    passed = []
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary).resolve()
        unpack(arguments.commit, folder)
        old = Version(folder, folder / "then", arguments.cpu_time)
        new = Version(CHECKOUT, folder / "now", arguments.cpu_time)
        how = "in processor time" if arguments.cpu_time else "by the clock"
        print(f"Against commit {arguments.commit}, {how}, on one core of: {processor()}.")

        rows = races(quick, folder / "examples")
        wanted = [race for race in rows if race.section in sections and arguments.only in race.name]
        chosen = within_reach(wanted, arguments.commit)
        if arguments.only and not chosen:
            parser.error(f"no row has {arguments.only!r} in its name")
        with on_one_core():
            if chosen:
                passed.append(run_races(old, new, chosen, quick))
            for race in chosen:
                if race.request.get("exterior") == FADING_EXTERIOR:
                    against_fixed_exterior(new, race.request, quick)
            if "accuracy" in sections:
                cost_of_accuracy(new, quick)
            if "memory" in sections:
                memory(old, new, quick)
            if "limits" in sections:
                passed.append(status_of("limits.py", quick) == 0)
    if "hosts" in sections:
        passed.append(status_of("two_hosts.py", quick) in (0, UNAVAILABLE))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
