"""A figure as a file: a still, or an animation."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..parallel.runtime import Comm, on_root
from ..storage.atomic import require_writable

STILLS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
MOVIES = {".gif": "pillow", ".mp4": "ffmpeg"}

STILL_DPI = 130
MOVIE_DPI = 80
"""The dots per inch. A movie is coarser, which keeps its file small and its frames quick to draw."""
FRAMES_PER_SECOND = 12
"""The rate at which the longest movie lasts about eight seconds."""


def require_drawable(path: Path, comm: Comm) -> None:
    """Refuse a picture file that could not be written. Collective."""
    if path.suffix.lower() not in (*STILLS, *MOVIES):
        raise InputError(f"cannot write {path}: a picture's name must end in one of {', '.join((*STILLS, *MOVIES))}")
    if path.suffix.lower() == ".mp4" and not on_root(comm, lambda: shutil.which("ffmpeg")):
        raise InputError(f"cannot write {path}: ffmpeg is not installed; use .gif")
    require_writable(path, comm)


def write(figure: Any, show: Callable[[int], None], frames: int, path: Path, suffix: str) -> None:
    """Write the figure in the format of `suffix`. For a movie, `show` puts each frame in it."""
    if suffix in STILLS:
        figure.savefig(path, format=suffix[1:], dpi=STILL_DPI)
        return
    import tempfile

    from matplotlib.animation import writers

    writer = writers[MOVIES[suffix]](fps=FRAMES_PER_SECOND)
    with tempfile.TemporaryDirectory() as folder:  # the writers go by the name's suffix
        movie = Path(folder, f"movie{suffix}")
        with writer.saving(figure, str(movie), dpi=MOVIE_DPI):
            for index in range(frames):
                show(index)
                writer.grab_frame()
        path.write_bytes(movie.read_bytes())
