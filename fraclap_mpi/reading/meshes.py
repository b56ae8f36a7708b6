"""The triangles of a surface, from STL and the other formats that trimesh reads.

trimesh passes over whatever it does not understand, so text is checked and put in its plainest form first.
"""

from __future__ import annotations

import io
import logging
import re
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .failures import reading
from .foreign import refuse_foreign
from .names import MESHES
from .text import read_text

STL_HEADER = 84
STL_FACE = 50
"""The bytes of binary STL's header, and of each of its faces."""
HEAD_BYTES = 512
"""The start of a file that tells whether it is STL. It holds the title and the first face."""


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
        if not _is_binary_stl(path, data):
            refuse_foreign(path)
        if kind == "ply":
            _require_whole_ply(data)
        elif not _is_binary_stl(path, data):
            plain = {"stl": _plain_stl, "obj": _plain_obj, "off": _plain_off}[kind]
            data = plain(_as_text(path, kind)).encode("ascii", errors="replace")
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
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _plain_stl(text: str) -> str:
    """The facets of all the solids, as one solid with no name."""
    text = text.lower()
    if not _ends_a_solid(text):
        raise ValueError("it is truncated, or not in the STL format: it does not end with endsolid")
    facets = re.sub(r"(?m)^\s*(end)? ?solid\b.*", "", text)
    return "solid\n" + facets.replace(",", ".") + "\nendsolid\n"  # exporters follow the locale


def _ends_a_solid(text: str) -> bool:
    """Whether nothing of another solid follows the last one that is complete."""
    _, end, rest = text.rpartition("endsolid")
    return bool(end) and not re.search(r"\n\s*(solid|facet|vertex)", rest)


def _plain_obj(text: str) -> str:
    """The vertices and the faces alone. A negative index counts back from the face's own line."""
    vertices = []
    faces = []
    for number, line in enumerate(text.replace("\\\n", " ").split("\n"), start=1):
        keyword, *words = line.partition("#")[0].split() or [""]
        if keyword == "v":
            if len(words) < 3:
                raise ValueError(f"it is truncated or damaged: the vertex on line {number} lacks a coordinate")
            vertices.append("v " + " ".join(words[:3]))
        elif keyword == "f":
            faces.append(_obj_corners(words, len(vertices), number))
    highest = max(map(max, faces), default=0)
    if highest > len(vertices):
        raise ValueError(f"a face uses vertex {highest}, but there are only {len(vertices)}")
    return "\n".join([*vertices, *("f " + " ".join(map(str, corners)) for corners in faces)])


def _obj_corners(words: list[str], vertices_so_far: int, line: int) -> list[int]:
    """A face's vertices, counted from 1."""
    try:
        indices = [int(word.partition("/")[0]) for word in words]
    except ValueError:
        indices = []
    corners = [index + vertices_so_far + 1 if index < 0 else index for index in indices]
    if len(corners) < 3 or min(corners) < 1:
        raise ValueError(f"it is truncated or damaged: the face on line {line} does not name three vertices")
    return corners


def _plain_off(text: str) -> str:
    """The counts, the vertices and the faces, with no comments. The keyword above them is optional."""
    text = re.sub(r"#.*", "", text)
    text = re.sub(r"^\s*(ST)?C?N?OFF", "", text, flags=re.IGNORECASE)
    lines = [line for line in text.split("\n") if line.strip()]
    counts = lines[0].split()[:2] if lines else []
    if len(counts) < 2 or not all(map(str.isdecimal, counts)):
        raise ValueError("it is not in the OFF format: it does not start with the numbers of vertices and faces")
    _require_lines(len(lines) - 1, sum(map(int, counts)))
    return "\n".join(["OFF", *lines])


def _require_whole_ply(data: bytes) -> None:
    """Refuse PLY in text that has fewer lines than it has elements. trimesh checks the length of the binary form."""
    header, _, body = data.partition(b"end_header")
    if re.search(rb"format\s+ascii", header):
        declared = sum(map(int, re.findall(rb"(?m)^element\s+\S+\s+(\d+)", header)))
        _require_lines(sum(bool(line.strip()) for line in body.splitlines()), declared)


def _require_lines(found: int, declared: int) -> None:
    if found < declared:
        raise ValueError(f"it is truncated: its header announces {declared} vertices and faces, but it has {found}")
