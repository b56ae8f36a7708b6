"""From the options to a domain, an operator, data and the files to write."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from ..data.files import read_field
from ..errors import InputError, require_choice
from ..expressions.parser import Expression
from ..fields.space import Data, Space
from ..geometry.catalogue import shape_in_file
from ..geometry.domains import NAMED, Domain, LevelSet, Mask, as_bounds
from ..operators.laplacian import FractionalLaplacian
from ..parallel.runtime import Comm, on_root, together
from ..pictures.drawing import require_drawable
from ..reading.datafiles import is_npy, open_npy, read_mask
from ..results.result import Result
from ..storage.atomic import require_writable
from ..storage.export import is_hdf5, load, require_savable
from .options import SHAPES

DATA = ("field", "initial", "rhs", "potential", "exact")
FORMULAS = ("exterior", "reaction", "levelset")


class Inputs:
    """The options of one problem. Files are opened and expressions parsed at once. Collective."""

    def __init__(self, settings: dict[str, Any], comm: Comm) -> None:
        self.settings, self._comm = settings, comm
        self._files = on_root(comm, lambda: {name: path for name in DATA if (path := as_file(settings.get(name)))})
        self._saved = {name: load(path, comm=comm) for name, path in self._files.items() if is_hdf5(path)}
        for name in FORMULAS:
            if Path(settings.get(name, "")).suffix in (".npy", ".csv", ".h5"):
                raise InputError(f"--{name} takes an expression, not a file")
        texts = [settings[name] for name in (*DATA, *FORMULAS) if name in settings and name not in self._files]
        self._uses_z = "z" in {name for text in texts for name in Expression(text).names}

    def data(self, space: Space, *names: str) -> dict[str, Data]:
        """Those of the named options that were given, with their files read."""
        return {
            name: self._saved.get(name)
            or (
                read_field(self._files[name], space.lattice, space.grid) if name in self._files else self.settings[name]
            )
            for name in names
            if name in self.settings
        }

    def saved_exterior(self) -> dict[str, Any]:
        """The exterior data of a saved solution given as the field, so that `apply` undoes `solve`."""
        saved = self._saved.get("field")
        return {"exterior": saved.parameters.get("exterior")} if saved and saved.problem == "solve" else {}

    def exact(self, space: Space, timed: bool) -> Data | None:
        """The exact solution, tried now so that a fault in it does not waste the solve."""
        exact = self.data(space, "exact").get("exact")
        if exact is not None:
            sampler = space.sampler(exact, "the exact solution", timed)
            if not sampler.varies:
                sampler(0.0)
        return exact

    def laplacian(self, command: str) -> FractionalLaplacian:
        settings, saved = self.settings, self._saved.get("field") or self._saved.get("initial")
        with together(self._comm):
            domain = self.domain(saved)
        inherited = {}
        if saved:
            inherited = {"alpha": saved.alpha, "window": saved.window, "points": max(saved.shape)}
            inherited |= {"bounds": saved.bounds} if domain.dim == saved.lattice.dim else {}
            inherited |= {} if domain.staircase else {"scheme": saved.scheme}
            if domain is saved.domain and domain.staircase and saved.scheme != "plain" and "scheme" not in settings:
                raise InputError("the saved result's domain was a Python function; give --levelset, or --scheme plain")
        elif command == "apply":
            inherited = {"scheme": "plain"}
        given = {name: settings[name] for name in ("alpha", "points", "scheme", "window", "bounds") if name in settings}
        return FractionalLaplacian(
            domain, comm=self._comm, process_grid=settings.get("process-grid"), **inherited | given
        )

    def domain(self, saved: Result | None) -> Domain:
        """Not collective."""
        settings = self.settings
        shapes = [name for name in SHAPES if name in settings]
        if len(shapes) > 1:
            raise InputError(f"--{shapes[0]} and --{shapes[1]} each define the domain; give one")
        bounds = settings.get("bounds", saved.bounds if saved else None)
        domain: Domain | None = None
        if "polygon" in settings:
            domain = shape_in_file(settings["polygon"])
        elif "mask" in settings:
            domain = Mask(read_mask(settings["mask"]), bounds)
        elif saved and not shapes:
            domain = saved.domain
        if domain:
            if settings.get("dim", domain.dim) != domain.dim:
                raise InputError(f"--dim is {settings['dim']}, but the {domain} has {domain.dim} dimensions")
            return domain

        name = settings.get("domain", "box")
        require_choice("--domain", name, tuple(NAMED))
        bounds = ((-1, 1) if name == "ball" else (0, 1)) if bounds is None else bounds
        per_axis = len(bounds) != 2 or not isinstance(bounds[0], int | float)
        bounds = as_bounds(bounds, settings.get("dim", None if per_axis else self._implied_dim()))
        return LevelSet(settings["levelset"], bounds) if "levelset" in settings else NAMED[name](bounds)

    def _implied_dim(self) -> int:
        for name, path in self._files.items():
            if name in self._saved:
                return self._saved[name].lattice.dim
            if is_npy(path) and (dim := open_npy(path).squeeze().ndim) in (1, 2, 3):
                return dim
        return 3 if self._uses_z else 2


def require_outputs(settings: dict[str, Any], comm: Comm) -> None:
    """Collective. Refuse, before any work is done, the files that could not be written after it."""
    checks = {
        "output": require_savable,
        "plot": require_drawable,
        "report": require_writable,
        "checkpoint": require_writable,
    }
    taken: dict[Path, str] = {
        settings[name].resolve(): name for name in ("config", "restart", "polygon", "mask") if name in settings
    }
    for name, check in checks.items():
        if name in settings:
            check(settings[name], comm)
            other = taken.setdefault(settings[name].resolve(), name)
            if other != name and (other, name) != ("restart", "checkpoint"):
                raise InputError(f"--{name} and --{other} are the same file, {settings[name]}")


def as_file(text: str | None) -> Path | None:
    """A value is a file if it has a file's suffix, or if it exists and is no expression."""
    if text is None or len(text) > 4000:
        return None
    try:
        Expression(text)
        return None
    except InputError:
        path = Path(text).expanduser()
        if re.search(r"\.(npy|npz|csv|tsv|txt|dat|h5|hdf5|mat|xlsx?)$", text, re.I) or _exists(path):
            return path
        raise


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # too long for a name
        return False
