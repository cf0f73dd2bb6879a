"""The application schema that DescribeFeatureType returns."""

from __future__ import annotations

from collections.abc import Iterable

from ...standard.ows import NAMESPACES, SCHEMAS, declare
from ...standard.xml_writer import Content, Markup, document, element
from ..encodings.layout import NAMESPACE, PREFIX
from ..ports import GEOMETRY_PROPERTY, FeatureType


def write_schema(feature_types: Iterable[FeatureType]) -> bytes:
    gml = {"namespace": NAMESPACES["gml"], "schemaLocation": f"{SCHEMAS}/gml/3.2.1/gml.xsd"}
    root = element(
        "xsd:schema",
        element("xsd:import", attributes=gml),
        map(_declaration, feature_types),
        attributes={
            **declare("xsd", "gml"),
            f"xmlns:{PREFIX}": NAMESPACE,
            "targetNamespace": NAMESPACE,
            "elementFormDefault": "qualified",
        },
    )
    return document(root)


def _declaration(feature_type: FeatureType) -> Content:
    source, type_name = feature_type.source, f"{feature_type.name}Type"
    properties = [_property(field.name, f"xsd:{field.type.value}") for field in source.fields]
    if source.geometry_type:
        geometry = _property(GEOMETRY_PROPERTY, f"gml:{source.geometry_type.value}PropertyType")
        properties.insert(0, geometry)
    extension = element(
        "xsd:extension",
        element("xsd:sequence", properties),
        attributes={"base": "gml:AbstractFeatureType"},
    )
    return (
        element(
            "xsd:complexType",
            element("xsd:complexContent", extension),
            attributes={"name": type_name},
        ),
        element(
            "xsd:element",
            attributes={
                "name": feature_type.name,
                "type": f"{PREFIX}:{type_name}",
                "substitutionGroup": "gml:AbstractFeature",
            },
        ),
    )


def _property(name: str, type_name: str) -> Markup:
    return element("xsd:element", attributes={"name": name, "type": type_name, "minOccurs": 0})
