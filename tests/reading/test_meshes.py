"""Two cubes that lie apart, written in many ways."""

from pathlib import Path

import numpy as np
import pytest
import trimesh

import fraclap_mpi as fl

CUBES = [trimesh.creation.box(bounds=[(x, 0, 0), (x + 1, 1, 1)]) for x in (0, 2)]
BOTH = trimesh.util.concatenate(CUBES)
PROBES = np.array([(0.4, 0.3, 0.6), (1.4, 0.3, 0.6), (2.4, 0.3, 0.6)]).T


def obj(corner, separator=" "):
    lines = []
    for cube in CUBES:
        lines += ["o cube # of two", "vt 0 0", "vn 0 0 1"]
        lines += [separator.join(["v", *map(str, vertex)]) for vertex in cube.vertices]
        lines += [separator.join(["f", *(corner.format(i - 8) for i in face), "# a face"]) for face in cube.faces]
    return "\n".join(lines)


def stl(*names):
    bodies = [cube.export(file_type="stl_ascii").strip().split("\n")[1:-1] for cube in CUBES]
    solids = [[f"solid {name}", *body, f"endsolid {name}"] for name, body in zip(names, bodies, strict=True)]
    return "\n".join(solids[0] + solids[1]) + "\n"


def off(header):
    vertices = [" ".join(map(str, vertex)) for vertex in BOTH.vertices]
    faces = [" ".join(map(str, [3, *face])) + " # a face" for face in BOTH.faces]
    return "\n".join([header, "# vertices", *vertices, "", "# faces", *faces])


def without_last_lines(text, count):
    return "\n".join(text.strip().split("\n")[:-count]) + "\n"


WHOLE = {
    "relative.obj": obj("{}"),
    "textured.obj": obj("{}/-1/-1"),
    "tabs.obj": obj("{}//-1", "\t"),
    "two.stl": stl("a", "b"),
    "names.stl": stl("solid, with a vertex", "normal solid"),
    "comments.off": off("# made by OFF tools\nOFF\n16 24 0 # counts"),
    "one line.off": off("OFF 16 24 0"),
    "no keyword.off": off("16 24 0"),
    "text.ply": BOTH.export(file_type="ply", encoding="ascii").decode(),
}
CUT = {
    "within a facet.stl": stl("a", "b")[:-200],
    "after a facet.stl": without_last_lines(stl("a", "b"), 1 + 7),
    "after a name.stl": without_last_lines(stl("a", "b"), 1 + 12 * 7),
    "after a cube.off": without_last_lines(off("OFF\n16 24 0"), 12),
    "after a cube.ply": without_last_lines(WHOLE["text.ply"], 12),
    "within a face.obj": obj("{}").rpartition(" -")[0],
}


@pytest.mark.parametrize("name", WHOLE)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_every_piece_is_read(name, newline):
    Path(name).write_text(WHOLE[name], newline=newline)
    surface = fl.Surface(name)
    assert surface.bounds.tolist() == [[0, 3], [0, 1], [0, 1]]
    assert surface.contains(PROBES).tolist() == [True, False, True]


@pytest.mark.parametrize("name", CUT)
def test_a_truncated_file_is_refused_though_its_first_piece_is_closed(name):
    Path(name).write_text(CUT[name])
    with pytest.raises(fl.InputError, match="truncated"):
        fl.Surface(name)
