"""Compiles the C files beside this one: `python builder.py [FOLDER]`, with the compiler in CC.

There is one shared library for each width of vector and each precision. Their names hold a digest
of the sources and of this file, so a build of other sources is never loaded. Only the standard
library is imported, since pip runs this before anything is installed.
"""

from __future__ import annotations

import hashlib
import os
import platform
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

SOURCES = Path(__file__).resolve().parent
FLAGS = ["-std=gnu11", "-O2", "-ftree-vectorize", "-fopenmp-simd", "-ffp-contract=fast", "-fno-math-errno"]
X86_FLAGS = {16: [], 32: ["-mavx2", "-mfma"], 64: ["-mavx512f", "-mfma", "-mprefer-vector-width=512"]}
WIDTHS = X86_FLAGS if platform.machine() == "x86_64" else {16: []}
"""The bytes in a vector, with the flags that allow it."""
PRECISIONS = ("double", "float")


class BuildError(Exception):
    """There is no compiler, or it failed."""


@cache
def digest() -> str:
    files = [*sorted(SOURCES.glob("*.[ch]")), SOURCES / "builder.py"]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def library_name(width: int, precision: str) -> str:
    return f"loops-{platform.machine()}-{digest()}-{width}-{precision}.so"


def build(folder: Path = SOURCES) -> None:
    """Make what `folder` lacks, and remove the builds of other sources."""
    wanted = {folder / library_name(width, real): (width, real) for width in WIDTHS for real in PRECISIONS}
    folder.mkdir(parents=True, exist_ok=True)
    for stale in set(folder.glob(f"loops-{platform.machine()}-*.so")) - set(wanted):
        stale.unlink(missing_ok=True)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        jobs = [pool.submit(_compile, path, *choice) for path, choice in wanted.items() if not path.exists()]
    for job in jobs:
        job.result()


def _compile(path: Path, width: int, precision: str) -> None:
    partial = path.with_suffix(f".{os.getpid()}.partial")
    command = [*shlex.split(os.environ.get("CC") or "cc"), *FLAGS, *WIDTHS[width]]
    command += [f"-DVECTOR_BYTES={width}", f"-Dreal={precision}", "-fPIC", "-shared", "-o", str(partial)]
    try:
        subprocess.run([*command, *sorted(SOURCES.glob("*.c")), "-lm"], check=True, capture_output=True, text=True)
        partial.replace(path)  # so that nobody loads half a file
    except OSError as error:
        raise BuildError(f"cannot run {command[0]}: {error.strerror}") from None
    except subprocess.CalledProcessError as error:
        raise BuildError(f"{command[0]} failed:\n{error.stderr.strip()}") from None
    finally:
        partial.unlink(missing_ok=True)


if __name__ == "__main__":
    try:
        build(*map(Path, sys.argv[1:2]))
    except (BuildError, OSError) as error:
        sys.exit(f"The inner loops were not compiled, so the slower NumPy ones will run: {error}")
