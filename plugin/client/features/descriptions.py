"""What a WFS says of its feature types and stored queries."""

from __future__ import annotations

from typing import NamedTuple

from ...standard.xml_reader import Element, children, local_name
from ..capabilities.nodes import Parts

_GEOMETRY_WORDS = ("Geometry", "Point", "Curve", "LineString", "Surface", "Polygon", "Solid")


class Property(NamedTuple):
    name: str
    type: str  # The local name of its schema type, such as `string`.

    @property
    def is_geometry(self) -> bool:
        return self.type.endswith(("PropertyType", "AssociationType")) and any(
            word in self.type for word in _GEOMETRY_WORDS
        )

    @property
    def is_date(self) -> bool:
        return self.type in ("date", "dateTime") or self.type.startswith("TimeInstant")


class Schema(NamedTuple):
    namespace: str = ""
    properties: tuple[Property, ...] = ()

    @property
    def geometry_name(self) -> str:
        return next((each.name for each in self.properties if each.is_geometry), "")


class Parameter(NamedTuple):
    name: str
    type: str
    title: str
    abstract: str


class StoredQuery(NamedTuple):
    id: str
    title: str
    abstract: str
    parameters: tuple[Parameter, ...]


def _local(name: str | None) -> str:
    return (name or "").rpartition(":")[2]


def read_schemas(root: Element) -> dict[str, Schema]:
    """Return the feature types of a DescribeFeatureType answer, by name."""
    types = {node.get("name"): node for node in children(root, "complexType")}
    schemas = {}
    for node in children(root, "element"):
        definition = types.get(_local(node.get("type")), node)
        members = (each for each in definition.iterfind(".//{*}sequence/{*}element"))
        schemas[node.get("name", "")] = Schema(
            root.get("targetNamespace", ""), tuple(map(_property, members))
        )
    return schemas


def _property(node: Element) -> Property:
    restriction = node.find("{*}simpleType/{*}restriction")
    kind = node.get("type") if restriction is None else restriction.get("base")
    return Property(node.get("name") or _local(node.get("ref")), _local(kind))


def read_stored_queries(root: Element) -> list[StoredQuery]:
    """Read the answer to ListStoredQueries or DescribeStoredQueries."""

    def parameter(node: Element) -> Parameter:
        name, parts = node.get("name", ""), Parts(node)
        return Parameter(
            name, _local(node.get("type")), parts.text("Title") or name, parts.text("Abstract")
        )

    def query(node: Element) -> StoredQuery:
        identifier, parts = node.get("id", ""), Parts(node)
        parameters = tuple(map(parameter, parts.all("Parameter")))
        return StoredQuery(
            identifier, parts.text("Title") or identifier, parts.text("Abstract"), parameters
        )

    return [query(node) for node in root if local_name(node).startswith("StoredQuery")]
