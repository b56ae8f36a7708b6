"""One application on two hosts, with its exchanges overlapped and blocking. The output is Markdown.

    python benchmarks/two_hosts.py [--quick] [--points N] [--gbits RATE]

The hosts are network namespaces that are made here and removed again, with one rank and one core
each, and TCP between them. The link is slowed until a blocking exchange takes about as long as the
computing, or to the given rate. It needs root, iproute2 and Open MPI, and the compiled loops.
"""

import argparse
import os
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from options import parser_for
from tables import row, table

ADDRESSES = ("10.77.0.1", "10.77.0.2")
LINK = "link0"
TIMEOUT = 200
"""Seconds after which the trial counts as hung."""
UNAVAILABLE = 77
"""The exit status where the hosts cannot be made. Automake's test harness uses it for a skipped test."""
AGREEMENT = 1e-12
"""The relative difference allowed between the overlapped and the blocking product: rounding alone."""


def ip(*words: str) -> None:
    subprocess.run(["ip", *words], check=True, capture_output=True, text=True)


@contextmanager
def hosts() -> Iterator[list[str]]:
    """Two namespaces that reach each other and nothing else."""
    names = [f"fraclap-{os.getpid()}-{side}" for side in "ab"]
    with ExitStack() as stack:
        for name in names:
            ip("netns", "add", name)
            stack.callback(ip, "netns", "delete", name)
        ip("-n", names[0], "link", "add", LINK, "type", "veth", "peer", "name", LINK, "netns", names[1])
        for name, address in zip(names, ADDRESSES, strict=True):
            ip("-n", name, "address", "add", f"{address}/24", "dev", LINK)
            ip("-n", name, "link", "set", "lo", "up")
            ip("-n", name, "link", "set", LINK, "up")
        yield names


def launch(names: list[str], folder: str) -> int:
    """Run this script on both hosts. An agent that enters the second namespace stands in for ssh."""
    agent = Path(folder, "agent")
    enter = f'exec ip netns exec {names[1]} unshare --uts bash -c "hostname second; $*"'
    agent.write_text(f"#!/usr/bin/env bash\nshift\n{enter}\n")
    agent.chmod(0o755)
    settings = {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_plm_rsh_agent": str(agent),
        "PRTE_MCA_plm_ssh_agent": str(agent),
        "OMPI_MCA_pml": "ob1",
        "OMPI_MCA_btl": "tcp,self",
        "OMPI_MCA_btl_tcp_if_include": LINK,
        "OMPI_MCA_oob_tcp_if_include": LINK,
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    launcher = ["timeout", str(TIMEOUT), "mpiexec", "--host", ",".join(ADDRESSES), "-n", "2", "--bind-to", "none"]
    command = shlex.join([*launcher, sys.executable, __file__, "--on-host", *sys.argv[1:]])
    inside = ["ip", "netns", "exec", names[0], "unshare", "--uts", "bash", "-c", f"hostname first; exec {command}"]
    return subprocess.run(inside, env=os.environ | settings, stdin=subprocess.DEVNULL).returncode


def limit_link(bits_a_second: float) -> None:
    shaping = f"qdisc replace dev {LINK} root tbf rate {bits_a_second:.0f}bit burst 256kb latency 50ms"
    subprocess.run(["tc", *shaping.split()], check=True)


def trial(points: int, gbits: float | None, rounds: int) -> None:
    import numpy as np
    from mpi4py import MPI
    from traffic import watch

    import fraclap_mpi as fl

    world = MPI.COMM_WORLD
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, [cores[world.rank % len(cores)]])

    def application(overlap: bool, data: str, silent: bool = False) -> tuple[Callable[[], None], Any, list[int]]:
        os.environ["FRACLAP_OVERLAP"] = str(int(overlap))
        laplacian = fl.FractionalLaplacian(fl.Box(dim=3), points=points, scheme="plain")
        mat = laplacian.mat()
        x = laplacian.vector(data)
        y = laplacian.vector()
        sent = watch(laplacian, silent=True) if silent else []
        return lambda: mat.mult(x, y), y, sent

    def seconds(task: Callable[[], None], repeats: int = 5) -> float:
        world.Barrier()
        started = time.perf_counter()
        for _ in range(repeats):
            task()
        return world.allreduce(time.perf_counter() - started, op=MPI.MAX) / repeats

    computing, _, sent = application(False, "0", silent=True)
    blocking, expected, _ = application(False, "sin(99*x) + y*z")
    overlapped, found, _ = application(True, "sin(99*x) + y*z")
    computing()
    bits = 8 * world.allreduce(sum(sent), op=MPI.MAX)
    rate = 1e9 * gbits if gbits else bits / statistics.median(seconds(computing) for _ in range(rounds))
    limit_link(rate)
    times = np.array([[seconds(task) for task in (computing, blocking, overlapped)] for _ in range(rounds + 1)])[1:]
    if not (found - expected).norm() <= AGREEMENT * expected.norm():
        raise SystemExit("the overlapped product differs from the blocking one")

    work, slow, fast = times.T
    ratios = np.sort(slow / fast)
    hidden = np.median((slow - fast) / np.minimum(work, slow - work))
    if world.rank == 0:
        time_columns = ("computing ms", "blocking ms", "overlapped ms")
        table("grid", "Gbit/s", *time_columns, "blocking / overlapped", "range", "hidden")
        milliseconds = 1e3 * np.median(times, axis=0)
        spread = f"{ratios[0]:.2f} to {ratios[-1]:.2f}"
        row(f"{points}³", f"{rate / 1e9:.2g}", *milliseconds, f"**{np.median(ratios):.2f}**", spread, f"{hidden:.0%}")


def main() -> int:
    parser = parser_for(__doc__)
    parser.add_argument("--points", type=int, help="along each side; 127 by default")
    parser.add_argument("--gbits", type=float, help="the link's rate")
    parser.add_argument("--on-host", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.on_host:
        trial(arguments.points or (47 if arguments.quick else 127), arguments.gbits, 1 if arguments.quick else 15)
        return 0
    if missing := [name for name in ("ip", "tc", "unshare", "mpiexec") if not shutil.which(name)]:
        print(f"The two-host trial needs {', '.join(missing)}.", file=sys.stderr)
        return UNAVAILABLE
    try:
        with hosts() as names, tempfile.TemporaryDirectory() as folder:
            return launch(names, folder)
    except subprocess.CalledProcessError as error:
        print(f"The two hosts could not be made: {error.stderr.strip()}", file=sys.stderr)
        return UNAVAILABLE


if __name__ == "__main__":
    sys.exit(main())
