"""Copies of a layer that owe nothing to the project. GUI thread only."""

from __future__ import annotations

import uuid

from qgis.core import (
    QgsDataProvider,
    QgsFeatureRequest,
    QgsMapLayer,
    QgsProviderRegistry,
    QgsReadWriteContext,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
)
from qgis.PyQt.QtXml import QDomDocument

from .qgis_versions import clone

OWN_HANDLE_OPTION = "option:@JHS180_COPY="

_Category = QgsMapLayer.StyleCategory
_LOOKS = _Category.Symbology | _Category.Labeling | _Category.Diagrams | _Category.Rendering


def sources_of(layer: QgsMapLayer) -> set[str]:
    """Return the ids of the layers whose change outdates a copy of this one."""
    found: dict[str, QgsMapLayer] = {}
    waiting = [layer]
    while waiting:
        each = waiting.pop()
        if each is not None and each.id() not in found:
            found[each.id()] = each
            if isinstance(each, QgsVectorLayer):
                waiting += [join.joinLayer() for join in each.vectorJoins()]
    return {*found, *(dependency.layerId() for dependency in layer.dependencies())}


def independent_copy(layer: QgsMapLayer) -> list[QgsMapLayer]:
    """Return a copy of the layer, followed by the copies that its joins read."""
    if not isinstance(layer, QgsVectorLayer):
        return [clone(layer)]
    if layer.providerType() == "virtual":  # Its query reads the project's live layers.
        return [_in_memory(layer)]
    copy = _reopened(layer) if layer.vectorJoins() else clone(layer)
    if layer.providerType() == "ogr" and not copy.isValid():
        copy = _reopened(layer, _with_own_handle(layer.source()))
    if copy.subsetString() != layer.subsetString():  # A memory layer's clone has none.
        copy.setSubsetString(layer.subsetString())
    for join in copy.vectorJoins():
        copy.removeJoin(join.joinLayerId())
    copies = [copy]
    auxiliary = layer.auxiliaryLayer()
    for join in layer.vectorJoins():
        joined = join.joinLayer()
        if joined is None:
            continue
        # Moved labels live in an edit buffer, over a temporary file.
        is_auxiliary = auxiliary is not None and auxiliary.id() == joined.id()
        joined_copies = [_in_memory(joined)] if is_auxiliary else independent_copy(joined)
        pointed = QgsVectorLayerJoinInfo(join)
        pointed.setJoinLayer(joined_copies[0])
        copy.addJoin(pointed)
        copies += joined_copies
    return copies


def set_subset(copy: QgsVectorLayer, subset: str) -> bool:
    """Leave the file alone: `setSubsetString` opens it to write, which breaks its other readers."""
    if copy.providerType() != "ogr":
        return copy.setSubsetString(subset)
    registry, crs, encoding = (
        QgsProviderRegistry.instance(),
        copy.crs(),
        copy.dataProvider().encoding(),
    )
    source = registry.encodeUri(
        "ogr", registry.decodeUri("ogr", copy.source()) | {"subset": subset}
    )
    options = QgsDataProvider.ProviderOptions()
    options.transformContext = copy.transformContext()
    for each in (source, _with_own_handle(source)):
        copy.setDataSource(each, copy.name(), "ogr", options, False)
        if copy.isValid():
            copy.setProviderEncoding(encoding)
            copy.setCrs(crs)
            break
    return copy.isValid()


def copy_temporal_settings(layer: QgsMapLayer, copy: QgsMapLayer) -> None:
    """Neither a clone nor a named style has the ones that the layer has now."""
    properties = (each.temporalProperties() for each in (layer, copy))
    if any(each is not None and each.isActive() for each in properties):
        _copy_style(layer, copy, _Category.Temporal)


def _with_own_handle(source: str) -> str:
    """A file's layers share one handle, which fails once an edit has put a GeoPackage in WAL mode.

    An option that nobody else has gets a fresh one.
    """
    path, bar, rest = source.partition("|")  # A subset must stay last.
    return f"{path}|{OWN_HANDLE_OPTION}{uuid.uuid4().hex}{bar}{rest}"


def _reopened(layer: QgsVectorLayer, source: str = "") -> QgsVectorLayer:
    """Like `clone`, which would read each joined table and add one to the auxiliary storage."""
    options = QgsVectorLayer.LayerOptions(layer.transformContext(), False)
    options.skipCrsValidation = True
    copy = QgsVectorLayer(source or layer.source(), layer.name(), layer.providerType(), options)
    if layer.providerType() == "memory":
        copy.dataProvider().handlePostCloneOperations(layer.dataProvider())
    elif copy.isValid():
        copy.setProviderEncoding(layer.dataProvider().encoding())
    copy.setCrs(layer.crs())
    _copy_style(layer, copy, _LOOKS | _Category.Fields)
    return copy


def _in_memory(layer: QgsVectorLayer) -> QgsVectorLayer:
    copy = layer.materialize(QgsFeatureRequest())
    copy.setName(layer.name())  # A join's default prefix.
    _copy_style(layer, copy, _LOOKS)
    return copy


def _copy_style(source: QgsMapLayer, target: QgsMapLayer, categories: object) -> None:
    style = QDomDocument()
    source.exportNamedStyle(style, QgsReadWriteContext(), categories)
    target.importNamedStyle(style, categories)
