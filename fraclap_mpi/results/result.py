"""What every solver returns."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..fields.space import Data, Space
from ..geometry.domains import Domain
from ..parallel.grid import Field
from ..parallel.redistribute import Redistribution
from ..parallel.runtime import MPI
from .summary import summary


@dataclass(eq=False, repr=False)
class Result(Field):
    """A function on the grid, split over the ranks, with the report of the run that made it.

    Each key of `report` is also an attribute: `result.iterations`, `result.eigenvalues`. A result
    can be given wherever data is wanted, as a right-hand side or an initial state.

    Attributes:
        local: this rank's block of the grid, indexed [ix, iy, iz]; g outside the domain.
        snapshots: the states that `evolve` kept, in order.
        modes: the eigenfunctions from `eigen`. The result itself is the first.
        solver: the PETSc KSP, SNES or TS, or the SLEPc EPS, that computed it.
    """

    space: Space
    report: dict[str, Any]
    snapshots: Sequence[Result] = ()
    modes: Sequence[Result] = ()
    solver: Any = None

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["report"][name]
        except KeyError:
            raise AttributeError(f"this result has no {name!r}") from None

    def __repr__(self) -> str:
        return summary(self.report)

    @property
    def domain(self) -> Domain:
        return self.space.domain

    @property
    def axes(self) -> list[Array]:
        """The coordinates along each axis of the whole grid."""
        return self.lattice.axes()

    @property
    def block(self) -> tuple[slice, ...]:
        """Where `local` lies in the whole grid."""
        return self.grid.block

    @property
    def inside(self) -> Array:
        """Which points of `local` are in the domain."""
        return self.space.inside

    def gather(self, root: int | None = None) -> Array | None:
        """Collective. The whole array: on every rank, or on `root` alone and None elsewhere."""
        grid = self.grid
        want = grid.on_root(root=root) if root is not None else grid.on_root()[[0] * grid.comm.size]
        whole = Redistribution(grid.private, grid.boxes, want)(self.local)
        return whole if root in (None, grid.comm.rank) else None

    def error(self, exact: Data) -> tuple[float, float]:
        """Collective. The relative ℓ² and maximum errors over the domain; absolute if `exact` is zero."""
        reference = self.space.sample(exact, "the exact solution", self.report.get("time"))
        difference = self.space.compress(self.local) - reference
        errors, sizes = (norms(self.space, values) for values in (difference, reference))
        return errors[0] / (sizes[0] or 1), errors[1] / (sizes[1] or 1)

    # A result saves and draws itself, so these two reach up to the layer above, on use.

    def save(self, path: str | os.PathLike[str]) -> None:
        """Collective. Write a `.h5` file with an `.xdmf` beside it, a `.npy` or a `.csv`, atomically."""
        from ..storage.export import save

        save(self, path)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Collective. Draw to a picture file, or on screen. Rank 0 gets the Matplotlib figure.

        With snapshots, a `.gif` or `.mp4` path makes an animation.
        """
        from ..pictures.drawing import plot

        return plot(self, path)


def norms(space: Space, values: Array) -> tuple[float, float]:
    """Collective. The ℓ² and maximum norms."""
    largest = float(space.comm.allreduce(np.abs(values).max(initial=0), op=MPI.MAX))
    scaled = values / (largest or 1)
    return largest * math.sqrt(space.comm.allreduce(scaled @ scaled)), largest
