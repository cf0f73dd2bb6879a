"""The parts of OWS Common 1.1 that WMTS and WFS share."""

from __future__ import annotations

from collections.abc import Iterable

from ..standard.box import Box
from ..standard.crs import CRS84
from ..standard.ows import Code
from ..standard.xml_writer import Content, Markup, element, number, optional
from .exchange import Parameters
from .ports import Catalogue, Description, Footprint


def negotiate_version(parameters: Parameters, version: str) -> None:
    accepted = parameters.items("AcceptVersions")
    if accepted and version not in accepted:
        error = parameters.invalid(
            "AcceptVersions", f"a list that holds {version}", Code.VERSION_NEGOTIATION_FAILED
        )
        error.locator = None  # OWS Common gives this code none.
        raise error


def describe(description: Description, prefix: str = "ows") -> Content:
    return (
        element(f"{prefix}:Title", description.title),
        optional(f"{prefix}:Abstract", description.abstract),
        optional("ows:Keywords", (element("ows:Keyword", each) for each in description.keywords)),
    )


def service_sections(catalogue: Catalogue, service_type: str, version: str) -> Content:
    provider = catalogue.provider
    identification = element(
        "ows:ServiceIdentification",
        describe(catalogue.description),
        element("ows:ServiceType", service_type),
        element("ows:ServiceTypeVersion", version),
        optional("ows:Fees", provider.fees),
        optional("ows:AccessConstraints", provider.access_constraints),
    )
    contact = element(
        "ows:ServiceContact",
        optional("ows:IndividualName", provider.person),
        optional("ows:PositionName", provider.position),
        optional(
            "ows:ContactInfo",
            optional("ows:Phone", optional("ows:Voice", provider.phone)),
            optional("ows:Address", optional("ows:ElectronicMailAddress", provider.email)),
        ),
    )
    name = element("ows:ProviderName", provider.organisation)
    return identification, element("ows:ServiceProvider", name, contact)


def allowed_values(kind: str, name: str, values: Iterable[str]) -> Markup:
    listed = element("ows:AllowedValues", (element("ows:Value", each) for each in values))
    return element(kind, listed, attributes={"name": name})


def operation(name: str, url: str, *parameters: Content, get_constraint: Content = None) -> Markup:
    get = element("ows:Get", get_constraint, attributes={"xlink:href": f"{url}?"})
    return element(
        "ows:Operation",
        element("ows:DCP", element("ows:HTTP", get)),
        parameters,
        attributes={"name": name},
    )


def position(first: float, second: float) -> str:
    return f"{number(first)} {number(second)}"


def corners(box: Box) -> Content:
    return (
        element("ows:LowerCorner", position(*box[:2])),
        element("ows:UpperCorner", position(*box[2:])),
    )


def wgs84_box(footprint: Footprint) -> Markup | None:
    box = footprint.box_in(CRS84)
    return element("ows:WGS84BoundingBox", corners(box)) if box else None
