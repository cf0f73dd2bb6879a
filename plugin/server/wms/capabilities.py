"""The WMS capabilities document."""

from __future__ import annotations

from collections.abc import Iterable

from ...standard.axis import is_swapped
from ...standard.box import WORLD
from ...standard.crs import CRS84, Spelling, spell_crs
from ...standard.ows import NAMESPACES, SCHEMAS, Service, declare
from ...standard.xml_writer import Content, Markup, document, element, optional
from ..images import FORMATS
from ..ports import MAX_IMAGE_SIZE, Catalogue, Description, MapLayer
from .parsing import DEFAULT_STYLE, LAYER_LIMIT, VERSION


def write_capabilities(catalogue: Catalogue, url: str) -> bytes:
    capability = element(
        "Capability",
        element(
            "Request",
            _operation("GetCapabilities", ["text/xml"], url),
            _operation("GetMap", FORMATS, url),
        ),
        element("Exception", element("Format", "XML")),
        _layer(catalogue.root, catalogue) if catalogue.root else None,
    )
    attributes = {
        "version": VERSION,
        "xmlns": NAMESPACES["wms"],
        **declare("xlink", "xsi"),
        "xsi:schemaLocation": f"{NAMESPACES['wms']} {SCHEMAS}/wms/1.3.0/capabilities_1_3_0.xsd",
    }
    return document(
        element("WMS_Capabilities", _service(catalogue, url), capability, attributes=attributes)
    )


def _service(catalogue: Catalogue, url: str) -> Markup:
    provider = catalogue.provider
    primary = element(
        "ContactPersonPrimary",
        element("ContactPerson", provider.person),
        element("ContactOrganization", provider.organisation),
    )
    return element(
        "Service",
        element("Name", "WMS"),
        _describe(catalogue.description),
        _online_resource(url),
        optional(
            "ContactInformation",
            primary if provider.person or provider.organisation else None,
            optional("ContactPosition", provider.position),
            optional("ContactVoiceTelephone", provider.phone),
            optional("ContactElectronicMailAddress", provider.email),
        ),
        optional("Fees", provider.fees),
        optional("AccessConstraints", provider.access_constraints),
        element("LayerLimit", LAYER_LIMIT),
        element("MaxWidth", MAX_IMAGE_SIZE),
        element("MaxHeight", MAX_IMAGE_SIZE),
    )


def _describe(description: Description) -> Content:
    return (
        element("Title", description.title),
        optional("Abstract", description.abstract),
        optional("KeywordList", (element("Keyword", each) for each in description.keywords)),
    )


def _online_resource(url: str) -> Markup:
    return element("OnlineResource", attributes={"xlink:type": "simple", "xlink:href": url})


def _operation(name: str, formats: Iterable[str], url: str) -> Markup:
    return element(
        name,
        (element("Format", each) for each in formats),
        element("DCPType", element("HTTP", element("Get", _online_resource(f"{url}?")))),
    )


def _layer(layer: MapLayer, catalogue: Catalogue) -> Markup:
    is_root = layer is catalogue.root  # The others inherit its CRSs.
    style = element("Style", element("Name", DEFAULT_STYLE), element("Title", DEFAULT_STYLE))
    return element(
        "Layer",
        element("Name", layer.name),
        _describe(layer.description),
        (element("CRS", crs) for crs in catalogue.crs) if is_root else None,
        _boxes(layer, catalogue, is_root),
        None if layer.children else style,
        optional("MinScaleDenominator", layer.min_scale_denominator),
        optional("MaxScaleDenominator", layer.max_scale_denominator),
        (_layer(child, catalogue) for child in layer.children),
    )


def _boxes(layer: MapLayer, catalogue: Catalogue, is_root: bool) -> Content:
    geographic = layer.footprint.box_in(CRS84)
    boxes = {crs: layer.footprint.box_in(crs) for crs in catalogue.main_crs}
    if geographic is None:
        if not is_root:
            return None
        # Every named layer must have a box, of its own or inherited, even with no data yet.
        geographic, boxes = WORLD, {CRS84: WORLD}
    written = [
        element(
            "EX_GeographicBoundingBox",
            element("westBoundLongitude", geographic.west),
            element("eastBoundLongitude", geographic.east),
            element("southBoundLatitude", geographic.south),
            element("northBoundLatitude", geographic.north),
        )
    ]
    for crs, box in boxes.items():
        if box:
            swap = is_swapped(Service.WMS, VERSION, spell_crs(crs, Spelling.SHORT))
            corners = dict(zip(("minx", "miny", "maxx", "maxy"), box.swapped(swap)))
            written.append(element("BoundingBox", attributes={"CRS": crs, **corners}))
    return written
