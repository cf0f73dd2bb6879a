"""A GML geometry element as WKB, with its coordinates still in the order they were written."""

from __future__ import annotations

import re
import struct
from array import array
from enum import IntEnum
from typing import NamedTuple

from osgeo import ogr

from . import xml_reader
from .osgeo_calls import attempt
from .wkb import Kind
from .xml_reader import Element, without_namespace

GEOMETRY_ELEMENTS = frozenset(
    """
    Point LineString LinearRing Ring Curve OrientableCurve CompositeCurve Polygon Surface
    OrientableSurface CompositeSurface PolyhedralSurface TriangulatedSurface Tin Solid
    CompositeSolid MultiPoint MultiLineString MultiCurve MultiPolygon MultiSurface
    MultiSolid MultiGeometry GeometryCollection Envelope Box
    """.split()
)
_AS_SURFACE = {"PolyhedralSurface": "Surface", "polygonPatches": "patches"}
_POLYHEDRAL = re.compile(rf"(</?(?:[\w.-]+:)?)({'|'.join(_AS_SURFACE)})\b")


class Family(IntEnum):
    """The values are the number of dimensions."""

    POINTS = 0
    LINES = 1
    AREAS = 2


class Piece(NamedTuple):
    family: int
    wkb: bytes
    envelope: tuple[float, float, float, float]  # Least first, least second, then the greatest.


def read_geometry(node: Element) -> list[Piece] | None:
    """Return the geometry's pieces, one for each family in it, or None if it is unreadable."""
    try:
        return [_plain(node, node.get("srsDimension"))]
    except (_UnusualError, ValueError, IndexError):
        # GDAL would try to look the CRS up, at whatever address the server names.
        gml = re.sub(r'\ssrsName="[^"]*"', "", xml_reader.to_text(node))
        # It keeps the arcs of a Surface, and straightens those of a PolyhedralSurface.
        gml = _POLYHEDRAL.sub(lambda found: found[1] + _AS_SURFACE[found[2]], gml)
        geometry = attempt(ogr.CreateGeometryFromGML, gml)
        return None if geometry is None else pieces_of(geometry)


def pieces_of(geometry: ogr.Geometry) -> list[Piece]:
    if geometry.IsEmpty():
        return []
    kind = ogr.GT_Flatten(geometry.GetGeometryType())
    if kind == ogr.wkbGeometryCollection:
        return [piece for part in geometry for piece in pieces_of(part)]
    if kind in (ogr.wkbPolyhedralSurface, ogr.wkbTIN, ogr.wkbTriangle):  # Few programs read these.
        geometry = ogr.ForceToMultiPolygon(geometry)
    west, east, south, north = geometry.GetEnvelope()
    wkb = bytes(geometry.ExportToIsoWkb(ogr.wkbNDR))
    return [Piece(min(geometry.GetDimension(), Family.AREAS), wkb, (west, south, east, north))]


# Most geometries are flat and plain. Reading those here spares writing them out again for GDAL.


class _UnusualError(Exception):
    pass


_HEAD = struct.Struct("<BII")
_COUNT = struct.Struct("<I")
_POINT_HEAD = struct.pack("<BI", 1, Kind.POINT)
_RINGS = ("exterior", "interior", "outerBoundaryIs", "innerBoundaryIs")
_MULTI_KINDS = {
    "MultiPoint": (Kind.MULTI_POINT, "Point"),
    "MultiCurve": (Kind.MULTI_LINE_STRING, "LineString"),
    "MultiLineString": (Kind.MULTI_LINE_STRING, "LineString"),
    "MultiSurface": (Kind.MULTI_POLYGON, "Polygon"),
    "MultiPolygon": (Kind.MULTI_POLYGON, "Polygon"),
}


def _plain(node: Element, dimension: str | None) -> Piece:
    name = without_namespace(node.tag)
    if dimension not in (None, "2"):
        raise _UnusualError
    if name == "Polygon":
        rings = []
        for boundary in node:
            if without_namespace(boundary.tag) not in _RINGS:
                raise _UnusualError
            rings.append(_numbers(boundary[0], "posList"))
        wkb = _HEAD.pack(1, Kind.POLYGON, len(rings))
        for ring in rings:
            wkb += _COUNT.pack(len(ring) >> 1) + ring.tobytes()
        return Piece(2, wkb, _envelope(rings[0]))
    if name == "LineString":
        line = _numbers(node, "posList")
        return Piece(
            1, _HEAD.pack(1, Kind.LINE_STRING, len(line) >> 1) + line.tobytes(), _envelope(line)
        )
    if name == "Point":
        first, second = point = _numbers(node, "pos")
        return Piece(0, _POINT_HEAD + point.tobytes(), (first, second, first, second))
    if name not in _MULTI_KINDS:
        raise _UnusualError
    kind, part_name = _MULTI_KINDS[name]
    nodes = [part for member in node for part in member]
    if any(without_namespace(part.tag) != part_name for part in nodes):
        raise _UnusualError
    parts = [_plain(part, part.get("srsDimension")) for part in nodes]
    west, south, east, north = zip(*(part.envelope for part in parts))
    wkb = _HEAD.pack(1, kind, len(parts)) + b"".join(part.wkb for part in parts)
    return Piece(parts[0].family, wkb, (min(west), min(south), max(east), max(north)))


def _numbers(holder: Element, name: str) -> array[float]:
    (node,) = holder
    if without_namespace(node.tag) != name or node.get("srsDimension", "2") != "2":
        raise _UnusualError
    numbers = array("d", map(float, (node.text or "").split()))
    if len(numbers) & 1 or node.get("dimension", "2") != "2":
        raise _UnusualError
    return numbers


def _envelope(numbers: array[float]) -> tuple[float, float, float, float]:
    firsts, seconds = numbers[::2], numbers[1::2]
    return min(firsts), min(seconds), max(firsts), max(seconds)
