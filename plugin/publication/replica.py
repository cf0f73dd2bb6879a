"""One layer, as the workers see it.

Copies are made and destroyed on the GUI thread and never moved from it, and no two threads use
one copy. Every other way that was tried crashes QGIS when the user closes the project.
"""

from __future__ import annotations

from collections.abc import Generator

from qgis.core import QgsMapLayer, QgsProject

from .copies import independent_copy, sources_of
from .features import LayerFeatures
from .fields import visible_field_names
from .plan import Plan, PlannedLayer
from .projections import LayerFootprint


class Replica:
    def __init__(self, layer: QgsMapLayer, purpose: tuple[bool, ...], project: QgsProject) -> None:
        self.purpose = purpose
        self.sources = sources_of(layer)
        self.footprint = LayerFootprint(layer.extent(), layer.crs(), project.transformContext())
        limited = layer.hasScaleBasedVisibility()
        # QGIS's "maximum scale" is the smallest denominator, and 0 means no limit.
        self.scale_range = (
            layer.maximumScale() or None if limited else None,
            layer.minimumScale() or None if limited else None,
        )
        self.drawables: list[QgsMapLayer] = []  # One for each renderer.
        self.features: LayerFeatures | None = None
        self._copies: list[QgsMapLayer] = []

    def add_copy(self, layer: QgsMapLayer) -> QgsMapLayer:
        copies = independent_copy(layer)
        self._copies += copies
        return copies[0]

    def close(self) -> None:
        if self.features:
            self.features.close()
        self.drawables.clear()
        self._copies.clear()


def purpose_of(planned: PlannedLayer, plan: Plan) -> tuple[bool, ...]:
    return planned.maps, planned.features, planned.id in plan.chosen_for_wfs


def replicate(
    project: QgsProject, planned: PlannedLayer, plan: Plan, renderers: int
) -> Generator[None, None, Replica | None]:
    """Make a replica, one copy between yields. Return None if the layer is gone or unreadable."""
    layer = project.mapLayer(planned.id)
    if layer is None:
        return None
    replica = Replica(layer, purpose_of(planned, plan), project)
    # A feature source is a copy of its own, except for the layers that it joins.
    own_for_features = planned.features and (not planned.maps or bool(layer.vectorJoins()))
    drawables = renderers if planned.maps else 0
    for index in range(drawables + own_for_features):
        yield
        layer = project.mapLayer(planned.id)  # The user may have removed it meanwhile.
        copy = None if layer is None else replica.add_copy(layer)
        if copy is None or not copy.isValid():
            replica.close()
            return None
        if index < drawables:
            replica.drawables.append(copy)
    if planned.features:
        visible = visible_field_names(layer, chosen_for_wfs=planned.id in plan.chosen_for_wfs)
        replica.features = LayerFeatures(
            copy, visible, replica.footprint, project.transformContext()
        )
    return replica
