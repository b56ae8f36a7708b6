"""The files that a command writes: checked before the work, and written after it."""

from __future__ import annotations

import cmath
import os
import sys
from functools import partial
from pathlib import Path
from typing import Any

from ..data.files import file_on_disk, is_result
from ..errors import InputError
from ..expressions.constants import written_out
from ..fields.reports import as_json
from ..fields.space import Space
from ..laplacian import FractionalLaplacian, operator_of
from ..parallel.memory import peak_memory
from ..parallel.runtime import Comm, on_root
from ..pictures.style import Style
from ..pictures.writing import require_drawable
from ..results.result import Result
from ..storage.atomic import require_writable, write_text
from ..storage.clashes import require_distinct
from ..storage.export import require_savable
from ..storage.failures import WriteFailures
from .inputs import Inputs, data_files
from .options import base_name, keywords
from .values import NUMBERS

CHECKS = {
    "output": require_savable,
    "plot": require_drawable,
    "plot-series": require_drawable,
    "report": require_writable,
    "checkpoint": require_writable,
}
CONTINUED_BY = {"restart": "checkpoint", "initial": "output", "initial-velocity": "output"}
"""The inputs that an output may replace, because it holds the same run further on."""


def require_outputs(settings: dict[str, Any], comm: Comm) -> None:
    """Refuse the files that could not be written, or that would replace one another or an input. Collective."""
    outputs = {name: _listed(settings[name]) for name in CHECKS if name in settings}
    if not outputs:
        return
    for name, paths in outputs.items():
        for path in paths:
            CHECKS[name](path, comm)
    named = {name: settings[name] for name in ("config", "restart", "polygon", "surface", "mask") if name in settings}
    inputs = {name: [file_on_disk(path)] for name, path in (named | data_files(settings, comm)).items()}
    require_distinct(_labelled(outputs), {}, comm)
    for name, paths in inputs.items():
        # One array of a larger file is not what an output continues.
        whole = name == "restart" or paths == [Path(settings[name]).expanduser()]
        if whole and CONTINUED_BY.get(base_name(name)) == "output" and "output" in outputs:
            whole = not on_root(comm, partial(_holds_history, paths[0]))
        others = {
            other: files for other, files in outputs.items() if other != CONTINUED_BY.get(base_name(name)) or not whole
        }
        require_distinct(_labelled(others), _labelled({name: paths}), comm)


def _holds_history(path: Path) -> bool:
    """Whether the file has a series, or snapshots between its ends, which a new run in its place would lose."""
    if not path.is_file() or not is_result(path):
        return False
    from ..storage.result_file import holds_history  # h5py is slow to import

    return holds_history(path)


def _listed(value: Path | list[Path]) -> list[Path]:
    return value if isinstance(value, list) else [value]


def _labelled(files: dict[str, list[Path]]) -> dict[str, list[Path]]:
    return {f"--{name}": paths for name, paths in files.items()}


class Outputs:
    """The writer of all that the options ask for. It goes on past any `failures`. Every method is collective."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self._settings = settings
        self.failures = WriteFailures()

    def save(self, result: Result) -> None:
        for path in self._settings.get("output", ()):
            with self.failures.catching(path):
                result.save(path)

    def report(self, result: Result) -> None:
        """Write the report to any files, and the summary to standard output."""
        comm = result.partition.comm
        cost = result.facts.cost._replace(peak_memory_bytes=comm.allreduce(peak_memory()))
        result.amend(result.facts._replace(cost=cost))
        for path in self._settings.get("report", ()):
            with self.failures.catching(path):
                write_text(path, comm, as_json(_finite(result.report), indent=2) + "\n")
        if not self._settings.get("quiet"):
            with self.failures.catching("the summary"):
                on_root(comm, partial(_print_summary, result))

    def draw(self, result: Result) -> None:
        settings = self._settings
        for path in settings.get("plot", ()):
            with self.failures.catching(path):
                result.plot(path, **_style(settings))
        # Beside a picture of the field, the limits and the colours are meant for that.
        names = ("log",) if settings.get("plot") else ("log", "limits", "cmap")
        for path in settings.get("plot-series", ()):
            with self.failures.catching(path):
                result.plot(path, series=True, **keywords(settings, *names))


def _print_summary(result: Result) -> None:
    try:
        print(result, flush=True)
    except OSError as error:
        # What is left in the buffer would fail again at exit, and change the status.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):  # which has a status of its own
            raise
        raise InputError(f"cannot write the summary to standard output: {error.strerror}") from None


def _finite(value: Any) -> Any:
    """The value with None in place of NaN and infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float | complex) and not cmath.isfinite(value) else value


def _style(settings: dict[str, Any]) -> dict[str, Any]:
    style = keywords(settings, "cmap", "limits", "log", "cut")
    if "cut" in style and "=" not in style["cut"]:
        try:
            style["cut"] = NUMBERS.convert(style["cut"], settings["set"])
        except ValueError:
            raise InputError(f"--cut must be like y=0.3, or two ends x0,y0,x1,y1, not {style['cut']!r}") from None
    elif "cut" in style:
        style["cut"] = written_out(style["cut"], settings["set"])
    return style


def require_style(settings: dict[str, Any], space: Space) -> None:
    """Refuse, before the solve, a picture that could not be drawn after it. Collective."""
    style = _style(settings)
    if style:
        Style(**style).check(space)
    if "plot-series" in settings and not settings.keys() & {"probe", "record", "restart"}:
        raise InputError("--plot-series needs a --probe or a --record to draw")


def checked_laplacian(inputs: Inputs, **defaults: Any) -> FractionalLaplacian:
    """The options' operator, once their pictures are known to suit its grid."""
    laplacian = inputs.laplacian(**defaults)
    require_style(inputs.settings, operator_of(laplacian, "a command").space)
    return laplacian
