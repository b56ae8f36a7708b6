"""Known formats that are not read. Each is refused by its name, before its numbers can pass for a table."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

HEAD_BYTES = 2**16
"""The start of a file in which a format's mark is looked for."""


class Format(NamedTuple):
    name: str
    remedy: str
    mark: bytes = b""
    """A pattern that the start of such a file matches."""
    suffixes: tuple[str, ...] = ()
    """For a format that has no mark of its own."""


_ARRAY = "save the values as .npy, .nc or .csv"
_TABLE = "save the table as .csv or .xlsx"
_RASTER = "convert it to netCDF or an ESRI ASCII grid"
_OUTLINE = "save the outline as GeoJSON, WKT or rows of x and y"
_SURFACE = "export the surface as STL"
_MESH = "export values as .csv with columns x, y and z, or a surface as STL"
_UNPACK = "unpack it first"
_LINES = rb"(?:.*[\r\n])?"
_XML = rb"\s*(?=<).*"

FORMATS = (
    Format("a legacy VTK file", _MESH, rb"(?i)# vtk DataFile"),
    Format("a VTK XML file", _MESH, _XML + rb"<VTKFile"),
    Format("an XDMF file", "give the HDF5 file that it describes", _XML + rb"<Xdmf"),
    Format("an SVG drawing", _OUTLINE, _XML + rb"<svg"),
    Format("a KML file", _OUTLINE, _XML + rb"<kml", (".kmz",)),
    Format("an HTML page", _TABLE, _XML + rb"<(?i:html|table)"),
    Format("an XML file", _TABLE, rb"\s*<\?xml"),
    Format("an Excel 97-2003 workbook (.xls), or one with a password", _TABLE, rb"\xd0\xcf\x11\xe0"),
    Format("a binary Excel workbook (.xlsb)", _TABLE, suffixes=(".xlsb",)),
    Format("an OpenDocument file (.ods)", _TABLE, rb"PK.{28}mimetype.{0,40}opendocument", (".ods",)),
    Format("an Apple Numbers file", _TABLE, suffixes=(".numbers",)),
    Format("a Parquet file", _TABLE, rb"PAR1"),
    Format("an Arrow or Feather file", _TABLE, rb"ARROW1|FEA1"),
    Format("an SQLite database or a GeoPackage", _TABLE, rb"SQLite format 3"),
    Format("an R data file", _TABLE, rb"RD[XAB]\d\n", (".rds", ".rdata", ".rda")),
    Format("a PyTorch file", _ARRAY, suffixes=(".pt", ".pth")),
    Format("a Python pickle", _ARRAY, rb"\x80[\x02-\x05][\x95c\]}(]", (".pkl", ".pickle")),
    Format("a Zarr store", _ARRAY, suffixes=(".zarr",)),
    Format("a FITS file", _ARRAY, rb"SIMPLE  ="),
    Format("a GRIB file", _RASTER, rb"GRIB...[\x01\x02]"),
    Format("an HDF4 file", _RASTER, rb"\x0e\x03\x13\x01"),
    Format("a netCDF file of the CDF-5 kind", "convert it with nccopy -k nc4", rb"CDF\x05"),
    Format("a Surfer grid", _RASTER, rb"DSAA\s|DSBB|DSRB"),
    Format("a GRASS ASCII grid", _RASTER, _LINES + rb"north: *[-+.\d]\S*\s+south:"),
    Format("a Matrix Market file", _ARRAY, rb"%%MatrixMarket"),
    Format("an Octave workspace", "save it with -v7", _LINES + rb"# name: \w+\s+# type: .*# name: |Octave-1-"),
    Format("an Octave workspace", "save it with -v7", _LINES + rb"# type: [\w ]+\s+# (ndims|nnz):"),
    Format("a NIfTI image", _ARRAY, rb".{344}n[+i]1\0|....n[+i]2\0"),
    Format("a DICOM image", _ARRAY, rb".{128}DICM"),
    Format("an NRRD image", _ARRAY, rb"NRRD000"),
    Format("a MetaImage", _ARRAY, rb"ObjectType *= *Image"),
    Format("a Gaussian cube file", _ARRAY, suffixes=(".cube",)),
    Format("a Tecplot file in blocks", _MESH, rb"#!TDV|" + _LINES + rb"(?i: *ZONE\b[^#]{0,300}=\s*(FE)?BLOCK)"),
    Format(
        "a COMSOL sectionwise export",
        "export it as a grid or a spreadsheet",
        _LINES + rb"% *Coordinates\s*\n.*% *Elements",
    ),
    Format("a COMSOL model or mesh", _MESH, suffixes=(".mph", ".mphtxt", ".mphbin")),
    Format("an OpenFOAM file", _MESH, _LINES + rb"FoamFile\s*\{"),
    Format("a Gmsh file", _MESH, rb"\$MeshFormat", (".geo",)),
    Format("an ESRI shapefile", _OUTLINE, rb"\0\0\x27\x0a\0\0\0\0"),
    Format("a DXF drawing", _OUTLINE, rb"(\s*999\s+[^\n]*)?\s*0\s+SECTION\s|AutoCAD Binary DXF", (".dxf",)),
    Format("a DWG drawing", _OUTLINE, rb"AC10\d\d\0"),
    Format("a STEP model", _SURFACE, rb"\s*ISO-10303-21"),
    Format("an IGES model", _SURFACE, suffixes=(".igs", ".iges")),
    Format("a glTF model", _SURFACE, rb"glTF", (".gltf",)),
    Format("a 3MF model", _SURFACE, suffixes=(".3mf",)),
    Format("a PDF document", _TABLE, rb"%PDF-"),
    Format("a gzip archive", _UNPACK, rb"\x1f\x8b\x08"),
    Format("a bzip2 archive", _UNPACK, rb"BZh\d1AY"),
    Format("an xz archive", _UNPACK, rb"\xfd7zXZ"),
    Format("a Zstandard archive", _UNPACK, rb"\x28\xb5\x2f\xfd"),
    Format("a 7-Zip archive", _UNPACK, rb"7z\xbc\xaf"),
    Format("a tar archive", _UNPACK, rb".{257}ustar"),
    Format("a zip archive", _UNPACK, rb"PK\x03\x04"),
)
"""The first that fits is taken, so a format comes before those that it is built on."""


def refuse_foreign(path: Path) -> None:
    """Refuse a file of a known format that no reader here takes."""
    head = b""
    if not path.is_dir():
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES).removeprefix(b"\xef\xbb\xbf")
    for known in FORMATS:
        if path.suffix.lower() in known.suffixes or (known.mark and re.match(known.mark, head, re.DOTALL)):
            raise ValueError(f"it is {known.name}, which is not supported; {known.remedy}")
