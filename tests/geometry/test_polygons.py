import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import shapely
from helpers import distance
from matplotlib.path import Path as Outline

import fraclap_mpi as fl
from fraclap_mpi.geometry.catalogue import rebuilt, shape_in_file

ELL = [(0, 0), (3.5, 0), (3.5, 1.25), (1.75, 1.25), (1.75, 2.5), (0, 2.5)]
FRAME, HOLE = [(0, 0), (4, 0), (4, 4), (0, 4)], [(1, 1), (1, 3), (3, 3), (3, 1)]
ISLAND, APART = [(1.5, 1.5), (2, 1.5), (2, 2), (1.5, 2)], [(5, 0), (6, 0), (6, 1), (5, 1)]
BOXES = (fl.Box((0, 4)) - fl.Box((1, 3))) | fl.Box((1.5, 2)) | fl.Box([(5, 6), (0, 1)])
POINTS = np.random.default_rng(0).uniform(-0.5, 6.5, (2, 4000))


def rows(ring, row="{x},{y}", end="\n"):
    return end.join(row.format(i=i, x=x, y=y) for i, (x, y) in enumerate(ring))


def closed(ring):
    return [*ring, ring[0]]


def wkt(*rings):
    return "(" + ", ".join(f"({rows(closed(ring), '{x} {y}', ', ')})" for ring in rings) + ")"


def feature(*rings, **properties):
    geometry = {"type": "Polygon", "coordinates": [closed(ring) for ring in rings]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def read(text, name="p.txt"):
    Path(name).write_text(text)
    return shape_in_file(Path(name))


ONE_RING = {
    "pandas' header": "0,1\n" + rows(ELL, "{x:.2f},{y:.2f}"),
    "pandas' header over a closed ring": "0,1\n" + rows(closed(ELL)),
    "pandas' index": ",0,1\n" + rows(ELL, "{i},{x},{y}"),
    "an index alone": rows(ELL, "{i} {x} {y}"),
    "units": "y [m];x [m]\n" + rows(ELL, "{y};{x}"),
    "a comment": "# y, x\n" + rows(ELL, "{y} {x}"),
    "degrees": "lat,lon\n" + rows(ELL, "{y},{x}"),
    "names": rows(ELL, "corner{i},{x},{y}"),
    "extra columns": "id,x,y,z,note\n" + rows(ELL, "{i},{x},{y},7,some words"),
    "a constant height": rows(ELL, "{x} {y} 0"),
    "remarks": "Polygon (6 vertices)\n" + rows(ELL, "{x} {y}  # corner {i}"),
    "tuples": rows(ELL, "({x}, {y})"),
    "tuples in a table": "point,note\n" + rows(ELL, '"({x}, {y})",checked'),
    "a total": "name,x,y\n" + rows(ELL, "P{i},{x},{y}") + "\nTotal,-1,1",
    "a list": f"corners = {ELL}",
    "a printed array": str(np.array(ELL)),
    "two rows": "\n".join(" ".join(map(str, row)) for row in np.transpose(ELL)),
    "double spacing": rows(ELL, end="\n\n"),
    "a stray blank line": rows(ELL[:3]) + "\n\n" + rows(ELL[3:]),
    "WKT": f"SRID=4326;polygon {wkt(ELL)}\n",
    "WKT with heights": f"POLYGON Z (({rows(closed(ELL), '{x} {y} 1', ',')}))",
    "a closed line": f"LINESTRING {wkt(ELL)[1:-1]}",
    "GeoJSON": json.dumps(feature(ELL), indent=2),
}
RINGS = (HOLE, APART, FRAME, ISLAND)
SEVERAL = {
    "blocks": "\n\n".join(rows(closed(ring)) for ring in RINGS),
    "open blocks": "\n# next\n".join(rows(ring) for ring in RINGS),
    "closed rings": "\n".join(rows(closed(ring)) for ring in RINGS),
    "NaN": "\nNaN,NaN\n".join(rows(ring) for ring in RINGS),
    "headers": "\n".join("x,y\n" + rows(ring) for ring in RINGS),
    "a column": "x,y,part\n" + "\n".join(rows(ring, "{x},{y}," + n) for n, ring in zip("abcd", RINGS, strict=True)),
    "lists": str(list(RINGS)),
    "WKT": f"MULTIPOLYGON ({wkt(FRAME, HOLE)},\n{wkt(ISLAND)}, {wkt(APART)})",
    "WKT in a table": f'WKT,id\n"POLYGON {wkt(FRAME, HOLE)}",1\n"MULTIPOLYGON ({wkt(ISLAND)}, {wkt(APART)})",2',
    "GeoJSON": json.dumps(
        {"type": "FeatureCollection", "features": [feature(FRAME, HOLE), feature(ISLAND), feature(APART)]}
    ),
}


@pytest.mark.parametrize("form", ONE_RING)
def test_one_ring_in_many_forms(form):
    assert read(ONE_RING[form]).describe() == {"type": "polygon", "vertices": [list(corner) for corner in ELL]}


@pytest.mark.parametrize("form", SEVERAL)
def test_holes_and_pieces_in_many_forms(form):
    np.testing.assert_array_equal(read(SEVERAL[form]).contains(POINTS), BOXES.contains(POINTS))


def test_the_look_at_a_large_file_refuses_only_a_wide_table(monkeypatch):
    monkeypatch.setattr("fraclap_mpi.reading.preview.is_large", lambda path: True)
    for text in (*ONE_RING.values(), *SEVERAL.values()):
        read(text)
    monkeypatch.setattr("fraclap_mpi.reading.outlines.interpret", None)
    with pytest.raises(fl.InputError, match="must have two columns"):
        read("7,3,5,1,9\n" * 20)


def test_binary_files():
    np.save("p.npy", np.transpose(ELL))
    np.savez("p.npz", x=np.array(ELL)[:, 0], y=np.array(ELL)[:, 1])
    scipy.io.savemat("p.mat", {"a": FRAME, "b": ELL})
    for name in ("p.npy", "p.npz", "p.mat:b"):
        np.testing.assert_array_equal(fl.Polygon(name).vertices, ELL)


@pytest.mark.parametrize(
    "text", ["0 1\n1 0\n3 0\n3 2\n1 2", "0.0,1\n1,0\n3,0\n3,2\n1,2", "x,y\n0,1\n1,0\n3,0\n3,2\n1,2"]
)
def test_a_first_vertex_may_be_0_1(text):
    assert len(read(text).vertices) == 5
    assert len(read("0,1\n0,0\n1,0").vertices) == len(read("1,2\n0,0\n1,0\n1,2").vertices) == 3


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("0,1\n1,0\n3,0\n3,2\n1,2", "line 1, '0,1', is ambiguous"),
        ("1,0\n0,0\n0,1\n\n5,1\n6,1\n6,0", "blank lines are ambiguous"),
        (rows(closed(FRAME)) + "\n\n" + rows(closed([(3, 3), (5, 3), (5, 5)])), "cross or coincide"),
        ("1,2\n0,0\n4,0\n4,1\n0,1", "crosses or touches itself"),
        (rows(ELL, "{x},{y},{x}"), "must have two columns"),
        (f"POLYGON {wkt(FRAME, APART)}", r"hole that starts at \(5, 0\) is not inside"),
        ("POLYGON ((0 0, 1 0, 1 1", "WKT is not valid"),
        ("(0, 0) the origin\n(1, 0)\n(1, 1)\n(0, 1)", "line 1"),
        ("POINT (1 2)", "no polygon"),
        ('{"type": "Polygon"', "not valid JSON"),
        ('{"type": "Polygon"}', "neither GeoJSON"),
    ],
)
def test_doubtful_files_name_the_cause(text, reason):
    with pytest.raises(fl.InputError, match=f"p.txt: .*{reason}"):
        read(text)


def test_features_are_united_or_picked_by_name():
    left, right = [(0, 0), (1, 0), (1, 1), (0, 1)], [(1, 0), (2, 0), (2, 1), (1, 1)]
    both = read(json.dumps({"features": [feature(left, name="West"), feature(right, name="East")]}), "p.geojson")
    assert both.contains(np.array([[1.0], [0.5]])).all()  # on the seam
    np.testing.assert_array_equal(fl.Polygon("p.geojson:East").vertices, right)


def test_shapes_survive_pickling_and_their_records():
    geometry = shapely.MultiPolygon([(FRAME, [HOLE]), (ISLAND, []), (APART, [])])
    for shape in (fl.Polygon(geometry), fl.Polygon(FRAME, holes=[HOLE]) | fl.Polygon(ISLAND) | fl.Polygon(APART)):
        for copy in (shape, pickle.loads(pickle.dumps(shape)), rebuilt(json.loads(json.dumps(shape.describe())))):
            np.testing.assert_array_equal(copy.contains(POINTS), BOXES.contains(POINTS))
            assert copy.describe() == shape.describe()


def test_many_points_at_once_agree_with_matplotlib():
    random = np.random.default_rng(0)
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    outer, inner = ((random.uniform(*radii, 60) * [np.cos(angles), np.sin(angles)]).T for radii in [(1, 2), (0.1, 0.9)])
    mesh = np.ix_(np.linspace(-2.1, 2.1, 400), np.linspace(-2.1, 2.1, 300))
    points = np.stack(np.broadcast_arrays(*mesh), axis=-1).reshape(-1, 2)
    expected = Outline(outer).contains_points(points) & ~Outline(inner).contains_points(points)
    np.testing.assert_array_equal(fl.Polygon(outer, holes=[inner]).contains(mesh).ravel(), expected)


@pytest.mark.slow
def test_a_fine_ring_gives_the_solution_on_an_annulus():
    angles = np.linspace(0, 2 * np.pi, 20000, endpoint=False)
    circle = np.transpose([np.cos(angles), np.sin(angles)])
    ours, theirs = (
        fl.solve(fl.FractionalLaplacian(shape, alpha=1.3, points=40), 1)
        for shape in (fl.Polygon(circle, holes=[0.3 * circle]), fl.Ball() - fl.Ball(0, 0.3))
    )
    assert ours.scheme == "corrected" and distance(ours.local, theirs.local) < 1e-4


def test_without_shapely_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "shapely", None)
    with pytest.raises(fl.InputError, match="pip install"):
        fl.Polygon(ELL)
