"""All that differs between QGIS 3.22, later 3.x and 4."""

from __future__ import annotations

from qgis.core import QgsField, QgsLayerTreeGroup, QgsMapLayer, QgsMapLayerServerProperties
from qgis.PyQt.QtCore import QMetaType
from qgis.PyQt.QtXml import QDomDocument


def _server_properties(layer: QgsMapLayer) -> QgsMapLayer:
    # These moved from the layer to its server properties in 3.38.
    properties = layer.serverProperties()
    return properties if hasattr(properties, "shortName") else layer


def clone(layer: QgsMapLayer) -> QgsMapLayer:
    """In 3.44, cloning a layer wipes the original's short name and other server properties."""
    kept = QgsMapLayerServerProperties()
    layer.serverProperties().copyTo(kept)
    try:
        return layer.clone()
    finally:
        kept.copyTo(layer.serverProperties())


def short_name(layer: QgsMapLayer) -> str:
    return _server_properties(layer).shortName().strip()


def set_short_name(layer: QgsMapLayer, name: str) -> None:
    _server_properties(layer).setShortName(name)


def set_attribution(layer: QgsMapLayer, title: str, url: str) -> None:
    properties = _server_properties(layer)
    properties.setAttribution(title)
    properties.setAttributionUrl(url)


def attribution(layer: QgsMapLayer) -> tuple[str, str]:
    properties = _server_properties(layer)
    return properties.attribution(), properties.attributionUrl()


def server_texts(layer: QgsMapLayer) -> tuple[str, str, str]:
    """Return the title, the abstract and the keywords of the layer's QGIS Server page."""
    properties = _server_properties(layer)
    return properties.title(), properties.abstract(), properties.keywordList()


def wms_dimensions(layer: QgsMapLayer) -> list[dict[str, str]]:
    """Read them as they are saved: PyQGIS crashes on a dimension's `referenceValue`."""
    document = QDomDocument()
    root = document.createElement("maplayer")
    layer.serverProperties().writeXml(root, document)
    nodes = root.elementsByTagName("dimension")
    keys = "name fieldName endFieldName units unitSymbol defaultDisplayType referenceValue".split()
    elements = (nodes.at(index).toElement() for index in range(nodes.count()))
    return [{key: each.attribute(key) for key in keys} for each in elements]


def group_texts(group: QgsLayerTreeGroup) -> tuple[str, str, str]:
    """Return the short name, the title and the abstract of a layer tree group."""
    if hasattr(group, "serverProperties"):  # Since 3.44.
        properties = group.serverProperties()
        return properties.shortName(), properties.title(), properties.abstract()
    read = group.customProperty
    return read("wmsShortName") or "", read("wmsTitle") or "", read("wmsAbstract") or ""


def type_number(kind: QMetaType.Type) -> int:
    """Qt 5 gives a field's type as a QVariant or QMetaType integer, Qt 6 as an enum."""
    return int(getattr(kind, "value", kind))


def field_type_number(field: QgsField) -> int:
    return type_number(field.type())
