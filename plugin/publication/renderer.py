"""Maps, drawn by QGIS in the thread that asks."""

from __future__ import annotations

import queue
import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from qgis.core import QgsMapRendererCustomPainterJob, QgsMapSettings
from qgis.PyQt.QtCore import QRectF
from qgis.PyQt.QtGui import QImage, QPainter

from ..server.ports import MapView, Rendering
from ..standard.messages import tr
from ..standard.ows import BusyError, Code, OwsError
from ..standard.package import logger
from .imaging import new_image, pixels_of
from .lasting_crs import guard_thread
from .layer_dimensions import ALL_TIME
from .live_project import steady_project
from .looks import Look
from .map_settings import view_settings
from .remote_faults import remote_faults

TIME_LIMIT_SECONDS = 60.0
WAIT_LIMIT_SECONDS = 30.0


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

    def render(self, view: MapView, base: QgsMapSettings, looks: Sequence[Look]) -> Rendering:
        """The first look is drawn first."""
        settings = view_settings(view, base)
        shown = [(look, look.filter_for(view, settings)) for look in looks]
        with self.place() as index:
            layers, reach = [], 0.0
            for look, condition in reversed(shown):
                if condition is not None:
                    layers.append(look.filtered(index, condition))
                    reach = max(reach, look.reach(index, settings))
            if any(condition for _, condition in shown) and not settings.isTemporal():
                settings.setIsTemporal(True)
                settings.setTemporalRange(ALL_TIME)
            settings.setLayers(layers)
            # Features outside the image are drawn too, if their symbols may reach into it.
            settings.setExtentBuffer(reach * settings.mapUnitsPerPixel())
            size = settings.outputSize()
            image = new_image(size.width(), size.height(), view.background, view.dpi)
            with (
                steady_project(is_needed=any(look.reads_project for look in looks)),
                remote_faults(is_needed=any(look.is_remote for look in looks)) as faults,
            ):
                faults += self._draw(index, settings, image)
        for fault in faults[:1]:
            logger.warning(tr("A layer could not be drawn: {reason}", reason=_without_keys(fault)))
        if (size.width(), size.height()) != (view.width, view.height):
            image = _stretched(image, settings.mapUnitsPerPixel(), view)
        return Rendering(pixels_of(image, alpha=view.background is None), not faults)

    @contextmanager
    def place(self) -> Iterator[int]:
        """Yield the number of the copies that this thread may use meanwhile."""
        guard_thread()
        try:
            index = self._free.get(timeout=WAIT_LIMIT_SECONDS)
        except queue.Empty:
            raise BusyError("Too many maps are being drawn. Try again in a moment.") from None
        try:
            self._refuse_if_closed()
            yield index
        finally:
            self._free.put(index)

    def time_limit(self) -> Callable[[], None]:
        """Return a check for long loops to call, which raises once they must end."""
        guard_thread()
        deadline = time.monotonic() + TIME_LIMIT_SECONDS

        def check() -> None:
            self._refuse_if_closed()
            if time.monotonic() > deadline:
                raise _too_slow()

        return check

    def _refuse_if_closed(self) -> None:
        if self._closed:
            raise BusyError("The service is stopping.")

    def _draw(self, index: int, settings: QgsMapSettings, image: QImage) -> list[str]:
        """Return the layers' errors."""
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
            raise _too_slow()
        return [error.message for error in job.errors()]

    def _cancel(self, index: int) -> None:
        with self._lock:
            job = self._jobs.get(index)
            if job is not None and job.isActive():
                job.cancelWithoutBlocking()
                del self._jobs[index]
            del job  # Only the drawing thread may hold the last reference.


def _too_slow() -> OwsError:
    return OwsError(Code.NO_APPLICABLE_CODE, "The work took too long, and was cancelled.")


def _without_keys(message: str) -> str:
    """Cut each address down to its host, since the rest may hold a key or a password."""
    return re.sub(r"(\w+://)(?:[^/\s]*@)?([^/?\s]*)\S*", r"\1\2", message)


def _stretched(image: QImage, pixel: float, view: MapView) -> QImage:
    result = new_image(view.width, view.height, view.background)
    painter = QPainter(result)
    painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
    wanted = QRectF(0, 0, view.box.width / pixel, view.box.height / pixel)
    painter.drawImage(QRectF(result.rect()), image, wanted)
    painter.end()
    return result
