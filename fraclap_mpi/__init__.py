"""The integral fractional Laplacian on bounded domains in 1D, 2D and 3D, on any number of MPI ranks.

    import fraclap_mpi as fl

    laplacian = fl.FractionalLaplacian(fl.Ball(), alpha=1.5, points=255)
    print(fl.solve(laplacian, rhs="1 + x"))

Names are imported on first use, so importing the package starts neither MPI nor PETSc.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .imports import collector_paused
from .parallel.launch import limit_thread_level

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .equation.statement import Equation
    from .errors import AccuracyWarning, ConvergenceError, InputError, Interrupted
    from .geometry.domains import Ball, Box, LevelSet, LShape, Mask, Octagon
    from .geometry.polygon import Polygon
    from .geometry.surface import Surface
    from .laplacian import FractionalLaplacian
    from .problems.apply import apply
    from .problems.eigen import eigen
    from .problems.evolve import evolve
    from .problems.resume import resume
    from .problems.solve import solve
    from .results.result import Result, load

_HOMES = {
    "laplacian": ["FractionalLaplacian"],
    "equation.statement": ["Equation"],
    "problems.solve": ["solve"],
    "problems.apply": ["apply"],
    "problems.evolve": ["evolve"],
    "problems.resume": ["resume"],
    "problems.eigen": ["eigen"],
    "results.result": ["Result", "load"],
    "geometry.domains": ["Box", "Ball", "LShape", "Octagon", "LevelSet", "Mask"],
    "geometry.polygon": ["Polygon"],
    "geometry.surface": ["Surface"],
    "errors": ["InputError", "ConvergenceError", "Interrupted", "AccuracyWarning"],
}
__all__ = [
    "AccuracyWarning", "Ball", "Box", "ConvergenceError", "Equation", "FractionalLaplacian", "InputError",
    "Interrupted", "LShape", "LevelSet", "Mask", "Octagon", "Polygon", "Result", "Surface", "apply", "eigen", "evolve",
    "load", "resume", "solve",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            limit_thread_level()
            with collector_paused():
                return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
