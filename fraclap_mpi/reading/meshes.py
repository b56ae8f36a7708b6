"""The triangles of a surface, from STL and the other formats that trimesh reads."""

from __future__ import annotations

import io
import logging
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .datafiles import reading
from .text import read_text

MESHES = (".stl", ".obj", ".ply", ".off")

STL_HEADER = 84
STL_FACE = 50
"""The bytes of binary STL's header, and of each of its faces."""
HEAD_BYTES = 512
"""The start of a file that tells whether it is STL. It holds the title and the first face."""
VERTEX_SAMPLE = 1000
"""The characters from the first vertex on that are searched for decimal commas."""


def is_mesh(path: Path) -> bool:
    """Whether a file is a mesh, by its suffix, or as STL by its contents."""
    if path.suffix.lower() in MESHES:
        return True
    if not path.is_file():
        return False
    with reading(path), path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    return _is_binary_stl(path, head) or (head.lstrip().startswith(b"solid") and b"facet normal" in head)


def read_mesh(path: Path) -> tuple[Array, Array]:
    """The vertices, and the three vertices of each face. A vertex may come several times."""
    kind = path.suffix.lower()[1:] if path.suffix.lower() in MESHES else "stl"
    with reading(path):
        data = path.read_bytes()
        if kind != "ply" and not _is_binary_stl(path, data):
            data = _as_text(path, kind).encode("ascii", errors="replace")
        try:
            import trimesh
        except ImportError:
            raise InputError(f"reading {path} needs trimesh; install it with: pip install trimesh") from None
        logging.getLogger("trimesh").addHandler(logging.NullHandler())
        try:
            mesh = trimesh.load(io.BytesIO(data), file_type=kind, force="mesh", process=False, skip_materials=True)
            vertices = np.array(mesh.vertices, dtype=float)
            faces = np.array(mesh.faces, dtype=int)
        except Exception as error:  # each of its parsers fails in its own way
            raise ValueError(f"it is damaged, or not in the {kind.upper()} format ({error})") from None
        if not len(faces):
            raise ValueError(f"it holds no triangles, or is not in the {kind.upper()} format")
        return vertices, faces


def _is_binary_stl(path: Path, head: bytes) -> bool:
    """Whether a file has the size of binary STL, by the number of faces in which its header ends."""
    faces = int.from_bytes(head[STL_HEADER - 4 : STL_HEADER], "little")
    return len(head) >= STL_HEADER and path.stat().st_size == STL_HEADER + STL_FACE * faces


def _as_text(path: Path, kind: str) -> str:
    try:
        text = read_text(path)
    except ValueError:
        raise ValueError(f"it is truncated, or not in the {kind.upper()} format") from None
    if kind == "stl" and "," in text.partition("vertex")[2][:VERTEX_SAMPLE].partition("endsolid")[0]:
        text = text.replace(",", ".")  # exporters follow the locale
    return text.replace("\r", "\n")
