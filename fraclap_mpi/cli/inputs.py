"""From the options to a domain, an operator, an equation and its data."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..data.files import as_file, grid_in_file, is_result, layers_in_file
from ..errors import InputError, suggestion
from ..expressions.constants import parsed, written_out
from ..expressions.function import is_zero
from ..fields.scheme import scheme_named
from ..geometry.domains import NAMED, SYNONYMS, Domain, LevelSet, Mask, as_bounds
from ..grid import unit_bounds
from ..laplacian import FractionalLaplacian
from ..parallel.runtime import Comm, on_root, together, warn
from ..problems.accuracy import laplacian_to_refine
from ..reading.placement import matching_points
from ..results.result import Result, has_lost_domain, load
from .options import OPERATOR, SHAPES, TERMS, base_name, keywords, require_named_components

DATA = (
    "field",
    "initial",
    "initial-velocity",
    "rhs",
    "potential",
    "diffusivity",
    "damping",
    "drift-x",
    "drift-y",
    "drift-z",
    "exact",
)
"""The options that take files, in the order in which those may set the grid."""
FORMULAS = ("exterior", "reaction", "levelset")
VARYING = ("alpha", "coefficient")
"""The operator's options that take expressions."""
SOLVER = ("preconditioner", "rtol")
ACCURACY = ("estimate-error", "accuracy")
ANSWERS = ("exact", "probe", "record")
TIME = ("t-end", "dt", "stepper", "time-tolerance", "save-every", "save-at", "output", "checkpoint-every")
"""The groups of options that go to Python's functions as they are."""


def data_files(settings: dict[str, Any], comm: Comm) -> dict[str, Path]:
    """The options whose values name files. Collective."""
    paths = on_root(comm, lambda: {name: as_file(settings[name]) for name in _given(settings)})
    return {name: path for name, path in paths.items() if path}


def _given(settings: dict[str, Any]) -> list[str]:
    """The options that hold data, for all the components or for one."""
    return [key for name in (*DATA, *FORMULAS) for key in settings if base_name(key) == name]


class Inputs:
    """The options of one problem. Results are opened and expressions parsed at once. Collective."""

    def __init__(self, settings: dict[str, Any], comm: Comm) -> None:
        self.settings = settings
        self._comm = comm
        self._constants = settings["set"]
        self._files = data_files(settings, comm)
        for name in self._files:
            if base_name(name) in FORMULAS:
                raise InputError(f"--{name} takes an expression, not a file")
        ours = on_root(comm, lambda: [name for name, path in self._files.items() if is_result(path)])
        self._saved = {name: load(self._files[name], comm=comm) for name in ours}
        self._continued = self._saved.get("field") or self._saved.get("initial")
        if self._continued and self._continued.facts.lists_components:
            self._adopt_components(self._continued)
        require_named_components(settings)
        self.names: list[str] = settings.get("components", ["u"])
        texts = [settings[name] for name in _given(settings) if name not in self._files]
        texts += settings.get("record", [])
        texts += [text for key, text in settings.items() if base_name(key) in VARYING and isinstance(text, str)]
        self._uses_z = "z" in {name for text in texts for name in parsed(text, self._constants, self.names).names}
        self._uses_z |= any(base_name(name) == "drift-z" and not is_zero(settings[name]) for name in settings)

    def _adopt_components(self, saved: Result) -> None:
        """Take a saved system's names, and each one's operator, as defaults."""
        names = self.settings.setdefault("components", saved.component_names)
        for option, values in saved.facts.differing_arguments().items():
            if option in self.settings:
                continue
            for name in values.keys() & names:
                self.settings.setdefault(f"{option}.{name}", values[name])

    def data(self, *names: str) -> dict[str, Any]:
        """The named options that were given, as Python's keyword arguments, with their files opened."""
        return keywords(self.settings | self._files | self._saved, *names)

    def terms(self) -> dict[str, Any]:
        """The arguments of `Equation`."""
        own = {key: value for key, value in keywords(self.settings, *OPERATOR).items() if isinstance(value, dict)}
        return self.data("components", "seed", *TERMS) | own | {"constants": self._constants}

    def saved_exterior(self) -> dict[str, Any]:
        """The exterior data of a saved solution given as the field, so that `apply` undoes `solve`."""
        saved = self._saved.get("field")
        if not saved or saved.facts.problem != "solve":
            return {}
        return {"exterior": {component.name: component.continuation.exterior for component in saved.all_components}}

    def laplacian(self, **defaults: Any) -> FractionalLaplacian:
        """The operator. A saved field or initial state overrides the `defaults`, and the options override that."""
        settings = self.settings
        shape, bounds = self._grid_of_data()
        with together(self._comm):
            domain = self._domain(self._continued, shape, bounds)
        if "accuracy" in settings and "points" in settings and not shape:
            warn(self._comm, "--accuracy chooses the grid, so --points has no effect")
        if self._continued:
            defaults = self._saved_arguments(self._continued, domain)
        elif shape and not domain.staircase:
            defaults |= self._points_of_data(domain, shape, bounds)
        build = laplacian_to_refine if "accuracy" in settings else FractionalLaplacian
        return build(domain, comm=self._comm, **defaults | self._given_arguments())

    def _points_of_data(self, domain: Domain, shape: tuple[int, ...], data_bounds: Array | None) -> dict[str, int]:
        """The argument `points` that keeps a data file's spacing, unless the domain is too small for that."""
        from_result = next(iter(self._files)) in self._saved
        if data_bounds is None or from_result or len(shape) != domain.dim:
            return {"points": max(shape)}
        box = as_bounds(self.settings.get("bounds", domain.bounds), domain.dim)
        points = matching_points(shape, data_bounds, box)
        return {"points": points} if points else {}

    def _saved_arguments(self, saved: Result, domain: Domain) -> dict[str, Any]:
        """The arguments of a saved result's operator, as far as they suit this domain."""
        if domain is saved.domain and has_lost_domain(saved) and "scheme" not in self.settings:
            raise InputError("the saved result's domain was a Python function; give --levelset, or --scheme plain")
        arguments = saved.facts.operator.arguments() | {"points": max(saved.grid.shape)}
        if domain.dim == saved.grid.dim:
            arguments["bounds"] = saved.grid.bounds
        if domain.staircase and scheme_named(saved.facts.operator.scheme).corrects_boundary:
            del arguments["scheme"]
        return arguments

    def _given_arguments(self) -> dict[str, Any]:
        """The operator's arguments that the options state."""
        given = keywords(self.settings, "points", "bounds", "process-grid")
        for name, value in keywords(self.settings, *OPERATOR).items():
            # If each component has its own, any will do here, and the first one's costs nothing more.
            if not isinstance(value, dict):
                given[name] = value
            elif len(value) == len(self.names):
                given[name] = value[self.names[0]]
        return given

    @property
    def states_scheme(self) -> bool:
        """Whether an option or a saved result says which scheme to use."""
        return "scheme" in self.settings or self._continued is not None

    def _grid_of_data(self) -> tuple[tuple[int, ...], Array | None]:
        """The shape and any bounds of the first data file; nothing if there is none, or nothing left to set."""
        settings = self.settings
        for name, path in self._files.items():
            if name in self._saved:
                return self._saved[name].grid.shape, self._saved[name].grid.bounds
            if {"points", "bounds", "dim"} <= settings.keys():
                break
            shape, bounds = on_root(self._comm, partial(self._grid_in_file, path, name))
            if len(shape) in (1, 2, 3):
                return shape, bounds
        return (), None

    def _grid_in_file(self, path: Path, option: str) -> tuple[tuple[int, ...], Array | None]:
        """The shape and any bounds of a file's array, less a system's leading axis. Not collective."""
        dim = self._stated_dim()
        serves_all_components = len(self.names) > 1 and "." not in option
        if serves_all_components:
            candidates = [dim] if dim else [1, 2, 3]
            for candidate in candidates:
                layers = layers_in_file(path, candidate)
                if layers is not None and len(layers) == len(self.names):
                    return layers.shape[1:], None
        component = option.partition(".")[2] or self.names[0]
        return grid_in_file(path, dim, base_name(option), component if len(self.names) > 1 else None)

    def _stated_dim(self) -> int | None:
        settings = self.settings
        pairs = len(settings.get("bounds", ())) // 2
        if "dim" in settings or pairs > 1:
            return int(settings.get("dim", pairs))
        return SYNONYMS[settings["domain"]][1] if settings.get("domain") in SYNONYMS else None

    def domain_like(self, saved: Result) -> Domain:
        """The options' domain, with a saved result's for whatever they leave open. Not collective."""
        return self._domain(saved, (), None)

    def _domain(self, saved: Result | None, shape: tuple[int, ...], data_bounds: Array | None) -> Domain:
        settings = self.settings
        shapes = [name for name in SHAPES if name in settings]
        if len(shapes) > 1:
            raise InputError(f"--{shapes[0]} and --{shapes[1]} each define the domain; give one")
        bounds = settings.get("bounds", saved.grid.bounds if saved else None)
        domain: Domain | None = None
        file = settings.get("polygon", settings.get("surface"))
        if file:
            from ..geometry.catalogue import shape_in_file  # its readers are slow to import

            domain = shape_in_file(file)
        elif "mask" in settings:
            domain = Mask(settings["mask"], bounds)
        elif saved and not shapes:
            domain = saved.domain
        if domain:
            if settings.get("dim", domain.dim) != domain.dim:
                raise InputError(f"--dim is {settings['dim']}, but the {domain} has {domain.dim} dimensions")
            return domain
        return self._named_domain(bounds, shape, data_bounds)

    def _named_domain(self, bounds: Any, shape: tuple[int, ...], data_bounds: Array | None) -> Domain:
        """The domain of `--domain` or `--levelset`. A data file's grid stands in for the bounds and the dimension."""
        settings = self.settings
        word = settings.get("domain", "box")
        name, dim = SYNONYMS.get(word, (word, None))
        if name not in NAMED:
            raise InputError(
                f"--domain must be one of {', '.join(NAMED)}, not {word!r}{suggestion(word, [*NAMED, *SYNONYMS])}"
            )
        if dim and self._stated_dim() != dim:
            raise InputError(f"a {word} has {dim} dimensions, not {self._stated_dim()}; use --domain {name}")
        if bounds is None and shape and "domain" not in settings:
            bounds = unit_bounds(shape) if data_bounds is None else data_bounds
        if bounds is None:
            bounds = (-1, 1) if name == "ball" else (0, 1)
        dim = self._stated_dim()
        if dim is None and np.ndim(bounds) == 1 and len(bounds) == 2:
            dim = len(shape) or (3 if self._uses_z or self._longest_point() == 3 else 2)
        box = as_bounds(bounds, dim)
        if "levelset" in settings:
            return LevelSet(written_out(settings["levelset"], self._constants), box)
        return NAMED[name](box)

    def _longest_point(self) -> int:
        sources = [source for name, value in self.settings.items() if base_name(name) == "source" for source in value]
        points = [*self.settings.get("probe", ()), *(place for place, _ in sources)]
        return max(map(len, points), default=0)
