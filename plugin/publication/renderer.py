"""Maps, drawn by QGIS in the thread that asks."""

from __future__ import annotations

import math
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from qgis.core import (
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsGeometry,
    QgsLabelingEngineSettings,
    QgsMapLayer,
    QgsMapRendererCustomPainterJob,
    QgsMapSettings,
    QgsProject,
    QgsRectangle,
)
from qgis.PyQt.QtCore import QBuffer, QIODevice, QRectF, QSize, Qt
from qgis.PyQt.QtGui import QColor, QImage, QPainter

from ..server.ports import MAX_IMAGE_SIZE, MapView, Pixels, Rendering
from ..standard.box import Box
from ..standard.messages import tr
from ..standard.ows import PIXEL_SIZE, BusyError, Code, OwsError
from ..standard.package import logger
from .projections import qgis_crs

TIME_LIMIT_SECONDS = 60.0
WAIT_LIMIT_SECONDS = 30.0

_DPI = 0.0254 / PIXEL_SIZE
# Features this far outside the image are drawn too, since their symbols may reach into it.
_SYMBOL_REACH_PIXELS = 48
_JPEG_QUALITY = 85


def base_settings(project: QgsProject) -> QgsMapSettings:
    """Copy what drawing needs from the project. GUI thread only."""
    settings = QgsMapSettings()
    settings.setOutputDpi(_DPI)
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


class Renderers:
    """A few places to draw in. Each has its own copy of every layer, so none is shared."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._free: queue.SimpleQueue[int] = queue.SimpleQueue()
        for index in range(count):
            self._free.put(index)
        self._lock = threading.Lock()
        self._jobs: dict[int, QgsMapRendererCustomPainterJob] = {}
        self._closed = False

    def close(self) -> None:
        """Refuse the maps that are still waiting."""
        self._closed = True

    def cancel_all(self) -> None:
        for index in range(self.count):
            self._cancel(index)

    def render(
        self,
        view: MapView,
        base: QgsMapSettings,
        layers_of: Callable[[int], Sequence[QgsMapLayer]],
    ) -> Rendering:
        box, width, height = _with_square_pixels(view)
        with self._place() as index:
            settings = _settings(view, base, box, QSize(width, height))
            settings.setLayers(list(reversed(layers_of(index))))
            image = QImage(width, height, QImage.Format.Format_ARGB32_Premultiplied)
            image.setDotsPerMeterX(round(1 / PIXEL_SIZE))
            image.setDotsPerMeterY(round(1 / PIXEL_SIZE))
            image.fill(settings.backgroundColor())
            complete = self._draw(index, settings, image)
            if (width, height) != (view.width, view.height):
                image = _stretched(image, box, view)
            return Rendering(_pixels(image, alpha=view.background is None), complete)

    @contextmanager
    def _place(self) -> Iterator[int]:
        try:
            index = self._free.get(timeout=WAIT_LIMIT_SECONDS)
        except queue.Empty:
            raise BusyError("Too many maps are being drawn. Try again in a moment.") from None
        try:
            if self._closed:
                raise BusyError("The service is stopping.")
            yield index
        finally:
            self._free.put(index)

    def _draw(self, index: int, settings: QgsMapSettings, image: QImage) -> bool:
        painter = QPainter(image)
        job = QgsMapRendererCustomPainterJob(settings, painter)
        deadline = threading.Timer(TIME_LIMIT_SECONDS, self._cancel, (index,))
        self._jobs[index] = job
        deadline.start()
        try:
            job.renderSynchronously()
        finally:
            deadline.cancel()
            with self._lock:
                cancelled = self._jobs.pop(index, None) is None
            deadline.join()
            painter.end()
        if cancelled:
            raise OwsError(Code.NO_APPLICABLE_CODE, "Drawing took too long, and was cancelled.")
        for error in job.errors():
            logger.warning(tr("A layer could not be drawn: {reason}", reason=error.message))
        return not job.errors()

    def _cancel(self, index: int) -> None:
        with self._lock:
            job = self._jobs.get(index)
            if job is not None and job.isActive():
                job.cancelWithoutBlocking()
                del self._jobs[index]
            del job  # Only the drawing thread may hold the last reference.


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


def _settings(view: MapView, base: QgsMapSettings, box: Box, size: QSize) -> QgsMapSettings:
    settings = QgsMapSettings(base)
    settings.setDestinationCrs(qgis_crs(view.crs))
    settings.setOutputSize(size)
    settings.setExtent(QgsRectangle(*box))
    settings.setExtentBuffer(_SYMBOL_REACH_PIXELS * box.width / size.width())
    settings.setBackgroundColor(QColor(*view.background) if view.background else QColor(0, 0, 0, 0))
    if view.tiled:
        labeling = QgsLabelingEngineSettings(settings.labelingEngineSettings())
        labeling.setFlag(QgsLabelingEngineSettings.Flag.UsePartialCandidates, False)
        settings.setLabelingEngineSettings(labeling)
        settings.setLabelBoundaryGeometry(QgsGeometry.fromRect(QgsRectangle(*box)))
    context = QgsExpressionContext(base.expressionContext())
    context.appendScope(QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(context)
    return settings


def _stretched(image: QImage, covered: Box, view: MapView) -> QImage:
    result = QImage(view.width, view.height, image.format())
    result.fill(Qt.GlobalColor.transparent)
    wanted = QRectF(
        0,
        0,
        image.width() * view.box.width / covered.width,
        image.height() * view.box.height / covered.height,
    )
    painter = QPainter(result)
    painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
    painter.drawImage(QRectF(result.rect()), image, wanted)
    painter.end()
    return result


def _pixels(image: QImage, *, alpha: bool) -> Pixels:
    image = image.convertToFormat(
        QImage.Format.Format_RGBA8888 if alpha else QImage.Format.Format_RGB888
    )
    channels = 4 if alpha else 3
    lines = np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint8)
    lines = lines.reshape(image.height(), -1)[:, : image.width() * channels]
    return lines.reshape(image.height(), image.width(), channels)


def encode_jpeg(pixels: Pixels) -> bytes:
    height, width, _ = pixels.shape
    data = pixels.tobytes()
    image = QImage(data, width, height, 3 * width, QImage.Format.Format_RGB888)
    output = QBuffer()
    output.open(QIODevice.OpenModeFlag.WriteOnly)
    image.save(output, "JPEG", _JPEG_QUALITY)
    return bytes(output.data())
