"""What a file's name says: `FILE:NAME` picks one array, column or variable out of a file."""

from __future__ import annotations

import os
import re
from pathlib import Path

IMAGES = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".tif", ".tiff", ".pgm", ".pbm", ".ppm", ".webp")
MESHES = (".stl", ".obj", ".ply", ".off")
_DATA = re.compile(r"\.(npy|npz|csv|tsv|txt|dat|h5|hdf5|nc4?|asc|mat|xls[xm]?)(?=:|$)", re.IGNORECASE)


def has_data_suffix(text: str) -> bool:
    return _DATA.search(text) is not None


def split_name(path: Path) -> tuple[Path, str | None]:
    """The file, and the name after its colon if there is one. A file's own name may hold colons."""
    text = str(path)
    if os.path.exists(text):
        return path, None
    cuts = [place for place in range(len(text), 0, -1) if text[place:].startswith(":") and os.path.isfile(text[:place])]
    cuts += [suffix.end() for suffix in _DATA.finditer(text)][::-1]
    if not cuts:
        return path, None
    return Path(text[: cuts[0]]), text[cuts[0] + 1 :] or None
