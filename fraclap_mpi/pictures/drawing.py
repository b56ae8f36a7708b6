"""Pictures of a result: a curve in 1D, the field in its outline in 2D, three slices in 3D.

Rank 0 draws. It is sent at most `PIXELS` points a side, however large the grid.
"""

from __future__ import annotations

import math
import os
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..expressions.function import AXES
from ..fields.gridfunction import GridFunction
from ..parallel.redistribute import Redistribution
from ..parallel.runtime import Comm, on_root, together
from ..storage.atomic import replacing, require_writable
from .style import Style

STILLS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
MOVIES = {".gif": "pillow", ".mp4": "ffmpeg"}
PIXELS = {1: 4096, 2: 1024, 3: 512}
MOST_FRAMES, MOST_MODES = 100, 12


@dataclass
class _View:
    """The values on a line or plane, NaN outside the domain. `at` fixes the other coordinates."""

    axes: dict[int, Array]
    at: dict[int, float]
    values: Array
    title: str


def require_drawable(path: Path, comm: Comm) -> None:
    """Collective."""
    if path.suffix.lower() not in (*STILLS, *MOVIES):
        raise InputError(f"cannot write {path}: a picture's name must end in one of {', '.join((*STILLS, *MOVIES))}")
    if path.suffix.lower() == ".mp4" and not on_root(comm, lambda: shutil.which("ffmpeg")):
        raise InputError(f"cannot write {path}: ffmpeg is not installed; use .gif")
    require_writable(path, comm)


def plot(result: GridFunction, name: str | os.PathLike[str] | None, style: Style) -> Any:
    """Collective. Returns the figure on rank 0."""
    comm, path = result.grid.comm, None if name is None else Path(name)
    if path:
        require_drawable(path, comm)
    movie = path is not None and path.suffix.lower() in MOVIES
    if result.modes:
        frames = [[view for mode in result.modes[:MOST_MODES] for view in _views(mode)[:1]]]
    elif result.snapshots and (movie or result.lattice.dim == 1):
        count = min(len(result.snapshots), MOST_FRAMES if movie else 8)
        chosen = np.linspace(0, len(result.snapshots) - 1, count).round().astype(int)
        frames = [_views(result.snapshots[int(i)], 512) for i in chosen]
        frames = frames if movie else [[view for views in frames for view in views]]
    else:
        frames = [_views(result)]

    with together(comm):
        figure, show = _draw(result, frames, on_screen=path is None) if comm.rank == 0 else (None, None)
    if path is None:
        if comm.rank == 0:
            import matplotlib.pyplot

            matplotlib.pyplot.show()
        return figure
    with replacing(path, comm) as temporary:
        on_root(comm, lambda: _write(figure, show, len(frames), temporary, path.suffix.lower()))
    return figure


def _views(result: GridFunction, most: int = 4096) -> list[_View]:
    """Collective. Only rank 0's hold values."""
    lattice, grid, report = result.lattice, result.grid, result.report
    step = math.ceil(max(lattice.shape) / min(most, PIXELS[lattice.dim]))
    kept = tuple(slice(-part.start % step, None, step) for part in grid.block)
    values, boxes = np.where(result.space.inside[kept], result.local[kept], np.nan), -(-grid.boxes // step)
    axes = [x[::step] for x in lattice.axes()]
    label = f"t = {report['time']:.4g}" if "time" in report else ""
    label = f"λ = {report['eigenvalue']:.6g}" if "eigenvalue" in report else label
    views = []
    for cut in (2, 1, 0) if lattice.dim == 3 else (None,):
        box = [(len(x) // 2, len(x) // 2 + 1) if i == cut else (0, len(x)) for i, x in enumerate(axes)]
        plane = Redistribution(grid.private, boxes, grid.on_root(box))(values)
        at: dict[int, float] = {} if cut is None else {cut: float(axes[cut][box[cut][0]])}
        title = ", ".join(filter(None, [label, *(f"{AXES[i]} = {x:.3g}" for i, x in at.items())]))
        plane = plane if cut is None or not plane.size else plane.squeeze(cut)
        views.append(_View({i: x for i, x in enumerate(axes) if i != cut}, at, plane, title))
    return views


def _draw(result: GridFunction, frames: Sequence[Sequence[_View]], on_screen: bool) -> tuple[Any, Any]:
    """The figure, and a function that puts frame i in it."""
    from matplotlib.figure import Figure

    curves = result.lattice.dim == 1
    panels = 1 if curves else len(frames[0])
    columns = panels if panels <= 4 else 3 if panels in (5, 6, 9) else 4
    rows = math.ceil(panels / columns)
    size = (6.4, 4.2 if curves else 5.2) if panels == 1 else (3.4 * columns + 1, 3.3 * rows + 0.4)
    if on_screen:
        import matplotlib.pyplot

        figure = matplotlib.pyplot.figure(figsize=size, layout="constrained")
    else:
        figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(
        f"{result.report['problem']}, α = {result.space.alpha:g}, {' × '.join(map(str, result.lattice.shape))} points"
    )
    plots = [figure.add_subplot(rows, columns, i + 1) for i in range(panels)]
    seen = np.concatenate([view.values[np.isfinite(view.values)] for views in frames for view in views])
    limits = (seen.min(), seen.max()) if len(seen) else (0.0, 1.0)
    if curves:
        artists = _curves(plots[0], frames[0], limits)
    else:
        artists = [_image(plot, view, limits, result) for plot, view in zip(plots, frames[0], strict=True)]
        figure.colorbar(
            artists[0], ax=plots, shrink=0.85, label="(−Δ)$^{α/2}$u" if result.report["problem"] == "apply" else "u"
        )

    def show(index: int) -> None:
        for artist, view in zip(artists, frames[index], strict=True):
            artist.set_ydata(view.values) if curves else artist.set_data(view.values.T)
            if len(artists) == panels:
                artist.axes.set_title(view.title, fontsize="medium")

    show(0)
    return figure, show


def _curves(plot: Any, views: Sequence[_View], limits: tuple[float, float]) -> list[Any]:
    lines = [plot.plot(view.axes[0], view.values, label=view.title)[0] for view in views]
    plot.update_datalim([(views[0].axes[0][0], limit) for limit in limits])
    plot.set(xlabel="x", ylabel="u")
    plot.grid(alpha=0.3)
    if len(lines) > 1:
        plot.legend(fontsize="small")
    return lines


def _image(plot: Any, view: _View, limits: tuple[float, float], result: GridFunction) -> Any:
    (i, x), (j, y) = view.axes.items()
    lattice, (low, high) = result.lattice, limits
    signed = min(-low, high) > 0.02 * (high - low)
    colours = (
        {"cmap": "RdBu_r", "vmin": min(low, -high), "vmax": max(high, -low)} if signed else {"vmin": low, "vmax": high}
    )
    half = max(np.diff(x[:2]).sum(), np.diff(y[:2]).sum(), lattice.spacing) / 2
    extent = (x[0] - half, x[-1] + half, y[0] - half, y[-1] + half)
    image = plot.imshow(view.values.T, origin="lower", extent=extent, interpolation="nearest", **colours)

    pad = 0.02 * (max(lattice.shape) + 1) * lattice.spacing
    fine = [np.linspace(lattice.lower[axis] - pad, lattice.upper[axis] + pad, 1200) for axis in (i, j)]
    coordinates = {i: fine[0][:, None], j: fine[1][None, :], **{k: np.full((1, 1), v) for k, v in view.at.items()}}
    inside = result.space.region.contains([coordinates[axis] for axis in range(lattice.dim)])
    if inside.any():
        plot.contour(*fine, inside.T, [0.5], colors="black", linewidths=0.9)
    plot.set(xlabel=AXES[i], ylabel=AXES[j], xlim=fine[0][[0, -1]], ylim=fine[1][[0, -1]])
    return image


def _write(figure: Any, show: Any, frames: int, path: Path, suffix: str) -> None:
    if suffix in STILLS:
        figure.savefig(path, format=suffix[1:], dpi=130)
        return
    import tempfile

    from matplotlib.animation import FuncAnimation

    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # the panels keep still, and frames draw faster
    with tempfile.TemporaryDirectory() as folder:  # the writers go by the name's suffix
        movie = Path(folder, f"movie{suffix}")
        FuncAnimation(figure, show, frames).save(str(movie), writer=MOVIES[suffix], fps=12, dpi=80)
        path.write_bytes(movie.read_bytes())
