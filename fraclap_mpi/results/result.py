"""The result that every solver returns, and its reading from a file or a pickle."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..arrays import Array
from ..data.sampling import Data, sample_any
from ..data.selection import labelled, shared_out
from ..errors import InputError, counted
from ..expressions.constants import bind_constants
from ..expressions.function import AXES, Formula, Portable
from ..fields.evaluation import values_at
from ..fields.gridfunction import Continuation, FieldComponent, dtype_of
from ..fields.integration import integral
from ..fields.kept_weights import kept_weights, restore_weights
from ..fields.reports import facts_in, one_or_all
from ..fields.result_data import ResultData, stored_spaces
from ..fields.scheme import scheme_named
from ..fields.space import Space
from ..geometry.domains import Domain
from ..grid import Grid
from ..parallel.partition import Partition
from ..parallel.redistribute import Redistribution
from ..parallel.runtime import MPI, communicator, together, warn
from ..pictures.style import Style
from ..storage.export import save
from .integrand import Integrand
from .summary import summary

EXACT = "the exact solution"
PickledFrame = tuple[Sequence[Array], dict[str, Any], Sequence[tuple[Any, ...]]]
"""One state or mode in a pickle: its blocks, its report, and the continuation of each component."""


class Result(ResultData):
    """A function on the whole space, with the report of the run that made it. Call it to evaluate it.

    Its values on the grid are split over the ranks. It can be given wherever data is wanted, on any
    grid. Each key of `report` is also an attribute; those that a problem lacks raise `AttributeError`.

    A system's values have a leading axis, and its figures are lists. `result["v"]` is one component, as a result.

    Attributes:
        local: this rank's block of the grid, indexed [ix, iy, iz]; g outside the domain.
        snapshots: the states that `evolve` kept, in order.
        modes: the eigenfunctions from `eigen`. The result itself is the first.
        velocity: ∂u/∂t of a wave, as a result.
        solver: the PETSc KSP, SNES or TS, or the SLEPc EPS, that computed it.
    """

    problem: str
    alpha: float | str
    coefficient: float | str | None
    scheme: str
    window: float | None
    tempering: float | None
    horizon: float | None
    bounds: list[list[float]]
    shape: list[int]
    spacing: float
    unknowns: int
    parameters: dict[str, Any]
    converged: bool
    iterations: int
    residual: float | None
    components: list[str]
    integral: Any
    minimum: Any
    maximum: Any
    probes: list[Any]
    error_estimate: float
    steps: int
    time: float
    series: dict[str, Any]
    eigenvalue: float
    eigenvalues: list[float]
    applications: int
    seconds: dict[str, float]

    def __getattr__(self, name: str) -> Any:
        if name != "report" and "facts" in vars(self) and name in self.report:
            return self.report[name]
        raise AttributeError(f"this result has no {name!r}")

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.report})

    def __repr__(self) -> str:
        return summary(self.facts)

    def __getitem__(self, name: str | int) -> Result:
        """A component, by its name or its place; so `u, v = result` works too."""
        names = self.component_names
        if isinstance(name, int | np.integer):
            return self.component(names[name])
        if not isinstance(name, str) or name not in names:
            raise InputError(
                f"this result has no component {name!r}, only {', '.join(names)}; gather() gives its array"
            )
        return self.component(name)

    @property
    def domain(self) -> Domain:
        return self.space.domain

    @property
    def axes(self) -> list[Array]:
        """The coordinates along each axis of the whole grid."""
        return self.grid.axes()

    @property
    def block(self) -> tuple[slice, ...]:
        """The slices of the whole grid that `local` fills."""
        return self.partition.block

    @property
    def inside(self) -> Array:
        """The mask of the points of `local` that are in the domain."""
        return self.space.inside

    def __call__(self, *coordinates: ArrayLike) -> Any:
        """The values anywhere: `u(x, y)` for numbers or arrays, or `u(points)` for rows of coordinates. Collective.

        Each rank gets the values at the points that it gave, which may be none.
        """
        with together(self.partition.comm):
            points = _as_points(coordinates, self.grid.dim)
        values = values_at(self, points.reshape(len(points), -1))
        values = values.reshape(values.shape[:-1] + points.shape[1:])
        return values if values.ndim else values.item()

    def integrate(self, integrand: Formula | None = None) -> Any:
        """The integral over the domain of u, or of a formula in the unknowns, t and the coordinates. Collective."""
        components = self.all_components
        time = self.exterior_time
        values = [self.space.compress(block) for block in self.blocks]
        if integrand is None:
            return one_or_all(
                [integral([component], [u], time) for component, u in zip(components, values, strict=True)]
            )
        return Integrand(self._with_constants(integrand), "the integrand", components, time)(components, values, time)

    def error(self, exact: Data | Mapping[str, Data] | Sequence[Data]) -> tuple[float, float]:
        """The relative ℓ² and maximum errors over the domain; absolute if `exact` is zero. Collective.

        A system's are the largest of its components'.
        """
        names = self.component_names
        found = []
        for name, data in shared_out(self.space, exact, EXACT, "exact", names, whole=False).items():
            space = self.all_components[names.index(name)].space
            block = self.blocks[names.index(name)]
            reference = sample_any(space, self._with_constants(data), labelled(EXACT, name, names), self.facts.time)
            errors = space.norms(space.compress(block) - reference)
            sizes = space.norms(reference)
            found.append((errors[0] / (sizes[0] or 1), errors[1] / (sizes[1] or 1)))
        in_l2, at_most = np.max(found, axis=0)
        return float(in_l2), float(at_most)

    def _with_constants(self, data: Any) -> Any:
        return bind_constants(data, self.facts.constants)

    def gather(self, root: int | None = None) -> Array | None:
        """The whole array: on every rank, or on `root` alone and None elsewhere. Collective."""
        whole = self._gathered(self.local, root)
        return whole if root in (None, self.partition.comm.rank) else None

    def _gathered(self, block: Array, root: int | None = None) -> Array:
        partition = self.partition
        if root is None:
            want = np.tile(partition.on_root()[0], (partition.comm.size, 1, 1))
        else:
            want = partition.on_root(root=root)
        gather = Redistribution(partition.private, partition.boxes, want)
        return gather(block) if block.ndim == self.grid.dim else np.stack([*map(gather, block)])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        """`np.asarray(result)` is the whole array, on every rank. Collective."""
        if copy is False:
            raise ValueError("a result is gathered into a new array")
        return np.asarray(self._gathered(self.local), dtype)

    def to_xarray(self) -> Any:
        """The whole array as an `xarray.DataArray`, with its coordinates and the mask `inside`. Collective."""
        try:
            import xarray
        except ImportError:
            raise InputError("to_xarray needs xarray, which is not installed: pip install xarray") from None
        axes = AXES[: self.grid.dim]
        coordinates: dict[str, Any] = dict(zip(axes, self.axes, strict=True))
        coordinates["inside"] = (axes, self._gathered(self.inside))
        if self.facts.evolution:
            coordinates["t"] = self.facts.evolution.time
        attributes = {name: value for name, value in self.report.items() if type(value) in (int, float, str)}
        if self.is_system:
            coordinates["component"] = self.component_names
            return xarray.DataArray(np.asarray(self), coordinates, ("component", *axes), None, attributes)
        return xarray.DataArray(np.asarray(self), coordinates, axes, self.all_components[0].name, attributes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a `.h5` file with an `.xdmf` beside it, a `.npy` or a `.csv`, atomically. Collective."""
        save(self, path)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        ax: Any = None,
        cmap: Any = None,
        limits: Sequence[float | None] | None = None,
        log: bool = False,
        cut: str | ArrayLike | None = None,
        series: bool = False,
    ) -> Any:
        """Draw to a picture file, into your own axes, or on screen. Rank 0 gets the Matplotlib figure. Collective.

        With snapshots, a `.gif` or `.mp4` path makes an animation.

        Args:
            ax: Matplotlib axes, or one for each panel. Only rank 0's are used.
            cmap: a Matplotlib colour map, or its name.
            limits: the lowest and highest value to show; either may be None.
            log: use a logarithmic scale for the values.
            cut: draw along a line, given as "y=0.3" or by its two ends. In 3D, "z=0.3" is a plane.
            series: draw the time series of the probes and records instead of the field.
        """
        from ..pictures.drawing import plot  # the pictures are slow to import

        return plot(self, path, Style(ax, cmap, limits, log, cut, series))

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds all but the solver."""
        if self.partition.comm.size > 1:
            raise InputError("a result on several ranks cannot be pickled; save it, or gather it")
        snapshots = [_pickled_frame(snapshot) for snapshot in self.snapshots]
        modes = [_pickled_frame(mode) for mode in self.modes]
        weights = kept_weights(self, [report["time"] for _, report, _ in snapshots])
        return _unpickled, (self.domain, self.grid, [_pickled_frame(self)], snapshots, modes, self.velocities, weights)


def has_lost_domain(stored: Result) -> bool:
    """Whether a stored result's domain was a Python function whose boundary its scheme needs. A mask stands for it."""
    return stored.domain.staircase and scheme_named(stored.facts.operator.scheme).corrects_boundary


def load(
    path: str | os.PathLike[str], *, comm: Any = None, exterior: Formula | Mapping[str, Formula] | None = None
) -> Result:
    """The result in a `.h5` file, or the state in a checkpoint, on any number of ranks. Collective.

    If its exterior data was a Python function, give that again as `exterior` to evaluate the result
    outside the domain, and fully accurately next to the boundary. A system takes a dict of them. Its
    integrals do not need that.
    """
    from ..storage.result_file import read_result  # h5py is slow to import

    result = read_result(Path(path), communicator(comm), Result, exterior)
    if "alpha" in result.facts.lost_arguments():
        fault = "which no file can hold, so values between the points and next to the boundary are rough"
        warn(result.partition.comm, f"alpha was a Python function, {fault}")
    return result


def _pickled_frame(frame: Result) -> PickledFrame:
    continuations = [component.continuation for component in frame.all_components]
    return frame.blocks, frame.report, [(edge, Portable(exterior), lost) for edge, exterior, lost in continuations]


def _unpickled(
    domain: Domain,
    grid: Grid,
    own: Sequence[PickledFrame],
    snapshots: Sequence[PickledFrame],
    modes: Sequence[PickledFrame],
    velocities: Mapping[str, Array] | None = None,
    weights: Mapping[str, Array] | None = None,
) -> Result:
    """The result in a pickle. Released pickles call this function by its name, with the first five arguments."""
    (frame,) = own
    _, report, _ = frame
    partition = Partition(grid.shape, communicator(MPI.COMM_SELF))
    spaces = stored_spaces(facts_in(report), domain, grid, partition)
    result = _unpickled_frame(frame, spaces)
    restore_weights(result.all_components, weights or {})
    result.snapshots = [_unpickled_frame(snapshot, spaces) for snapshot in snapshots]
    result.velocities = velocities or {}
    result.modes = [_unpickled_frame(mode, spaces) for mode in modes]
    return result


def _unpickled_frame(frame: PickledFrame, spaces: Sequence[Space]) -> Result:
    blocks, report, continuations = frame
    facts = facts_in(report)
    components = [
        FieldComponent(own.name, space, Continuation(*continuation), dtype_of(block))
        for own, space, continuation, block in zip(facts.components, spaces, continuations, blocks, strict=True)
    ]
    result = Result(components, blocks, facts)
    result.report = report
    return result


def _as_points(coordinates: Sequence[ArrayLike], dim: int) -> Array:
    """The coordinates along a leading axis."""
    try:
        points = np.array(np.broadcast_arrays(*coordinates), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"points must be real numbers, in arrays that broadcast together ({error})") from None
    if len(points) == 1 < dim and (points.shape[-1] == dim or not points.size):
        points = np.moveaxis(points[0], -1, 0) if points.size else np.zeros((dim, 0))
    if len(points) != dim:
        raise InputError(f"a point has {counted(dim, 'coordinate')} here; give u({', '.join(AXES[:dim])}) or u(rows)")
    if not np.isfinite(points).all():
        raise InputError("the coordinates of a point must be finite")
    return points
