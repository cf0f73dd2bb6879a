"""The WFS capabilities document. It claims exactly what works."""

from __future__ import annotations

from collections.abc import Mapping

from ...standard.crs import Spelling, spell_crs
from ...standard.ows import NAMESPACES, SCHEMAS, declare
from ...standard.xml_writer import Content, Markup, document, element, optional
from ..encodings.layout import NAMESPACE, PREFIX
from ..ows_common import SECTIONS, allowed_values, describe, operation, service_sections, wgs84_box
from ..ports import Catalogue, FeatureType
from .vocabulary import GML_FORMAT, VERSION

SCHEMA_LOCATION = f"{NAMESPACES['wfs']} {SCHEMAS}/wfs/2.0/wfs.xsd"

_SERVICE_CONFORMANCE = {
    "ImplementsBasicWFS": False,
    "ImplementsTransactionalWFS": False,
    "ImplementsLockingWFS": False,
    "KVPEncoding": True,
    "XMLEncoding": False,
    "SOAPEncoding": False,
    "ImplementsInheritance": False,
    "ImplementsRemoteResolve": False,
    "ImplementsResultPaging": True,
    "ImplementsStandardJoins": False,
    "ImplementsSpatialJoins": False,
    "ImplementsTemporalJoins": False,
    "ImplementsFeatureVersioning": False,
    "ManageStoredQueries": False,
    "PagingIsTransactionSafe": False,
}
_FILTER_CONFORMANCE = {
    "ImplementsQuery": True,
    "ImplementsAdHocQuery": True,
    "ImplementsFunctions": False,
    "ImplementsResourceId": True,
    "ImplementsMinStandardFilter": False,
    "ImplementsStandardFilter": False,
    "ImplementsMinSpatialFilter": True,
    "ImplementsSpatialFilter": False,
    "ImplementsMinTemporalFilter": False,
    "ImplementsTemporalFilter": False,
    "ImplementsVersionNav": False,
    "ImplementsSorting": False,
    "ImplementsExtendedOperators": False,
    "ImplementsMinimumXPath": False,
    "ImplementsSchemaElementFunc": False,
}


def write_capabilities(catalogue: Catalogue, url: str, language: str) -> bytes:
    formats = allowed_values("ows:Parameter", "outputFormat", [GML_FORMAT])
    operations = element(
        "ows:OperationsMetadata",
        operation(
            "GetCapabilities", url, allowed_values("ows:Parameter", "AcceptVersions", [VERSION])
        ),
        operation("DescribeFeatureType", url, formats),
        operation(
            "GetFeature",
            url,
            formats,
            allowed_values("ows:Parameter", "resultType", ["results", "hits"]),
        ),
        _constraints("ows:Constraint", _SERVICE_CONFORMANCE),
    )
    types = (_feature_type(each, catalogue, language) for each in catalogue.feature_types.values())
    root = element(
        "wfs:WFS_Capabilities",
        service_sections(
            catalogue, language, frozenset(SECTIONS), "WFS", [VERSION], "infoFeatureAccessService"
        ),
        operations,
        optional("wfs:FeatureTypeList", types),
        _filter_capabilities(),
        attributes={
            "version": VERSION,
            **declare("wfs", "ows", "fes", "gml", "xlink", "xsi"),
            f"xmlns:{PREFIX}": NAMESPACE,
            "xsi:schemaLocation": SCHEMA_LOCATION,
        },
    )
    return document(root)


def _constraints(tag: str, claims: Mapping[str, bool]) -> Content:
    return (
        element(
            tag,
            element("ows:NoValues"),
            element("ows:DefaultValue", str(holds).upper()),
            attributes={"name": name},
        )
        for name, holds in claims.items()
    )


def _feature_type(feature_type: FeatureType, catalogue: Catalogue, language: str) -> Markup:
    systems = [element("wfs:NoCRS")]
    if feature_type.source.geometry_type:
        systems = [
            element(
                "wfs:OtherCRS" if index else "wfs:DefaultCRS", spell_crs(crs, Spelling.URN).text
            )
            for index, crs in enumerate(dict.fromkeys((feature_type.crs, *catalogue.crs)))
        ]
    return element(
        "wfs:FeatureType",
        element("wfs:Name", f"{PREFIX}:{feature_type.name}"),
        describe(feature_type.description, language, "wfs"),
        systems,
        element("wfs:OutputFormats", element("wfs:Format", GML_FORMAT)),
        wgs84_box(feature_type.footprint),
    )


def _filter_capabilities() -> Markup:
    def named(tag: str, name: str) -> Markup:
        return element(tag, attributes={"name": name})

    return element(
        "fes:Filter_Capabilities",
        element("fes:Conformance", _constraints("fes:Constraint", _FILTER_CONFORMANCE)),
        element("fes:Id_Capabilities", named("fes:ResourceIdentifier", "fes:ResourceId")),
        element(
            "fes:Spatial_Capabilities",
            element("fes:GeometryOperands", named("fes:GeometryOperand", "gml:Envelope")),
            element("fes:SpatialOperators", named("fes:SpatialOperator", "BBOX")),
        ),
    )
