"""The WMTS capabilities document."""

from __future__ import annotations

from urllib.parse import quote

from ...standard.axis import is_swapped
from ...standard.box import Box
from ...standard.crs import Spelling, spell_crs
from ...standard.grid_formats import wmts_matrix_set
from ...standard.grids import TileGrid
from ...standard.ows import NAMESPACES, SCHEMAS, Service, declare
from ...standard.xml_writer import Markup, document, element
from .. import ows_common
from ..images import ImageFormat
from ..ports import Catalogue, MapLayer
from .parsing import CAPABILITIES_PATH, DEFAULT_STYLE, VERSION


def write_capabilities(catalogue: Catalogue, url: str) -> bytes:
    kvp = ows_common.allowed_values("ows:Constraint", "GetEncoding", ["KVP"])
    schema = f"{SCHEMAS}/wmts/1.0/wmtsGetCapabilities_response.xsd"
    root = element(
        "Capabilities",
        ows_common.service_sections(catalogue, "OGC WMTS", VERSION),
        element(
            "ows:OperationsMetadata",
            ows_common.operation("GetCapabilities", url, get_constraint=kvp),
            ows_common.operation("GetTile", url, get_constraint=kvp),
        ),
        element(
            "Contents",
            (_layer(layer, catalogue.grids, url) for layer in catalogue.map_layers.values()),
            map(wmts_matrix_set, catalogue.grids),
        ),
        element("ServiceMetadataURL", attributes={"xlink:href": f"{url}/{CAPABILITIES_PATH}"}),
        attributes={
            "version": VERSION,
            "xmlns": NAMESPACES["wmts"],
            **declare("ows", "xlink", "xsi"),
            "xsi:schemaLocation": f"{NAMESPACES['wmts']} {schema}",
        },
    )
    return document(root)


def _layer(layer: MapLayer, grids: tuple[TileGrid, ...], url: str) -> Markup:
    template = (
        f"{url}/{VERSION}/{quote(layer.name)}/{DEFAULT_STYLE}"
        "/{TileMatrixSet}/{TileMatrix}/{TileRow}/{TileCol}"
    )
    return element(
        "Layer",
        ows_common.describe(layer.description),
        ows_common.wgs84_box(layer.footprint),
        element("ows:Identifier", layer.name),
        (_bounding_box(layer.footprint.box_in(grid.crs), grid) for grid in grids),
        element(
            "Style", element("ows:Identifier", DEFAULT_STYLE), attributes={"isDefault": "true"}
        ),
        (element("Format", each.media_type) for each in ImageFormat),
        (element("TileMatrixSetLink", element("TileMatrixSet", grid.name)) for grid in grids),
        (
            element(
                "ResourceURL",
                attributes={
                    "format": each.media_type,
                    "resourceType": "tile",
                    "template": f"{template}.{each.extension}",
                },
            )
            for each in ImageFormat
        ),
    )


def _bounding_box(box: Box | None, grid: TileGrid) -> Markup | None:
    inside = box.intersection(grid.extent) if box else None
    if inside is None:
        return None
    crs = spell_crs(grid.crs, Spelling.URN)
    corners = ows_common.corners(inside.swapped(is_swapped(Service.WMTS, VERSION, crs)))
    return element("ows:BoundingBox", corners, attributes={"crs": crs.text})
