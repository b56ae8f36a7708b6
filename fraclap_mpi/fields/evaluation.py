"""A function on the grid, evaluated anywhere: at scattered points, or on another grid."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, lagrange
from ..errors import InputError, counted
from ..geometry.region import indices_of
from ..grid import Grid
from ..parallel.partition import as_block
from ..parallel.redistribute import Redistribution, halo_exchange
from ..parallel.routing import Route
from ..parallel.runtime import MPI, together
from .gridfunction import Continuation, GridFunction, stacked
from .patch import CUBIC_WIDTH, HALO, SMOOTH_WIDTH, Edge, Interpolation, Patch
from .space import Space


def as_points(points: ArrayLike, dim: int, name: str) -> Array:
    """A list of points, or one alone, with one row per axis."""
    try:
        rows = np.array(points, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be points of {counted(dim, 'coordinate')} each, not {points!r}") from None
    if rows.size and (rows.ndim > 2 or (rows.shape[-1:] != (dim,) and (dim > 1 or rows.ndim > 1))):
        given = rows.shape[-1] if rows.ndim else 1
        raise InputError(f"{name} must have {counted(dim, 'coordinate')} each in {dim}D, not {given}")
    if not np.isfinite(rows).all():
        raise InputError(f"{name} must have finite coordinates")
    return rows.reshape(-1, dim).T


class Probes:
    """Fixed points, one row per axis, which may differ between the ranks. Every method is collective."""

    def __init__(self, space: Space, points: Array) -> None:
        self._space = space
        self._points = points
        partition = space.partition
        with together(space.comm):
            self._within = space.region.holds(points)
        places = space.grid.places(points[:, self._within])
        self._route = Route(partition, np.floor(places).astype(int))
        self._places = self._route.send(places)
        self._halo = halo_exchange(partition, HALO, wanted_by=space.comm.allgather(self._places.size > 0))
        with together(space.comm):
            self._patch = Patch(space.region, self._halo.block)
        self._plans: dict[Edge, Interpolation] = {}

    def __call__(self, local: Array, continuation: Continuation, time: float) -> Array:
        """The values at the points, of the function whose block on this rank is `local`."""
        if np.iscomplexobj(local):
            real, imaginary = continuation.parts()
            return self(local.real, real, time) + 1j * self(local.imag, imaginary, time)
        space = self._space
        edge = continuation.edge_on(self._space)
        patch = self._halo(local)
        values = np.zeros(len(self._within))
        with together(space.comm):
            if edge not in self._plans:
                self._plans[edge] = Interpolation(self._patch, self._places, edge, space.order)
            answers = self._plans[edge](patch, continuation.function(space), time)
            values[~self._within] = _outside(space, continuation, self._points[:, ~self._within], time)
        values[self._within] = self._route.reply(answers)
        return values


def values_at(function: GridFunction, points: Array) -> Array:
    """The values at this rank's points, which have one row per axis. A system's have a leading axis. Collective."""
    values = []
    for component, block in zip(function.all_components, function.blocks, strict=True):
        probes = Probes(component.space, points)
        values.append(probes(block, component.continuation, function.exterior_time))
    return stacked(values)


def transferred(function: GridFunction, target: Space, name: str) -> Array:
    """The function on this rank's block of another grid, wherever that has unknowns. Collective."""
    (component,) = function.all_components
    source = component.space
    time = function.exterior_time
    if source.grid.dim != target.grid.dim:
        raise InputError(f"{name} is a {source.grid.dim}D result, but the problem is {target.grid.dim}D")
    require_same_ranks(function.partition.comm, target, name)
    axes, box, values = _covering(function, function.local, target)
    block = np.zeros(target.inside.shape)
    with together(target.comm):
        if target.inside.size:
            patch = Patch(source.region, as_block(np.array(box)))
            continuation = component.continuation
            cells = np.ix_(*(np.floor(x).astype(int) - start for x, (start, _) in zip(axes, box, strict=True)))
            near_boundary = patch.near_boundary()[cells] & target.inside
            within_patch = [x - start for x, (start, _) in zip(axes, box, strict=True)]
            width = SMOOTH_WIDTH if continuation.edge is Edge.SMOOTH else CUBIC_WIDTH
            block = _on_mesh(np.where(patch.inside, values, 0), within_patch, width)

            points = target.grid.position(indices_of(near_boundary, target.partition.block))
            within = source.region.holds(points)
            found = np.zeros(points.shape[1])
            places = source.grid.places(points[:, within])
            plan = Interpolation(patch, places, continuation.edge_on(source), source.order)
            found[within] = plan(values, continuation.function(source), time)
            found[~within] = _outside(source, continuation, points[:, ~within], time)
            block[near_boundary] = found
    return block


def sketched(function: GridFunction, target: Space) -> dict[str, GridFunction]:
    """Each component on another grid by linear interpolation, blind to the boundary, for a first guess. Collective."""
    sketches = {}
    for component, local in zip(function.all_components, function.blocks, strict=True):
        axes, box, values = _covering(function, local, target)
        block = np.zeros(target.inside.shape, local.dtype)
        if target.inside.size:
            block = _on_mesh(values, [x - start for x, (start, _) in zip(axes, box, strict=True)], 2)
        sketches[component.name] = GridFunction.of_block(target, block)
    return sketches


def _covering(function: GridFunction, local: Array, target: Space) -> tuple[list[Array], list[tuple[int, int]], Array]:
    """The target's places along each axis, the box of the function's grid that surrounds them, and `local` there."""
    axes = _places_along(function.grid, target)
    box = [(0, 0)] * len(axes)
    if target.inside.size:
        box = [(int(np.floor(x[0])) - HALO, int(np.floor(x[-1])) + HALO + 2) for x in axes]
    boxes = np.array(target.comm.allgather(box))
    return axes, box, Redistribution(target.partition.private, function.partition.boxes, boxes)(local)


def require_same_ranks(comm: MPI.Intracomm, space: Space, name: str) -> None:
    if MPI.Comm.Compare(comm, space.comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError(f"{name} lives on another communicator; gather it first")


def _places_along(grid: Grid, target: Space) -> list[Array]:
    """The target's coordinates as fractional indices of `grid`. Those far beyond it are drawn in."""
    axes = target.grid.axes(target.partition.block)
    return [np.clip(grid.places_along(axis, x), -2, grid.shape[axis] + 1) for axis, x in enumerate(axes)]


def _on_mesh(values: Array, axes: list[Array], width: int) -> Array:
    """Interpolation from `width` points, one axis at a time."""
    nodes = np.arange(width) - (width // 2 - 1)
    for axis, places in enumerate(axes):
        cells = np.floor(places).astype(int)
        weights = lagrange(nodes, places - cells).T.reshape(width, -1, *[1] * (values.ndim - 1 - axis))
        terms = (weight * values.take(cells + node, axis) for node, weight in zip(nodes, weights, strict=True))
        values = sum(terms, np.zeros(()))
    return values


def _outside(space: Space, continuation: Continuation, points: Array, time: float) -> Array | float:
    if not points.size:
        return 0.0
    if continuation.lost:
        raise InputError(
            f"({', '.join(f'{x:.12g}' for x in points[:, 0])}) is outside the result's domain, where its data was a "
            "Python function that no file can hold; give that again, as load(path, exterior=...)"
        )
    exterior = continuation.function(space)
    if not exterior:
        return 0.0
    values = exterior(points, time)
    # On the boundary itself, rounding may put a point where g is undefined.
    return values if np.isfinite(values).all() else exterior(space.region.outside_of(points), time)
