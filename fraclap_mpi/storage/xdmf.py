"""The XDMF file that tells ParaView and VisIt what is in an HDF5 result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from ..grid import Grid
from ..parallel.runtime import Comm, warn
from .atomic import write_text

Frame = tuple[float | None, Mapping[str, str]]
"""A time, if there is one, and for each field its place, as `file:/dataset`."""


def write(path: Path, comm: Comm, grid: Grid, frames: Sequence[Frame], command: str) -> None:
    """Write the XDMF beside the HDF5 file `path`. Collective."""
    if "\\" in path.name or not path.name.isprintable():
        warn(comm, f"ParaView may not find {path.name!r}; avoid backslashes and unprintable characters in the name")
    write_text(path.with_suffix(".xdmf"), comm, describe(grid, frames, command))


def describe(grid: Grid, frames: Sequence[Frame], command: str) -> str:
    root = Element("Xdmf", Version="2.0")
    parent = SubElement(root, "Domain")
    SubElement(parent, "Information", Name="command", Value="".join(c if c.isprintable() else " " for c in command))
    if frames[0][0] is not None:
        parent = SubElement(parent, "Grid", Name="u", GridType="Collection", CollectionType="Temporal")

    # Always a 3D mesh: readers disagree on which plane a 2D one lies in.
    missing = 3 - grid.dim
    counts = " ".join(map(str, [1] * missing + [*grid.shape[::-1]]))
    origin = [0.0] * missing + [*grid.first_point[::-1]]
    for time, fields in frames:
        element = SubElement(parent, "Grid", Name="u", GridType="Uniform")
        if time is not None:
            SubElement(element, "Time", Value=repr(float(time)))
        SubElement(element, "Topology", TopologyType="3DCoRectMesh", Dimensions=counts)
        geometry = SubElement(element, "Geometry", GeometryType="ORIGIN_DXDYDZ")
        for numbers in (origin, [grid.spacing] * 3):
            item = SubElement(geometry, "DataItem", Format="XML", Dimensions="3", NumberType="Float", Precision="8")
            item.text = " ".join(repr(float(number)) for number in numbers)
        for name, place in fields.items():
            attribute = SubElement(element, "Attribute", Name=name, AttributeType="Scalar", Center="Node")
            kind, precision = ("UChar", "1") if name == "inside" else ("Float", "8")
            item = SubElement(
                attribute, "DataItem", Format="HDF", Dimensions=counts, NumberType=kind, Precision=precision
            )
            item.text = _reference(place)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'


def _reference(place: str) -> str:
    """The reference `file:/dataset`, spelt so that VTK finds the file."""
    if place.count(":") > 1:
        return f"FILE:./{place}"  # otherwise what precedes the first colon is taken for HDF5's driver
    if not "!" <= place[0] <= "~":
        return f"./{place}"  # otherwise it is trimmed, as if it were white space
    return place
