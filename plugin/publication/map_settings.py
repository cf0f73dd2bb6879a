"""From a requested view to QGIS's settings for drawing it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager

from qgis.core import (
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsLabelingEngineSettings,
    QgsMapSettings,
    QgsProject,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize

from ..server.ports import MAX_IMAGE_SIZE, MapView
from ..standard.box import Box
from .imaging import qt_colour
from .layer_dimensions import time_range
from .live_project import open_features, reads_project
from .projections import qgis_crs


def base_settings(project: QgsProject) -> QgsMapSettings:
    """Copy what drawing needs from the project. GUI thread only."""
    settings = QgsMapSettings()
    settings.setTransformContext(project.transformContext())
    settings.setEllipsoid(project.ellipsoid())
    settings.setPathResolver(project.pathResolver())
    settings.setLabelingEngineSettings(project.labelingEngineSettings())
    settings.setFlag(QgsMapSettings.Flag.DrawSelection, False)
    settings.setFlag(QgsMapSettings.Flag.UseRenderingOptimization, True)
    settings.setFlag(QgsMapSettings.Flag.RenderMapTile, True)
    context = QgsExpressionContext()
    context.appendScope(QgsExpressionContextUtils.globalScope())
    context.appendScope(QgsExpressionContextUtils.projectScope(project))
    settings.setExpressionContext(context)
    return settings


def view_settings(view: MapView, base: QgsMapSettings) -> QgsMapSettings:
    box, width, height = _with_square_pixels(view)
    settings = QgsMapSettings(base)
    settings.setDestinationCrs(qgis_crs(view.crs))
    settings.setOutputDpi(view.dpi)
    settings.setOutputSize(QSize(width, height))
    settings.setExtent(QgsRectangle(*box))
    settings.setBackgroundColor(qt_colour(view.background))
    if view.tiled:
        labeling = QgsLabelingEngineSettings(settings.labelingEngineSettings())
        labeling.setFlag(QgsLabelingEngineSettings.Flag.UsePartialCandidates, False)
        settings.setLabelingEngineSettings(labeling)
    # Else labels would also be placed in the margin that is read for wide symbols.
    settings.setLabelBoundaryGeometry(QgsGeometry.fromRect(QgsRectangle(*box)))
    if asked := time_range(view.dimensions):
        settings.setIsTemporal(True)
        settings.setTemporalRange(asked)
    context = QgsExpressionContext(base.expressionContext())
    context.appendScope(QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(context)
    return settings


@contextmanager
def features_in(
    layer: QgsVectorLayer, area: QgsRectangle, condition: str, settings: QgsMapSettings
) -> Iterator[Iterator[QgsFeature]]:
    """Read the features around an area of the map, in the map's CRS."""
    request = QgsFeatureRequest(area)
    if layer.crs() != settings.destinationCrs():
        request.setDestinationCrs(settings.destinationCrs(), settings.transformContext())
    if condition:
        request.setFilterExpression(condition)
        request.setExpressionContext(settings.expressionContext())
    with closing(open_features(layer, request, is_live=reads_project(layer))) as features:
        yield features


def _with_square_pixels(view: MapView) -> tuple[Box, int, int]:
    """QGIS draws square pixels only; a box of another aspect is drawn so, and then stretched."""
    box = view.box
    across, down = box.width / view.width, box.height / view.height
    if abs(across / down - 1) * max(view.width, view.height) < 0.5:
        return box, view.width, view.height
    pixel = max(min(across, down), max(box.width, box.height) / MAX_IMAGE_SIZE)
    width, height = (math.ceil(side / pixel) for side in (box.width, box.height))
    covered = Box(box.west, box.north - height * pixel, box.west + width * pixel, box.north)
    return covered, width, height
