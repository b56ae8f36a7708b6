import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
import trimesh
from helpers import distance, on_ranks
from scipy.spatial import ConvexHull

import fraclap_mpi as fl
from fraclap_mpi.geometry.catalogue import rebuilt, shape_in_file
from fraclap_mpi.geometry.region import Region
from fraclap_mpi.geometry.surface import Surface
from fraclap_mpi.grid import Grid

POINTS = np.random.default_rng(0).uniform(-1.2, 2.2, (3, 20000))


def cuboid(bounds):
    return trimesh.creation.box(bounds=np.transpose(fl.Box(bounds, dim=3).bounds))


def mask(domain, points):
    grid = Grid.spanning(domain.bounds, points)
    return Region(domain, grid).mask(grid.whole)


@pytest.mark.parametrize("count", [4, 30, 3000])
def test_a_convex_hull_is_the_meet_of_its_half_spaces(count):
    corners = np.random.default_rng(count).normal(size=(count, 3))
    hull = ConvexHull(corners / np.linalg.norm(corners, axis=1, keepdims=True))  # its faces point either way
    surface, points = Surface((hull.points, hull.simplices)), POINTS[:, :2000] / 2
    expected = (hull.equations[:, :3] @ points + hull.equations[:, 3:] < 0).all(axis=0)
    np.testing.assert_array_equal(surface.contains(points), expected)
    middles, normals = hull.points[hull.simplices].mean(axis=1).T, hull.equations[:, :3].T
    assert surface.contains(middles - 1e-14 * normals).all() and not surface.contains(middles + 1e-14 * normals).any()


def test_no_line_slips_through_an_edge_or_a_vertex():
    ball = trimesh.creation.icosphere(3)
    x, y, z = np.vstack([ball.vertices, ball.vertices[ball.edges].mean(axis=1)]).T
    x, y = x[np.abs(z) > 0.3], y[np.abs(z) > 0.3]
    middle, below = np.zeros_like(x), -np.sqrt(1.02 - x * x - y * y)
    assert Surface(ball).contains((x, y, middle)).all() and not Surface(ball).contains((x, y, below)).any()


def test_grid_points_on_the_faces_are_outside():
    octahedron = ConvexHull(np.vstack([np.eye(3), -np.eye(3)]))
    steps = np.abs(np.indices((19,) * 3) - 9).sum(axis=0)
    np.testing.assert_array_equal(mask(Surface(octahedron.points, octahedron.simplices), 19), steps < 10)
    assert mask(Surface(cuboid((0.1, 0.7))), 11).all()


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ([(-1, 2), (0, 1)], fl.Box((-1, 2), dim=3) - fl.Box(dim=3)),
        ([(-1, 2), (-0.5, 1.5), (0, 1)], fl.Box((-1, 2), dim=3) - fl.Box((-0.5, 1.5), dim=3) | fl.Box(dim=3)),
        ([(-1, 0), (1, 2)], None),
        ([(-1, 1), (0, 2)], None),
        ([[(0, 1)] * 3, [(1, 2), (0, 1), (0, 1)]], None),
        ([[(0, 2), (0, 1), (0, 1)], [(0, 1), (0, 2), (0, 1)]], None),
    ],
    ids=["a cavity", "a body in a cavity", "apart", "overlapping", "face to face", "overlapping from one edge"],
)
def test_several_shells(parts, expected):
    expected = expected or fl.Box(parts[0], dim=3) | fl.Box(parts[1], dim=3)
    surface = Surface(trimesh.util.concatenate([cuboid(part) for part in parts]))
    for copy in (surface, pickle.loads(pickle.dumps(surface)), rebuilt(json.loads(json.dumps(surface.describe())))):
        np.testing.assert_array_equal(copy.contains(POINTS), expected.contains(POINTS))
        assert copy.describe() == surface.describe()


def test_a_torus_with_a_seam():
    around, across = np.meshgrid(np.linspace(0, 2 * np.pi, 101), np.linspace(0, 2 * np.pi, 51), indexing="ij")
    radius = 0.7 + 0.3 * np.cos(across)
    vertices = np.stack([radius * np.cos(around), 0.3 * np.sin(across), radius * np.sin(around)], axis=-1)
    at = np.arange(around.size).reshape(around.shape)
    faces = [np.stack([at[:-1, :-1], corner, at[1:, 1:]], axis=-1) for corner in (at[1:, :-1], at[:-1, 1:])]
    level = np.hypot(np.hypot(POINTS[0], POINTS[2]) - 0.7, POINTS[1]) - 0.3
    clear = np.abs(level) > 0.002
    inside = Surface(vertices.reshape(-1, 3), np.reshape(faces, (-1, 3))).contains(POINTS)
    np.testing.assert_array_equal(inside[clear], level[clear] < 0)


def test_files():
    bounds = [(0, 1.5), (0, 1), (-1, 0.25)]
    box = cuboid(bounds)
    text, binary = box.export(file_type="stl_ascii"), box.export(file_type="stl")
    files = {
        "text.stl": text.encode(),
        "WINDOWS.STL": text.upper().replace("\n", "\r\n").encode("utf-16"),
        "german.stl": text.replace(".", ",").replace("solid", "solid Würfel").encode("latin-1"),
        "binary.stl": b"solid, as some programs begin".ljust(80) + binary[80:],
        "no suffix": binary,
        "box.obj": box.export(file_type="obj").encode(),
        "box.ply": box.export(file_type="ply"),
        "box.off": box.export(file_type="off").encode(),
    }
    for name, data in files.items():
        Path(name).write_bytes(data)
        np.testing.assert_array_equal(shape_in_file(Path(name)).contains(POINTS), fl.Box(bounds).contains(POINTS))
    for data in (binary[:-20], text[:900].encode(), b"", b"x,y\n0,0\n"):
        Path("bad.stl").write_bytes(data)
        with pytest.raises(fl.InputError, match="bad.stl"):
            Surface("bad.stl")


def test_bad_surfaces(monkeypatch):
    box = cuboid((0, 1))
    for mesh, reason in [
        ((box.vertices, box.faces[1:]), "not closed.* 3 of its edges"),
        ((box.vertices, box.faces + 1), "from 0 to 7"),
        ((box.vertices[:, :2], box.faces), "rows of x, y and z"),
        ((box.vertices * [1, 1, 0], box.faces), "flat"),
        (box.vertices, "a pair"),
    ]:
        with pytest.raises(fl.InputError, match=reason):
            Surface(mesh)
    box.export("box.stl")
    monkeypatch.setitem(sys.modules, "trimesh", None)
    with pytest.raises(fl.InputError, match="pip install trimesh"):
        Surface("box.stl")


def distance_from_the_ball():
    shapes = Surface("ball.stl"), fl.Ball(dim=3)
    ours, theirs = (fl.solve(fl.FractionalLaplacian(shape, alpha=1.2, points=20), 1) for shape in shapes)
    gathered = ours.gather(), theirs.gather()
    return ours.scheme, None if gathered[0] is None else distance(*gathered)


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_a_fine_sphere_gives_the_corrected_solution_on_a_ball(ranks):
    trimesh.creation.icosphere(5).export("ball.stl")
    scheme, error = distance_from_the_ball() if ranks == 1 else on_ranks(ranks, distance_from_the_ball)
    assert scheme == "corrected" and error < 1e-3
